"""Shapes and their statistics."""

import h5py
import numpy as np
import pandas as pd
import pytest
from mpi4py import MPI
from scipy.spatial.transform import Rotation

import ginkaku as package
from ginkaku.halos.alignments import shape_statistics
from ginkaku.halos.ellipsoids import TENSORS, Clouds, fit_ellipsoids
from tests.support import mock_halos
from tests.support.commands import ginkaku, refusal
from tests.support.mock_halos import Mock
from tests.support.products import make

TURN = Rotation.from_rotvec([0.4, -0.9, 0.6])
MAJOR = ["major_x", "major_y", "major_z"]


def shapes_of(comm, snapshot):
    halos, shapes = snapshot.with_name("halos.hdf5"), snapshot.with_name("shapes.hdf5")
    make(comm, "halos", halos, snapshot=snapshot)
    make(comm, "shapes", shapes, snapshot=snapshot, halos=halos)
    return package.read(halos), package.read(shapes)


def fit(points, inside, least=10):
    offsets = np.pad(points.T, ((0, 0), (0, 16))).astype(np.float32, order="C")
    return fit_ellipsoids(Clouds(offsets, np.array([0, len(points)])), np.array([[inside]]), least)


def by_the_paper(points, inside, tensor):
    centre, lengths, axes = np.zeros(3), np.ones(3), np.eye(3)
    for _ in range(200):
        x = points - centre
        radii = ((x @ axes / lengths) ** 2).sum(axis=1)
        within = np.argsort(radii)[:inside]
        weights = 1 / {"unweighted": np.ones(len(x)), "spherical": (x**2).sum(axis=1), "ellipsoidal": radii}[tensor]
        size, (squares, axes) = (
            lengths * np.sqrt(radii[within[-1]]),
            np.linalg.eigh((x.T * weights)[:, within] @ x[within]),
        )
        centre, lengths = points[within].mean(axis=0), np.sqrt(squares / squares[0])
    return size, axes[:, 2], centre


def test_all_three_tensors_equal_a_plain_iteration():
    points = TURN.apply(np.random.default_rng(0).standard_t(5, (4000, 3)) * [1, 0.6, 0.4]) + np.array([0.3, 0, -0.1])
    found = fit(points, 2500)
    assert found.converged.all()
    for number, tensor in enumerate(TENSORS):
        lengths, major, centre = by_the_paper(points, 2500, tensor)
        np.testing.assert_allclose(found.lengths[0, number, 0], lengths, rtol=0.005)
        np.testing.assert_allclose(found.centres[0, number, 0], centre, atol=0.005)
        assert abs(found.directions[0, number, 0, 2] @ major) > np.cos(np.radians(0.5))


def test_a_rotated_ellipsoid_across_a_corner(comm, tmp_path):
    mock = Mock(box=30.0, count=250_000, a=0.5)
    mock.add_nfw((0.05, 29.9, 0), 100_000, axes=(1, 0.7, 0.4), rotation=TURN, extent=1.2)
    halos, shapes = shapes_of(comm, mock.write(tmp_path / "snap.hdf5"))
    shapes = shapes.query("id == 0")
    assert shapes.converged.all()
    np.testing.assert_allclose(shapes.particles, shapes.fraction * halos.M_vir[0] / mock.particle_mass, atol=0.51)
    assert (abs(shapes[MAJOR] @ TURN.apply([1, 0, 0])) > np.cos(np.radians(2))).all()
    for shape in shapes.query("fraction == 1 and tensor != 'spherical'").itertuples():
        np.testing.assert_allclose([shape.A1 / shape.A3, shape.A2 / shape.A3], [0.4, 0.7], rtol=0.01)
        assert shape.ellipticity == pytest.approx(0.6 / 4.2, rel=0.015)
        assert abs(np.dot([shape.minor_x, shape.minor_y, shape.minor_z], TURN.apply([0, 0, 1]))) > np.cos(np.radians(2))
        offsets = TURN.inv().apply(mock.positions[1] - (0.05, 29.9, 0)) / [shape.A3, shape.A2, shape.A1]
        assert ((offsets**2).sum(axis=1) < 1).sum() == pytest.approx(shape.particles, rel=0.005)
    assert shapes.groupby("tensor").ellipticity.mean().idxmin() == "spherical"


def test_too_few_particles_or_a_flat_cloud_give_a_flag_and_no_number():
    points = np.random.default_rng(0).normal(size=(100, 3))
    assert fit(points, 80).converged.all()
    for found in (fit(points, 3), fit(points, 29, least=30), fit(points, 101), fit(points * [1, 1, 0], 80)):
        assert not found.converged.any()
        assert np.isnan(found.lengths).all()
        assert np.isnan(found.directions).all()


