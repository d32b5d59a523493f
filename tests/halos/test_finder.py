"""The built-in finder, on haloes that were put there."""

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

import ginkaku as package
from ginkaku.compute import threads
from ginkaku.halos.builtin.links import friends_in, neighbour_quantile
from ginkaku.halos.builtin.workspace import workspaces
from ginkaku.spatial.kdtree import build_tree, plant
from ginkaku.spatial.particles import BOX, to_fixed
from tests.support import mock_halos, mocks
from tests.support.mock_halos import MEAN_DENSITY, G, Mock, nfw_mass
from tests.support.products import make
from tests.support.ranks import on_ranks


def find(comm, snapshot, **settings):
    out = snapshot.with_name(f"halos-{snapshot.stem}-{comm.size}.hdf5")
    make(comm, "halos", out, settings, snapshot=snapshot)
    return package.Halos(out)


@pytest.mark.parametrize("thread_count", [1, 3])
def test_friends_of_friends_equals_a_graph_search(thread_count):
    threads.set_count(thread_count)
    points = np.concatenate([mocks.clump_in_field(0.0, field=200_000, clump=4000), np.full((40, 3), 0.3)])
    fixed, length = to_fixed(points), 0.011
    tree = cKDTree(fixed / BOX, boxsize=1)
    count, expected = connected_components(tree.sparse_distance_matrix(tree, length, output_type="coo_matrix") != 0)
    expected[-40:] = expected[-1]  # the matrix has no entry for a distance of zero
    found = friends_in(build_tree(fixed), length * BOX)
    assert 1000 < count < 150_000
    assert len(np.unique(found)) == len(np.unique(expected)) == len(np.unique([found, expected], axis=1).T)


def test_the_linking_length_in_phase_space_is_the_quantile_of_nearest_neighbours():
    points = (np.random.default_rng(0).standard_t(3, (3000, 6)) * 1e6).astype(np.int32)
    (space,) = workspaces(6, len(points))
    space.tree.coordinates[:, : len(points)] = points.T.view(np.uint32)
    plant(space.tree, len(points), 16, space.stack)
    expected = np.sort(cKDTree(points).query(points, 2)[0][:, 1])[2100]
    assert neighbour_quantile(space.tree, 0.7, *space.floats, space.stack) == pytest.approx(expected**2, rel=1e-5)


@pytest.mark.parametrize("a", [1, 1 / 3])
def test_an_nfw_halo_has_its_mass_speed_and_place(comm, tmp_path, a):
    mock = Mock(a=a)
    mock.add_nfw((20, 10, 30), 10_000, velocity=(300, 0, -100))
    halos = find(comm, mock.write(tmp_path / "snap.hdf5"))
    (halo,) = halos.table.itertuples()
    x, scale = np.geomspace(0.1, 7.8, 10_000), mock.radius(10_000) / 6
    mass = 10_000 * mock.particle_mass * nfw_mass(x) / nfw_mass(6)
    contrast = mass / (4 * np.pi / 3 * (x * scale) ** 3 * MEAN_DENSITY)
    for delta in (120, 200, 400, 800, 2500):
        assert halos.masses(delta).M_raw[0] == pytest.approx(np.interp(-delta, -contrast, mass), rel=0.01)
    matter = 0.3 / (0.3 + 0.7 * a**3)
    bryan_norman = (18 * np.pi**2 + 82 * (matter - 1) - 39 * (matter - 1) ** 2) / matter
    assert halo.M_vir == pytest.approx(np.interp(-bryan_norman, -contrast, mass), rel=0.01)
    assert halo.M_vir / (4 * np.pi / 3 * halo.R_vir**3 * MEAN_DENSITY) == pytest.approx(bryan_norman, rel=0.01)
    assert halo.M200m / (4 * np.pi / 3 * halo.R200m**3 * MEAN_DENSITY) == pytest.approx(200)
    assert halo.vmax == pytest.approx(np.sqrt(G * mass / (a * x * scale)).max(), rel=0.01)
    np.testing.assert_allclose([halo.x, halo.y, halo.z], [20, 10, 30], atol=0.1 * scale)
    np.testing.assert_allclose([halo.vx, halo.vy, halo.vz], [300, 0, -100], atol=0.1 * halo.vmax)


def test_a_subhalo_that_only_velocities_can_separate(comm, tmp_path):
    """It lies on the host's own centre, and is too diffuse to make a peak there."""
    mock = Mock()
    host = mock.add_nfw((20, 20, 20), 10_000, 10)
    guest = mock.add_nfw((20.05, 20, 20), 300, 3, velocity=(0, 2500, 0), extent=1)
    halos = find(comm, mock.write(tmp_path / "snap.hdf5"))
    assert halos.table[["host_id", "central_200m"]].to_numpy().tolist() == [[-1, True], [0, False]]
    assert halos.table.vy[1] == pytest.approx(2500, abs=150)
    assert halos.table.M_vir[1] == pytest.approx(240 * mock.particle_mass, rel=0.25)
    assert np.isin(guest, halos.members(1)).mean() > 0.8
    assert np.isin(halos.members(1), guest).mean() > 0.8
    assert np.isin(halos.members(0), host).mean() > 0.99
    ids, offsets = halos.members([1, 0], nested=True, offsets=True)
    assert list(np.diff(offsets)) == [halos.table.members[1], halos.table.members[:2].sum()]
    assert list(ids[: offsets[1]]) == list(halos.members([1, 0])[: offsets[1]]) == list(halos.members(1))
    assert sorted(halos.members(0, nested=True)) == sorted([*halos.members(0), *halos.members(1)])

    mock.velocities[2] = mock.random.permutation(mock.velocities[1][:3000])[:300]
    assert len(find(comm, mock.write(tmp_path / "mixed.hdf5")).table) == 1


