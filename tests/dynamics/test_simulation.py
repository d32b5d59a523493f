from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

from ginkaku.compute import threads
from ginkaku.compute.stopwatch import Stopwatch
from ginkaku.cosmology.expansion import Expansion
from ginkaku.dynamics import simulation as engine
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.dynamics.simulation import Simulation
from ginkaku.dynamics.state import State
from ginkaku.dynamics.universe import Universe, no_boost
from ginkaku.initial.field import gaussian_field
from ginkaku.initial.lpt import displace_lattice
from ginkaku.initial.settings import InitialSettings
from ginkaku.spatial.fft import SlabFFT
from tests.support.mocks import as_particles, by_id, clump_in_field, lattice, share_of, wrapped
from tests.support.models import tables_of
from tests.support.ranks import on_ranks

SIZE = 100.0


def einstein_de_sitter():
    return Universe.without_boost(SIZE, 1.0, Expansion.friedmann(1, 0, 0.01, 1))


def evolve(comm, particles, a, outputs, universe, accuracy):
    simulation = Simulation(comm, State.at_start(particles, a), universe, Accuracy.parse(accuracy), Stopwatch())
    for output in outputs:
        assert list(simulation.steps_to(output))[-1] == pytest.approx(output, rel=1e-14)
    return simulation


def pancake(side, a, crossing):
    """Zel'dovich's exact solution until shells cross: x = q - (a / crossing) sin(k q) / k, u = a^2 H dx / dln a."""
    q = lattice(side)
    displacement = np.zeros_like(q)
    displacement[:, 1] = -a / crossing * np.sin(2 * np.pi * q[:, 1]) / (2 * np.pi)
    return q + displacement, 100 * np.sqrt(a) * displacement * SIZE, abs(displacement).max()


@pytest.mark.parametrize("accuracy", ["fiducial", "rapid", "precise"])
def test_a_pancake_follows_zeldovich(comm, accuracy):
    particles = as_particles(*pancake(32, 0.1, 1)[:2])
    evolve(comm, particles, 0.1, [0.5], einstein_de_sitter(), accuracy)
    (positions, velocities), (expected, speeds, amplitude) = by_id([particles]), pancake(32, 0.5, 1)
    assert abs(wrapped(positions - expected)).max() < 0.01 * amplitude
    assert abs(velocities - speeds).max() < 0.02 * speeds.max()


@pytest.mark.parametrize("max_step", [0.1, 0.025])
def test_close_outputs_are_each_at_their_own_time(comm, max_step):
    """In a weak wave both displacement and velocity tell the time."""
    particles = as_particles(*pancake(32, 0.5, 50)[:2])
    simulation, found = evolve(comm, particles, 0.5, [], einstein_de_sitter(), {"max_step": max_step}), []
    for a in (1 / 1.371, 1 / 1.37):
        list(simulation.steps_to(a))
        (positions, velocities), (_, speeds, amplitude) = by_id([particles]), pancake(32, a, 50)
        found.append(abs(wrapped(positions - lattice(32))).max())
        assert found[-1] == pytest.approx(amplitude, rel=3e-3)
        assert abs(velocities).max() == pytest.approx(speeds.max(), rel=3e-3)
    assert found[1] / found[0] - 1 == pytest.approx(1.371 / 1.37 - 1, rel=0.01)


def lpt_particles(tables, side, size, a, scale=1.0):
    fft = SlabFFT(MPI.COMM_SELF, side, np.float64)
    settings = InitialSettings(size=size, particles=side, seed=1, realization=0, fixed=True)
    speed = a**2 * float(tables.expansion.hubble(np.log(a)))
    delta = scale * gaussian_field(fft, lambda k: tables.power_cb(k, a), settings)
    return displace_lattice(fft, delta, size, 2, lambda k: speed * tables.growth_rate(k, a))


