"""Step control: the length of a mesh step, and the short-range steps that are nested in it. Times are tau = ln a."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.units import HUBBLE
from ginkaku.compute import messages, simd, threads
from ginkaku.compute.comm import Comm
from ginkaku.compute.kernels import kernel
from ginkaku.cosmology.expansion import Expansion
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.gravity.walk import Forces
from ginkaku.spatial.particles import point
from ginkaku.spatial.sorting import MAX_ON_A_RANK, at_least

_DEEPEST = 24  # no short-range step is shorter than 2^-24 of its mesh step
_TICKS = 1 << _DEEPEST
_HALVES = np.array([[-1], [1]]) / 2.0 ** np.arange(1, _DEEPEST + 3)  # of each rung's step, backwards and forwards
_AHEAD = 32  # ticks whose factors are integrated together, for little more than the cost of one


def mesh_step_limit(
    accuracy: Accuracy, expansion: Expansion, time: float, cell: float, rms_speed: float, Omega_cb: float
) -> float:
    """eta_global min(eta_pm H_g a calH / sigma_u, max_step), with calH = a H.

    Where a separate universe nears its turn-around, a step in ln a spans many times of free fall. So max_step is
    shortened by sqrt(2 / Omega_cb(a)) once that is below 1.
    """
    hubble = float(expansion.hubble(time))
    reach = accuracy.eta_pm * cell * np.exp(2 * time) * hubble
    longest = accuracy.max_step * min(1, hubble / HUBBLE * np.sqrt(2 * np.exp(3 * time) / Omega_cb))
    return accuracy.eta_global * (reach / rms_speed if reach < longest * rms_speed else longest)


class MeshStep(NamedTuple):
    """What the short-range steps need to know of the mesh step that they are nested in."""

    start: float
    end: float
    owed: Array  # by rung, the kick factors that close the steps before `start`
    opening: float  # the kick factors of a particle that takes the whole of it in one step
    closing: float


class Substeps(ABC):
    """The short-range steps of one mesh step.

    A step may be as long as eta_global sqrt(eta_tree softening a calH^2 / |acceleration|). If eta_crowding is set, it
    may also be no longer than eta_global eta_crowding sqrt(a calH^2 / crowding).
    """

    batch: int  # about how many targets `open` should get at a time, for each thread

    def __init__(self, comm: Comm, accuracy: Accuracy, expansion: Expansion, softening: float, step: MeshStep) -> None:
        self._comm, self._expansion, self._step = comm, expansion, step
        self._tolerance = accuracy.eta_global**2 * accuracy.eta_tree * softening
        # In Mpc/h. A crowding limits the step as an acceleration of this many times its size would.
        self._crowding_length = accuracy.eta_tree * softening / (accuracy.eta_crowding or math.inf) ** 2
        self.start, self.end = step.start, step.end
        self.time = self.start
        self.drift = 0.0  # the drift factor from `start` to `time`
        self.closing = step.owed.astype(np.float64)  # by rung, the kick factors that close the steps ending at `time`

    @abstractmethod
    def open(self, forces: Forces, long_range: Array | None, rungs: Array) -> tuple[Array, int]:
        """Start new steps for the targets of `forces`.

        Gives each target's kick factor, which is the second half of its old step and the first half of its new one,
        and the deepest rung among them. Only global steps need the mesh accelerations `long_range`.
        """

    @abstractmethod
    def advance(self, deepest: int) -> None:
        """Set `time` to when the next steps end, given the deepest rung that any rank has just opened."""

    @abstractmethod
    def due(self, rungs: Array) -> Array | None:
        """The particles whose steps end at `time`, or None for all."""

    def _allowance(self, time: ArrayLike) -> Array:
        """The most that |acceleration| step^2 may be."""
        return self._tolerance * np.exp(time) ** 3 * self._expansion.hubble(time) ** 2

    def _refuse(self) -> GinkakuError:
        return GinkakuError(
            f"at z = {np.exp(-self.time) - 1:.4g} a particle needs over {_TICKS} steps within one mesh step: "
            "raise softening or eta_tree"
        )


class GlobalSubsteps(Substeps):
    """The paper's scheme: all particles are on rung 0, with the step of the largest whole acceleration among them.

    The last step is cut short at the end of the mesh step.
    """

    batch = MAX_ON_A_RANK  # the step depends on all of them
    _next: float  # the end of the step that is open
    _next_closing: float  # the kick factor that will close it

    def open(self, forces: Forces, long_range: Array | None, rungs: Array) -> tuple[Array, int]:
        found = threads.split(_strongest, len(forces.targets), forces, long_range, self._crowding_length)
        (strongest,) = messages.largest(self._comm, np.sqrt(max(found)))
        allowance = float(self._allowance(self.time))
        if not strongest * ((self.end - self.start) / _TICKS) ** 2 < allowance:
            raise self._refuse()
        self._next = self.end
        if strongest * (self.end - self.time) ** 2 > allowance:
            self._next = min(self.time + float(np.sqrt(allowance / strongest)), self.end)
        opening, self._next_closing = self._half_kicks()
        return np.full(len(forces.targets), self.closing[0] + opening, np.float32), 0

    def advance(self, deepest: int) -> None:
        self.closing[0] = self._next_closing
        self.time, self.drift = self._next, float(self._expansion.drift(self.start, self._next))

    def due(self, rungs: Array) -> None:
        return None

    def _half_kicks(self) -> tuple[float, float]:
        """The factors that open and close the step that is open."""
        if (self.time, self._next) == (self.start, self.end):
            return self._step.opening, self._step.closing
        middle = (self.time + self._next) / 2
        return float(self._expansion.kick(self.time, middle)), float(self._expansion.kick(middle, self._next))


class _Tick(NamedTuple):
    """What the steps that end or begin at one tick need."""

    time: float
    drift: float
    limit: float  # the squared acceleration that rung 0 bears; each further rung bears 16 times as much
    shallowest: int  # the rung of the longest of them
    closing: Array  # by rung, the kick factors before `time`
    opening: Array  # and after it


class IndividualSubsteps(Substeps):
    """A particle on rung r takes steps of 2^-r mesh steps. It can move to a longer step only where one would begin.

    Only the short-range acceleration counts. The mesh force acts once a mesh step whatever the rung, so shorter steps
    for a particle in a smooth flow would gain nothing.
    """

    batch = 1 << 15  # whose forces stay in the cache until they are applied

    def __init__(self, comm: Comm, accuracy: Accuracy, expansion: Expansion, softening: float, step: MeshStep) -> None:
        super().__init__(comm, accuracy, expansion, softening, step)
        first = self._ticks_at(np.array([0]))[0]
        self._tick, self._ahead = 0, {0: first._replace(closing=self.closing)}
        self._nested: list[tuple[int, Array]] = []  # for some rising rungs, the particles that are on it or deeper
        self._nested_in: Array | None = None  # the rungs that those indices belong to

    def open(self, forces: Forces, long_range: Array | None, rungs: Array) -> tuple[Array, int]:
        factors, now = np.empty(len(forces.targets), np.float32), self._ahead[self._tick]
        found = threads.split(_assign_rungs, len(factors), forces, self._crowding_length, now, rungs, factors)
        return factors, max(found)

    def advance(self, deepest: int) -> None:
        if deepest > _DEEPEST:
            raise self._refuse()
        stride = _TICKS >> deepest
        self._tick += stride
        if self._tick not in self._ahead:
            self._ahead = self._ticks_at(np.array(range(self._tick, _TICKS + 1, stride)[:_AHEAD]))
        now = self._ahead[self._tick]
        self.time, self.drift, self.closing = now.time, now.drift, now.closing

    def due(self, rungs: Array) -> Array:
        """Which particles are on a rung or deeper changes only when a shallower one is due, so few are searched."""
        shallowest = self._ahead[self._tick].shallowest
        nested = [entry for entry in self._nested if entry[0] <= shallowest and self._nested_in is rungs]
        if not nested or nested[-1][0] < shallowest:
            nested.append((shallowest, at_least(rungs, shallowest, nested[-1][1] if nested else None)))
        self._nested, self._nested_in = nested, rungs
        return nested[-1][1]

    def _ticks_at(self, ticks: Array) -> dict[int, _Tick]:
        """The half steps of rungs that are not due are just kept within the mesh step."""
        length = self.end - self.start
        times = np.where(ticks == _TICKS, self.end, self.start + length * ticks / _TICKS)
        drifts, limits = self._expansion.drift(self.start, times), (self._allowance(times) / length**2) ** 2
        at = times[:, None, None]
        kicks = abs(self._expansion.kick(at, np.clip(at + length * _HALVES, self.start, self.end)))
        kicks[ticks == 0, 1, 0], kicks[ticks == _TICKS, 0, 0] = self._step.opening, self._step.closing
        rows = zip(ticks.tolist(), times.tolist(), drifts.tolist(), limits.tolist(), kicks, strict=True)
        return {
            tick: _Tick(time, drift, limit, _shallowest(tick), *halves) for tick, time, drift, limit, halves in rows
        }


def _shallowest(tick: int) -> int:
    return _DEEPEST + 1 - (tick & -tick).bit_length() if tick % _TICKS else 0


SUBSTEPS: dict[str, type[Substeps]] = {"global": GlobalSubsteps, "individual": IndividualSubsteps}


@kernel
def _strongest(start: int, stop: int, forces: Forces, long_range: Array, crowding_length: float) -> float:
    strongest = 0.0
    for target in range(np.uint64(start), np.uint64(stop)):
        whole = point(forces.accelerations, target) + point(long_range, forces.targets[target])
        strongest = max(strongest, simd.total(whole * whole), (crowding_length * forces.crowding[target]) ** 2)
    return strongest


@kernel
def _assign_rungs(
    start: int, stop: int, forces: Forces, crowding_length: float, now: _Tick, rungs: Array, factors: Array
) -> int:
    deepest = 0
    for target in range(np.uint64(start), np.uint64(stop)):
        x, y, z = forces.accelerations[target, 0], forces.accelerations[target, 1], forces.accelerations[target, 2]
        squared = max(x * x + y * y + z * z, (crowding_length * forces.crowding[target]) ** 2)
        excess = squared / now.limit
        exponent: int = int(np.float64(excess).view(np.int64) >> 52) - 1023  # floor(log2), with no branch and no call
        i, rung = np.uint32(forces.targets[target]), min(max((exponent >> 2) + 1, now.shallowest), _DEEPEST + 1)
        factors[target] = now.closing[rungs[i]] + now.opening[rung]
        rungs[i], deepest = rung, max(deepest, rung)
    return deepest
