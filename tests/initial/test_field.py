import numpy as np
import pytest
from scipy import stats

from ginkaku.base.errors import GinkakuError
from ginkaku.cosmology.tables import read_tables
from ginkaku.files.snapshot_headers import open_snapshot
from ginkaku.files.snapshots import read_particles
from ginkaku.initial.field import gaussian_field, white_noise
from ginkaku.initial.settings import InitialSettings, floor_for
from ginkaku.initial.start import starting_redshift
from ginkaku.spatial.fft import SlabFFT
from ginkaku.stages.initial import make_initial
from tests.support.mocks import by_id, lattice, wrapped
from tests.support.models import tables_of
from tests.support.ranks import on_ranks

VECTOR = np.meshgrid(*[np.arange(-15, 16)] * 3, indexing="ij", sparse=True)


def settings(**changes):
    return InitialSettings(**{"size": 200.0, "particles": 16, "seed": 1, "realization": 0} | changes)


def field(comm, mesh=None, **changes):
    chosen = settings(**changes)
    return gaussian_field(
        SlabFFT(comm, mesh or chosen.particles, np.float64), lambda k: tables_of("Nu1").power_cb(k, 0.1), chosen
    )


def test_the_noise_is_gaussian_white_and_of_a_real_field():
    noise = white_noise(1, 0, VECTOR)
    noise[15, 15, 15] = 0
    np.testing.assert_array_equal(noise, noise[::-1, ::-1, ::-1].conj())
    half = noise[:, :, 16:]
    for part in (half.real, half.imag):
        assert stats.kstest(part.ravel() * np.sqrt(2), "norm").pvalue > 0.01
    others = [np.roll(half, 1, axis) for axis in range(3)] + [half.conj(), half.swapaxes(0, 1)]
    others += [white_noise(*key, VECTOR)[:, :, 16:] for key in [(1, 1), (2, 0), (0, 1), (1 + 2**63, 0)]]
    for other in others:
        assert abs(np.mean(half * other.conj())) < 0.06  # swapping axes leaves 1/31 of the modes where they are


def test_the_plane_of_zero_kz_has_the_variance_of_the_others():
    power = np.mean(
        [abs(white_noise(seed, 0, (VECTOR[0], VECTOR[1], np.arange(2)))) ** 2 for seed in range(200)], axis=0
    )
    np.testing.assert_allclose(power.mean(axis=(0, 1)), 1, atol=0.012)


def test_the_random_numbers_never_change():
    """Stored runs can have their linear field made again only while this holds."""
    noise = white_noise(1, 0, (np.array([1, -3]), np.array([0, 2]), np.array([0, 5])))
    np.testing.assert_allclose(
        noise, [(-0.6302379676449413 + 0.7646612479137197j), (-1.687336404489403 - 0.08191292673192661j)], rtol=1e-12
    )


def test_fixed_modes_have_the_tables_power_and_paired_ones_the_opposite_sign(comm):
    plain, fixed = field(comm), field(comm, fixed=True)
    k = 2 * np.pi / 200 * np.sqrt([1 + 4 + 9])
    assert abs(fixed[1, -2, 3]) ** 2 * 200**3 == pytest.approx(tables_of("Nu1").power_cb(k, 0.1)[0])
    np.testing.assert_allclose(np.angle(fixed[plain != 0]), np.angle(plain[plain != 0]))
    np.testing.assert_array_equal(field(comm, flipped=True), -plain)


@pytest.mark.parametrize("finer", [27, 32])
def test_a_finer_run_shares_the_modes_of_a_coarser_one(comm, finer):
    shared = np.ix_(range(-7, 8), range(-7, 8), range(8))
    np.testing.assert_allclose(field(comm, particles=finer)[shared], field(comm)[shared], rtol=1e-12)
    assert np.count_nonzero(field(comm, mesh=finer)) == np.count_nonzero(field(comm)) == 15 * 15 * 8 - 1


@pytest.mark.parametrize(
    ("model", "spacing", "expected"),
    [("Nonu", 1 / 3, 92.8), ("Nu1", 1, 29.91), ("Nu3", 2, 14.22), ("DE3", 4, 6.04), ("DE0", 8, 2.19)],
)
def test_the_start_follows_the_papers_rule(model, spacing, expected):
    assert starting_redshift(tables_of(model), settings(size=16 * spacing))[0] == pytest.approx(expected, rel=3e-3)


def test_a_coarse_box_starts_before_its_first_snapshot():
    redshift, reason = starting_redshift(tables_of("Nu1"), settings(size=16 * 8, z_floor=floor_for(3)))
    assert redshift == 7
    assert "first snapshot" in reason
    with pytest.raises(GinkakuError, match=r"set initial\.z_start"):
        starting_redshift(tables_of("Nu1"), settings(size=1))


def write_initial(comm, tables, path, chosen):
    make_initial(comm, tables, path, chosen, {})


def test_any_number_of_ranks_gives_the_same_particles(comm, eds_tables, tmp_path):
    found = []
    for ranks in (1, 2, 5):
        on_ranks(ranks, write_initial, eds_tables, tmp_path / f"{ranks}.hdf5", settings(particles=12, z_start=9))
        found.append(by_id([read_particles(comm, open_snapshot(tmp_path / f"{ranks}.hdf5"))[0]]))
    for positions, velocities in found[1:]:
        assert abs(wrapped(positions - found[0][0])).max() < 1e-9
        np.testing.assert_allclose(velocities, found[0][1], atol=1e-5)


def test_the_linear_field_can_be_made_again_from_a_files_settings(comm, eds_tables, tmp_path):
    write_initial(comm, eds_tables, tmp_path / "initial.hdf5", settings(order=1, z_start=24, seed=2**64 - 1))
    snapshot = open_snapshot(tmp_path / "initial.hdf5")
    positions, velocities = by_id([read_particles(comm, snapshot)[0]])
    displacements = wrapped(positions - lattice(16)) * 200
    k = np.meshgrid(*[2j * np.pi * np.fft.fftfreq(16, 200 / 16)] * 3, indexing="ij")
    divergence = sum(np.fft.ifftn(k[i] * np.fft.fftn(displacements[:, i].reshape(16, 16, 16))).real for i in range(3))
    fft = SlabFFT(comm, 16, np.float64)
    again = gaussian_field(
        fft, lambda k: read_tables(eds_tables)[0].power_cb(k, 0.04), InitialSettings(**snapshot.provenance.settings)
    )
    np.testing.assert_allclose(fft.cells(fft.backward(again)), -divergence, atol=1e-5 * divergence.std())
    np.testing.assert_allclose(velocities, 100 * np.sqrt(0.04) * displacements, atol=1e-5)  # u = a^2 H f displacement
    assert snapshot.header.particle_mass * 16**3 == pytest.approx(2.775366e11 * 200**3, rel=1e-6)
