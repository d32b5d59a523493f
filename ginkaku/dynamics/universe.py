"""All that the engine knows of cosmology."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.units import HUBBLE
from ginkaku.cosmology.expansion import Expansion
from ginkaku.cosmology.tables import Tables

_GROWTH_STEP = 2e-3  # in ln a; it gives D to 1e-6


@dataclass(frozen=True, kw_only=True)
class Universe:
    box: float  # Mpc/h
    Omega_cb: float  # the density that the particles carry, today, over the critical density
    expansion: Expansion
    boost: Callable[[Array, float], Array]  # B(k, a), with k in h/Mpc
    growth: Callable[[Array, float], Array]  # D(k, a); only its ratios at one k matter
    growth_rate: Callable[[Array, float], Array]  # f(k, a)

    @classmethod
    def of_tables(cls, box: float, tables: Tables) -> Self:
        return cls(
            box=box,
            Omega_cb=tables.Omega_cb,
            expansion=tables.expansion,
            boost=tables.boost,
            growth=tables.transfer_cb,
            growth_rate=tables.growth_rate,
        )

    @classmethod
    def without_boost(cls, box: float, Omega_cb: float, expansion: Expansion) -> Self:
        """Only the particles cluster, so all modes grow alike."""
        times, log_growth = _growing_mode(Omega_cb, expansion)
        rates = np.gradient(log_growth, times, edge_order=2)
        return cls(
            box=box,
            Omega_cb=Omega_cb,
            expansion=expansion,
            boost=no_boost,
            growth=partial(_at_every_k, times, np.exp(log_growth)),
            growth_rate=partial(_at_every_k, times, rates),
        )


def no_boost(k: Array, a: float) -> Array:
    return np.ones_like(k)


def _at_every_k(times: Array, values: Array, k: Array, a: float) -> Array:
    return np.full_like(k, np.interp(math.log(a), times, values))


def _growing_mode(Omega_cb: float, expansion: Expansion) -> tuple[Array, Array]:
    """ln a and ln D, by a leapfrog of short steps that starts with the growth rate Omega(a)^0.55."""
    first, last = expansion.span
    times = np.linspace(first, last, int((last - first) / _GROWTH_STEP) + 3)
    middles = np.append(first, (times[:-1] + times[1:]) / 2)
    kicks, drifts = expansion.kick(middles[:-1], middles[1:]), expansion.drift(times[:-1], times[1:])
    a, hubble = math.exp(first), float(expansion.hubble(first))
    growth, velocity = [1.0], a**2 * hubble * (Omega_cb * HUBBLE**2 / (a**3 * hubble**2)) ** 0.55
    for kick, drift in zip(kicks.tolist(), drifts.tolist(), strict=True):
        velocity += 1.5 * Omega_cb * HUBBLE**2 * growth[-1] * kick
        growth.append(growth[-1] + velocity * drift)
    return times, np.log(growth)
