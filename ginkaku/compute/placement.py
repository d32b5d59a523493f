"""Whether a launcher has put the ranks on the cores that Slurm allocated."""

import re
from collections import Counter
from collections.abc import Sequence

from ginkaku.base.errors import GinkakuError


def cores_by_node(allocation: str) -> list[int]:
    """From SLURM_JOB_CPUS_PER_NODE, in which 128(x2),64 stands for three nodes."""
    entries = re.findall(r"(\d+)(?:\(x(\d+)\))?", allocation)
    return [int(cores) for cores, repeats in entries for _ in range(int(repeats or 1))]


def check_placement(hosts: Sequence[str], threads: int, allocation: str) -> None:
    """`hosts` has the host of each rank. Crowded ranks would be slow without a word, while other nodes idle."""
    crowds, cores = Counter(hosts).most_common(), sorted(cores_by_node(allocation), reverse=True)
    if not cores:
        return
    advice = "Use srun as the profile's launcher, and try it with `ginkaku check-cluster`"
    if len(crowds) < min(len(cores), len(hosts)):
        raise GinkakuError(
            f"the launcher put {len(hosts)} ranks on {len(crowds)} of the {len(cores)} nodes that Slurm allocated. "
            + advice
        )
    for (host, ranks), available in zip(crowds, cores, strict=False):
        if ranks * threads > available:
            raise GinkakuError(
                f"the launcher put {ranks} ranks of {threads} thread(s) on {host}, where Slurm allocated at most "
                f"{available} cores. {advice}"
            )