def test_subhaloes_at_any_depth_count_towards_their_hosts(comm, tmp_path):
    mock = mock_halos.crowd()
    halos, shapes = shapes_of(comm, mock.write(tmp_path / "snap.hdf5"))
    deep = halos.host_id[halos.host_id >= 0].map(halos.host_id).max()
    members = package.Halos(tmp_path / "halos.hdf5").members(deep, nested=True)
    points = mock.wrapped(mock.particles()[0][members - 1] - halos.loc[deep, ["x", "y", "z"]].to_numpy(float))
    shape = shapes.query("id == @deep and tensor == 'unweighted' and fraction == 0.9").iloc[0]
    np.testing.assert_allclose(
        shape[["A1", "A2", "A3"]].astype(float), by_the_paper(points, shape.particles, "unweighted")[0], rtol=0.01
    )
    assert (shapes.measured == (shapes.particles >= 30)).mean() > 0.95
    assert not shapes.query("particles < 30").measured.any()


def statistics(positions, hosts, axes):
    halos = dict(zip("xyz", positions.T, strict=True)) | {"host_id": hosts, "M_vir": np.full(len(hosts), 2e13)}
    axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)
    shapes = {name: np.repeat(axes[:, n], 60) for n, name in enumerate(MAJOR)}
    shapes |= {
        "converged": np.ones(60 * len(hosts), bool),
        "ellipticity": np.repeat(np.arange(len(hosts)) % 2 / 10, 60),
    }
    table = shape_statistics(MPI.COMM_SELF, halos, lambda _: shapes, 50)
    return pd.DataFrame(table).query("tensor == 'unweighted'").set_index("statistic")


def test_statistics_of_axes_at_random_and_in_order():
    random = np.random.default_rng(0)
    positions, inwards = random.random((4000, 3)) * 50, random.normal(size=(2000, 3)) * 0.5
    positions[2000:] = (positions[:2000] - inwards) % 50
    hosts, axes = np.append(np.full(2000, -1), np.arange(2000)), random.normal(size=(4000, 3))
    table = statistics(positions, hosts, axes)
    for name in ("subhalo_alignment", "isotropy_cos_theta", "isotropy_phi"):
        assert 0.3 < (((table.value[name] - 1) / table.error[name]) ** 2).mean() < 2.5
    np.testing.assert_allclose(table.loc["ellipticity", ["value", "scatter"]], 0.05, rtol=1e-3)

    apart = (positions[None, :2000] - positions[:2000, None] + 25) % 50 - 25
    r = np.linalg.norm(apart, axis=2)
    along = (apart * (axes / np.linalg.norm(axes, axis=1, keepdims=True))[:2000, None]).sum(axis=2)
    for row in table.loc["direction_correlation"].itertuples():
        pairs = (r >= row.x_lo) & (r < row.x_hi)
        assert (row.count, row.value) == (
            pairs.sum(),
            pytest.approx((along[pairs] ** 2 / r[pairs] ** 2).mean() - 1 / 3),
        )

    pd.testing.assert_frame_equal(statistics(positions, hosts, axes * random.choice([-1, 1], (4000, 1))), table)
    radial = statistics(positions, hosts, np.concatenate([np.tile([0.01, 0.001, 1], (2000, 1)), inwards]))
    assert list(radial.value["subhalo_alignment"]) == [0] * 9 + [10]
    assert radial.value["isotropy_cos_theta"].iloc[-1] > 5
    assert radial.value["isotropy_phi"].iloc[0] > 5


def test_the_commands_work_on_any_snapshot_and_refuse_the_wrong_files(comm, tmp_path):
    mock = mock_halos.cluster()
    snapshot, other = mock.write(tmp_path / "snap.hdf5"), mock.write(tmp_path / "other.hdf5", 1.0)
    here = {"cwd": tmp_path}
    assert "2 haloes and 1 subhaloes" in ginkaku("halos", snapshot, "--out", "h.hdf5", **here).stdout
    ginkaku("shapes", snapshot, "--halos", "h.hdf5", "--out", "s.hdf5", "--set", "min_particles=50", **here)
    ginkaku("alignments", "h.hdf5", "--shapes", "s.hdf5", "--out", "a.hdf5", **here)
    ginkaku("mass-function", "h.hdf5", "--out", "m.hdf5", "--overdensities", "500,200", **here)
    assert package.read(tmp_path / "s.hdf5").query("measured").particles.min() >= 50
    assert package.read(tmp_path / "m.hdf5").groupby("delta").halos.sum().to_dict() == {200: 2, 500: 2}
    assert "ellipticity" in set(package.read(tmp_path / "a.hdf5").statistic)
    assert "another snapshot" in refusal("shapes", other, "--halos", "h.hdf5", "--out", "t.hdf5", **here)
    assert "of kind 'halos' is needed" in refusal("mass-function", "s.hdf5", "--out", "n.hdf5", **here)
    with pytest.raises(package.GinkakuError, match="will not be replaced"):
        make(comm, "halos", other, snapshot=snapshot)
    with h5py.File(other, "r+") as file:
        file["PartType1/ParticleIDs"][7] = 1
    with pytest.raises(package.GinkakuError, match="not unique"):
        shapes_of(comm, other)
