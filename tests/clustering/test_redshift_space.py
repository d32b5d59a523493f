"""Multipoles, pair statistics, lensing and shape spectra, against direct sums and exact answers."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI
from scipy.integrate import quad
from scipy.special import eval_legendre, jv

from ginkaku.campaign.kinds import PRODUCTS
from ginkaku.clustering.angle_kernel import ANGLE_BINS
from ginkaku.clustering.lensing import excess_surface_density, with_neutrinos
from ginkaku.clustering.multipoles import measure_multipoles
from ginkaku.clustering.pairs import Points
from ginkaku.clustering.redshift_pairs import correlation_multipoles, projected_correlation
from ginkaku.clustering.shape_spectra import Shaped, measure_shape_spectra
from ginkaku.clustering.spectra import InterlacedMesh
from ginkaku.clustering.tracers import Tracer
from ginkaku.compute import threads
from ginkaku.pipeline.runner import columns_of
from ginkaku.spatial.modes import mode_blocks
from ginkaku.spatial.particles import BOX, to_fixed
from tests.support import mocks
from tests.support.mock_halos import nfw_mass
from tests.support.ranks import on_ranks

SIZE, SPEED, PARTICLES = 100.0, 8000.0, 16**3  # the box, and the Hubble flow across it
RINGS, SHELLS = np.array([0.5, 1, 3, 10, 24, 45]), np.array([0, 1, 3, 10, 24, 50])
DEPTHS = (7.0, 48.0, 50.0)
CONCENTRATION, SCALE, CUT = 5.0, 0.4, 60.0  # of the lens, which is cut off at so many scale radii


def tracer(comm, name, positions, velocities=None):
    velocities = np.zeros_like(positions) if velocities is None else velocities
    mine = slice(comm.rank, None, comm.size)
    fixed, speeds = to_fixed(positions[mine]), velocities[mine].astype(np.float32)
    return Tracer(name=name, positions=fixed, velocities=speeds, box_speed=SPEED, count=len(positions))


def populations():
    """Matter with a hot clump on a corner, and two samples of it that share 96 points, each on one rank."""
    positions, random = mocks.clump_in_field(0.0), np.random.default_rng(1)
    velocities = random.normal(size=positions.shape) * (100, 300, 600)
    rows = {"cb": slice(None), "a": slice(2700, 3300), "b": slice(3204, 3504)}
    return {name: (positions[own], velocities[own]) for name, own in rows.items()}


def seen(name, axis):
    positions, velocities = populations()[name]
    return (positions + velocities * np.eye(3)[axis] / SPEED) % 1


def tidal_shapes():
    """A lattice that two oblique waves displace a little, with shapes from their tidal field."""
    lattice, waves, amplitudes = mocks.lattice(16), np.array([[1, 2, 0], [2, -1, 3]]), np.array([2e-3, 3e-3])
    phases, squared = 2 * np.pi * lattice @ waves.T, (waves**2).sum(axis=1)
    displaced = lattice - (amplitudes * np.sin(phases) / (2 * np.pi * squared)) @ waves
    tides = np.einsum("nw,wi,wj->nij", amplitudes * np.cos(phases) / squared, waves, waves)
    return lattice, displaced, np.eye(3) + 0.2 * tides, waves, amplitudes


def nfw_lens():
    """Evenly spread particles around a point near a corner."""
    count, x = 200_000, np.geomspace(1e-4, CUT, 5000)
    radii = SCALE * np.interp((np.arange(count) + 0.5) / count, nfw_mass(x) / nfw_mass(CUT), x)
    cosines, angles = (np.arange(count) * 0.754877666 % 1) * 2 - 1, 2 * np.pi * np.arange(count) * 0.569840291
    directions = np.column_stack([np.sqrt(1 - cosines**2) * f(angles) for f in (np.cos, np.sin)] + [cosines])
    centre = np.array([[0.999, 0.002, 0.5]])
    return centre, (centre + radii[:, None] * directions / SIZE) % 1


def table(kind, tables):
    """With only the estimator's own reasons not to trust a row."""
    judged = [each | {"trusted": np.equal(each["reason"], ""), "tolerance": 0, "volume_bias": 0} for each in tables]
    return pd.DataFrame(columns_of(PRODUCTS[kind].tables[kind], judged))