def test_unbound_particles_are_left_out_of_the_virial_mass_alone(comm, tmp_path):
    mock = Mock()
    mock.add_nfw((20, 20, 20), 5000)
    calm = find(comm, mock.write(tmp_path / "calm.hdf5")).table
    fast = mock.random.normal(size=mock.velocities[1][5::10].shape)
    mock.velocities[1][5::10] = 8000 * fast / np.linalg.norm(fast, axis=1, keepdims=True)
    stirred = find(comm, mock.write(tmp_path / "stirred.hdf5")).table
    assert stirred.M_vir[0] / calm.M_vir[0] == pytest.approx(0.87, abs=0.02)  # 0.9, and then a smaller radius
    assert stirred.M200m[0] == pytest.approx(calm.M200m[0], rel=0.01)

    mock.velocities[1] *= 10
    assert find(comm, mock.write(tmp_path / "burst.hdf5")).table.empty


def test_a_halo_across_a_corner_is_the_same_as_in_the_middle(comm, tmp_path):
    mock = mock_halos.cluster()
    corner, middle = (find(comm, mock.write(tmp_path / f"{shift}.hdf5", shift)).table for shift in (0, 7))
    assert list(corner.host_id) == [-1, -1, 0]
    place = ["x", "y", "z"]
    np.testing.assert_allclose(mock.wrapped(middle[place] - corner[place]), 7, atol=1e-4)
    pd.testing.assert_frame_equal(corner.drop(columns=place), middle.drop(columns=place), rtol=1e-3)


def test_a_group_that_winds_around_the_box_keeps_its_haloes_whole(comm, tmp_path):
    """The halo is half a box from the group's first particle, where offsets from that one would cut it in two."""
    mock = Mock()
    thread = np.arange(0, 40, 0.2)[:, None] * [1, 0, 0] + [0, 20, 20]
    mock.positions.append(thread)
    mock.velocities.append(mock.random.normal(size=thread.shape) * 300)
    mock.add_nfw((20, 20, 20), 3000)
    table = find(comm, mock.write(tmp_path / "snap.hdf5")).table
    assert len(table) == 1
    assert table.M200m_bound[0] == pytest.approx(3000 * mock.particle_mass, rel=0.02)


def halos_and_shapes(comm, snapshot):
    halos = find(comm, snapshot)
    shapes = snapshot.with_name(f"shapes-{comm.size}.hdf5")
    make(comm, "shapes", shapes, snapshot=snapshot, halos=snapshot.with_name(f"halos-{snapshot.stem}-{comm.size}.hdf5"))
    return halos.table, package.read(shapes).attrs["checksum"]


def test_the_catalogue_is_the_same_to_the_bit_on_any_ranks_and_threads(comm, tmp_path):
    snapshot = mock_halos.crowd().write(tmp_path / "snap.hdf5")
    table, shapes = halos_and_shapes(comm, snapshot)
    assert len(table) > 30
    assert (table.host_id >= 0).sum() > 10
    assert (table.host_id[table.host_id[table.host_id >= 0]] >= 0).any()  # a subhalo of a subhalo
    threads.set_count(3)
    for other, other_shapes in [
        halos_and_shapes(comm, snapshot),
        *(on_ranks(n, halos_and_shapes, snapshot)[0] for n in (2, 3)),
    ]:
        pd.testing.assert_frame_equal(other, table, check_exact=True)
        assert (other.attrs["checksum"], other_shapes) == (table.attrs["checksum"], shapes)


def test_no_haloes_give_empty_tables_of_the_right_types(comm, tmp_path):
    full = find(comm, mock_halos.cluster().write(tmp_path / "full.hdf5")).table
    snapshot = mocks.write_gadget(tmp_path / "snap.hdf5", mocks.lattice(8))
    table, _ = on_ranks(2, halos_and_shapes, snapshot)[0]
    assert table.empty
    pd.testing.assert_series_equal(table.dtypes, full.dtypes)
    halos, shapes = tmp_path / "halos-snap-2.hdf5", tmp_path / "shapes-2.hdf5"
    make(comm, "mass_function", tmp_path / "counts.hdf5", halos=halos)
    make(comm, "alignments", tmp_path / "alignments.hdf5", halos=halos, shapes=shapes)
    assert package.read(tmp_path / "counts.hdf5").halos.eq(0).all()
    assert package.read(shapes).converged.dtype == bool
    assert package.read(tmp_path / "alignments.hdf5").empty
    assert package.Halos(halos).masses(400, satellites="dq1").empty


def test_coinciding_particles_do_no_harm(comm, tmp_path):
    positions = np.concatenate([mocks.lattice(12), np.full((300, 3), 0.29)])
    table, _ = halos_and_shapes(comm, mocks.write_gadget(tmp_path / "snap.hdf5", positions, box=20.0))
    assert list(table.members) == [300]
    assert not package.read(tmp_path / "shapes-1.hdf5").measured.any()
