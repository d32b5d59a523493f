"""The stages after the finder, on synthetic haloes that are spread over ranks and stored in parts."""

import numpy as np
import pandas as pd
import pytest
from mpi4py import MPI
from scipy.spatial import cKDTree

import ginkaku as package
from benchmarks.many_halos import STAGES, epoch_for, run_stage, synthetic
from ginkaku.compute.sums import ExactSums
from ginkaku.files import shared_products
from ginkaku.files.products import StoredProduct
from ginkaku.halos import alignments, assembly, shapes, stored
from ginkaku.spatial.ranking import falling, places_in_order
from tests.support.ranks import on_ranks

HALOS = 1500


def all_stages(comm, folder, small_pieces):
    with pytest.MonkeyPatch.context() as patch:
        if small_pieces:
            patch.setattr(shared_products, "LARGEST_SINGLE_FILE", 0)
            for module, name in (
                (alignments, "_BATCH"),
                (assembly, "_BATCH"),
                (shapes, "_BATCH"),
                (stored, "_PROFILES"),
            ):
                patch.setattr(module, name, 107)
        return [run_stage(comm, stage, HALOS, folder)[1] for stage in STAGES]


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """Single files from one rank, and parts from five."""
    one, five = tmp_path_factory.mktemp("one"), tmp_path_factory.mktemp("five")
    all_stages(MPI.COMM_SELF, one, False)
    return one, five, on_ranks(5, all_stages, five, True)[0]


def test_ranks_parts_and_batches_change_no_bit(folders, tmp_path):
    one, five, checksums = folders
    assert all_stages(MPI.COMM_SELF, tmp_path, True) == checksums
    assert len(StoredProduct(five / "shapes.hdf5").files) == 5
    for stage in ("halos", "mass_function", "shapes", "alignments"):
        found, expected = (package.read(folder / f"{stage}.hdf5") for folder in (five, one))
        assert len(found) > 50
        pd.testing.assert_frame_equal(found, expected, check_exact=True)
    for name in ("profiles", "member_ids", "radii"):
        np.testing.assert_array_equal(*(StoredProduct(folder / "halos.hdf5").array(name) for folder in (five, one)))


def test_the_spread_catalogue_equals_brute_force(folders):
    table, box = package.read(folders[1] / "halos.hdf5"), epoch_for(HALOS).box
    assert table.equals(table.sort_values(["M_vir", "vmax"], ascending=False, ignore_index=True))
    positions = table[["x", "y", "z"]].to_numpy()
    apart = np.linalg.norm((positions[:, None] - positions + box / 2) % box - box / 2, axis=2)  # [outer, inner]
    ids, vmax = table.id.to_numpy(), table.vmax.to_numpy()
    hosted = (apart <= table.R_vir.to_numpy()[:, None]) & (ids[:, None] < ids)
    np.testing.assert_array_equal(table.host_id, np.where(hosted, ids[:, None], -1).max(axis=0))
    outranked = ((apart <= table.R200m.to_numpy()[:, None]) & (vmax[:, None] > vmax)).any(axis=0)
    np.testing.assert_array_equal(table.central_200m, ~outranked)
    assert min(outranked.sum(), (table.host_id >= 0).sum()) > 100

    particles = cKDTree(synthetic(MPI.COMM_SELF, HALOS)[0].positions * (box / 2**32), boxsize=box)
    within = StoredProduct(folders[1] / "halos.hdf5").array("profiles").sum(axis=1, dtype=int)
    assert abs(within - particles.query_ball_point(positions, 10, return_length=True)).sum() <= 1
    sample = table[~outranked].nlargest(round(3.16e-4 * box**3), "M200m")
    assert folders[2][STAGES.index("samples")].split()[1:] == [str(len(sample)), str(sample.M200m.min())]


def test_a_catalogue_in_parts_answers_in_batches_as_a_whole_one_does(folders, monkeypatch):
    whole, split = (package.Halos(folder / "halos.hdf5") for folder in folders[:2])
    table, members = whole.table, StoredProduct(folders[0] / "halos.hdf5").array("member_ids")
    chosen = np.r_[0, 3, 3, 40:700:7, HALOS - 1]
    expected = whole.masses(500, satellites="dq1"), whole.mass_function(400), whole.profile(chosen)
    monkeypatch.setattr(stored, "_ROWS", 101)
    monkeypatch.setattr(stored, "_PROFILES", 101)
    found = split.masses(500, satellites="dq1"), split.mass_function(400), split.profile(chosen)
    for one, other in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(one, other, rtol=1e-9)
    owners, family = np.repeat(table.id, table.members), table.id.isin(chosen)
    np.testing.assert_array_equal(split.members(np.sort(chosen)), members[family[owners].to_numpy()])
    for _ in range(10):
        family |= table.host_id.isin(table.id[family])
    np.testing.assert_array_equal(
        np.sort(split.members(chosen, nested=True)), np.sort(members[family[owners].to_numpy()])
    )
    heavy = split.select(["x", "M200m"], where="central_200m and M200m > 1e14")
    pd.testing.assert_frame_equal(heavy, table.query("central_200m and M200m > 1e14")[["x", "M200m"]])
    assert split.count == HALOS
    assert "table" not in vars(split)


def sorted_and_summed(comm, values):
    mine = np.array_split(values, [0, 10, 40_000][: comm.size - 1])[comm.rank]
    sums = ExactSums(2, 1)
    sums.add((mine > 0.5).astype(int), mine[:, None])
    return places_in_order(comm, falling(mine)), sums.total(comm)


def test_sorting_and_summing_over_unequal_shares_with_ties(comm):
    values = np.random.default_rng(0).random(50_000).round(3)
    places, sums = zip(*on_ranks(4, sorted_and_summed, values), strict=True)
    np.testing.assert_array_equal(np.argsort(np.concatenate(places)), np.argsort(-values, kind="stable"))
    np.testing.assert_array_equal(sums[0], sorted_and_summed(comm, values[::-1].copy())[1])
    np.testing.assert_allclose(sums[0][:, 0], np.bincount(values > 0.5, values), rtol=1e-12)
