from functools import cache

import numpy as np
import pytest
from scipy.integrate import quad

from ginkaku.base.errors import GinkakuError
from ginkaku.compute.kernels import processor as processor_of_this_machine
from ginkaku.compute.stopwatch import Stopwatch
from ginkaku.gravity.law import ForceLaw
from ginkaku.gravity.mesh import MeshForce
from ginkaku.gravity.short_range import ShortRange
from ginkaku.gravity.split import SPLITS, s2_share
from ginkaku.spatial.domains import Migration, balance
from ginkaku.spatial.particles import BOX, to_fixed
from tests.support.ewald import ewald_accelerations
from tests.support.mocks import as_particles, clump_in_field, lattice, share_of, wrapped
from tests.support.ranks import on_ranks

SIZE, OMEGA, COUNT = 50.0, 0.3, 16**3
SOFTENING = 0.0214 / 16  # of the box
G_M = 43.00917 * OMEGA * 27.7536627 * SIZE**3 / COUNT  # G in (km/s)^2 Mpc / 1e10 Msun, and the critical density
TARGETS = np.arange(0, COUNT, 4)
CENTRES = {"centre": (0.5, 0.5, 0.5), "face": (0, 0.5, 0.5), "corner": (0, 0, 0)}
ROUGH, FINE = (0.01, 0.05), (0.0005, 0.002)  # the RMS and the worst error that each setting may have
FIDUCIAL, TIGHT = {"split_cells": 3, "theta": 0.5}, {"split_cells": 9, "theta": 0.15, "dtype": np.float64}
COMPACT = {"split": "biweight", "softening_shape": "compact"}
SHORT, WIDE = COMPACT | {"split_cells": 2.4, "theta": 0.4}, COMPACT | TIGHT


def law_with(**settings):
    return ForceLaw(box=SIZE, count=COUNT, Omega_cb=OMEGA, softening=SOFTENING * SIZE, mesh=32, **settings)


def short_range(comm, law, particles, skin=0.0):
    domains = balance(comm, particles.positions)
    move = Migration(comm, domains, particles.positions, 4)
    particles.positions, particles.velocities, particles.ids = map(move, vars(particles).values())
    return domains, ShortRange(comm, law, domains, particles, skin, Stopwatch())


def total_forces(comm, positions, settings):
    law, particles = law_with(**settings), share_of(comm, as_particles(positions))
    domains, trees = short_range(comm, law, particles)
    mine = MeshForce(comm, law, Stopwatch()).accelerations(domains, particles.positions, np.ones_like)
    forces = trees.forces()
    mine[forces.targets] += forces.accelerations
    result = np.zeros((COUNT, 3))
    result[particles.ids] = mine
    return comm.allreduce(result), domains


@cache
def exact(shape):
    """The same wherever the clump is, since the whole configuration moves with it."""
    return ewald_accelerations(clump_in_field(0), TARGETS, SOFTENING, shape) * G_M / SIZE**2


def errors(accelerations, shape="plummer"):
    """The RMS and the worst error, relative to each particle's own acceleration or, if that is more, a typical one."""
    size = np.linalg.norm(exact(shape), axis=1)
    relative = np.linalg.norm(accelerations[TARGETS] - exact(shape), axis=1) / np.maximum(size, np.median(size))
    return np.sqrt(np.mean(relative**2)), relative.max()


@pytest.mark.parametrize("place", CENTRES)
@pytest.mark.parametrize(("settings", "bounds"), [(FIDUCIAL, ROUGH), (TIGHT, FINE), (SHORT, ROUGH), (WIDE, FINE)])
def test_forces_match_an_ewald_sum(comm, place, settings, bounds):
    found = errors(
        total_forces(comm, clump_in_field(CENTRES[place]), settings)[0], law_with(**settings).softening_shape
    )
    assert (np.array(found) < bounds).all()


@pytest.mark.parametrize("ranks", [2, 3])
def test_forces_match_an_ewald_sum_with_the_clump_on_a_rank_boundary(ranks):
    centre = np.array([0.5 if ranks == 2 else 0.33, 0, 0.5])
    accelerations, domains = on_ranks(ranks, total_forces, clump_in_field(centre), FIDUCIAL)[0]
    assert abs(domains.upper[0, 0] / BOX - centre[0]) < 0.02
    assert (np.array(errors(accelerations)) < ROUGH).all()


@pytest.mark.parametrize(
    ("name", "features"),
    [("skylake-avx512", "+avx512f"), ("haswell", "+avx2,+fma"), ("generic", "")],
)
def test_forces_are_the_same_on_other_instruction_sets(comm, name, features):
    if features.split(",")[0] not in processor_of_this_machine()[2]:
        pytest.skip(f"this processor lacks {features}")
    environment = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features}
    ((other, _),) = on_ranks(1, total_forces, clump_in_field(0), FIDUCIAL, env=environment)
    native, _ = total_forces(comm, clump_in_field(0), FIDUCIAL)
    np.testing.assert_allclose(other, native, atol=1e-5 * abs(native).max())