def measure_all(comm):
    threads.set_count(1 + (comm.size == 2))
    matter, *samples = (tracer(comm, name, *own) for name, own in populations().items())
    mesh = InterlacedMesh(comm, 32, SIZE)
    found = {
        "multipoles": table("multipoles", measure_multipoles(mesh, matter, samples, PARTICLES, cross_samples=True))
    }
    found["thinned"] = table("multipoles", measure_multipoles(mesh, samples[0], [], PARTICLES, cross_samples=True))
    found["xi"] = table("correlation_multipoles", correlation_multipoles(comm, samples[0], SIZE, SHELLS))
    found["wp"] = [projected_correlation(comm, samples[0], SIZE, RINGS, depth) for depth in DEPTHS]
    found["rings"] = excess_surface_density(comm, matter, samples, SIZE, RINGS, 1.0)[1]
    lens, mass = (tracer(comm, "", each) for each in nfw_lens())
    found["nfw"] = excess_surface_density(comm, mass, [lens], SIZE, np.geomspace(0.1, 4, 9), 1e12 / SIZE**3)[0][0]
    lattice, displaced, tensors, _, _ = tidal_shapes()
    shaped = Shaped(tracer(comm, "s", lattice), tensors[comm.rank :: comm.size])
    spectra = measure_shape_spectra(
        InterlacedMesh(comm, 96, SIZE), tracer(comm, "cb", displaced), [shaped], PARTICLES, in_redshift_space=False
    )
    return found | {"shapes": table("alignment_power", spectra)}


@pytest.fixture(scope="module", params=[1, 2, 3])
def measured(request):
    return measure_all(MPI.COMM_SELF) if request.param == 1 else on_ranks(request.param, measure_all)[0]


VECTORS = np.array([n for n in itertools.product(range(-8, 9), repeat=3) if 0 < np.dot(n, n) < 8.5**2])
LENGTHS = np.linalg.norm(VECTORS, axis=1)


def over_shells(power, axis):
    """The three multipoles of a power for each of the VECTORS."""
    shell = np.rint(LENGTHS).astype(int) - 1
    weights = [(2 * order + 1) * eval_legendre(order, VECTORS[:, axis] / LENGTHS) for order in (0, 2, 4)]
    return np.array([np.bincount(shell, power * each) / np.bincount(shell) for each in weights])


@pytest.fixture(scope="module")
def direct():
    """Each population's modes by axis, from a plain Fourier sum."""
    steps = np.arange(-8, 9)

    def modes(positions):
        x, y, z = np.exp(-2j * np.pi * positions.T[:, :, None] * steps)
        return np.einsum("ni,nj,nk->ijk", x, y, z, optimize=True)[tuple((VECTORS + 8).T)] / len(positions)

    return {name: [modes(seen(name, axis)) for axis in range(3)] for name in populations()}


@pytest.mark.parametrize(
    ("product", "pair", "sample", "first", "second", "noise"),
    [
        ("multipoles", "cb-cb", "", "cb", "cb", 0),
        ("multipoles", "halo-cb", "a", "a", "cb", 0),
        ("multipoles", "halo-halo", "b", "b", "b", 1 / 300),
        ("multipoles", "cross", "a*b", "a", "b", 96 / (600 * 300)),
        ("thinned", "cb-cb", "", "a", "a", 1 / 600 - 1 / PARTICLES),
    ],
)
def test_multipoles_equal_a_direct_sum(measured, direct, product, pair, sample, first, second, noise):
    powers = [
        SIZE**3 * ((one * two.conj()).real - noise) for one, two in zip(direct[first], direct[second], strict=True)
    ]
    expected = dict(zip("xyz", map(over_shells, powers, range(3)), strict=True))
    expected["mean"] = np.mean(list(expected.values()), axis=0)
    for axis, poles in expected.items():
        rows = measured[product].groupby(["pair", "sample", "axis"]).get_group((pair, sample, axis))
        side = 600 ** (1 / 3) if product == "thinned" else 0.8 * 32  # a subsample has a Nyquist wavenumber of its own
        assert list(rows.trusted) == [False, *(rows.k[1:] <= np.pi * side / SIZE)]
        assert abs((rows[["P0_raw", "P2_raw", "P4_raw"]].to_numpy()[:8].T - poles) / poles[0]).max() < 2e-3


def separations(first, second, axis):
    """Across the axis and along it, of all pairs."""
    offsets = SIZE * mocks.wrapped(first[:, None] - (first if second is None else second))
    offsets = offsets[np.triu_indices(len(first), 1)] if second is None else offsets.reshape(-1, 3)
    return np.linalg.norm(np.delete(offsets, axis, 1), axis=1), abs(offsets[:, axis])


