"""Calling sbatch: its options from a job's resources, and what its answer means."""

import math
import os
import re
import shlex
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ginkaku.base import slurm
from ginkaku.base.launchers import outside_job
from ginkaku.cluster.tries import OUTAGE

# The option for each resource. The names are those that Snakemake's users know from its Slurm plugin.
_OPTIONS = {
    "slurm_partition": "--partition",
    "qos": "--qos",
    "constraint": "--constraint",
    "runtime": "--time",
    "nodes": "--nodes",
    "tasks_per_node": "--ntasks-per-node",
    "tasks_per_gpu": "--ntasks-per-gpu",
    "threads_per_core": "--threads-per-core",
    "gres": "--gres",
}
_FOR_ALL_JOBS = {  # by the name of an option of that plugin, which a profile may have
    "slurm_qos": "--qos={}",
    "slurm_reservation": "--reservation={}",
    "slurm_exclude_failed_nodes": "--exclude={}",
    "slurm_requeue": "--requeue",
    "slurm_no_requeue": "--no-requeue",
}
_ON_HARDWARE_THREADS = re.compile("--(hint|threads-per-core|ntasks-per-core)")  # of which sbatch takes only one

# These only decide how soon a refusal is given up. Any refusal is shown, and none but an outage is waited out for ever.
_IMPOSSIBLE = re.compile(
    r"invalid|unrecognized option|not available|can ?not be satisfied|than permitted|count specif|permission denied"
    r"|No such file|Per(Job|Node)|QOSMin",
    re.IGNORECASE,
)
_FULL = re.compile("Submit(Job)?s?(Per|Limit)|temporarily|MaxJobCount")
_DOWN = re.compile(f"{OUTAGE.pattern}|Connection refused|talking to the database|timed out")
_PATIENCE, _PATIENCE_IF_FULL = 2, 30  # times the profile's latency-wait


class Answer(NamedTuple):
    job: str = ""  # it is empty too if sbatch took the job, but printed no number
    cluster: str = ""
    refusal: str = ""

    @property
    def is_impossible(self) -> bool:
        return bool(_IMPOSSIBLE.search(self.refusal) and not _DOWN.search(self.refusal))

    @property
    def is_full(self) -> bool:
        return bool(_FULL.search(self.refusal))

    @property
    def patience(self) -> float:
        """For how many times the profile's latency-wait the job should be offered again."""
        return math.inf if _DOWN.search(self.refusal) else _PATIENCE_IF_FULL if self.is_full else _PATIENCE


def submit(options: Sequence[str], script: str) -> Answer:
    """Submit a script. A site's wrapper may print a banner around the job's number, or around the refusal."""
    done = slurm.ask("sbatch", "--parsable", *options, given=script, environment=outside_job())
    if done.returncode != 0:
        errors = re.findall(r"^sbatch: (?:error: |(?=unrecognized|invalid))(.*)", done.stderr, re.MULTILINE)
        said = " ".join(" ".join(errors or [done.stderr or done.stdout]).split())
        return Answer(refusal=said or f"sbatch ended with status {done.returncode}")
    numbers = re.findall(r"^(?:Submitted batch job )?(\d+)(?:;(\S+))?\s*$", done.stdout, re.MULTILINE)
    return Answer(*numbers[-1]) if numbers else Answer()


def cluster_of(resources: Any) -> str:
    return str(next(filter(None, map(resources.get, slurm.CLUSTER_RESOURCES)), ""))


def naming(job_name: str, comment: str, log: Path) -> list[str]:
    """Return the options that name a job, and add Slurm's own messages to its log."""
    output = slurm.literal(log.absolute())
    return [f"--job-name={job_name}", f"--comment={comment}", f"--output={output}", "--open-mode=append"]


def options_of(resources: Mapping[str, Any]) -> list[str]:
    """Return sbatch's options for some resources. Those of `slurm_extra` come last, and so prevail."""
    given = {name: value for name, value in resources.items() if value not in (None, "")}
    extra = shlex.split(os.path.expandvars(str(given.get("slurm_extra", ""))))
    if any(map(_ON_HARDWARE_THREADS.match, extra)):
        given.pop("threads_per_core", None)
    options = ["--export=ALL", *slurm.on(cluster_of(given))]
    options += [f"{option}={given[name]}" for name, option in _OPTIONS.items() if name in given]
    if "slurm_account" in given:  # of several, the first
        options.append("--account=" + re.split(r"[,\s]+", str(given["slurm_account"]))[0])
    if "tasks" in given or not {"tasks_per_node", "tasks_per_gpu"} & given.keys():
        options.append(f"--ntasks={given.get('tasks', 1)}")
    if given.get("gpu") or "gpu_model" in given:
        options.append("--gpus=" + ":".join(map(str, filter(None, (given.get("gpu_model"), given.get("gpu", 1))))))
    if given.get("cpus_per_gpu", 0) > 0:
        options.append(f"--cpus-per-gpu={given['cpus_per_gpu']}")
    elif given.get("cpus_per_task", 0) > 0:
        options.append(f"--cpus-per-task={given['cpus_per_task']}")
    if given.get("mem_mb_per_cpu"):
        options.append(f"--mem-per-cpu={given['mem_mb_per_cpu']}")
    elif given.get("mem_mb"):
        options.append(f"--mem={given['mem_mb']}")
    return [*options, *extra]


def options_for_all_jobs(arguments: Namespace) -> list[str]:
    """Return sbatch's options for those of Snakemake's command line and profiles, such as `slurm-qos`."""
    values = {option: getattr(arguments, name, None) for name, option in _FOR_ALL_JOBS.items()}
    return [option.format(value) for option, value in values.items() if isinstance(value, str | bool) and value]
