"""The partitions and nodes that Slurm says it has."""

import re
from collections import Counter, defaultdict
from contextlib import suppress
from typing import Any, NamedTuple

from ginkaku.base import slurm
from ginkaku.base.errors import GinkakuError
from ginkaku.cluster.site import Partition, Site

_FORMAT = "%P|%D|%c|%X|%Y|%m|%l|%s"
_ROW = re.compile(r"(\S+?)(\*?)\|(\d+)\|(\d+)\+?\|(\d+)\+?\|(\d+)\+?\|(\d+)\+?\|(\S+)\|(\d+)(?:-(\S+))?")


class Offer(NamedTuple):
    """A cluster's partitions. One with unequal nodes has an entry for each size, that which most nodes reach first."""

    partitions: tuple[Partition, ...] = ()
    default: str = ""
    with_hardware_threads: frozenset[str] = frozenset()

    def site_of(self, names: str | None) -> Site:
        """Return the site that consists of some partitions, as sbatch's --partition names them, or of the default."""
        wanted = (names or self.default).split(",")
        return Site(partitions=[each for name in wanted for each in self.partitions if each.name == name])

    def has_hardware_threads(self, names: str | None) -> bool:
        return not self.with_hardware_threads.isdisjoint((names or self.default).split(","))


class Offers:
    """The offer of each cluster. Slurm is asked until it has answered once."""

    def __init__(self) -> None:
        self._known: dict[str, Offer] = {}

    def of(self, cluster: str) -> Offer:
        if cluster not in self._known:
            with suppress(GinkakuError):
                self._known[cluster] = ask_for_offer(cluster)
        return self._known.get(cluster, Offer())


def ask_for_offer(cluster: str = "") -> Offer:
    answer = slurm.ask("sinfo", "--all", "--noheader", "--exact", f"--format={_FORMAT}", *slurm.on(cluster))
    if answer.returncode != 0:
        raise GinkakuError(f"sinfo fails: {answer.stderr.strip()}")
    return offer_in(answer.stdout, slurm.ask("scontrol", *slurm.on(cluster), "--oneliner", "show", "partition").stdout)


def offer_in(listing: str, details: str) -> Offer:
    """Parse what sinfo and `scontrol show partition` print. Cores are physical ones, not hardware threads."""
    caps = {
        own.get("PartitionName"): own
        for own in (dict(re.findall(r"(\w+)=(\S+)", each)) for each in details.splitlines())
    }
    sizes, limits, default, threaded = defaultdict[str, Counter[tuple[int, int]]](Counter), {}, "", set()
    for row in filter(None, map(_ROW.fullmatch, map(str.strip, listing.splitlines()))):
        name, is_default, *numbers, clock, least, most = row.groups()
        nodes, cpus, sockets, cores_a_socket, megabytes = map(int, numbers)
        cores = min(cpus, sockets * cores_a_socket)
        for key, times in (("MaxMemPerNode", 1), ("MaxMemPerCPU", cpus)):
            cap = caps.get(name, {}).get(key, "")
            megabytes = min(megabytes, times * int(cap)) if cap.isdecimal() and int(cap) else megabytes
        if nodes and cores:
            sizes[name][cores, megabytes] += nodes
        limits[name], default = _limits(clock, least, most or least), name if is_default else default
        threaded |= {name} if cpus > cores else set()
    partitions = [each for name, own in sizes.items() for each in _by_size(name, own, limits[name])]
    return Offer(tuple(partitions), default, frozenset(threaded))


def _limits(clock: str, least: str, most: str) -> dict[str, Any]:
    limits: dict[str, Any] = {"min_nodes": int(least)} if int(least) > 1 else {}
    if most.isdecimal():
        limits["max_nodes"] = max(int(most), 1)
    if parts := re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):\d+", clock):
        days, hours, minutes = (int(part or 0) for part in parts.groups())
        limits["hours"] = max(24 * days + hours + minutes / 60, 1 / 60)
    return limits


def _by_size(name: str, sizes: Counter[tuple[int, int]], limits: dict[str, Any]) -> list[Partition]:
    """Return a partition for each size of node, with the number of nodes that are at least that large."""
    smallest = min(cores for cores, _ in sizes), min(megabytes for _, megabytes in sizes)
    counts = {
        size: sum(nodes for other, nodes in sizes.items() if other[0] >= size[0] and other[1] >= size[1])
        for size in (smallest, *sizes)
    }
    return [
        Partition.parse(
            {"name": name, "cores": cores, "memory_gb": max(megabytes, 1) / 1000}
            | limits
            | {"max_nodes": min(count, limits.get("max_nodes", count))}
        )
        for (cores, megabytes), count in sorted(counts.items(), key=lambda each: -each[1])
        if count >= limits.get("min_nodes", 1)
    ]
