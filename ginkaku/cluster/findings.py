"""What `check-cluster` makes of the site's description, of a failed job, and of the probe's measurements."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from ginkaku.cluster.partitions import Offer
from ginkaku.cluster.profiles import SITE, Profile
from ginkaku.cluster.site import Partition
from ginkaku.files.names import HEADING

# These make MPICH, Cray's MPICH and Open MPI say which transport they choose.
VERBOSE_MPI = {"MPIR_CVAR_DEBUG_SUMMARY": "1", "MPICH_OFI_VERBOSE": "1", "OMPI_MCA_pml_base_verbose": "10"}

_SLOW_NETWORK = 1.0  # GB/s between two nodes
_OWN_MPI = "docs/cluster.md has recipes for the site's own MPI"
_LAUNCHERS = (
    "For the bundled MPI the launcher is `srun --mpi=pmi2`. For Open MPI it is "
    "`env MPI4PY_LIBMPI=libmpi.so.40 srun --mpi=pmix`, with the library's full path if need be. "
    "`srun --mpi=list` shows what this Slurm offers"
)
_SHARED_FOLDER = "Put the results on a file system that all nodes share and can write, with --results"


class Finding(NamedTuple):
    level: Literal["ok", "warning", "fault"]
    subject: str
    text: str


def as_yaml(partition: Partition) -> str:
    given = partition.model_dump(exclude_unset=True, exclude_none=True)
    return "{" + ", ".join(f"{key}: {value}" for key, value in given.items()) + "}"


def of_site(profile: Profile, offer: Offer) -> Iterator[Finding]:
    """Compare the partitions in site.yaml with those that Slurm has."""
    path = profile.folder / SITE
    if not profile.site.partitions:
        lines = "".join(f"\n    - {as_yaml(each)}" for each in offer.partitions)
        advice = f"so that jobs are sized to fit. --write-site does that for one partition. Slurm has:{lines}"
        yield Finding("warning", "site", f"describe the partitions in {path}, {advice}")
        return
    faults = []
    for described in profile.site.partitions:
        name = described.name or profile.resources.get("slurm_partition") or offer.default
        if not (real := offer.site_of(name).partitions):
            known = ", ".join(dict.fromkeys(str(each.name) for each in offer.partitions))
            faults.append(f"there is no partition '{name}', only {known}")
        elif excess := min((_excess(described, each, offer.has_hardware_threads(name)) for each in real), key=len):
            faults.append(f"{name} needs {' and '.join(excess)}, or less")
    yield from (Finding("fault", "site", f"{path}: {fault}") for fault in faults)
    if not faults:
        yield Finding("ok", "site", f"{path} is within what Slurm has")


def _excess(described: Partition, real: Partition, has_hardware_threads: bool) -> list[str]:
    """Return the keys in which a partition's description promises more than some of its nodes have."""
    limits = {key: getattr(real, key) for key in ("cores", "memory_gb", "max_nodes", "hours")}
    if has_hardware_threads and described.cores <= 2 * real.cores:
        del limits["cores"]  # the user wants a rank on each hardware thread
    return [f"`{key}: {limit:g}`" for key, limit in limits.items() if getattr(described, key) > limit * (1 + 1e-6)]


def of_failure(shape: str, reason: str, log: str, launcher: str) -> Finding:
    """Name the cause of a failed job. `launcher` is empty for a job of one rank, which needs none."""
    said = [line for line in log.splitlines() if not line.startswith(HEADING)]
    ending = "".join(f"\n    {line}" for line in said[-8:])
    if re.search("Slurm does not|be submitted|in the queue", reason):
        return Finding("fault", "submission", f"{shape}: {reason}. Check the profile's default-resources and site.yaml")
    if re.search("cannot (see|write|read)|has no order", reason):
        return Finding("fault", "results folder", f"{reason}. {_SHARED_FOLDER}")
    if "the launcher put" in reason:
        return Finding("fault", "placement", reason.partition(", and try it")[0])
    if not said and "launcher reported" not in reason:
        return Finding("fault", "results folder", f"{shape}: the job left nothing in its log. {_SHARED_FOLDER}")
    if launcher and " took " not in log:
        return Finding("fault", "launcher", f"`{launcher}`: {reason}. {_LAUNCHERS}. The log ends:{ending}")
    return Finding("fault", "job", f"{shape}: {reason}. The log ends:{ending}")


