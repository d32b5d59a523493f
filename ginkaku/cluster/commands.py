"""The shell commands for a chain of tasks, and the script of a job.

Snakemake's own script would start Snakemake twice on the node. That takes seconds, reads the spec and looks at the
whole campaign, hides the allocation from the launcher, and ties the job to the controller that submitted it.
"""

import os
import shlex
import sys
import sysconfig
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from ginkaku.cluster.batches import Chain
from ginkaku.files.atomic import write_errors
from ginkaku.files.names import HEADING

ALLOCATION = '--allocation "${SLURM_JOB_CPUS_PER_NODE:-}"'  # by which a command checks where its ranks are


def launched(launcher: str, ranks: int, threads: int) -> str:
    """Return the prefix that starts a command on the ranks of an allocation.

    srun does not inherit the cores for each rank from sbatch, and by default lets the other ranks wait for one that has
    died. Environment variables correct both, since they also reach an srun inside a script of the user's.
    """
    return f"SRUN_CPUS_PER_TASK={threads} SLURM_KILL_BAD_EXIT=1 {launcher} -n {ranks}"


def command_of(chain: Chain, results: Path, minutes: float | None = None) -> str:
    """Return a chain's command. On a cluster, where the resources name a launcher, `minutes` is the time limit."""
    first, launcher = chain[0], chain[0].resources.get("launcher")
    command = shlex.join([sys.executable, "-m", "ginkaku", "job", str(results), *(step.target for step in chain)])
    if not any(step.uses_mpi for step in chain):
        return command
    command += f" --ranks {first.ranks} --threads {first.threads}"
    if minutes and any(step.is_simulation for step in chain):
        command += f" --minutes {minutes}"
    if first.ranks == 1:
        return command
    if launcher is None:
        return f"{_own_launcher()} -n {first.ranks} {command}"
    return f"{launched(launcher or _own_launcher(), first.ranks, first.threads)} {command} {ALLOCATION}"


def slurm_command(chain: Chain, results: Path, minutes: float, *, is_alone: bool) -> str:
    command, first = command_of(chain, results, minutes), chain[0]
    if not is_alone:
        return f"{launched('srun --exact --nodes 1', 1, first.threads)} {command}"
    if first.ranks == 1 and any(step.is_simulation for step in chain):  # scancel signals only what srun has started
        return f"{launched('srun', 1, first.threads)} {command}"
    return command


def script(commands: Sequence[tuple[str, Path]], preamble: str = "") -> str:
    """Return a script that runs the commands side by side with their logs, and outlives a signal for a checkpoint."""
    lines = ["trap : TERM USR1", preamble]
    logged = [f"{command} >> {shlex.quote(str(log))} 2>&1" for command, log in commands]
    if len(logged) == 1:
        lines.append(f"{logged[0]} || exit")
    else:  # a signal ends a wait early
        lines += [f"{command} &" for command in logged]
        lines.append("until wait; do :; done")
    return "exec bash /dev/fd/3 3<<'END_OF_JOB'\n" + "\n".join(lines) + "\nEND_OF_JOB\n"


def prepare(chain: Chain, log_name: str) -> Path:
    """Write the orders, and begin the chain's log in the first task's folder. The other tasks get links to the log."""
    for step in chain:
        step.write_order()
    log = chain[0].logs / log_name
    with write_errors(log):
        log.write_text(f"{HEADING}{chain[0].target}\n")  # so that a failure to start is the first task's
    for step in chain:
        with suppress(OSError):
            if step is not chain[0]:
                (step.logs / log_name).symlink_to(os.path.relpath(log, step.logs))
            (step.logs / step.link).unlink(missing_ok=True)
            (step.logs / step.link).symlink_to(log_name)
    return log


@cache
def _own_launcher() -> str:
    launcher = Path(sysconfig.get_path("scripts"), "mpiexec")  # another on the PATH may belong to another MPI
    return shlex.quote(str(launcher)) if launcher.exists() else "mpiexec"
