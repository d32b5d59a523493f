"""One short job on two nodes, and what it shows of a profile and a site."""

import re
import shlex
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

from ginkaku.base import slurm
from ginkaku.cluster.commands import ALLOCATION, launched, script
from ginkaku.cluster.profiles import SITE, Profile
from ginkaku.cluster.site import Partition
from ginkaku.cluster.tries import ending_of
from ginkaku.files.atomic import write_errors
from ginkaku.files.records import read_json

_NAME, _THREADS, _MINUTES = "ginkaku-check", 2, 5
_LAUNCH_SECONDS = 90  # after which the launcher counts as hung
_SLOW_NETWORK = 0.5  # GB/s between two ranks
_LAUNCHERS = (
    "For the bundled MPI the launcher is `srun --mpi=pmi2`. For Open MPI it is "
    "`env MPI4PY_LIBMPI=libmpi.so.40 srun --mpi=pmix`, with the library's full path if need be. "
    "`srun --mpi=list` shows what this Slurm offers"
)
_OPTIONS = {  # of sbatch, by the profile's resource
    "slurm_account": "--account",
    "slurm_partition": "--partition",
    "qos": "--qos",
    "constraint": "--constraint",
}


class Finding(NamedTuple):
    level: Literal["ok", "warning", "fault"]
    subject: str
    text: str


def check_partitions(profile: Profile) -> Iterator[Finding]:
    """Compare the partitions in site.yaml with those that `sinfo` reports, and yield the findings."""
    answer = slurm.ask("sinfo", "--noheader", "--exact", "--format=%P|%c|%m|%l|%s", *slurm.on(_cluster(profile)))
    if answer.returncode != 0:
        yield Finding(
            "fault", "Slurm", f"sinfo fails: {answer.stderr.strip()}. Run this on a login node of the cluster"
        )
        return
    real, default = _partitions(answer.stdout)
    if not profile.site.partitions:
        lines = "".join(f"\n    - {_as_yaml(each)}" for each in real.values())
        advice = f"so that jobs are made to fit. Those that you may use of:\n  partitions:{lines}"
        yield Finding("warning", "site", f"describe the partitions in {profile.folder / SITE}, {advice}")
        return
    faults = []
    for described in profile.site.partitions:
        name = described.name or profile.resources.get("slurm_partition", default)
        if name not in real:
            faults.append(f"there is no partition '{name}', only {', '.join(real)}")
            continue
        for key in ("cores", "memory_gb", "max_nodes", "hours"):
            given, limit = getattr(described, key), getattr(real[name], key)
            if given > limit * (1 + 1e-6):
                faults.append(f"{name} needs `{key}: {limit:g}`, or less")
    yield from (Finding("fault", "site", f"{profile.folder / SITE}: {fault}") for fault in faults)
    if not faults:
        yield Finding("ok", "site", f"{profile.folder / SITE} is within what Slurm has")


def try_two_nodes(profile: Profile, results: Path, wait_minutes: float) -> Iterator[Finding]:
    launcher = profile.resources.get("launcher")
    if not launcher:
        yield Finding("fault", "launcher", f"the profile's default-resources have no launcher. {_LAUNCHERS}")
        return
    with write_errors(results):
        results.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".check-", dir=results, ignore_cleanup_errors=True)
    with scratch:
        folder = Path(scratch.name).absolute()
        answer = slurm.ask(*_sbatch(profile, launcher, folder))
        number = re.search(r"^\d+", answer.stdout, re.MULTILINE)
        if answer.returncode != 0 or number is None:
            said = " ".join(answer.stderr.replace("sbatch: error: ", "").split())
            advice = "Check slurm_account and slurm_partition in the profile, and that the partition takes two nodes"
            yield Finding("fault", "submission", f"{said}. {advice}")
            return
        job = _wait(number[0], _cluster(profile), wait_minutes)
        if not job.has_ended:
            state = f"job {job.id} was still {job.state.lower()} ({job.reason}) after {wait_minutes:g} minutes"
            yield Finding("fault", "submission", f"{state}, and is cancelled. Try again with a longer --wait-minutes")
            return
        yield Finding("ok", "submission", f"Slurm ran job {job.id}")
        report = _await_report(folder, job)
        yield from _findings(report, launcher) if report else [_failure(folder, job, launcher)]


