"""Trees of haloes whose mergers are known."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import ginkaku
from ginkaku import GinkakuError, Trees
from ginkaku.compute import threads
from ginkaku.compute.comm import ALONE
from ginkaku.halos.neighbours import wrapped
from tests.support.mock_mergers import BOX, OUTPUTS, REDSHIFTS, SIZES, grow, particles_at, state
from tests.support.ranks import on_ranks


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("mergers")
    grow(ALONE, path)
    return path


@pytest.fixture(scope="module")
def trees(folder):
    return Trees(folder / "trees.hdf5")


def halo(trees, name, now):
    """The id of the heavy halo at a scripted halo's place."""
    rows = trees.table.query(f"output == {now} and M_vir > {50 * particles_at(0)[2]}")
    distances = np.linalg.norm(wrapped(rows[["x", "y", "z"]].to_numpy() - state(name, now)[0], BOX), axis=1)
    assert distances.min() < 0.12, (name, now, distances.min())
    return rows.index[distances.argmin()]


@pytest.mark.parametrize("name", sorted(SIZES.keys() - {"eaten"}))
def test_a_main_branch_follows_its_own_halo_at_every_output(trees, name):
    branch = trees.main_branch(halo(trees, name, OUTPUTS - 1))
    assert list(branch.index) == [halo(trees, name, now) for now in reversed(range(OUTPUTS))]
    assert list(branch.redshift) == REDSHIFTS[::-1]
    assert list(branch.descendant_id) == [-1, *branch.index[:-1]]
    assert list(branch.progenitor_id) == [*branch.index[1:], -1]


def test_a_merger_ends_a_branch_and_leaves_an_orphan(trees, folder):
    tree = trees.tree(halo(trees, "eater", OUTPUTS - 1))
    eaten = tree[tree.branch_id == halo(trees, "eaten", 0)]
    assert list(eaten.output) == [3, 2, 1, 0]
    assert eaten.descendant_id.iloc[0] == halo(trees, "eater", 4)
    assert list(tree.index[:OUTPUTS]) == list(trees.main_branch(tree.index[0]).index)
    assert list(trees.tree(eaten.index[1]).index) == list(eaten.index[1:])
    orphan = ginkaku.read(folder / "orphans.hdf5", where=f"halo_id == {eaten.index[0]}")
    assert list(orphan.output) == list(range(4, OUTPUTS))
    assert list(orphan.host_id) == [halo(trees, "eater", now) for now in orphan.output]
    place = particles_at(OUTPUTS - 1)[0][orphan.particle_id.iloc[0] - 1]
    assert orphan[["x", "y", "z"]].iloc[-1].to_numpy() == pytest.approx(place % BOX, abs=1e-5)
    assert np.linalg.norm(place - state("eaten", OUTPUTS - 1)[0]) < 0.3


def test_a_fly_by_is_a_subhalo_for_a_while_and_no_progenitor(trees, folder):
    branch = trees.main_branch(halo(trees, "passing", OUTPUTS - 1)).set_index("output")
    assert branch.host_id[4] == halo(trees, "passed", 4)
    assert branch.host_id[0] == branch.host_id[OUTPUTS - 1] == -1
    assert branch.branch_id[0] not in set(trees.tree(halo(trees, "passed", OUTPUTS - 1)).branch_id)
    history = ginkaku.read(folder / "main_branches.hdf5").set_index("tree_id").loc[halo(trees, "passing", OUTPUTS - 1)]
    assert history.z_first_infall == REDSHIFTS[branch.index[branch.host_id >= 0].min()]
    assert np.isnan(history.z_infall)


def test_a_halo_that_vanishes_for_two_outputs_gets_two_phantoms_unless_gaps_are_shorter(trees, tmp_path):
    assert list(trees.main_branch(halo(trees, "vanishing", OUTPUTS - 1)).query("phantom").output) == [4, 3]
    grow(ALONE, tmp_path, longest_gap=1)
    broken = Trees(tmp_path / "trees.hdf5")
    assert list(broken.main_branch(halo(broken, "vanishing", OUTPUTS - 1)).output) == [8, 7, 6, 5]
    assert broken.table.descendant_id[halo(broken, "vanishing", 2)] == -1


def test_a_host_stays_the_host_through_a_major_merger(trees, folder):
    host, rival = (trees.main_branch(halo(trees, name, OUTPUTS - 1)) for name in ("host", "rival"))
    assert (host.host_id == -1).all()
    assert list(rival.host_id[:4]) == list(host.index[:4])
    assert (host.M_vir.to_numpy() > rival.M_vir.to_numpy()).all()
    histories = ginkaku.read(folder / "main_branches.hdf5").set_index("tree_id")
    entered = rival.redshift[rival.host_id >= 0].max()
    assert histories.z_major_merger[host.index[0]] == histories.z_infall[rival.index[0]] == entered
    assert histories.M_peak[rival.index[0]] == pytest.approx(rival.M_vir.max())
    minor = histories.loc[halo(trees, "eater", OUTPUTS - 1)]  # one merger of 15% in the last 0.2 of ln a
    assert (minor.major_merger_rate, minor.merger_rate) == (0, pytest.approx(1 / np.expm1(0.2)))


@pytest.mark.parametrize("ranks", [1, 3])
def test_trees_are_the_same_on_any_ranks_and_threads(folder, tmp_path, ranks):
    if ranks == 1:
        threads.set_count(2)
        grow(ALONE, tmp_path)
    else:
        on_ranks(ranks, grow, tmp_path)
    for name in ("trees", "orphans", "main_branches"):
        ours, theirs = (ginkaku.read(each / f"{name}.hdf5") for each in (tmp_path, folder))
        assert ours.equals(theirs), name


def test_ytree_reads_the_export_and_gives_our_main_branches(trees, tmp_path):
    import ytree

    path = trees.to_consistent_trees(tmp_path)
    roots = trees.select(where=f"output == {OUTPUTS - 1}")
    for arbor in (ytree.load(str(path)), ytree.load(str(tmp_path / "locations.dat"))):
        assert (arbor.size, arbor.box_size.to_value("Mpc/h"), arbor.hubble_constant) == (len(roots), BOX, 0.7)
        for tree in arbor:
            ours = trees.main_branch(int(tree["uid"]))
            assert list(tree["prog", "uid"]) == list(ours.index)
            assert sorted(tree["tree", "uid"]) == sorted(trees.tree(ours.index[0]).index)
            assert tree["prog", "mass"].to_value("Msun/h") == pytest.approx(ours.M_vir, rel=1e-6)
            assert tree["prog", "redshift"] == pytest.approx(ours.redshift, abs=1e-6)
            assert tree["virial_radius"].to_value("Mpc/h") == pytest.approx(ours.R_vir.iloc[0], rel=1e-6)
    forests = dict(np.loadtxt(tmp_path / "forests.list", int))
    last = {name: forests[halo(trees, name, OUTPUTS - 1)] for name in ("passed", "passing", "vanishing")}
    assert last["passed"] == last["passing"] != last["vanishing"]
    with pytest.raises(GinkakuError, match="exists already"):
        trees.to_consistent_trees(tmp_path)


def test_a_tree_is_drawn_and_an_unknown_halo_is_refused(trees):
    root = halo(trees, "eater", OUTPUTS - 1)
    axes = trees.draw(root, Figure().subplots())
    assert len(axes.collections[1].get_offsets()) == len(trees.tree(root))
    for wrong in (-1, len(trees.table), 1.5):
        with pytest.raises(GinkakuError, match="there is no halo"):
            trees.main_branch(wrong)
