"""The kick-drift-kick leapfrog, with short-range steps nested in mesh steps."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.compute import messages
from ginkaku.compute.stopwatch import Stopwatch
from ginkaku.cosmology.expansion import Expansion
from ginkaku.dynamics import operators
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.dynamics.state import State
from ginkaku.dynamics.steps import SUBSTEPS, Substeps, mesh_step_limit
from ginkaku.gravity.law import ForceLaw
from ginkaku.gravity.mesh import MeshForce
from ginkaku.gravity.short_range import ShortRange, tiles_per_side
from ginkaku.gravity.walk import Forces
from ginkaku.spatial.domains import Migration, balance
from ginkaku.spatial.particles import BOX
from ginkaku.spatial.patches import NO_SHIFT, Shift
from ginkaku.spatial.sorting import take

_BASE_WORK = 200.0  # what a particle costs in a mesh step outside the walk, in pair interactions
_SKIN_MARGIN = 1.3  # over the distance that the fastest particle would go in a mesh step at its present speed
_SHIFT_STRIDES = 1.2207440846057596 ** -np.arange(1.0, 4.0)  # powers of the root of x^4 = x + 1 fill a cube most evenly


def no_boost(k: Array, a: float) -> Array:
    return np.ones_like(k)


@dataclass(frozen=True, kw_only=True)
class Universe:
    """All that the engine knows of cosmology."""

    box: float  # Mpc/h
    Omega_cb: float  # the density that the particles carry, today, over the critical density
    expansion: Expansion
    boost: Callable[[Array, float], Array] = no_boost  # B(k, a), with k in h/Mpc


@dataclass
class Tally:
    """What this rank has done so far."""

    mesh_steps: int = 0
    substeps: int = 0
    forces: int = 0  # short-range forces on single particles
    interactions: int = 0


def force_law(accuracy: Accuracy, box: float, Omega_cb: float, count: int) -> ForceLaw:
    return ForceLaw(
        box=box,
        count=count,
        Omega_cb=Omega_cb,
        softening=accuracy.softening * box / count ** (1 / 3),
        mesh=accuracy.mesh_side(count),
        split_cells=accuracy.split_cells,
        theta=accuracy.theta,
        dtype=np.float64 if accuracy.precision == "double" else np.float32,
    )


class Simulation:
    """Evolves a state in place. Between calls, its positions and velocities belong to the same time."""

    _long_range: Array  # the mesh accelerations at the start of the mesh step
    _forces: Forces  # the latest short-range ones

    def __init__(self, comm: MPI.Comm, state: State, universe: Universe, accuracy: Accuracy, watch: Stopwatch) -> None:
        self.state, self.tally = state, Tally()
        self.law = force_law(accuracy, universe.box, universe.Omega_cb, comm.allreduce(len(state.particles)))
        self._comm, self._universe, self._accuracy, self._watch = comm, universe, accuracy, watch
        self._mesh = MeshForce(comm, self.law, watch)
        self._close_step()

    def steps_to(self, a: float) -> Iterator[float]:
        """Step to exactly this scale factor. Gives that of each mesh step in its pause, when `state` can be saved."""
        state, end = self.state, math.log(a)
        while state.time < end:
            steps_left = math.ceil((end - state.time) / self._step_limit - 1e-9)
            # Starting the shifts afresh at each output lets a run that resumes from its snapshot take the same ones.
            state.shifts = 0 if steps_left <= 1 else state.shifts + 1
            self._open_step(end if steps_left <= 1 else state.time + (end - state.time) / steps_left)
            yield math.exp(state.time)
            self._close_step()

    def _open_step(self, end: float) -> None:
        """K_mesh(1/2) [K_tree(1/2) D K_tree(1/2)]^n K_mesh(1/2), up to the last drift."""
        state, expansion = self.state, self._universe.expansion
        start, middle = state.time, (state.time + end) / 2
        with self._watch("kick and drift"):
            operators.kick_all(state.particles, self._long_range, float(expansion.kick(start, middle)))
        kind = SUBSTEPS[self._accuracy.timesteps]
        closing = self._run_substeps(kind(self._comm, self._accuracy, expansion, self.law.softening, (start, end)))
        state.time, state.mesh_kick, state.closing = end, float(expansion.kick(middle, end)), closing.astype(np.float32)
        self.tally.mesh_steps += 1
        del self._long_range, self._forces  # make room for the meshes

    def _close_step(self) -> None:
        """The last two kicks, whose forces also open the next step."""
        self._evaluate_forces(self.state.mesh_kick)
        self._kick(take(self.state.closing, take(self.state.rungs, self._forces.targets)), 0.0)

    def _run_substeps(self, substeps: Substeps) -> Array:
        """Everything between the two mesh kicks but the last short-range kick, whose factors by rung it gives."""
        origins = drift = travel = fastest = 0.0  # the drift factor at which the origins were set; the rest since then
        while True:
            with self._watch("step control"):
                factors, deepest = substeps.open(self._forces, self._long_range, self.state.rungs)
            speed = self._kick(factors, drift)
            self.tally.substeps += 1
            with self._watch("step control"):
                rung, fastest = messages.largest(self._comm, deepest, max(fastest, speed))
                substeps.advance(int(rung))
                before, drift = drift, substeps.drift - origins
                travel += fastest * (drift - before)
            if substeps.time == substeps.end:
                self._leave_trees(drift)
                return substeps.closing
            if travel > self._short_range.skin:  # rare: some particle has become much faster than was foreseen
                self._leave_trees(drift)
                self._long_range, self.state.work = self._migrate(self._long_range, self.state.work)
                self._plant_trees(fastest * float(self._universe.expansion.drift(substeps.time, substeps.end)))
                origins, drift, travel = substeps.drift, 0.0, 0.0
            with self._watch("step control"):
                due = substeps.due(self.state.rungs)
            self._short_range_forces(due, drift, travel)

    def _evaluate_forces(self, mesh_kick: float) -> None:
        """At the end of a mesh step: new domains, both forces on all particles, and the limit for the next step."""
        particles, expansion, a = self.state.particles, self._universe.expansion, math.exp(self.state.time)
        with self._watch("domains"):
            self._domains = balance(self._comm, particles.positions, self.state.work)
            del self.state.work
        self._migrate()
        self._long_range = self._mesh.accelerations(
            self._domains, particles.positions, lambda k: self._universe.boost(k, a), self._mesh_shift()
        )
        with self._watch("kick and drift"):
            operators.kick_all(particles, self._long_range, mesh_kick)
        with self._watch("step control"):
            summed, highest = operators.speeds(particles)
            rms = math.sqrt(messages.total(self._comm, np.array([summed]))[0] / self.law.count)
            if not math.isfinite(rms):
                raise GinkakuError(f"velocities stopped being finite at a = {a:.4g}")
            self._step_limit = mesh_step_limit(
                self._accuracy, expansion, self.state.time, self.law.cell, rms, self.law.Omega_cb
            )
            drift = self._step_limit / (a**2 * float(expansion.hubble(self.state.time)))
            self.state.work = np.full(len(particles), _BASE_WORK, np.float32)
        self._plant_trees(messages.largest(self._comm, highest)[0] * drift)
        self._short_range_forces(None, 0.0, 0.0)

    def _mesh_shift(self) -> Shift:
        """On a mesh that stays put, the errors of particles near their lattice add up from step to step."""
        if not self._accuracy.mesh_shift:
            return NO_SHIFT
        x, y, z = self.state.shifts * _SHIFT_STRIDES % 1
        return x, y, z

    def _migrate(self, *others: Array) -> list[Array]:
        """Send the particles to their owners, and with them these other arrays."""
        particles = self.state.particles
        with self._watch("domains"):
            move = Migration(self._comm, self._domains, particles.positions, tiles_per_side(self.law.count))
            particles.positions = move(particles.positions)
            particles.velocities = move(particles.velocities)
            particles.ids = move(particles.ids)
            self.state.rungs = move(self.state.rungs)
            return [move(other) for other in others]

    def _plant_trees(self, travel: float) -> None:
        skin = _SKIN_MARGIN * travel
        self._short_range = ShortRange(self._comm, self.law, self._domains, self.state.particles, skin, self._watch)

    def _leave_trees(self, drift: float) -> None:
        del self._short_range
        with self._watch("kick and drift"):
            operators.drift_all(self.state.particles, drift * BOX / self.law.box)

    def _short_range_forces(self, active: Array | None, drift: float, travel: float) -> None:
        before = self._short_range.interactions
        self._forces = self._short_range.forces(self.state.work, active, drift=drift, travel=travel)
        self.tally.forces += len(self._forces.targets)
        self.tally.interactions += self._short_range.interactions - before

    def _kick(self, factors: Array, drift: float) -> float:
        with self._watch("kick and drift"):
            return operators.kick(self.state.particles, self._forces, factors, drift * BOX / self.law.box)