def _sbatch(profile: Profile, launcher: str, folder: Path) -> list[str]:
    resources = dict(profile.resources)
    fitting = [each for each in profile.site.partitions if each.max_nodes > 1]
    partition = min(fitting, key=lambda each: each.min_nodes, default=None)
    nodes = max(2, partition.min_nodes if partition else 2)
    threads = min(_THREADS, partition.cores if partition else _THREADS)
    if partition and partition.name:
        resources["slurm_partition"] = partition.name
    if "slurm_account" in resources:  # of several, Snakemake takes the first
        resources["slurm_account"] = re.split(r"[,\s]+", resources["slurm_account"])[0]
    probe = shlex.join(
        [sys.executable, "-m", "ginkaku", "probe", str(folder), f"--ranks={nodes}", f"--threads={threads}"]
    )
    command = f"{launched(launcher, nodes, threads)} {probe} {ALLOCATION}"
    command = f"timeout --kill-after=10 {_LAUNCH_SECONDS} bash -c {shlex.quote(command)}"
    with write_errors(folder):
        (folder / "job.sh").write_text("#!/bin/sh\n" + script([(command, folder / "job.log")], profile.precommand))
    return [
        *("sbatch", "--parsable", "--export=ALL", f"--job-name={_NAME}", f"--output={slurm.literal(folder)}/slurm.log"),
        *(f"--nodes={nodes}", f"--ntasks={nodes}", f"--cpus-per-task={threads}", "--mem-per-cpu=500"),
        f"--time={min(_MINUTES, partition.minutes if partition else _MINUTES)}",
        *(f"{option}={resources[name]}" for name, option in _OPTIONS.items() if name in resources),
        *slurm.on(_cluster(profile)),
        *shlex.split(resources.get("slurm_extra", "")),
        str(folder / "job.sh"),
    ]


def _wait(number: str, cluster: str, minutes: float) -> slurm.SlurmJob:
    job, end = slurm.SlurmJob(number, "PENDING"), time.monotonic() + 60 * minutes
    try:
        while not job.has_ended and (time.monotonic() < end or job.state == "RUNNING"):
            time.sleep(2)
            job = slurm.job_numbered(number, cluster) or job._replace(state="UNKNOWN")
    finally:
        if not job.has_ended:
            slurm.ask("scancel", number, *slurm.on(cluster))
    return job


def _await_report(folder: Path, job: slurm.SlurmJob) -> dict[str, Any] | None:
    """Wait for the job's log and then read its report, since a network file system may be slow to show the two."""
    end = time.monotonic() + (60 if job.state == "COMPLETED" else 5)
    while not any(path.name == "job.log" for path in folder.iterdir()) and time.monotonic() < end:
        time.sleep(1)
    return read_json(folder / "report.json")


def _failure(folder: Path, job: slurm.SlurmJob, launcher: str) -> Finding:
    log = folder / "job.log"
    if not log.exists():
        advice = f"put {folder.parent} on a file system that all nodes share and can write, with --results"
        return Finding("fault", "results folder", f"the job left no log ({job.state}): {advice}")
    text, reason = log.read_text(errors="replace"), ending_of(log, job.state).reason
    if re.search("cannot (see|write|read)", reason):
        return Finding("fault", "results folder", f"{reason}. It must be on a file system that all nodes share")
    if "the launcher put" in reason:
        return Finding("fault", "placement", reason.partition(", and try it")[0])
    if not re.search(r"^error: ", text, re.MULTILINE):
        reason = "it started no working MPI job, or that hung"
    ending = "".join(f"\n    {line}" for line in text.splitlines()[-8:])
    return Finding("fault", "launcher", f"`{launcher}`: {reason}. {_LAUNCHERS}. The log ends:{ending or ' (empty)'}")