@pytest.mark.parametrize("axis", range(3))
def test_pair_statistics_equal_brute_force(measured, axis):
    across, along = separations(seen("a", axis), None, axis)
    for depth, (wp, counts) in zip(DEPTHS, measured["wp"], strict=True):
        expected = np.histogram(across[along < depth], RINGS)[0]
        assert list(counts[axis]) == list(expected)
        assert wp[axis] == pytest.approx(expected / len(across) * SIZE**3 / (np.pi * np.diff(RINGS**2)) - 2 * depth)

    distance, rows = np.hypot(across, along), measured["xi"].query(f"axis == '{'xyz'[axis]}'")
    assert list(rows.pairs) == list(np.histogram(distance, SHELLS)[0])
    random = len(distance) * 4 * np.pi / 3 * np.diff(SHELLS**3) / SIZE**3
    for order in (0, 2, 4):
        weighted = np.histogram(distance, SHELLS, weights=(2 * order + 1) * eval_legendre(order, along / distance))[0]
        difference = rows[f"xi{order}"] - (weighted / random - (order == 0))
        assert (abs(difference) < 2e-3 * (1 + rows.xi0)).all()  # from the bins of mu

    across, _ = separations(populations()["b"][0], populations()["cb"][0], axis)
    assert list(measured["rings"][1, axis]) == list(np.histogram(across, RINGS)[0])


@given(st.integers(0, 2**32), st.integers(0, 400), st.floats(0.001, 1), st.floats(0.001, 0.5), st.floats(0.001, 0.499))
def test_counts_in_cylinders_and_by_angle_of_any_small_set(seed, count, size, reach, depth):
    """Half of the points and edges lie on a lattice, where only exact arithmetic can tell the bin."""
    random, comm = np.random.default_rng(seed), MPI.COMM_SELF
    points = to_fixed(
        np.concatenate([(random.random((count, 3)) - 0.5) * size, random.integers(0, 8, (count, 3)) / 16])
    )
    edges = np.union1d(random.random(4) * reach, [0, 1 / 16, 5 / 16])
    offsets = (points[:, None] - points).view(np.int32)[np.triu_indices(len(points), 1)].astype(float)
    for own in (depth, 1 / 8):
        across = np.sort((offsets[abs(offsets[:, 2]) < own * BOX, :2] ** 2).sum(axis=1))
        found = Points.spread(comm, points, edges[-1], own).pairs_below(edges)
        assert list(found) == list(np.searchsorted(across, (edges * BOX) ** 2))
    squared = (offsets**2).sum(axis=1)
    found = Points.spread(comm, points, edges[-1]).pairs_by_angle(edges)
    assert list(found.sum(axis=1)) == list(np.diff(np.searchsorted(np.sort(squared), (edges * BOX) ** 2)))
    cosines = (abs(offsets[:, 2]) / np.sqrt(np.maximum(squared, 1)))[squared < (edges[-1] * BOX) ** 2]
    below, limits = found.sum(axis=0).cumsum(), np.arange(1, ANGLE_BINS + 1) / ANGLE_BINS
    assert (np.searchsorted(np.sort(cosines), limits - 1e-6) <= below).all()
    assert (np.searchsorted(np.sort(cosines), limits + 1e-6) >= below).all()


def test_delta_sigma_of_an_nfw_halo(measured):
    """Wright & Brainerd (2000), for a lens of 1e12 in all. What is cut off is nearly a uniform sheet."""

    def exact(radius):
        x = radius / SCALE
        arc = (np.arccos(1 / x + 0j) / np.sqrt(x**2 - 1 + 0j)).real if x > 1 else np.arccosh(1 / x) / np.sqrt(1 - x**2)
        return (4 * (np.log(x / 2) + arc) / x**2 - 2 * (1 - arc) / (x**2 - 1)) / (4 * np.pi * SCALE**2 * nfw_mass(CUT))

    edges = np.geomspace(0.1, 4, 9)
    means = [
        quad(lambda R: 2 * R * exact(R), *ring)[0] / np.diff(np.square(ring))[0] for ring in itertools.pairwise(edges)
    ]
    assert measured["nfw"].mean(axis=0) == pytest.approx(means, rel=0.01)


def test_neutrinos_add_their_share_of_the_large_scale_signal(comm):
    mesh, edges = InterlacedMesh(comm, 128, 2000.0), np.array([19.9, 20.1])

    def gain(k):
        return 1 + 0.05 * np.exp(-((k / 0.05) ** 2))

    def power(k):
        return 1e4 * (k / 0.05) ** -1

    expected = 8e10 / 1e12 * quad(lambda k: (gain(k) - 1) * power(k) * jv(2, 20 * k) * k / (2 * np.pi), 0, 1)[0]
    found = with_neutrinos(np.array([3.0]), mesh, power(mesh.shells.k), edges, 8e10, gain)
    assert found - 3 == pytest.approx([expected], rel=0.02)


