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
# A site with MaxMemPerCPU gives a job more CPUs than it asked for. Its steps would then get only a part of its memory,
# or srun would refuse variables that disagree. A step with 0 has all of the job's memory.
_FOR_STEPS = "unset SLURM_TRES_PER_TASK SLURM_NTASKS_PER_NODE SLURM_MEM_PER_CPU; export SLURM_MEM_PER_NODE=0"
_ON_THIS_HOST = "HYDRA_LAUNCHER=fork HYDRA_RMK=user"  # or inside a Slurm job, mpiexec would wait for a step of its own
_ONE_RANK = "srun --mpi=none"  # which needs no MPI, whatever the site's default is


def launched(launcher: str, ranks: int, threads: int) -> str:
    """Return the prefix that starts a command on the ranks of an allocation.

    srun takes the cores for each rank from one of two variables, by its version, and by default lets the other ranks
    wait for one that has died. Unlike options, variables also reach an srun inside a script of the user's.
    """
    return f"SRUN_CPUS_PER_TASK={threads} SLURM_CPUS_PER_TASK={threads} SLURM_KILL_BAD_EXIT=1 {launcher} -n {ranks}"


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
        return f"{_ON_THIS_HOST} {_own_launcher()} -n {first.ranks} {command}"
    return f"{launched(launcher or _own_launcher(), first.ranks, first.threads)} {command} {ALLOCATION}"


def body_of(chains: Sequence[Chain], results: Path, minutes: float, log_name: str) -> list[str]:
    """Return the lines that run some chains side by side with their logs, and outlive a signal for a checkpoint."""
    lines = []
    for chain in chains:
        command, first = command_of(chain, results, minutes), chain[0]
        if len(chains) > 1:
            megabytes = max(step.request.megabytes + step.request.node_megabytes for step in chain)
            command = f"{launched(f'{_ONE_RANK} --exact --nodes 1 --mem {megabytes}', 1, first.threads)} {command}"
        elif first.ranks == 1 and any(step.is_simulation for step in chain):  # scancel signals only what srun started
            command = f"{launched(_ONE_RANK, 1, first.threads)} {command}"
        lines.append(f"{command} >> {shlex.quote(str(first.logs / log_name))} 2>&1")
    if len(lines) > 1:  # a signal ends a wait early
        lines = [*(f"{line} &" for line in lines), "until wait; do :; done"]
    return ["trap : TERM USR1", _FOR_STEPS, *lines]


def script(preamble: Sequence[str | None], body: Sequence[str]) -> str:
    """Return a job's script. `preamble` has the profile's precommand, such as `module load`, and the shell's prefix."""
    precommand, prefix = preamble
    first = [f"{each} || exit" for each in (f"cd {shlex.quote(str(Path.cwd()))}", precommand) if each]
    return "\n".join(["#!/usr/bin/env bash", *first, prefix or "", *body, ""])


def shell_prefix() -> str:
    """Return what the Snakefile's `shell.prefix` puts before each command."""
    from snakemake.shell import shell

    return shell._process_prefix or ""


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
