"""Input past each stated limit is refused before the work that the limit guards, by a process with little memory."""

import resource

import psutil
import pytest

from ginkaku import GinkakuError
from ginkaku.campaign.planning.plan import Plan
from ginkaku.campaign.spec import cosmologies, keys
from ginkaku.campaign.spec.designs import Design
from tests.support.ranks import on_ranks

BOX = "cosmology_defaults: planck18\nboxes: {b: {size: 100, particles: 16}}\n"
DESIGN = BOX + "design: {count: 100000, ranges: {h: [0.6, 0.8]}}\n"
ALIASES = "".join(f"k{n + 1}: &k{n + 1} [{', '.join([f'*k{n}'] * 10)}]\n" for n in range(9))
CASES = {  # the spec, the rows of its table, and the message
    "bytes": ("#" * 2**20 + "\n", 0, "larger than the limit of 1 MiB"),
    "depth": ("- 1\n" * 200_000 + "- " + "[" * 10**4, 0, "nest"),
    "values": ("k0: &k0 [1]\n" + ALIASES, 0, "expands to over 1000000 values"),
    "points": (DESIGN.replace("100000", "100001"), 0, "less than or equal to 100000"),
    "runs": (DESIGN + "realizations: 3", 0, "300000 runs, and the limit is 200000"),
    "redshifts": (DESIGN + f"redshifts: {list(range(11))}", 0, "1100000 runs x redshifts"),
    "rows": (BOX + "cosmologies: table.csv", 250_000, "the limit is 200000 rows"),
    "runs of a table": (BOX + "cosmologies: table.csv\nrealizations: 2", 150_000, "300000 runs"),
    "bytes of a table": (BOX + "cosmologies: table.csv", 2**24 + 1, "larger than the limit of 64 MiB"),
}


def write_case(folder, name):
    text, rows, _ = CASES[name]
    (folder / "table.csv").write_text("h\n" + "0.7\n" * rows)
    (folder / "spec.yaml").write_text(text)
    return folder / "spec.yaml"


def messages(comm, folder):
    cap = psutil.Process().memory_info().vms + 2**29
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    keys.read_cosmologies = cosmologies.Model = Design.cosmologies = None  # the work that must not begin
    found = {}
    for name in CASES:
        with pytest.raises(GinkakuError) as caught:
            Plan(write_case(folder, name))
        found[name] = str(caught.value)
    return found


def test_each_limit_is_checked_first(tmp_path):
    (found,) = on_ranks(1, messages, tmp_path, fresh=True)
    assert {name: said for name, said in found.items() if CASES[name][2] not in said} == {}
