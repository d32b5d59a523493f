"""The other end of `commands.on_ranks`."""

import pickle
import sys
from importlib import import_module
from pathlib import Path

from ginkaku.cli.failures import on_all_ranks

folder = Path(sys.argv[1])
with on_all_ranks(ranks=None, threads=1) as comm:
    module, name, arguments = pickle.loads((folder / "call").read_bytes())
    results = comm.gather(getattr(import_module(module), name)(comm, *arguments))
    if comm.rank == 0:
        (folder / "result").write_bytes(pickle.dumps(results))