def of_ranks(ranks: Sequence[Mapping[str, Any]], threads: int, log: str, launcher: str) -> Iterator[Finding]:
    """Judge what the probe found on each rank of a job."""
    if len(ranks) > 1:
        yield Finding("ok", "launcher", f"`{launcher}` started one world of {len(ranks)} ranks")
        if "srun" not in launcher:
            advice = "unless it calls srun, Slurm's signals may not reach the ranks, which then save nothing"
            yield Finding("warning", "launcher", advice)
    if any(rank["threads"] < min(threads, rank["cores"]) for rank in ranks):
        advice = "the launcher binds it to too few cores. Use srun, or turn its binding off"
        fewest = min(rank["threads"] for rank in ranks)
        yield Finding("fault", "placement", f"a rank has {fewest} thread(s), where {threads} were allocated: {advice}")
    nodes = list({rank["host"]: rank for rank in reversed(ranks)}.values())[::-1]  # the first rank of each
    if len(nodes) > 1:
        yield Finding("ok", "placement", f"the ranks were on {', '.join(node['host'] for node in nodes[:4])}")
        yield _of_network(nodes, log)
        yield from _of_shared_files(nodes)
    if (skew := max(abs(node["clock_skew"]) for node in nodes)) > 30:
        advice = "`status` may take a live job for dead. Tell the site's administrators"
        yield Finding("warning", "clocks", f"a node's and the file server's differ by {skew:.0f} s, so {advice}")
    for cache in {node["cache"] for node in nodes} - {""}:
        advice = "so every job would compile its kernels. Set GINKAKU_CACHE to a folder that they can write"
        yield Finding("warning", "cache", f"the nodes cannot write {cache}, {advice}")


def _of_network(nodes: Sequence[Mapping[str, Any]], log: str) -> Finding:
    first, speed = nodes[0], min(node["network_gb_per_second"] for node in nodes)
    named = re.search(r"(?m)^(?:PE 0:\s+)?[Pp]rovider: (\S+)|component (\w+) selected|CH4_NETMOD\W+(\w+)", log)
    transport = f"the transport `{named[named.lastindex or 0]}`" if named else "a transport that it does not name"
    route = (
        f"the kernel's TCP/IP on {first['interface']}" if first["interface"] else "direct access to the network card"
    )
    text = f"{first['library']} uses {transport}, through {route}, at {speed:.2g} GB/s between nodes"
    if first["interface"] and first["fast_devices"]:
        return Finding("warning", "MPI", f"{text}. That is not the fast network of {first['fast_devices']}: {_OWN_MPI}")
    if speed < _SLOW_NETWORK:
        return Finding("warning", "MPI", f"{text}. That is slow for a simulation on several nodes: {_OWN_MPI}")
    return Finding("ok", "MPI", text)


def _of_shared_files(nodes: Sequence[Mapping[str, Any]]) -> Iterator[Finding]:
    delay, rate = max(node["file_delay"] for node in nodes), min(node["write_gb_per_second"] for node in nodes)
    yield Finding("ok", "results folder", f"all nodes share it, within {delay:.1f} s; a rank writes {rate:.2g} GB/s")
    if not all(node["guard"] for node in nodes):
        yield Finding("fault", "locks", "a node does not see that another is writing: choose another file system")
    elif all(node["flock"] for node in nodes):
        yield Finding("ok", "locks", "flock reaches across nodes")
    else:
        yield Finding("ok", "locks", "flock does not reach across nodes, so heartbeats and Slurm's queue stand in")