def growth_errors(comm, model, side, boosted, accuracy="fiducial"):
    """The growth of each of the 18 largest modes from z = 19 to 0, over CLASS's, less 1.

    The lattice itself slows the diagonal ones, by 0.6% with 32^3 particles and a quarter of that with 64^3.
    """
    tables, size, a = tables_of(model), 1000.0, 0.05
    vectors = np.array([np.roll(n, axis) for n in ([1, 0, 0], [1, 1, 0], [1, -1, 0]) for axis in range(3)])
    particles = lpt_particles(tables, side, size, a, scale=0.02)

    def amplitudes():
        return abs(np.exp(2j * np.pi * by_id([particles])[0] @ vectors.T).sum(axis=0))

    before = amplitudes()
    universe = Universe.of_tables(size, tables)
    evolve(comm, particles, a, [1], universe if boosted else replace(universe, boost=no_boost), accuracy)
    k = 2 * np.pi / size * np.linalg.norm(vectors, axis=1)
    return amplitudes() / before / np.sqrt([(tables.power_cb([q], 1) / tables.power_cb([q], a))[0] for q in k]) - 1


@pytest.mark.parametrize("model", ["Nu3", "DE3"])
def test_the_largest_modes_grow_as_in_class_but_only_with_the_boost(comm, model):
    boosted, plain = growth_errors(comm, model, 64, True), growth_errors(comm, model, 32, False)
    assert abs(boosted).max() < 0.002
    assert plain.max() < -0.01


@pytest.mark.parametrize("model", ["Nu3", "DE3"])
def test_they_do_so_in_the_few_steps_of_a_draft_but_only_with_its_kicks(comm, model):
    assert abs(growth_errors(comm, model, 64, True, "draft")).max() < 0.002
    assert growth_errors(comm, model, 32, True, {"preset": "draft", "exact_growth": False}).max() < -0.004


def small_run(comm, particles, universe, accuracy, a=0.17):
    particles = share_of(comm, particles)
    return particles, evolve(comm, particles, 0.05, [a], universe, accuracy).tally


@pytest.fixture(scope="module")
def haloes():
    """Particles that form small haloes by a = 0.17, and their universe."""
    tables = tables_of("Nonu")
    return lpt_particles(tables, 20, 25.0, 0.05, 1.5), Universe.without_boost(25.0, tables.Omega_cb, tables.expansion)


def distances(first, second):
    """In particle spacings."""
    return 20 * np.linalg.norm(wrapped(by_id(first)[0] - by_id(second)[0]), axis=1)


@pytest.mark.parametrize("steps", [{"timesteps": "global"}, {"timesteps": "individual"}, {"preset": "rapid"}])
def test_one_two_and_three_ranks_agree(comm, haloes, steps):
    accuracy = steps | {"theta": 0, "eta_tree": 0.2}  # groups, and so monopoles, depend on the domains
    alone, tally = small_run(comm, *haloes, accuracy)
    assert tally.substeps > 2 * tally.mesh_steps
    for ranks in (2, 3):
        apart = distances([alone], [particles for particles, _ in on_ranks(ranks, small_run, *haloes, accuracy)])
        assert np.median(apart) < 1e-6
        assert np.percentile(apart, 99) < 1e-4  # orbits in haloes amplify rounding


@pytest.mark.parametrize("accuracy", ["fiducial", "rapid"])
def test_one_and_two_threads_agree_to_the_bit(comm, haloes, accuracy, monkeypatch):
    alone, _ = small_run(comm, *haloes, accuracy)
    threads.set_count(2)
    monkeypatch.setattr(threads, "worth", lambda items, grain: 2)  # however little there is to do
    together, _ = small_run(comm, *haloes, accuracy)
    for mine, other in zip(vars(alone).values(), vars(together).values(), strict=True):
        np.testing.assert_array_equal(mine, other)


def test_individual_steps_reach_the_same_places_with_far_fewer_forces(comm, haloes):
    exact, _ = small_run(comm, *haloes, {"eta_tree": 0.005})
    _, tally_together = small_run(comm, *haloes, {"eta_tree": 0.05})
    apart, tally = small_run(comm, *haloes, {"eta_tree": 0.05, "timesteps": "individual"})
    assert np.median(distances([exact], [apart])) < 1e-4
    assert tally.forces < 0.5 * tally_together.forces


