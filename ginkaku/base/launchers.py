"""What a launcher or a Slurm job leaves in the environment, and how to start a program that is free of it."""

import os
from collections.abc import Iterable

import psutil

# A launcher inside a job step adds its variables to those of srun, so srun's come last.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID")
_OF_MPIEXEC = ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_SIZE")
_OF_A_LAUNCH = (
    *("PMI_", "PMIX_", "HYDI_", "MPI_LOCAL", "MPIR_CVAR_CH3", "OMPI_COMM_WORLD_", "MV2_COMM_WORLD_"),
    *("SLURM_STEP", "SLURM_PMI", "SLURM_MPI_", "SLURM_CPU_BIND", "SLURM_PTY_", "SLURM_SRUN_", "SLURM_TASK_PID"),
    *("SLURM_PROCID", "SLURM_LOCALID", "SLURM_NODEID", "SLURM_GTIDS"),
)
_OF_THE_SITE = ("SLURM_CONF", "SLURM_JWT", "SLURM_CLUSTERS", "PMIX_MCA_", "PMIX_INSTALL_PREFIX")  # not of a job


def number_in(names: Iterable[str]) -> int | None:
    """Return the number in the first of these environment variables that holds one."""
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()), None)


def launched_ranks() -> int | None:
    """Return how many copies of this program a launcher has started, or None if no known launcher says so."""
    return 1 if _is_typed_in_a_job() else number_in(_SIZES)


def launched_rank() -> int:
    return number_in(_RANKS) or 0


def outside_launch() -> dict[str, str]:
    """Return the environment for a program that belongs to this Slurm job, but is no rank of this launch."""
    return _without(_OF_A_LAUNCH)


def outside_job() -> dict[str, str]:
    """Return the environment for sbatch. A new job would take the variables of an interactive job for its own."""
    return _without((*_OF_A_LAUNCH, "SLURM_", "SRUN_") if "SLURM_JOB_ID" in os.environ else ())


def forget_launch() -> None:
    """Remove the launcher's variables from this process, so that MPI would start as a world of one rank."""
    for name in os.environ.keys() - outside_launch().keys():
        del os.environ[name]


def _without(prefixes: tuple[str, ...]) -> dict[str, str]:
    return {
        name: value
        for name, value in os.environ.items()
        if name.startswith(_OF_THE_SITE) or not name.startswith(prefixes)
    }


def _is_typed_in_a_job() -> bool:
    """Tell whether this program was started from the shell of `srun --pty`, whose variables describe that shell."""
    task = number_in(["SLURM_TASK_PID"])
    if task in (None, os.getpid()) or number_in(_OF_MPIEXEC):
        return False
    try:
        return psutil.Process(task).terminal() is not None
    except psutil.Error:
        return False
