"""The entry point of `ginkaku` and of `python -m ginkaku`."""

import atexit
import gc
import os
import sys
from types import ModuleType


def main() -> None:
    # No stage multiplies large matrices, and each rank's BLAS would start a thread for every core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The garbage collector would spend a third of a second on the libraries' objects, as they load and at the exit.
    gc.set_threshold(250_000)
    atexit.register(gc.freeze)
    # No stage uses pyFFTW's stand-ins for SciPy's functions, which would take a fifth of a second to load.
    sys.modules.setdefault("pyfftw.interfaces", ModuleType("pyfftw.interfaces"))
    from ginkaku.cli.app import run

    run()


if __name__ == "__main__":
    main()