def test_small_batches_of_forces_change_no_bit(comm, haloes, monkeypatch):
    whole, _ = small_run(comm, *haloes, "rapid")
    monkeypatch.setattr(engine.IndividualSubsteps, "batch", 300)
    batched, _ = small_run(comm, *haloes, "rapid")
    np.testing.assert_array_equal(whole.velocities, batched.velocities)


def run_with_thin_skin(comm, *arguments):
    engine._SKIN_MARGIN = 0.2
    return small_run(comm, *arguments)


@pytest.mark.parametrize("timesteps", ["global", "individual"])
def test_outrunning_the_ghosts_changes_nothing(comm, haloes, timesteps):
    accuracy = {"theta": 0, "timesteps": timesteps, "eta_tree": 0.2}
    shares = [particles for particles, _ in on_ranks(2, run_with_thin_skin, *haloes, accuracy, fresh=True)]
    apart = distances([small_run(comm, *haloes, accuracy)[0]], shares)
    assert np.median(apart) < 1e-6
    assert np.percentile(apart, 99) < 1e-4


def orbit(comm, timesteps):
    """A tight pair on a circle that is fixed in physical coordinates, alone in the box."""
    a, separation, G_m = 0.9, 1.0, 1.5 * 100**2 * SIZE**3 / (4 * np.pi * 2)
    # Relative to the comoving frame each has its orbital velocity, less the Hubble flow.
    peculiar = np.array([-100 * a**-1.5 * a * separation / 2, np.sqrt(G_m / (2 * a * separation)), 0])
    offset = np.array([separation / 2 / SIZE, 0, 0])
    particles = share_of(comm, as_particles(np.array([offset, -offset]), a * np.array([peculiar, -peculiar])))
    accuracy = {"mesh_factor": 8, "softening": 1e-4, "eta_tree": 0.04, "eta_pm": 0.05, "timesteps": timesteps}
    evolve(comm, particles, a, [0.92], einstein_de_sitter(), accuracy)
    return particles, np.sqrt(2 * G_m / (a * separation) ** 3) * 2 / 300 * (0.92**1.5 - a**1.5)


@pytest.mark.parametrize("timesteps", ["global", "individual"])
def test_a_binary_keeps_keplers_orbit_on_more_ranks_than_particles(timesteps):
    shares, (angle, *_) = zip(*on_ranks(3, orbit, timesteps), strict=True)
    first, second = by_id(shares)[0]
    assert angle > 2 * np.pi
    np.testing.assert_allclose(
        wrapped(first - second) * SIZE * 0.92 / 0.9, [np.cos(angle), np.sin(angle), 0], atol=0.01
    )


def work_on_a_halo(comm):
    """The interactions of this rank in the last of three short steps, so after the work has been measured."""
    particles = share_of(comm, as_particles(clump_in_field([0.2, 0.3, 0.7], field=20**3 - 3000, clump=3000)))
    simulation = evolve(comm, particles, 0.5, [0.502], einstein_de_sitter(), "rapid")
    list(simulation.steps_to(0.504))
    before = simulation.tally.interactions
    list(simulation.steps_to(0.506))
    return simulation.tally.interactions - before, len(particles)


def test_the_load_is_balanced_when_one_halo_holds_most_of_the_work():
    interactions, particles = np.transpose(on_ranks(4, work_on_a_halo))
    assert interactions.max() < 1.2 * interactions.mean()
    assert particles.max() > 1.5 * particles.mean()  # so equal numbers of particles would not have done


@pytest.mark.parametrize("first", [0, 2**32 - 100])
def test_ids_of_any_size_come_back_whole(comm, first):
    particles = as_particles(*pancake(8, 0.1, 1)[:2])
    particles.ids += np.uint64(first)
    evolve(comm, particles, 0.1, [0.11], einstein_de_sitter(), "rapid")
    assert particles.ids.dtype == np.uint64
    assert sorted(particles.ids.tolist()) == list(range(first, first + 512))
