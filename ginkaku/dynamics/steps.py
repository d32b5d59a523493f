"""Step control: the length of a mesh step, and the short-range steps that are nested in it. Times are tau = ln a."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.units import HUBBLE
from ginkaku.compute import messages, simd, threads
from ginkaku.compute.kernels import kernel
from ginkaku.cosmology.expansion import Expansion
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.gravity.walk import Forces
from ginkaku.spatial.particles import point

_DEEPEST = 24  # no short-range step is shorter than 2^-24 of its mesh step
_TICKS = 1 << _DEEPEST
_HALVES = np.array([[-1], [1]]) / 2.0 ** np.arange(1, _DEEPEST + 3)  # of each rung's step, backwards and forwards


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


class Substeps(ABC):
    """The short-range steps of one mesh step.

    A step may be as long as eta_global sqrt(eta_tree softening a calH^2 / |acceleration|).
    """

    def __init__(
        self, comm: MPI.Comm, accuracy: Accuracy, expansion: Expansion, softening: float, span: tuple[float, float]
    ) -> None:
        self._comm, self._expansion = comm, expansion
        self._tolerance = accuracy.eta_global**2 * accuracy.eta_tree * softening
        self.start, self.end = span
        self.time = self.start
        self.closing = np.zeros(_DEEPEST + 2)  # by rung, the kick factors that close the steps ending at `time`

    @abstractmethod
    def advance(self, forces: Forces, long_range: Array, rungs: Array) -> Array:
        """Start new steps for the targets of `forces`, and set `time` to when the next steps end.

        Gives each target's kick factor: the second half of its old step and the first half of its new one.
        """

    @abstractmethod
    def due(self, rungs: Array) -> Array | None:
        """The particles whose steps end at `time`, or None for all."""

    def _allowance(self) -> float:
        """The most that |acceleration| step^2 may be."""
        return self._tolerance * float(np.exp(3 * self.time) * self._expansion.hubble(self.time) ** 2)

    def _refuse(self) -> GinkakuError:
        return GinkakuError(
            f"at z = {np.exp(-self.time) - 1:.4g} a particle needs over {_TICKS} steps within one mesh step: "
            "raise softening or eta_tree"
        )


class GlobalSubsteps(Substeps):
    """The paper's scheme: all particles are on rung 0, with the step of the largest whole acceleration among them.

    The last step is cut short at the end of the mesh step.
    """

    def advance(self, forces: Forces, long_range: Array, rungs: Array) -> Array:
        found = threads.split(_strongest, len(forces.targets), forces, long_range)
        (strongest,) = messages.largest(self._comm, np.sqrt(max(found)))
        now, allowance = self.time, self._allowance()
        if not strongest * ((self.end - self.start) / _TICKS) ** 2 < allowance:
            raise self._refuse()
        self.time = self.end
        if strongest * (self.end - now) ** 2 > allowance:
            self.time = min(now + float(np.sqrt(allowance / strongest)), self.end)
        middle = (now + self.time) / 2
        opening, closing = self._expansion.kick([now, middle], [middle, self.time])
        factors = np.full(len(forces.targets), self.closing[0] + opening, np.float32)
        self.closing[0] = closing
        return factors

    def due(self, rungs: Array) -> None:
        return None


class _Ladder(NamedTuple):
    limit: float  # the squared acceleration that rung 0 bears; each further rung bears 16 times as much
    shallowest: int
    closing: Array
    opening: Array


class IndividualSubsteps(Substeps):
    """A particle on rung r takes steps of 2^-r mesh steps. It can move to a longer step only where one would begin.

    Only the short-range acceleration counts. The mesh force acts once a mesh step whatever the rung, so shorter steps
    for a particle in a smooth flow would gain nothing.
    """

    _tick = 0
    _opening: Array | None = None  # by rung, the kick factors that open the steps beginning at `time`
    _nested: Sequence[tuple[int, Array]] = ()  # for some rising rungs, the particles that are on it or deeper
    _nested_in: Array | None = None  # the rungs that those indices belong to

    def advance(self, forces: Forces, long_range: Array, rungs: Array) -> Array:
        length = self.end - self.start
        opening = self._half_kicks()[1] if self._opening is None else self._opening
        ladder = _Ladder((self._allowance() / length**2) ** 2, self._shallowest(), self.closing, opening)
        factors = np.empty(len(forces.targets), np.float32)
        found = threads.split(_assign_rungs, len(factors), forces, ladder, rungs, factors)
        deepest = int(messages.largest(self._comm, max(found))[0])
        if deepest > _DEEPEST:
            raise self._refuse()
        self._tick += _TICKS >> deepest
        self.time = self.end if self._tick == _TICKS else self.start + length * self._tick / _TICKS
        self.closing, self._opening = self._half_kicks()
        return factors

    def due(self, rungs: Array) -> Array:
        """Which particles are on a rung or deeper changes only when a shallower one is due, so few are searched."""
        shallowest = self._shallowest()
        nested = [entry for entry in self._nested if entry[0] <= shallowest and self._nested_in is rungs]
        if not nested:
            nested.append((shallowest, np.flatnonzero(rungs >= shallowest).astype(np.int32)))
        elif nested[-1][0] < shallowest:
            nested.append((shallowest, nested[-1][1][rungs[nested[-1][1]] >= shallowest]))
        self._nested, self._nested_in = nested, rungs
        return nested[-1][1]

    def _half_kicks(self) -> Array:
        """By rung, the factors before `time` and after it. Rungs that are not due are just kept in the mesh step."""
        middles = np.clip(self.time + (self.end - self.start) * _HALVES, self.start, self.end)
        return abs(self._expansion.kick(self.time, middles))

    def _shallowest(self) -> int:
        """The rung of the longest step that begins or ends at the present tick."""
        tick = self._tick % _TICKS
        return _DEEPEST + 1 - (tick & -tick).bit_length() if tick else 0


SUBSTEPS: dict[str, type[Substeps]] = {"global": GlobalSubsteps, "individual": IndividualSubsteps}


@kernel
def _strongest(start: int, stop: int, forces: Forces, long_range: Array) -> float:
    strongest = 0.0
    for target in range(np.uint64(start), np.uint64(stop)):
        whole = point(forces.accelerations, target) + point(long_range, forces.targets[target])
        strongest = max(strongest, simd.total(whole * whole))
    return strongest


@kernel
def _assign_rungs(start: int, stop: int, forces: Forces, ladder: _Ladder, rungs: Array, factors: Array) -> int:
    deepest = 0
    for target in range(np.uint64(start), np.uint64(stop)):
        acceleration = point(forces.accelerations, target)
        excess = simd.total(acceleration * acceleration) / ladder.limit
        exponent: int = int(np.float64(excess).view(np.int64) >> 52) - 1023  # floor(log2), with no branch and no call
        i, rung = np.uint32(forces.targets[target]), min(max((exponent >> 2) + 1, ladder.shallowest), _DEEPEST + 1)
        factors[target] = ladder.closing[rungs[i]] + ladder.opening[rung]
        rungs[i], deepest = rung, max(deepest, rung)
    return deepest