def _findings(report: dict[str, Any], launcher: str) -> Iterator[Finding]:
    ranks = report["ranks"]
    yield Finding("ok", "launcher", f"`{launcher}` started one world of {len(ranks)} ranks")
    if "srun" not in launcher:
        advice = "unless it calls srun, Slurm's signals may not reach the ranks, which then save nothing when cancelled"
        yield Finding("warning", "launcher", advice)

    speed = min(rank["network_gb_per_second"] for rank in ranks)
    text = f"{report['library']}, at {speed:.2g} GB/s between nodes"
    if speed < _SLOW_NETWORK:
        yield Finding("warning", "MPI library", f"{text}. If the site has a faster network, use its MPI. {_LAUNCHERS}")
    else:
        yield Finding("ok", "MPI library", text)

    placed = ", ".join(f"{rank['threads']} thread(s) on {rank['host']}" for rank in ranks[:4])
    if any(rank["threads"] < report["threads"] for rank in ranks):
        advice = "the launcher binds each rank to too few cores. Use srun, or turn its binding off"
        yield Finding("fault", "placement", f"{placed}, where {report['threads']} were allocated: {advice}")
    else:
        yield Finding("ok", "placement", placed)

    delay, rate = max(rank["file_delay"] for rank in ranks), min(rank["write_gb_per_second"] for rank in ranks)
    yield Finding("ok", "results folder", f"all nodes share it, within {delay:.1f} s; a rank writes {rate:.2g} GB/s")
    if (skew := max(abs(rank["clock_skew"]) for rank in ranks)) > 30:
        advice = "`status` may take a live job for dead. Tell the site's administrators"
        yield Finding("warning", "clocks", f"a node's and the file server's differ by {skew:.0f} s, so {advice}")
    if not all(rank["guard"] for rank in ranks):
        yield Finding("fault", "locks", "a node does not see that another is writing: choose another file system")
    elif all(rank["flock"] for rank in ranks):
        yield Finding("ok", "locks", "flock reaches across nodes")
    else:
        yield Finding(
            "ok", "locks", "flock does not reach across nodes, so heartbeats and Slurm's queue take its place"
        )
    for cache in {rank["cache"] for rank in ranks} - {""}:
        advice = "so every job would compile its kernels. Set GINKAKU_CACHE to a folder that they can write"
        yield Finding("warning", "cache", f"the nodes cannot write {cache}, {advice}")


def _cluster(profile: Profile) -> str:
    return next(filter(None, map(profile.resources.get, slurm.CLUSTER_RESOURCES)), "")


def _partitions(listing: str) -> tuple[dict[str, Partition], str]:
    """Parse sinfo's listing. Return each partition, by its largest kind of node, and the default one's name."""
    found, default = dict[str, Partition](), ""
    for line in listing.splitlines():
        if not (row := re.fullmatch(r"(\S+?)(\*?)\|(\d+)\+?\|(\d+)\+?\|(\S+)\|(\d+)(?:-(\S+))?", line.strip())):
            continue
        name, is_default, cores, megabytes, limit, least, most = row.groups()
        sizes: dict[str, Any] = {"name": name, "cores": int(cores), "memory_gb": max(int(megabytes), 1) / 1000}
        if int(least) > 1:
            sizes["min_nodes"] = int(least)
        if (most or least).isdecimal():
            sizes["max_nodes"] = max(int(most or least), 1)
        if clock := re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):\d+", limit):
            days, hours, minutes = (int(part or 0) for part in clock.groups())
            sizes["hours"] = max(24 * days + hours + minutes / 60, 1 / 60)
        if name not in found or (sizes["cores"], sizes["memory_gb"]) > (found[name].cores, found[name].memory_gb):
            found[name] = Partition.parse(sizes)
        default = name if is_default else default
    return found, default


def _as_yaml(partition: Partition) -> str:
    given = partition.model_dump(exclude_unset=True)
    return "{" + ", ".join(f"{key}: {value}" for key, value in given.items()) + "}"
