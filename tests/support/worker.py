"""The other end of `ranks.on_ranks`: it runs calls until the tests hang up."""

import gc
import sys
from importlib import import_module
from multiprocessing.connection import Client

from ginkaku.cli.failures import on_all_ranks

gc.set_threshold(250_000)  # as the command does, for a quick start and end
with Client(sys.argv[1]) as tests:
    while (call := tests.recv()) is not None:
        module, name, arguments = call
        with on_all_ranks(ranks=None, threads=1) as comm:
            result = getattr(import_module(module), name)(comm, *arguments)
        tests.send((comm.rank, result))
gc.freeze()