def brute_force(positions, targets, law):
    """The short-range accelerations, and how much the kernel's 2e-4 of Newton's force on each pair could add up to."""
    d = wrapped(positions[None] - positions[targets, None]) * SIZE
    s = np.sqrt((d**2).sum(axis=2) + law.softening**2)
    accelerations = G_M * np.einsum("ts,tsa->ta", s2_share(2 * s / law.cut_off) / s**3, d)
    newton = G_M * np.einsum("ts,tsa->ta", (s < law.cut_off) / s**3, abs(d))
    return accelerations, 2e-4 * newton + 1e-5 * G_M / law.cut_off**2


def forces_while_moving(comm):
    """Three substeps on one set of trees and ghosts, with a kick for whichever particles were active."""
    random, law = np.random.default_rng(3), law_with(split_cells=3, theta=0)
    positions, velocities = clump_in_field([0.5, 0, 0]), random.uniform(-1, 1, (COUNT, 3))
    particles = share_of(comm, as_particles(positions, velocities))
    _, trees = short_range(comm, law, particles, skin=2.7)
    worst = 0.0
    trees.forces()
    for step, active in enumerate([np.arange(0, COUNT, 5), np.arange(7, 200, 50), np.arange(3000, COUNT, 20)], 1):
        drift, positions = 0.5 * step, positions + 0.5 * velocities / SIZE
        mine = np.flatnonzero(np.isin(particles.ids, active))
        forces = trees.forces(mine, drift=drift, travel=np.sqrt(3) * drift)
        assert sorted(forces.targets) == list(mine)
        expected, allowed = brute_force(positions, particles.ids[forces.targets], law)
        worst = max(worst, (abs(forces.accelerations - expected) / allowed).max(initial=0))
        velocities[active] *= -1
        particles.velocities[mine] *= -1
        particles.positions[mine] = to_fixed((positions - drift * velocities / SIZE)[particles.ids[mine]])
    return worst


@pytest.mark.parametrize("ranks", [1, 3])
def test_substeps_on_old_trees_and_ghosts_match_brute_force(ranks):
    assert max(on_ranks(ranks, forces_while_moving)) < 1


def test_single_precision_keeps_the_tiny_forces_near_a_lattice(comm):
    positions, found = lattice(16) + 1e-6 * np.sin(2 * np.pi * lattice(16)), []
    for dtype in (np.float32, np.float64):
        found.append(total_forces(comm, positions, FIDUCIAL | {"dtype": dtype})[0])
    wave = np.sin(2 * np.pi * lattice(16))
    assert (found[0] * wave).sum() == pytest.approx((found[1] * wave).sum(), rel=5e-3)


def test_coincident_particles_pull_with_their_whole_mass(comm):
    positions = np.array([[0.2, 0.2, 0.2]] * 100 + [[0.2, 0.2, 0.21]])
    law, particles = law_with(**FIDUCIAL), as_particles(positions)
    forces = short_range(comm, law, particles)[1].forces()
    expected, allowed = brute_force(positions, particles.ids[forces.targets], law)
    assert (abs(forces.accelerations - expected) < allowed).all()


@pytest.mark.parametrize("xi", [0.3, 0.9, 1.4, 1.9, 2.5])
@pytest.mark.parametrize("split", SPLITS)
def test_the_two_parts_of_the_split_add_up_to_newton(split, xi):
    """The cloud's force, from its transform S: (2 / pi) integral of S (sin kr / kr - cos kr) r dk."""
    transform, polynomial, _ = SPLITS[split]
    smooth, _ = quad(lambda k: transform(2 * k) * (np.sinc(k * xi / np.pi) - np.cos(k * xi)), 0, 200, limit=500)
    share = s2_share(np.array(xi)) if split == "S2" else (1 + xi**3 * np.polyval(polynomial, xi**2)) * (xi < 2)
    assert 2 / np.pi * xi * smooth + share == pytest.approx(1, abs=1e-6)


def test_batches_may_be_kicked_one_by_one(comm):
    law, particles = law_with(**SHORT), as_particles(clump_in_field(0))
    trees = short_range(comm, law, particles)[1]
    whole, batches = trees.forces(), []
    for batch in short_range(comm, law, particles)[1].in_batches(500, None, 0.0, 0.0):
        particles.positions[batch.targets] += 10**7
        batches.append(batch)
    assert len(batches) == 9
    for parts, expected in zip(zip(*batches, strict=True), whole, strict=True):
        np.testing.assert_array_equal(np.concatenate(parts), expected)


@pytest.mark.parametrize(("theta", "tolerance"), [(0, 1e-4), (0.8, 0.1)])
def test_crowding_is_the_capped_sum_over_neighbours(comm, theta, tolerance):
    law, particles = law_with(**SHORT | {"theta": theta}), as_particles(clump_in_field(0))
    forces = short_range(comm, law, particles)[1].forces()
    positions = particles.positions / BOX
    r = np.linalg.norm(wrapped(positions[None] - positions[forces.targets[::8], None]), axis=2) * SIZE
    s = np.maximum(r, 0.15 * SIZE / 16)
    q = np.minimum(s / law.cut_off, 1)
    expected = G_M * ((r > 0) * (1 - (35 * q**3 - 42 * q**5 + 15 * q**7) / 8) / s**3).sum(axis=1)
    np.testing.assert_allclose(forces.crowding[::8], expected, rtol=tolerance, atol=1e-4 * np.median(expected))


def test_a_cut_off_too_long_for_the_box_is_refused():
    with pytest.raises(GinkakuError, match="at least 40 cells"):
        law_with(split_cells=12, theta=0.5)
