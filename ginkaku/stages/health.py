"""The stage that checks a run by its last snapshot, and keeps a picture of it."""

import logging
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from ginkaku.base.arrays import Array
from ginkaku.clustering.correlations import Theory
from ginkaku.clustering.meshes import Mesh
from ginkaku.compute.messages import from_root, total
from ginkaku.compute.stopwatch import Stopwatch
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.dynamics.simulation import force_law
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.orders import Job
from ginkaku.files.products import write_product
from ginkaku.files.snapshots import Reader
from ginkaku.gravity.exact import exact_accelerations
from ginkaku.gravity.law import ForceLaw
from ginkaku.gravity.mesh import MeshForce
from ginkaku.gravity.short_range import ShortRange, tiles_per_side
from ginkaku.spatial.domains import Domains, Migration, balance
from ginkaku.spatial.particles import BOX, Particles
from ginkaku.stages.carried import Carried
from ginkaku.stages.outputs import lineage
from ginkaku.stages.theory import theory_of

log = logging.getLogger(__name__)

_SAMPLES = 64  # particles whose force is checked
_GROWTH_MESH, _GROWTH_SHELLS = 32, 2
_PIXELS, _THICKNESS = 256, 1 / 8  # of the slice, which is that share of the box thick


class _Check(NamedTuple):
    check: str
    value: float
    limit: float  # on its size


def run(job: Job) -> None:
    make_health(job.comm, job.sources["snapshot"], job.out, job.labels, job.reader)


def make_health(comm: MPI.Comm, path: Path, out: Path, labels: dict[str, Any], reader: Reader | None = None) -> None:
    reader = reader or Reader()
    snapshot = reader.open(comm, path)
    header, (particles, digest) = snapshot.header, reader.particles(comm, snapshot)
    domains = balance(comm, particles.positions)
    move = Migration(comm, domains, particles.positions, tiles_per_side(header.count))
    particles = Particles(*map(move, vars(particles).values()))
    accuracy = Accuracy.parse(snapshot.provenance.settings["accuracy"] if snapshot.provenance else {})
    law = force_law(accuracy, header.box, header.Omega_particles, header.count)
    checks = [_momentum(comm, particles), *_forces(comm, law, accuracy.mesh_shift, domains, particles)]
    if isinstance(theory := theory_of(snapshot, from_root(comm, lambda: Carried.by(snapshot))), Theory):
        checks.insert(0, _growth(Mesh(comm, _GROWTH_MESH, header.box), domains, particles, theory))
    names, values, limits = map(np.array, zip(*checks, strict=True))
    passed = abs(values) <= limits
    for failed in np.flatnonzero(~passed):
        log.warning("warning: a health check failed: %s is %.3g, and should be within %.3g", *checks[failed])
    columns = {"check": (names, "1"), "value": (values, "1"), "limit": (limits, "1"), "passed": (passed, "1")}
    began = lineage(snapshot.provenance)  # this outlives dropped snapshots
    notes = began | {"box": header.box, "thickness": _THICKNESS * header.box}
    made = Provenance(
        kind="health",
        settings={},
        inputs={"snapshot": digest},
        labels=labels | {"redshift": header.nominal_redshift},
        notes=notes,
    )
    arrays = {"slice": (_slice(comm, particles.positions, header.count), "mean density")}
    from_root(comm, lambda: write_product(out, columns, made, arrays))


def _growth(mesh: Mesh, domains: Domains, particles: Particles, theory: Theory) -> _Check:
    """The largest modes over the run's own linear ones, less 1, after the damping by displacements that theory expects.

    The limit is 1%, a third of that damping, and four times the noise from the coupling of modes.
    """
    shells, linear = mesh.shells, theory.field(mesh.fft)
    field = mesh.field(domains, particles.positions, mesh.fft.comm.allreduce(len(particles)))
    variance = mesh.box**3 * shells.means(shells.sums(lambda block: abs(linear[block.place]) ** 2))
    used = np.flatnonzero(shells.k < theory.k_limit)[:_GROWTH_SHELLS]
    k, G, error, modes = mesh.propagator(field, linear, variance, used)
    within = np.geomspace(np.pi / mesh.box, theory.k_limit, 200)
    damping = np.exp(-(k**2) / 2 * np.trapezoid(theory.power(within), within) / (6 * np.pi**2))
    noise = math.sqrt(((error * modes) ** 2).sum()) / modes.sum()
    return _Check(
        "growth", np.average(G - damping, weights=modes), 0.01 + np.average(1 - damping, weights=modes) / 3 + 4 * noise
    )


def _momentum(comm: MPI.Comm, particles: Particles) -> _Check:
    """Compare the mean velocity with the RMS. The tree's errors cancel less well among few particles."""
    velocities = particles.velocities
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
    return _Check("momentum", float(np.linalg.norm(sums[:3]) / np.sqrt(sums[3] * sums[4])), limit)


def _forces(comm: MPI.Comm, law: ForceLaw, shifting: bool, domains: Domains, particles: Particles) -> list[_Check]:
    """The errors of the run's own force on some particles, without the boost, each over its exact force.

    With the paper's split the median is about 2% while particles are near their lattice, and less later. A
    `shifting` mesh has errors there that cancel from step to step, so its force is the mean over two opposite shifts.
    """
    stride = max(law.count // _SAMPLES, 1) | 1  # odd, so that it does not follow the lattice
    chosen, watch = np.flatnonzero(particles.ids % np.uint64(stride) == 0), Stopwatch()
    mesh = MeshForce(comm, law, watch)
    ours = mesh.accelerations(domains, particles.positions, np.ones_like)
    if shifting:
        ours += mesh.accelerations(domains, particles.positions, np.ones_like, (0.5, 0.5, 0.5))
        ours /= 2
    del mesh
    short = ShortRange(comm, law, domains, particles, 0.0, watch).forces(np.zeros(len(particles), np.float32))
    ours[short.targets] += short.accelerations
    points, found = (np.concatenate(comm.allgather(rows[chosen])) for rows in (particles.positions, ours))
    exact = exact_accelerations(comm, law, domains, particles.positions, points)
    errors = np.linalg.norm(found - exact, axis=1) / np.linalg.norm(exact, axis=1)
    return [
        _Check("median force error", np.median(errors), 0.04),
        _Check("90th percentile of force error", np.quantile(errors, 0.9), 0.15),
    ]


def _slice(comm: MPI.Comm, positions: Array, count: int) -> Array:
    side = min(_PIXELS, 2 * round(count ** (1 / 3)))
    x, y = positions[positions[:, 2] < _THICKNESS * BOX, :2].T.astype(np.int64) * side >> 32
    counts = total(comm, np.bincount(x * side + y, minlength=side**2))
    return (counts * (side**2 / (_THICKNESS * count))).reshape(side, side).astype(np.float32)
