"""Products that are made during the run, with no snapshot file."""

import json
from unittest import mock

import pytest
from mpi4py import MPI

from ginkaku import GinkakuError
from ginkaku.cluster.tries import Outcome, ending_of
from ginkaku.stages import course, in_memory, jobs
from tests.support.folders import Folder
from tests.support.ranks import on_ranks

MINE = """
import os

import numpy as np
import pandas as pd


def speeds(snapshot):
    if os.path.exists("fail") and snapshot.redshift == 1:
        raise ValueError("as asked")
    return {"first": snapshot.velocities[:5], "halos": np.array(snapshot.halos.count)}


def shares(snapshot):
    if os.path.exists("fail-on-root") and snapshot.comm.rank == 0:
        raise ValueError("as asked")
    return pd.DataFrame({"rank": range(snapshot.comm.size), "ids": snapshot.comm.allgather(int(snapshot.ids.sum()))})
"""
KEYS = {
    "redshifts": [30, 1, 0],  # of which the first is from LPT
    "accuracy": "draft",
    "products": ["power", "halo_properties", "subsample", "correlation", "multipoles", "projected", "alignment_power"],
    "samples": {"red": {"hod": {"logM_min": 14.0, "sigma_logM": 0.2, "logM_1": 13.5, "alpha": 1, "kappa": 0.5}}},
    "analyses": {
        "speeds": {"function": "mine.py:speeds", "needs": "halos"},
        "shares": {"function": "mine.py:shares", "all_ranks": True},
    },
}


class Killed(BaseException):
    """No handler of ours sees it, as with SIGKILL."""


def do(comm, results, orders, dies_in, writes):
    """Give whether all tasks succeeded, or None if the job died as it began the product `dies_in` at z = 1."""
    usual = in_memory.make_product

    def make_product(comm, results, order, data):
        if order.kind == dies_in and data.header.redshift == 1:
            raise Killed
        usual(comm, results, order, data)

    writer = mock.Mock(wraps=course.write_snapshot)
    with (
        mock.patch.object(in_memory, "make_product", make_product),
        mock.patch.object(course, "write_snapshot", writer),
    ):
        try:
            succeeded = jobs.do_orders(comm, results, orders)
        except Killed:
            succeeded = None
    assert writer.called == writes
    return succeeded


def run(folder, ranks=1, again=False, dies_in=None, writes=False):
    plan = folder.plan(simulates_again=again)
    plan.register()
    orders, serial = folder.orders(plan), ("tables", "linear", "speeds", "drop")
    assert jobs.do_orders(None, folder.results, [order for order in orders if order.kind in serial[:2]])
    shared = [order for order in orders if order.kind not in serial]
    succeeded = on_ranks(ranks, do, folder.results, shared, dies_in, writes)[0]
    return succeeded and jobs.do_orders(
        MPI.COMM_SELF, folder.results, [each for each in orders if each.kind in serial[2:]]
    )


def folder_in(path, **changes):
    folder = Folder(path)
    (path / "mine.py").write_text(MINE)
    folder.write(**KEYS | changes)
    return folder


def checksums(folder):
    products = folder.catalogue().products.query("kind not in ('snapshot', 'initial')")
    return dict(zip(products["path"], products["checksum"], strict=True))


@pytest.fixture(scope="module")
def from_files(tmp_path_factory):
    found = {}
    for ranks in (1, 3):
        folder = folder_in(tmp_path_factory.mktemp("kept"))
        assert run(folder, ranks, writes=True)
        found[ranks] = checksums(folder)
    assert len(found[1]) > 50
    assert folder.catalogue().halos(redshift=0).count > 3
    return found


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("dies_in", [None, "shapes"])
def test_every_product_is_that_of_a_run_which_keeps_its_snapshots(from_files, tmp_path, ranks, dies_in):
    folder = folder_in(tmp_path, keep_snapshots=False, checkpoint_minutes=0)
    if dies_in:
        assert run(folder, ranks, dies_in=dies_in) is None
        before = folder.files("halos_*")
        assert len(before) == 2
    assert run(folder, ranks)
    assert checksums(folder) == from_files[ranks]
    assert [task.kind for task in folder.plan().remaining_tasks() if task.kind != "figure"] == []
    assert not [*folder.files("snap*"), *folder.files("checkpoint*"), *folder.results.glob("initial/**/*.hdf5")]
    if dies_in:
        assert before.items() <= folder.files("halos_*").items()
        assert json.loads((tmp_path / min(folder.files("record.json"))).read_text())["from_redshift"] == 1


def test_a_run_that_goes_on_with_other_ranks_does_not_mix_two_sets_of_particles(tmp_path):
    folder = folder_in(tmp_path, keep_snapshots=False)
    assert run(folder, 3, dies_in="shapes") is None
    assert run(folder, 1)
    assert "are sound" in folder.ginkaku("verify")