@pytest.mark.parametrize("axis", range(3))
def test_shapes_from_a_tidal_field_have_the_exact_delta_e_and_no_b_mode(measured, axis):
    """With I = 1 + c K, the shear is c / 4 times K_uu - K_vv and 2 K_uv, and so E = c / 4 (1 - mu^2) delta."""
    _, _, _, waves, amplitudes = tidal_shapes()
    density = np.zeros(len(VECTORS))
    for wave, amplitude in zip(waves, amplitudes, strict=True):
        density[(wave == VECTORS).all(axis=1) | (-wave == VECTORS).all(axis=1)] = amplitude / 2
    E = 0.2 / 4 * (1 - (VECTORS[:, axis] / LENGTHS) ** 2) * density
    rows = measured["shapes"].query(f"axis == '{'xyz'[axis]}'").groupby(["pair", "spectrum"])
    cases = {("halo-cb", "deltaE"): density * E, ("halo-halo", "EE"): E**2, ("halo-halo", "BB"): 0 * E}
    for (pair, spectrum), power in cases.items():
        own = rows.get_group((pair, spectrum))
        noise = 0 if spectrum == "deltaE" else SIZE**3 * (E**2).sum() / 2 / PARTICLES  # which a lattice does not have
        assert own.shot_noise.iloc[0] == pytest.approx(noise, rel=1e-3)
        scale = over_shells(SIZE**3 * (density * E if spectrum == "deltaE" else E**2), axis)[0].max()
        expected = over_shells(SIZE**3 * power - noise, axis)
        assert (
            abs(own[["P0_raw", "P2_raw", "P4_raw"]].to_numpy()[:8].T - expected).max()
            < (2e-3 if power.any() else 1e-5) * scale
        )


def test_random_shapes_leave_nothing_once_their_noise_is_subtracted(comm):
    random = np.random.default_rng(2)
    positions, axes = random.random((3000, 3)), random.normal(size=(3000, 3, 6))
    sample = Shaped(tracer(comm, "s", positions), axes @ axes.swapaxes(1, 2))
    tables = measure_shape_spectra(
        InterlacedMesh(comm, 32, SIZE), sample.tracer, [sample], 32**3, in_redshift_space=True
    )
    rows = table("alignment_power", tables).query("axis == 'mean' and spectrum != 'deltaE' and trusted")
    assert abs(np.average(rows.P0 / rows.shot_noise, weights=rows.modes)) < 0.02
    assert rows.responsivity.iloc[0] == pytest.approx(1 - 1 / 7, abs=0.01)  # <e_i^2> = 1 / (n + 1) for n points


@pytest.mark.parametrize("axis", range(3))
def test_solved_multipoles_of_a_kaiser_field_are_exact_from_the_second_shell(comm, axis):
    mesh, f = InterlacedMesh(comm, 24, SIZE), 0.8
    field = mesh.fft.empty_modes()
    for block in mode_blocks(mesh.fft):
        field[block.place] = (1 + f * block.vector[axis] ** 2 / np.maximum(block.squared, 1)) / SIZE**1.5
    raw = mesh.multipoles(field, field, axis)
    kaiser = np.array([1 + 2 * f / 3 + f**2 / 5, 4 * f / 3 + 4 * f**2 / 7, 8 * f**2 / 35])[:, None]
    assert abs(raw / kaiser - 1)[2].max() > 2
    np.testing.assert_allclose(mesh.solved(raw)[:, 1:] / kaiser, 1, rtol=1e-4)
    assert np.isnan(mesh.solved(raw)[1:, 0]).all()


@pytest.mark.parametrize("slope", [-1.5, 1])
def test_the_slope_of_the_spectrum_within_a_shell_does_not_leak_into_the_hexadecapole(comm, slope):
    mesh = InterlacedMesh(comm, 24, SIZE)
    field = mesh.fft.empty_modes()
    for block in mode_blocks(mesh.fft):
        field[block.place] = np.maximum(block.squared, 1) ** (slope / 4)
    P0, P2, P4 = mesh.solved(mesh.multipoles(field, field))[:, 1:]
    assert abs(np.array([P2, P4]) / P0).max() < 0.01
