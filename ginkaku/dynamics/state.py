"""What a simulation holds in the pause of a mesh step: after the drift to its end, and before the forces there."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.spatial.particles import Particles


@dataclass(kw_only=True)
class State:
    """Everything else follows from this, so a run that goes on from it on the same ranks is the same to the bit."""

    particles: Particles
    rungs: Array  # (n,) uint8
    work: Array  # (n,) float32: what each cost in this step, by which the next domains are cut
    time: float  # ln a
    shifts: int  # of the mesh, since the last output
    mesh_kick: float  # the kick factors that close the step, or zero if none is owed: of the mesh force,
    closing: Array  # and of the short-range force, by rung
    began: float | None = None  # ln a at the start of the step, if its closing kicks are owed

    @classmethod
    def at_start(cls, particles: Particles, a: float) -> Self:
        """From positions and velocities that belong to the same time, so that no kick is owed."""
        rungs, work = np.zeros(len(particles), np.uint8), np.ones(len(particles), np.float32)
        owed = np.zeros(1, np.float32)
        return cls(particles=particles, rungs=rungs, work=work, time=math.log(a), shifts=0, mesh_kick=0.0, closing=owed)
