"""The other end of `commands.on_ranks`."""

import gc
import pickle
import sys
from importlib import import_module
from pathlib import Path

from ginkaku.cli.failures import on_all_ranks

gc.set_threshold(250_000)  # as the command does, for a quick start and end
folder = Path(sys.argv[1])
with on_all_ranks(ranks=None, threads=1) as comm:
    module, name, arguments = pickle.loads((folder / "call").read_bytes())
    results = comm.gather(getattr(import_module(module), name)(comm, *arguments))
    if comm.rank == 0:
        (folder / "result").write_bytes(pickle.dumps(results))
gc.freeze()
