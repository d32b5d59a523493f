"""The virial overdensity, from the collapse of a uniform sphere in a tabulated expansion history."""

import math
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError

_POINT = 1e-4  # of the scale factor: a sphere this small has collapsed, to 1e-6 of the time
_LEAD = 3.0  # the table must begin this much earlier in a, so that the sphere starts before it turns around
_EARLY = 0.02  # before this a, the overdensity hardly changes
_LATEST_ANGLE = 3.0  # of the cycloid, at which a sphere may start; it turns around at pi


def virial_overdensity(a_table: Array, E_table: Array, Omega: float, a: float) -> float:
    """The density of a sphere that collapses at `a` over the mean, for matter that has the density `Omega` today.

    Only that matter clusters. In units of H_0, with R = a at the mean density, d^2R/dt^2 = g R - Omega / (2 R^2), where
    g = (d^2a/dt^2) / a + Omega / (2 a^3) is the pull of all that is smooth. The virial theorem and the energy at
    turn-around give the final radius (Lahav et al. 1991; Wang & Steinhardt 1998):
    Omega / R_turn + g_turn R_turn^2 = Omega / (2 R) + 2 g R^2.
    """
    if a_table[0] * _LEAD > max(a, _EARLY) or a_table[0] * _LEAD > a_table[-1]:
        raise GinkakuError(f"the virial density needs tables that begin by z = {_LEAD / a - 1:.4g}")
    a = max(a, a_table[0] * _LEAD)
    first, last = math.log(max(a_table[0], a / 100)), math.log(a)
    times = np.linspace(first, last, 2048)
    log_E = CubicSpline(np.log(a_table), np.log(E_table))
    slopes, squares = log_E(times, 1), np.exp(2 * log_E(times))
    pulls = 1 + slopes + Omega / 2 * np.exp(-3 * times) / squares  # g / E^2
    rows, step = np.column_stack([slopes, pulls, np.log(squares)]).tolist(), (last - first) / (len(times) - 1)

    def motion(tau: float, state: Array) -> list[float]:
        # Plain floats are several times as fast as NumPy here, and this is called ten thousand times.
        place = (float(tau) - first) / step
        row = min(int(place), len(rows) - 2)
        slope, pull, log_square = [a + (place - row) * (b - a) for a, b in zip(rows[row], rows[row + 1], strict=True)]
        radius, rate = state.tolist()
        return [rate, pull * radius - Omega / 2 / radius**2 * math.exp(-log_square) - slope * rate]

    def collapses(tau: float, state: Array) -> float:
        return state[0] - _POINT * a

    collapses.terminal = True  # type: ignore[attr-defined]

    def path(angle: float) -> Any:
        """It starts on the cycloid of Einstein-de Sitter, at this development angle."""
        time, size = angle - math.sin(angle), 1 - math.cos(angle)
        radius = math.exp(first) * size / (4.5 * time**2) ** (1 / 3)
        start = [radius, radius * 1.5 * time * math.sin(angle) / size**2]
        events = [collapses, lambda tau, state: state[1]]
        return solve_ivp(motion, (first, last), start, "DOP853", events=events, rtol=1e-7, atol=1e-12)

    def lateness(angle: float) -> float:
        """About how long after `a` it collapses, in ln a."""
        end = path(angle)
        return end.t[-1] - last if end.status else (end.y[0, -1] / a) ** 1.5 - _POINT**1.5

    lead = math.exp((first - last) / 2)
    low, high = lead, min(8 * lead, _LATEST_ANGLE)  # in Einstein-de Sitter the angle is about 3.4 times `lead`
    if lateness(high) > 0:  # dark energy or curvature has slowed growth for long
        low, high = high, _LATEST_ANGLE
    elif lateness(low) < 0:  # a closed universe has lingered
        low, high = low / 100, low
    solved = path(brentq(lateness, low, high, rtol=1e-7))
    turn_time, turn_radius = solved.t_events[1][0], solved.y_events[1][0, 0]
    g_turn, g_end = np.interp([turn_time, last], times, pulls * squares)
    energy = Omega / turn_radius + g_turn * turn_radius**2
    return float((a / _virial_radius(Omega, g_end, energy, turn_radius)) ** 3)


def _virial_radius(Omega: float, g: float, energy: float, turn_radius: float) -> float:
    """The inner root, which is the stable one.

    Phantom energy can grow so fast after turn-around that there is none. The radius is then that at which the two
    roots merge, which keeps the overdensity continuous.
    """

    def surplus(radius: float) -> float:
        return Omega / (2 * radius) + 2 * g * radius**2 - energy

    largest = min(turn_radius, (Omega / (8 * g)) ** (1 / 3)) if g > 0 else turn_radius
    return largest if surplus(largest) >= 0 else brentq(surplus, 0.01 * largest, largest)
