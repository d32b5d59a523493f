"""Run programs and measure what they cost, start-up included."""

import os
import subprocess
import sys
import sysconfig
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Cost:
    wall: float  # seconds
    cpu: float  # seconds, of the program and all its children


def ginkaku(*arguments: object, ranks: int = 1) -> list[str]:
    launcher = [str(Path(sysconfig.get_path("scripts"), "mpiexec")), "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, "-m", "ginkaku", *map(str, arguments)]


def timed(commands: Sequence[Sequence[str]], folder: Path, environment: Mapping[str, str] | None = None) -> Cost:
    """Run the commands side by side in `folder`, with their output in its log.txt."""
    folder.mkdir(parents=True, exist_ok=True)
    before, start = os.times(), time.perf_counter()
    with (folder / "log.txt").open("w") as log:
        variables = os.environ | dict(environment or {})
        running = [subprocess.Popen(c, cwd=folder, env=variables, stdout=log, stderr=log) for c in commands]
        codes = [process.wait() for process in running]
    if any(codes):
        tail = "".join((folder / "log.txt").read_text().splitlines(keepends=True)[-15:])
        raise SystemExit(f"{' '.join(commands[0])} failed:\n{tail}")
    after = os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return Cost(time.perf_counter() - start, cpu)
