"""Haloes that move as a script says, so that their right trees are known."""

import numpy as np

from ginkaku.campaign.kinds import PRODUCTS
from ginkaku.dynamics.observing import Moment
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.pieces import Pieces
from ginkaku.halos.epoch import Epoch
from ginkaku.pipeline import runner
from ginkaku.pipeline.tree_building import TreeBuilder
from ginkaku.spatial.particles import Particles, to_fixed
from ginkaku.trees.outputs import output_of_run
from ginkaku.trees.settings import TreeSettings
from tests.support.mock_halos import OMEGA, Mock

OUTPUTS, BOX, COUNT = 9, 40.0, 64_000
REDSHIFTS = list(np.expm1(0.03 * np.arange(OUTPUTS))[::-1])
SIZES = {"eater": 2000, "eaten": 300, "passed": 1500, "passing": 200, "vanishing": 400, "host": 1000, "rival": 900}
HOMES = {"eater": (0.2, 8, 8), "passed": (20, 8, 8), "vanishing": (8, 24, 24), "host": (28, 28, 20)}


def state(name, now):
    """Return a halo's centre, its velocity, and the factor by which it is stretched."""
    if name == "eaten":  # across the periodic boundary
        return (
            np.add(HOMES["eater"], [-max(3.5 - now, 0) * 0.9, 0, 0]),
            [400.0 * (now < 4), 0, 0],
            1 if now < 4 else 1.9,
        )
    if name == "passing":
        return np.add(HOMES["passed"], [0.7 * (now - 4), 0.35, 0]), [1500.0, 0, 0], 1
    if name == "vanishing":
        return np.add(HOMES[name], [0.1 * now, 0, 0]), [0.0, 0, 0], 14 if now in (3, 4) else 1
    if name == "rival":  # its core becomes the deeper one, so that the finder alone would make it the host
        return np.add(HOMES["host"], [max(3 - 0.7 * now, 0.35), 0, 0]), [-300.0, 0, 0], 1 if now < 5 else 0.6
    return np.array(HOMES[name], float), [0.0, 0, 0], 1


def particles_at(now):
    mock, positions, velocities = Mock(BOX, COUNT), [], []
    for name, size in SIZES.items():
        mock.add_nfw(np.zeros(3), size, extent=1.0)
        centre, velocity, stretch = state(name, now)
        positions.append(centre + stretch * mock.positions[-1])
        velocities.append(velocity + mock.velocities[-1] * (stretch if name == "eaten" else 1))
    field = np.random.default_rng(1).random((COUNT - sum(map(len, positions)), 3)) * BOX
    return np.concatenate([*positions, field]), np.concatenate([*velocities, 0 * field]), mock.particle_mass


def grow(comm, folder, **keys):
    """Write trees.hdf5, orphans.hdf5 and main_branches.hdf5. The ranks get scattered shares of the particles."""
    settings = TreeSettings(outputs=OUTPUTS, **keys)
    builder = TreeBuilder(comm, settings, REDSHIFTS, Pieces(comm, folder / "pieces"))
    for now, redshift in enumerate(REDSHIFTS):
        positions, velocities, mass = particles_at(now)
        a, own = 1 / (1 + redshift), slice(comm.rank, None, comm.size)
        ids = np.arange(1, COUNT + 1, dtype=np.uint64)
        particles = Particles(to_fixed(positions[own] / BOX), (a * velocities[own]).astype(np.float32), ids[own].copy())
        sizes = {"box": BOX, "spacing": 1.0, "particle_mass": mass, "softening": 0.02}
        epoch = Epoch(a=a, Omega_m=OMEGA, hubble=100.0, Delta_vir=330.0, **sizes)
        builder.add(output_of_run(comm, Moment(np.log(a), particles), epoch, settings.finder))
    tables = PRODUCTS["trees"].tables | PRODUCTS["main_branches"].tables
    trees, orphans = builder.results(tables["trees"], BOX, {"h": 0.7, "Omega_de": 1 - OMEGA})
    results = {
        "trees": trees,
        "orphans": orphans(),
        "main_branches": builder.main_branches(tables["main_branches"], 0.7),
    }
    for name, result in results.items():
        made = Provenance(kind=name, settings=settings.as_dict(), notes=result.notes)
        runner.write(comm, folder / f"{name}.hdf5", tables[name], result, made)
