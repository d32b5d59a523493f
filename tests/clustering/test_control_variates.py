"""Zel'dovich control variates, against Monte Carlo means and fields whose spectra are known."""

import numpy as np
import pytest

from ginkaku.clustering.control_variates import Control
from ginkaku.clustering.spectra import InterlacedMesh
from ginkaku.clustering.zeldovich import MeanSpectra, Zeldovich
from ginkaku.initial.field import gaussian_field
from ginkaku.initial.settings import InitialSettings
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.modes import by_squared_wavenumber
from ginkaku.trust.simulated import Simulated
from tests.support.ranks import on_ranks

BOX, RATE = 300.0, 0.7
K = np.geomspace(1e-3, 10, 100)


def power(k):
    return 2e4 * (k / 0.02) / (1 + (k / 0.02) ** 2) ** 1.1


def settings(realization, side=16):
    return InitialSettings(size=BOX, particles=side, seed=3, realization=realization)


def control_of(comm, realization, side=16, edges=None):
    history, sizes = {"initial": settings(realization, side).as_dict()}, {"box": BOX, "spacing": BOX / side}
    run = Simulated.from_history(history, np.column_stack([K, power(K)]), particle_mass=1, redshift=0, **sizes)
    control = Control(InterlacedMesh(comm, 2 * side, BOX, edges), run, RATE, samples=True)
    control.look_along(0)
    return control


def test_the_mean_spectra_are_those_of_many_realizations(comm):
    mesh = InterlacedMesh(comm, 12, BOX)
    variances = by_squared_wavenumber(power, mesh.fft, BOX) / BOX**3
    means = MeanSpectra(mesh.fft, variances, RATE, 4.5, 1.5, weighted=True).along(1)
    expected = np.array([mesh.multipoles(mean, np.ones_like(mean), 1)[:2, :4] for mean in means])
    found = []
    for realization in range(600):
        delta = gaussian_field(mesh.fft, power, settings(realization, 12))
        one, two = Zeldovich(mesh.fft, delta).fields(1, RATE, weighted=True)
        found.append([mesh.multipoles(*pair, 1)[:2, :4] for pair in ((one, one), (one, two), (two, two))])
    errors = np.std(found, axis=0) / np.sqrt(len(found))
    assert (errors[:, 0, -1] < 0.005 * expected[:, 0, -1]).all()
    assert abs((np.mean(found, axis=0) - expected) / errors).max() < 3.5


def test_the_interpolated_mean_is_the_sum_over_the_lattice(comm):
    fft = SlabFFT(comm, 24)
    variances = by_squared_wavenumber(lambda k: power(k) * np.exp(-4 * (k / 0.25) ** 8), fft, BOX) / BOX**3
    found = MeanSpectra(fft, variances, RATE, 8.4, 1.5, weighted=False).along(2)[0].real
    n = np.array(np.meshgrid(*[fft.wavenumbers()] * 3, indexing="ij"))
    squared = (n**2).sum(axis=0)
    spectrum = variances[squared] * (abs(n).max(axis=0) < 12) / np.maximum(squared, 1) ** 2
    for x, y, z in ((7, 2, 1), (1, 0, 8), (4, 4, 5), (0, 1, 2)):
        correlation = np.fft.fftn(spectrum * (x * n[0] + y * n[1] + (1 + RATE) * z * n[2]) ** 2).real
        expected = np.fft.fftn(np.exp(correlation - correlation[0, 0, 0]))[x, y, z].real / 24**3
        assert found[y, x, z] == pytest.approx(expected, rel=0.01)


def test_the_mean_of_a_weak_field_is_linear_theory(comm):
    fft = SlabFFT(comm, 24)
    variances = by_squared_wavenumber(power, fft, BOX) / BOX**3 * 1e-7
    plain, _, weighted = MeanSpectra(fft, variances, RATE, 8.4, 1.5, weighted=True).along(2)
    for y, x, z in ((0, 0, 1), (2, 1, 0), (7, 2, 3)):
        linear, squared = variances[x * x + y * y + z * z], z * z / (x * x + y * y + z * z)
        assert weighted[y, x, z].real / linear == pytest.approx(1, rel=1e-3)
        assert plain[y, x, z].real / linear == pytest.approx((1 + RATE * squared) ** 2, rel=1e-3)


def test_a_sparse_sample_is_not_biased_in_the_first_shell(comm):
    """Check the correction for the sixth of any noise that six modes fit by chance."""
    edges, random, changes = 2 * np.pi / BOX * np.array([0.5, 1.2]), np.random.default_rng(2), []
    for realization in range(300):
        control = control_of(comm, realization, 6, edges)
        fft = control.mesh.fft
        for _ in range(10):
            slab = fft.empty_slab()
            fft.cells(slab)[:] = random.normal(size=(6, 6, 6)) / np.sqrt(6**3 * BOX**3)  # a shot noise of 1
            noise = control.see(fft.forward(slab))
            changes.append(control.noise(noise, noise).known[0, 0])
    assert abs(np.mean(changes)) < 0.03


def noise_of_a_biased_field(comm, realization=0):
    control = control_of(comm, realization, 20)
    delta = gaussian_field(control.mesh.fft, power, settings(realization, 20))
    one, two = Zeldovich(control.mesh.fft, delta).fields(0, RATE, weighted=True)
    seen = control.see(one + 1.5 * two, is_sample=True)
    known = control.noise(seen, seen).known
    return control.mesh.multipoles(seen.modes, seen.modes, 0)[:2, :3], known[:2, :3], seen.weights[1]


def test_a_biased_field_in_redshift_space_loses_its_noise(comm):
    raw, known, bias = map(np.array, zip(*(noise_of_a_biased_field(comm, each) for each in range(8)), strict=True))
    assert bias == pytest.approx(1.5, rel=0.05)
    assert ((raw - known).var(axis=0) < raw.var(axis=0) / 200).all()


def test_ranks_agree(comm):
    for found in on_ranks(3, noise_of_a_biased_field):
        np.testing.assert_allclose(found[1], noise_of_a_biased_field(comm)[1], rtol=2e-3)


def test_shells_beyond_its_reach_are_left_alone(comm):
    control = control_of(comm, 0, edges=[0.2, 0.3])
    seen = control.see(np.ones_like(control.mesh.fft.empty_modes()), is_sample=True)
    known, left = control.noise(seen, seen)
    assert (known.tolist(), left.tolist()) == ([[0], [0], [0]], [1])
