"""The entry point of `ginkaku` and of `python -m ginkaku`."""

import os


def main() -> None:
    # No stage multiplies large matrices, and each rank's BLAS would start a thread for every core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from ginkaku.cli.app import run

    run()


if __name__ == "__main__":
    main()
