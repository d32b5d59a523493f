"""Checks of a run's growth, momentum and forces."""

import math
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.clustering.correlations import LinearField
from ginkaku.clustering.meshes import Mesh
from ginkaku.compute.comm import Comm
from ginkaku.compute.messages import total
from ginkaku.compute.stopwatch import Stopwatch
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.dynamics.simulation import force_law
from ginkaku.gravity.exact import exact_accelerations
from ginkaku.gravity.law import ForceLaw
from ginkaku.gravity.mesh import MeshForce
from ginkaku.gravity.short_range import ShortRange, tiles_per_side
from ginkaku.pipeline.linear_field import linear_field_of
from ginkaku.pipeline.snapshot_data import SnapshotData
from ginkaku.spatial.domains import Domains, Migration
from ginkaku.spatial.particles import Particles
from ginkaku.spatial.patches import NO_SHIFT

_SAMPLES = 64  # particles whose force is checked
_GROWTH_MESH, _GROWTH_SHELLS = 32, 2


class Check(NamedTuple):
    check: str
    value: float
    limit: float  # on the absolute value


def check_health(snapshot: SnapshotData) -> tuple[list[Check], Array]:
    """Check a snapshot of ours. Also return this rank's positions, which have moved to its domain."""
    comm, header, made, positions = snapshot.comm, snapshot.header, snapshot.file.provenance, snapshot.positions()
    checks, domains = [_momentum(comm, snapshot.velocities())], snapshot.domains(positions)
    stride = max(header.count // _SAMPLES, 1) | 1  # odd, so that it does not follow the lattice
    is_chosen = (snapshot.ids() % np.uint64(stride) == 0).view(np.uint8)
    move = Migration(comm, domains, positions, tiles_per_side(header.count))
    positions, chosen = move(positions), np.flatnonzero(move(is_chosen)).astype(np.int32)
    del move, is_chosen
    accuracy = Accuracy.parse(made.settings["accuracy"] if made else {})
    law = force_law(accuracy, header.box, header.Omega_particles, header.count)
    checks += _forces(comm, law, accuracy.mesh_shift, domains, positions, chosen)
    if isinstance(theory := linear_field_of(snapshot.file, snapshot.theory), LinearField):
        checks.insert(0, _growth(Mesh(comm, _GROWTH_MESH, header.box), domains, positions, theory))
    return checks, positions


def _growth(mesh: Mesh, domains: Domains, positions: Array, theory: LinearField) -> Check:
    """Compare the propagator of the largest modes with the damping by displacements that theory expects.

    The limit on the difference is the sum of 1%, a third of that damping, and four times the noise from mode coupling.
    """
    shells, linear = mesh.shells, theory.field(mesh.fft)
    field = mesh.field(domains, positions, mesh.fft.comm.allreduce(len(positions)))
    variance = mesh.box**3 * shells.means(shells.sums(lambda block: abs(linear[block.place]) ** 2))
    used = np.flatnonzero(shells.k < theory.k_limit)[:_GROWTH_SHELLS]
    k, G, error, modes = mesh.propagator(field, linear, variance, used)
    within = np.geomspace(np.pi / mesh.box, theory.k_limit, 200)
    damping = np.exp(-(k**2) / 2 * np.trapezoid(theory.power(within), within) / (6 * np.pi**2))
    noise = math.sqrt(((error * modes) ** 2).sum()) / modes.sum()
    return Check(
        "growth", np.average(G - damping, weights=modes), 0.01 + np.average(1 - damping, weights=modes) / 3 + 4 * noise
    )


def _momentum(comm: Comm, velocities: Array) -> Check:
    """Compare the mean velocity with the RMS. The tree's errors cancel less well among few particles."""
    sums = total(
        comm,
        np.array(
            [
                *velocities.sum(axis=0, dtype=float),
                np.einsum("ij,ij->", velocities, velocities, dtype=float),
                len(velocities),
            ]
        ),
    )
    limit = max(2e-3, 0.5 / math.sqrt(sums[4]))
    return Check("momentum", float(np.linalg.norm(sums[:3]) / np.sqrt(sums[3] * sums[4])), limit)


def _forces(
    comm: Comm, law: ForceLaw, shifting: bool, domains: Domains, positions: Array, chosen: Array
) -> list[Check]:
    """Check the run's own force on the `chosen` particles, without the boost, by its error relative to the exact force.

    With the paper's split the median error is about 2% while particles are near their lattice, and less later. Near the
    lattice the errors of a `shifting` mesh cancel from step to step, so its force is the mean over two opposite shifts.
    """
    watch, targets = Stopwatch(), positions[chosen]
    mesh, shifts = MeshForce(comm, law, watch), [NO_SHIFT, (0.5, 0.5, 0.5)][: 1 + shifting]
    ours = np.mean([mesh.accelerations(domains, positions, np.ones_like, shift, targets) for shift in shifts], axis=0)
    del mesh
    at_rest = Particles(positions, np.zeros(positions.shape, np.float32), np.zeros(len(positions), np.uint64))
    short = ShortRange(comm, law, domains, at_rest, 0.0, watch).forces(chosen)  # untouched zeros take no memory
    ours[np.searchsorted(chosen, short.targets)] += short.accelerations
    points, found = (np.concatenate(comm.allgather(rows)) for rows in (targets, ours))
    exact = exact_accelerations(comm, law, domains, positions, points)
    errors = np.linalg.norm(found - exact, axis=1) / np.linalg.norm(exact, axis=1)
    return [
        Check("median force error", np.median(errors), 0.04),
        Check("90th percentile of force error", np.quantile(errors, 0.9), 0.15),
    ]
