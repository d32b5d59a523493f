"""The cache of compiled kernels, tried on a scratch copy of the package."""

import shutil
import sys

import pytest

from tests.support.commands import ROOT, run

# The kernel is in ghosts.py, and calls a helper in particles.py.
SCRIPT = """
import numpy as np
from ginkaku.base.version import code_version
from ginkaku.spatial import ghosts
near = np.empty(1, np.bool_)
ghosts._mark_near(0, 1, np.array([[10, 0, 0]], np.uint32), np.zeros(3, np.int64), np.zeros(3, np.int64), 15.0, near)
print(f"{near[0]} {len(ghosts._mark_near.stats.cache_hits)} {code_version()}\\n", end="")
"""


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(ROOT / "ginkaku", tmp_path / "ginkaku", ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path


def attempt(copy, cache, ranks=1):
    environment = {"GINKAKU_CACHE": cache, "PYTHONDONTWRITEBYTECODE": 1}
    lines = run(sys.executable, "-c", SCRIPT, cwd=copy, env=environment, ranks=ranks).stdout.splitlines()
    return [line.split() for line in lines]


def test_editing_a_helper_in_another_file_changes_the_result_and_the_code_version(copy):
    files = set(copy.rglob("*"))
    cold = attempt(copy, copy / "cache", ranks=4)
    assert [near for near, _, _ in cold] == ["True"] * 4
    assert attempt(copy, copy / "cache") == [["True", "1", cold[0][2]]]
    assert {file for file in copy.rglob("*") if "cache" not in file.relative_to(copy).parts} == files

    helper = copy / "ginkaku" / "spatial" / "particles.py"
    helper.write_text(helper.read_text().replace("np.int32(np.int64(to)", "np.int32(2 * np.int64(to)"))
    ((near, hits, version),) = attempt(copy, copy / "cache")
    assert (near, hits) == ("False", "0")
    assert version != cold[0][2]


def test_a_damaged_or_unwritable_cache_only_costs_time(copy):
    attempt(copy, copy / "cache")
    for entry in copy.glob("cache/kernels/*/*"):
        entry.write_bytes(entry.read_bytes()[:100])
    assert attempt(copy, copy / "cache")[0][:2] == ["True", "0"]
    assert attempt(copy, copy / "ginkaku" / "__init__.py" / "not a folder")[0][:2] == ["True", "0"]
