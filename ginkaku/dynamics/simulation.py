"""The kick-drift-kick leapfrog, with short-range steps nested in mesh steps."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.compute import messages
from ginkaku.compute.comm import Comm
from ginkaku.compute.stopwatch import Stopwatch
from ginkaku.dynamics import operators
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.dynamics.exact_growth import HalfKick
from ginkaku.dynamics.observing import Moment, Observer
from ginkaku.dynamics.state import State
from ginkaku.dynamics.steps import SUBSTEPS, IndividualSubsteps, MeshStep, Substeps, mesh_step_limit
from ginkaku.dynamics.universe import Universe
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
_FLOW_K = np.array([0.1])  # h/Mpc: a wavenumber of the modes that move haloes
_SHIFT_STRIDES = 1.2207440846057596 ** -np.arange(1.0, 4.0)  # powers of the root of x^4 = x + 1 fill a cube most evenly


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
        split=accuracy.split,
        softening_shape=accuracy.softening_shape,
    )


class Simulation:
    """Evolves a state in place. Between calls of `steps_to`, its positions and velocities belong to the same time.

    A mesh step is K_mesh(1/2) [K_tree(1/2) D K_tree(1/2)]^n K_mesh(1/2). The forces that close one also open the next,
    so they are used at once and not stored. Only at an output are they evaluated twice.
    """

    _long_range: Array | None  # the mesh accelerations at the start of the mesh step, if the substeps need them

    def __init__(
        self,
        comm: Comm,
        state: State,
        universe: Universe,
        accuracy: Accuracy,
        watch: Stopwatch,
        observers: Sequence[Observer] = (),
    ) -> None:
        self.state, self.tally, self._observers = state, Tally(), observers
        self.law = force_law(accuracy, universe.box, universe.Omega_cb, comm.allreduce(len(state.particles)))
        self._comm, self._universe, self._accuracy, self._watch = comm, universe, accuracy, watch
        self._mesh = MeshForce(comm, self.law, watch)
        self._id_type = np.uint64 if comm.allreduce(int(state.particles.ids.max(initial=0)) >> 32) else np.uint32
        self._has_moved = True  # since the domains were cut
        # Each half kick serves both the mesh and the short-range force.
        self._half_kick = lru_cache(2)(partial(HalfKick, universe, highest_k=self.law.wavenumber_range[1]))

    def steps_to(self, a: float) -> Iterator[float]:
        """Step to exactly this scale factor. Gives that of each mesh step in its pause, when `state` can be saved."""
        output = math.log(a)
        while self.state.time < output:
            with self._narrow_ids():
                self._step(output)
            yield math.exp(self.state.time)
        if self.state.mesh_kick:
            with self._narrow_ids():
                self._close_last_step()
        for observer in self._observers:
            while observer.next_time <= output:
                with self._watch("observers"):
                    observer.observe(Moment(output, self.state.particles))

    @contextmanager
    def _narrow_ids(self) -> Iterator[None]:
        """Hold the IDs in 32 bits, if all fit, while the forces take the most memory."""
        particles = self.state.particles
        particles.ids = particles.ids.astype(self._id_type, copy=False)
        yield
        particles.ids = particles.ids.astype(np.uint64, copy=False)

    def _step(self, output: float) -> None:
        """From one pause to the next."""
        state, expansion, start = self.state, self._universe.expansion, self.state.time
        end = self._begin_step(output)
        step = MeshStep(start, end, state.closing, *self._short_range_kicks(start, end))
        substeps = SUBSTEPS[self._accuracy.timesteps](self._comm, self._accuracy, expansion, self.law.softening, step)
        self._run_substeps(substeps)
        self._long_range, self._has_moved = None, True
        state.began, state.time = start, end
        state.mesh_kick = float(expansion.kick((start + end) / 2, end))
        state.closing = substeps.closing.astype(np.float32)
        # Starting the shifts afresh at each output lets a run that resumes from its snapshot take the same ones.
        state.shifts = 0 if end == output else state.shifts + 1
        self.tally.mesh_steps += 1

    def _close_last_step(self) -> None:
        """Give the two kicks that are owed, and open no further step."""
        state = self.state
        self._begin_step(state.time)
        for forces in self._short_range_forces(IndividualSubsteps.batch, None, 0.0, 0.0):
            self._kick(forces, take(state.closing, take(state.rungs, forces.targets)), 0.0)
        state.work, self._long_range = self._free_trees() + _BASE_WORK, None
        state.began, state.mesh_kick, state.closing = None, 0.0, np.zeros_like(state.closing)

    def _begin_step(self, output: float) -> float:
        """New domains, the mesh kicks that close the last step and open this one, and new trees. Gives its end."""
        state, universe, now = self.state, self._universe, self.state.time
        if self._has_moved:
            with self._watch("domains"):
                self._domains = balance(self._comm, state.particles.positions, state.work)
            self._migrate()
        self._has_moved = False
        del state.work
        end, fastest = self._kick_exactly(output) if self._accuracy.exact_growth else self._kick_plainly(output)
        if self._accuracy.timesteps == "individual":
            self._long_range = None
        self._build_trees(fastest * float(universe.expansion.drift(now, end)))
        return end

    def _kick_plainly(self, output: float) -> tuple[float, float]:
        """The paper's mesh kicks. The step depends on the velocities between them. Gives what `_plan_step` does."""
        universe, now = self._universe, self.state.time
        self._long_range = self._mesh_accelerations(lambda k: universe.boost(k, math.exp(now)), 1.0)
        self._kick_all(self._long_range, self.state.mesh_kick)
        end, fastest = self._plan_step(output)
        self._kick_all(self._long_range, float(universe.expansion.kick(now, (now + end) / 2)))
        return end, fastest

    def _kick_exactly(self, output: float) -> tuple[float, float]:
        """The same with exact growth. Each wavenumber has its own factors, so the force depends on the step."""
        state, now = self.state, self.state.time
        end, fastest = self._plan_step(output)
        closing, opening = self._half_kick(now, now if state.began is None else state.began), self._half_kick(now, end)
        plain = state.mesh_kick + float(self._universe.expansion.kick(now, (now + end) / 2))
        self._long_range = self._mesh_accelerations(
            lambda k: (opening.scale * closing.factor(k) + opening.factor(k)) / plain,
            (opening.scale * closing.short_range_factor + opening.short_range_factor) / plain,
        )
        self._kick_all(self._long_range, plain, opening.scale * closing.scale)
        state.closing = state.closing * np.float32(opening.scale)
        return end, fastest

    def _plan_step(self, output: float) -> tuple[float, float]:
        """The end of the first of equal steps that reach the output, and the highest speed on any rank."""
        now, law = self.state.time, self.law
        with self._watch("step control"):
            summed, highest = operators.speeds(self.state.particles)
            rms = math.sqrt(messages.total(self._comm, np.array([summed]))[0] / law.count)
            if not math.isfinite(rms):
                raise GinkakuError(f"velocities stopped being finite at a = {math.exp(now):.4g}")
            limit = mesh_step_limit(self._accuracy, self._universe.expansion, now, law.cell, rms, law.Omega_cb)
            steps_left = math.ceil((output - now) / limit - 1e-9)
            end = output if steps_left <= 1 else now + (output - now) / steps_left
            return end, messages.largest(self._comm, highest)[0]

    def _short_range_kicks(self, start: float, end: float) -> tuple[float, float]:
        """The factors that open and close a short-range step as long as the mesh step."""
        if self._accuracy.exact_growth:
            return self._half_kick(start, end).short_range_factor, self._half_kick(end, start).short_range_factor
        expansion, middle = self._universe.expansion, (start + end) / 2
        return float(expansion.kick(start, middle)), float(expansion.kick(middle, end))

    def _run_substeps(self, substeps: Substeps) -> None:
        """Everything between the two mesh kicks but the last short-range kick."""
        origins = drift = travel = fastest = 0.0  # the drift factor at which the origins were set; the rest since then
        due, work = None, _BASE_WORK
        while True:
            deepest = 0
            for forces in self._short_range_forces(substeps.batch, due, drift, travel):
                with self._watch("step control"):
                    factors, rung = substeps.open(forces, self._long_range, self.state.rungs)
                deepest, fastest = max(deepest, rung), max(fastest, self._kick(forces, factors, drift))
            del forces, factors
            self.tally.substeps += 1
            with self._watch("step control"):
                deepest_anywhere, fastest = messages.largest(self._comm, deepest, fastest)
                substeps.advance(int(deepest_anywhere))
                before, drift = drift, substeps.drift - origins
                travel += fastest * (drift - before)
            self._show_observers(substeps, origins)
            if substeps.time == substeps.end:
                self.state.work = self._drift_and_free_trees(drift) + work
                return
            if travel > self._short_range.skin:  # rare: some particle has become much faster than was foreseen
                work, self._long_range = self._migrate(self._drift_and_free_trees(drift) + work, self._long_range)
                self._build_trees(fastest * float(self._universe.expansion.drift(substeps.time, substeps.end)))
                origins, drift, travel = substeps.drift, 0.0, 0.0
            with self._watch("step control"):
                due = substeps.due(self.state.rungs)

    def _show_observers(self, substeps: Substeps, origins: float) -> None:
        """Show the particles to each observer, at all its times in the drift that ends at `substeps.time`."""
        universe, expansion, ends = self._universe, self._universe.expansion, (substeps.start, substeps.end)
        for observer in self._observers:
            while (time := observer.next_time) < substeps.time:
                a, drift = math.exp(time), float(expansion.drift(substeps.start, time)) - origins
                first, last = (universe.growth(_FLOW_K, math.exp(end)) for end in ends)
                flow = a**2 * expansion.hubble(time) * universe.growth_rate(_FLOW_K, a) * universe.growth(_FLOW_K, a)
                factor = (flow * expansion.drift(*ends) / (last - first)).item()
                with self._watch("observers"):
                    observer.observe(Moment(time, self.state.particles, drift * BOX / self.law.box, factor))

    def _mesh_accelerations(self, boost: Callable[[Array], Array], of_tree: float) -> Array:
        """Return the mesh's force, such that the whole force has the factor `boost` if the tree's has `of_tree`."""

        def of_mesh(k: Array) -> Array:
            factor = boost(k)
            return factor + (factor - of_tree) * self.law.tree_over_mesh(k)

        return self._mesh.accelerations(self._domains, self.state.particles.positions, of_mesh, self._mesh_shift())

    def _mesh_shift(self) -> Shift:
        """On a mesh that stays put, the errors of particles near their lattice add up from step to step."""
        if not self._accuracy.mesh_shift:
            return NO_SHIFT
        x, y, z = self.state.shifts * _SHIFT_STRIDES % 1
        return x, y, z

    def _migrate(self, *others: Array | None) -> list[Any]:
        """Send the particles to their owners, and with them these other arrays."""
        particles = self.state.particles
        with self._watch("domains"):
            move = Migration(self._comm, self._domains, particles.positions, tiles_per_side(self.law.count))
            particles.positions = move(particles.positions)
            particles.velocities = move(particles.velocities)
            particles.ids = move(particles.ids)
            self.state.rungs = move(self.state.rungs)
            return [None if other is None else move(other) for other in others]

    def _build_trees(self, travel: float) -> None:
        skin = _SKIN_MARGIN * travel
        self._short_range = ShortRange(self._comm, self.law, self._domains, self.state.particles, skin, self._watch)

    def _free_trees(self) -> Array:
        """Return what each particle's short-range forces cost while the trees lasted."""
        work = self._short_range.free()
        del self._short_range
        return work

    def _drift_and_free_trees(self, drift: float) -> Array:
        with self._watch("kick and drift"):
            operators.drift_all(self.state.particles, drift * BOX / self.law.box)
        return self._free_trees()

    def _short_range_forces(self, batch: int, active: Array | None, drift: float, travel: float) -> Iterator[Forces]:
        before = self._short_range.interactions
        for forces in self._short_range.in_batches(batch, active, drift, travel):
            self.tally.forces += len(forces.targets)
            yield forces
        self.tally.interactions += self._short_range.interactions - before

    def _kick_all(self, accelerations: Array, factor: float, scale: float = 1.0) -> None:
        with self._watch("kick and drift"):
            operators.kick_all(self.state.particles, accelerations, factor, scale)

    def _kick(self, forces: Forces, factors: Array, drift: float) -> float:
        with self._watch("kick and drift"):
            return operators.kick(self.state.particles, forces, factors, drift * BOX / self.law.box)
