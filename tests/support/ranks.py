"""Run a function on several MPI ranks. They are kept for later tests, since their imports cost more than most calls."""

import socket
import subprocess
import sys
import tempfile
import time
from multiprocessing.connection import Connection, wait
from pathlib import Path

from tests.support.commands import ROOT, TIMEOUT, environment_with, launched

_MOST_KEPT = 3  # larger worlds are seldom used, and would only hold memory
_kept = {}


def on_ranks(ranks, function, *arguments, env=None, fresh=False):
    """What function(comm, *arguments) returns on each rank. It must be at the top level of a test module.

    With `fresh` or `env`, the ranks start for this call alone, and must end cleanly. A function that changes a
    module's variables needs that.
    """
    environment = environment_with(env)
    environment.pop("PYTEST_CURRENT_TEST", None)
    is_kept = not fresh and not env and ranks <= _MOST_KEPT
    world = _kept.pop(ranks, None) if is_kept else None
    if world and world.environment != environment:
        world.end()
        world = None
    world = world or _World(ranks, environment)
    try:
        results = world.call(function, arguments)
    except BaseException:
        world.process.terminate()
        raise
    if is_kept:
        _kept[ranks] = world
    else:
        world.end()
    return results


def end_kept_ranks():
    while _kept:
        _kept.popitem()[1].end()


class _World:
    """Each rank has a socket of its own. It takes no CPU time to wait there, as it would in an MPI call."""

    def __init__(self, ranks, environment):
        self.environment, self.folder, self.links = environment, tempfile.TemporaryDirectory(), []
        address, self.log = str(Path(self.folder.name, "socket")), Path(self.folder.name, "log")
        with socket.create_server(address, family=socket.AF_UNIX) as server, self.log.open("w") as log:
            self.process = subprocess.Popen(
                launched(sys.executable, "-m", "tests.support.worker", address, ranks=ranks),
                cwd=ROOT,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
            for _ in range(ranks):
                self._wait_for(server)
                self.links.append(Connection(server.accept()[0].detach()))

    def call(self, function, arguments):
        results = {}
        try:
            for link in self.links:
                link.send((function.__module__, function.__name__, arguments))
            for link in self.links:
                self._wait_for(link)
                rank, results[rank] = link.recv()
        except (EOFError, ConnectionError):
            self.process.wait(TIMEOUT)
            raise AssertionError(self.log.read_text()) from None
        return [results[rank] for rank in range(len(self.links))]

    def end(self):
        for link in self.links:
            with link:
                link.send(None)
        with self.folder:
            assert self.process.wait(TIMEOUT) == 0, self.log.read_text()

    def _wait_for(self, source):
        deadline = time.monotonic() + TIMEOUT
        while not wait([source], timeout=1):
            assert self.process.poll() is None, self.log.read_text()
            assert time.monotonic() < deadline, f"the ranks hang: {self.log.read_text()}"
