"""Step control: the length of a mesh step, and the short-range steps that are nested in it. Times are tau = ln a."""

from abc import ABC, abstractmethod

import numpy as np
from mpi4py import MPI

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.compute import messages, threads
from ginkaku.compute.kernels import inlined, kernel
from ginkaku.cosmology.expansion import Expansion
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.gravity.walk import Forces

_DEEPEST = 24  # no short-range step is shorter than 2^-24 of its mesh step
_TICKS = 1 << _DEEPEST


def mesh_step_limit(accuracy: Accuracy, expansion: Expansion, time: float, cell: float, rms_speed: float) -> float:
    """eta_global min(eta_pm H_g a calH / sigma_u, max_step), with calH = a H."""
    reach = accuracy.eta_pm * cell * np.exp(2 * time) * float(expansion.hubble(time))
    return accuracy.eta_global * (reach / rms_speed if reach < accuracy.max_step * rms_speed else accuracy.max_step)


class Substeps(ABC):
    """The short-range steps of one mesh step. A particle's `rung` selects its entry in the arrays of kick factors.

    A step may be as long as eta_global sqrt(eta_tree softening a calH^2 / |acceleration|), with the whole acceleration.
    """

    def __init__(
        self, comm: MPI.Comm, accuracy: Accuracy, expansion: Expansion, softening: float, span: tuple[float, float]
    ) -> None:
        self._comm, self._expansion = comm, expansion
        self._tolerance = accuracy.eta_global**2 * accuracy.eta_tree * softening
        self.start, self.end = span
        self.time = self.start

    @abstractmethod
    def advance(self, forces: Forces, long_range: Array, rungs: Array) -> tuple[Array, Array]:
        """Start new steps for the targets of `forces`, and set `time` to when the next steps end.

        Gives the kick factors by rung that open the steps now, and those that close the steps ending then.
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
    """All particles take the step of the most accelerated one, and the last step is cut short. All are on rung 0."""

    def advance(self, forces: Forces, long_range: Array, rungs: Array) -> tuple[Array, Array]:
        found = [0.0]
        threads.split(lambda *span: found.append(_strongest(*span, forces, long_range)), len(forces.targets))
        (strongest,) = messages.largest(self._comm, np.sqrt(max(found)))
        now, allowance = self.time, self._allowance()
        if not strongest * ((self.end - self.start) / _TICKS) ** 2 < allowance:
            raise self._refuse()
        self.time = self.end
        if strongest * (self.end - now) ** 2 > allowance:
            self.time = min(now + float(np.sqrt(allowance / strongest)), self.end)
        middle = (now + self.time) / 2
        opening, closing = self._expansion.kick([[now], [middle]], [[middle], [self.time]])
        return opening, closing

    def due(self, rungs: Array) -> None:
        return None


class IndividualSubsteps(Substeps):
    """A particle on rung r takes steps of 2^-r mesh steps. It can move to a longer step only where one would begin."""

    _tick = 0

    def advance(self, forces: Forces, long_range: Array, rungs: Array) -> tuple[Array, Array]:
        length = self.end - self.start
        found, arguments = [0], (forces, long_range, (self._allowance() / length**2) ** 2, self._shallowest(), rungs)
        threads.split(lambda *span: found.append(_assign_rungs(*span, *arguments)), len(forces.targets))
        deepest = int(messages.largest(self._comm, max(found))[0])
        if deepest > _DEEPEST:
            raise self._refuse()
        now = self.time
        self._tick += _TICKS >> deepest
        self.time = self.end if self._tick == _TICKS else self.start + length * self._tick / _TICKS
        halves = length / 2.0 ** np.arange(1, deepest + 2)
        # Only the rungs whose steps begin now, or end then, are ever used; the others are kept inside the mesh step.
        starts = [np.full_like(halves, now), np.maximum(self.time - halves, self.start)]
        opening, closing = self._expansion.kick(starts, [np.minimum(now + halves, self.end), np.full_like(halves, self.time)])
        return opening, closing

    def due(self, rungs: Array) -> Array:
        return np.flatnonzero(rungs >= self._shallowest())

    def _shallowest(self) -> int:
        """The rung of the longest step that begins or ends at the present tick."""
        tick = self._tick % _TICKS
        return _DEEPEST + 1 - (tick & -tick).bit_length() if tick else 0


SUBSTEPS: dict[str, type[Substeps]] = {"global": GlobalSubsteps, "individual": IndividualSubsteps}


@inlined
def _squared_acceleration(forces: Forces, long_range: Array, target: int) -> float:
    i, squared = np.uint32(forces.targets[target]), 0.0
    for axis in range(3):
        whole = np.float64(forces.accelerations[target, axis] + long_range[i, axis])
        squared += whole * whole
    return squared


@kernel
def _strongest(start: int, stop: int, forces: Forces, long_range: Array) -> float:
    strongest = 0.0
    for target in range(np.uint64(start), np.uint64(stop)):
        strongest = max(strongest, _squared_acceleration(forces, long_range, target))
    return strongest


@kernel
def _assign_rungs(
    start: int, stop: int, forces: Forces, long_range: Array, limit: float, shallowest: int, rungs: Array
) -> int:
    """`limit` is the squared acceleration that rung 0 bears, and each further rung bears 16 times as much."""
    deepest, limit = 0, limit * 16.0**shallowest
    for target in range(np.uint64(start), np.uint64(stop)):
        squared, rung, borne = _squared_acceleration(forces, long_range, target), shallowest, limit
        while squared > borne and rung <= _DEEPEST:
            rung, borne = rung + 1, 16 * borne
        rungs[forces.targets[target]] = rung
        deepest = max(deepest, rung)
    return deepest