def test_a_failing_analysis_gets_its_snapshot_and_holds_nothing_else_up(from_files, tmp_path):
    folder = folder_in(tmp_path, keep_snapshots=False)
    (tmp_path / "fail").touch()
    assert run(folder, writes=True) is False
    assert [path.name for path in folder.files("snap_*")] == ["snap_001.hdf5"]
    (tmp_path / "fail").unlink()
    assert folder.run() == ["speeds", "drop"]
    assert not folder.files("snap_*")
    assert checksums(folder) == from_files[1]


def test_a_product_that_ends_two_jobs_gets_a_file(from_files, tmp_path):
    folder = folder_in(tmp_path, keep_snapshots=False)
    assert [run(folder, dies_in="speeds", writes=count == 2) for count in range(3)] == [None, None, True]
    assert checksums(folder) == from_files[1]


def test_an_analysis_that_fails_on_one_rank_ends_the_job_once_and_then_gets_a_file(tmp_path):
    folder = folder_in(tmp_path, keep_snapshots=False, products=["power"], samples={}, redshifts=[1])
    (tmp_path / "fail-on-root").touch()
    with pytest.raises(Exception, match="shares failed on rank 0, so the next try will write the snapshot"):
        run(folder, 2)
    (tmp_path / "fail-on-root").unlink()
    assert run(folder, 2, writes=True)
    assert not folder.files("snap_*")


def test_a_forced_product_that_the_simulation_made_counts_as_done(tmp_path, comm, caplog):
    folder = folder_in(tmp_path, keep_snapshots=False, products=["power"], samples={}, analyses={}, redshifts=[1])
    plan = folder.plan()
    plan.register()
    orders = folder.orders(plan)
    with caplog.at_level("INFO"):
        assert jobs.do_orders(comm, folder.results, orders)
    (log := tmp_path / "job.log").write_text("\n".join(caplog.messages))
    assert {ending_of(log, target=order.target).outcome for order in orders} == {Outcome.SUCCEEDED}


def test_a_full_disk_loses_only_the_steps_since_the_checkpoint(from_files, tmp_path, comm):
    folder = folder_in(tmp_path, keep_snapshots=False, checkpoint_minutes=0)
    plan, usual, full = folder.plan(), in_memory.make_product, GinkakuError("cannot write: No space left on device")

    def make_product(comm, results, order, data):
        if order.kind == "shapes" and data.header.redshift == 0:
            raise full
        usual(comm, results, order, data)

    plan.register()
    with (
        mock.patch.object(in_memory, "make_product", make_product),
        mock.patch.object(course, "write_snapshot", side_effect=full),
    ):
        assert not jobs.do_orders(comm, folder.results, folder.orders(plan))
    assert run(folder)
    assert json.loads((tmp_path / min(folder.files("record.json"))).read_text())["from_redshift"] == 0
    assert checksums(folder) == from_files[1]


def test_simulating_again_adds_a_product_and_still_writes_no_snapshot(from_files, tmp_path):
    folder = folder_in(tmp_path, keep_snapshots=False, products=["halos"])
    assert run(folder)
    halos = folder.files("halos_*")
    folder.write(**KEYS, keep_snapshots=False)
    assert run(folder, again=True)
    assert folder.files("halos_*") == halos
    assert checksums(folder) == from_files[1]


def test_snakemake_takes_the_products_that_the_simulation_made(tmp_path):
    folder = folder_in(tmp_path, keep_snapshots=[0], products=["power", "halos"])
    said = folder.ginkaku("run")
    assert "1 of 1 runs done" in said
    assert [path.name for path in folder.files("snap_*")] == ["snap_002.hdf5"]
    assert "wrote" not in "".join(
        line for log in folder.results.glob("logs/**/*.log") for line in log.open() if "snap_001" in line
    )
    arrays = folder.catalogue().load_arrays("speeds", redshift=0)
    assert (arrays["first"] == folder.catalogue().snapshot(redshift=0).velocities[:5]).all()
    assert "Nothing to be done" in folder.snakemake("--dry-run")


def test_rockstar_and_a_large_analysis_of_one_rank_get_files(tmp_path):
    def in_memory_with(**changes):
        (simulation,) = folder.write(**KEYS | {"keep_snapshots": False} | changes).of_kind("evolve")
        return len(simulation.in_memory)

    folder, large = folder_in(tmp_path), {"s": {"size": 1000, "particles": 512}}
    assert (in_memory_with(), in_memory_with(boxes=large, analyses={})) == (3, 3)
    assert in_memory_with(halos={"finder": "rockstar"}) == in_memory_with(boxes=large) == 0
