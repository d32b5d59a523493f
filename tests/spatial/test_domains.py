import numpy as np
import pytest

from ginkaku.spatial.domains import Migration, balance
from ginkaku.spatial.ghost_paths import GhostPaths
from ginkaku.spatial.ghosts import Ghosts
from ginkaku.spatial.particles import BOX, Particles, to_fixed, to_length
from tests.support.mocks import clump_in_field, wrapped
from tests.support.ranks import on_ranks

POSITIONS = clump_in_field([0.02, 0.3, 0.98], field=30_000, clump=10_000)
WORK = np.where(np.arange(len(POSITIONS)) < 30_000, 1, 12).astype(np.float32)  # four fifths of it in the clump
REACH = 0.07


def decompose(comm):
    numbers = np.arange(len(POSITIONS))[: 0 if comm.rank == 1 else None]  # rank 1 starts with nothing
    numbers = numbers[max(comm.rank - 1, 0) :: comm.size - 1].copy()
    positions = to_fixed(POSITIONS[numbers])
    domains = balance(comm, positions, WORK[numbers])
    move = Migration(comm, domains, positions, 8)
    positions, numbers = move(positions), move(numbers)
    ghosts = Ghosts(comm, domains, positions, int(REACH * BOX))
    copies = ghosts.fetch(numbers)
    particles = Particles(positions, np.float32(np.outer(numbers, [1, 2, 3])), numbers)
    paths, refreshed = GhostPaths(ghosts, particles), []
    for changed in (numbers < 0, numbers % 3 == 0, numbers < 0, None):
        particles.positions += 1
        particles.velocities += 1
        paths.refresh(None if changed is None else np.flatnonzero(changed))
        refreshed.append((paths.origins.copy(), paths.velocities.copy()))
    return domains.lower[comm.rank] / BOX, domains.upper[comm.rank] / BOX, numbers, copies, refreshed


@pytest.fixture(scope="module")
def shares():
    return on_ranks(5, decompose)


def test_domains_fill_the_box_and_own_each_particle_once(shares):
    assert sum((upper - lower).prod() for lower, upper, *_ in shares) == pytest.approx(1)
    assert sorted(np.concatenate([numbers for _, _, numbers, *_ in shares])) == list(range(len(POSITIONS)))
    for lower, upper, numbers, *_ in shares:
        assert ((POSITIONS[numbers] > lower - 1e-9) & (POSITIONS[numbers] < upper + 1e-9)).all()


def test_work_is_balanced_when_one_clump_holds_most_of_it(shares):
    work = [WORK[numbers].sum() for _, _, numbers, *_ in shares]
    assert max(work) / np.mean(work) < 1.01


def test_ghosts_are_exactly_the_particles_in_reach(shares):
    for lower, upper, numbers, copies, _ in shares:
        outside = np.maximum(abs(wrapped(POSITIONS - (lower + upper) / 2)) - (upper - lower) / 2, 0)
        expected = set(np.flatnonzero(np.linalg.norm(outside, axis=1) <= REACH)) - set(numbers)
        assert sorted(copies) == sorted(expected)


def test_ghosts_follow_all_paths_at_first_and_then_only_those_that_changed(shares):
    assert np.bincount(np.concatenate([copies for *_, copies, _ in shares])).max() > 2  # some are lent to several ranks
    for *_, copies, refreshed in shares:
        second = np.where(copies % 3 == 0, 2, 1)[:, None]
        for (origins, velocities), added in zip(refreshed, (1, second, second, 4), strict=True):
            np.testing.assert_array_equal(origins, to_fixed(POSITIONS[copies]) + added)
            np.testing.assert_array_equal(velocities, np.outer(copies, [1, 2, 3]) + added)


@pytest.mark.parametrize("box", [128_000.0, 67_110.1, 1e6 / 3])
def test_particles_on_the_edge_stay_inside_in_single_precision(box):
    lengths = to_length(to_fixed(np.array([-1e-18, 1, np.nextafter(1, 0), 1 - 1e-9, 1 - 3e-8, -1e-9])), box, np.float32)
    assert ((lengths >= 0) & (lengths.astype(float) < box)).all()
