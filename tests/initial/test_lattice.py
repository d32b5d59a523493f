import numpy as np
import pytest
from scipy.special import erfc

from ginkaku.compute.stopwatch import Stopwatch
from ginkaku.cosmology.expansion import Expansion
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.dynamics.simulation import Simulation
from ginkaku.dynamics.state import State
from ginkaku.dynamics.universe import Universe
from ginkaku.files.snapshot_headers import open_snapshot
from ginkaku.files.snapshots import read_particles
from ginkaku.gravity.lattice import dynamical_matrix
from ginkaku.initial.lattice import lattice_modes
from ginkaku.initial.lpt import displace_lattice
from ginkaku.initial.settings import InitialSettings, LatticeCorrection
from ginkaku.initial.start import lattice_redshift
from ginkaku.spatial.fft import SlabFFT
from ginkaku.stages.initial import make_initial
from tests.support.mocks import by_id, lattice, wrapped
from tests.support.models import tables_of
from tests.support.ranks import on_ranks

FAST = Accuracy.parse("rapid")
FORCE = {key: getattr(FAST, key) for key in ("softening", "mesh_factor", "split_cells")}


def newton_matrix(k, alpha=2.0):
    """Ewald's sum for point masses on a lattice of unit spacing."""
    sites = np.indices((9, 9, 9)).reshape(3, -1).T - 4.0
    sites = sites[sites.any(axis=1)]

    def far(waves):
        squared = (waves**2).sum(axis=1)
        return np.einsum("n,ni,nj->ij", np.exp(-squared / (4 * alpha**2)) / squared, waves, waves)

    r = np.linalg.norm(sites, axis=1)
    gauss = 2 * alpha / np.sqrt(np.pi) * np.exp(-((alpha * r) ** 2))
    size, weight = erfc(alpha * r) / r**3 + gauss / r**2, (np.cos(sites @ k) - 1) / (4 * np.pi)
    radial = np.einsum("n,ni,nj->ij", weight * (3 * size + 2 * alpha**2 * gauss) / r**2, sites, sites)
    near = np.eye(3) * (weight @ size) - radial
    return near + far(np.vstack([k, k + 2 * np.pi * sites])) - far(2 * np.pi * sites)


def test_the_matrix_of_a_tight_force_is_that_of_newton():
    matrix = dynamical_matrix(1e-3, 2.0, 9.0)
    for place in [(1, 0, 0), (2, 1, 3), (16, 0, 0), (5, 12, 0), (9, 7, 14), (16, 16, 16)]:
        np.testing.assert_allclose(matrix[place], newton_matrix(np.pi / 16 * np.array(place)), atol=1e-3)


@pytest.mark.parametrize(
    ("preset", "plain", "corrected"),
    [("rapid", 0.04, 0.01), ("precise", 0.04, 0.01), ("draft", 0.03, 0.02)],
)
def test_corrected_modes_reach_the_fluids_amplitude_and_plain_ones_do_not(comm, preset, plain, corrected):
    """Only modes that grow as a fluid's are exact at any length of step, so a draft's nine steps show."""
    accuracy = Accuracy.parse(preset)
    force = {key: getattr(accuracy, key) for key in (*FORCE, "split", "softening_shape")}
    side, size, first, last, strength = 20, 100.0, 0.05, 0.5, 1e-3
    fft, vectors = SlabFFT(comm, side, np.float64), np.array([[5, 0, 0], [3, -3, 3], [-1, 5, 2], [4, 6, 7]])
    phases = 2 * np.pi * lattice(side) @ vectors.T
    delta = np.fft.rfftn(strength * np.cos(phases).sum(axis=1).reshape((side,) * 3), norm="forward").swapaxes(0, 1)
    universe = Universe.without_boost(size, 1.0, Expansion.friedmann(1, 0, 0.01, 1))

    def growth(correction):
        particles = displace_lattice(fft, delta, size, 1, lambda k: np.full_like(k, 100 * first**0.5), correction)
        list(Simulation(comm, State.at_start(particles, first), universe, accuracy, Stopwatch()).steps_to(last))
        along = 2 * np.pi * wrapped(by_id([particles])[0] - lattice(side)) @ vectors.T
        return -2 * (along * np.sin(phases)).mean(axis=0) / (strength * last / first)

    assert (abs(growth(None) - 1) > plain).all()
    np.testing.assert_allclose(growth(lattice_modes(fft, dynamical_matrix(**force), last / first)), 1, atol=corrected)


def test_the_rule_never_corrects_beyond_the_first_output_or_before_the_start():
    def redshift(nyquist, z_start=30):
        return lattice_redshift(
            tables_of("Nu1"), LatticeCorrection(**FORCE, redshift=None, z_floor=1), nyquist, z_start
        )

    assert redshift(0.2) == 1
    assert 1 < redshift(3) < redshift(6) < 30
    assert redshift(6, z_start=2) == 2


def test_a_correction_for_the_papers_force_stores_no_newer_key():
    def stored(**force):
        correction = LatticeCorrection(**FORCE, **force, redshift=1, z_floor=0)
        return InitialSettings(size=40, particles=10, seed=1, realization=0, lattice=correction).as_dict()["lattice"]

    assert stored(split="S2") == FORCE | {"redshift": 1, "z_floor": 0}
    assert stored(split="biweight") == stored() | {"split": "biweight"}


def third_order_corrected(comm, tables, out):
    correction = LatticeCorrection(**FORCE, redshift=1, z_floor=0)
    settings = InitialSettings(size=40, particles=10, seed=1, realization=0, order=3, lattice=correction, modes_of=8)
    make_initial(comm, tables, out, settings, {})
    return read_particles(comm, open_snapshot(out))[0]


def test_the_particles_do_not_depend_on_the_ranks(comm, eds_tables, tmp_path):
    alone = by_id([third_order_corrected(comm, eds_tables, tmp_path / "one" / "initial.hdf5")])
    shared = by_id(on_ranks(3, third_order_corrected, eds_tables, tmp_path / "three" / "initial.hdf5"))
    assert abs(wrapped(alone[0] - shared[0])).max() < 1e-9
    assert alone[1] == pytest.approx(shared[1], abs=1e-4)
