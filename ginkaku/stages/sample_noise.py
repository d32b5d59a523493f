"""The sample noise of one run's curves: the part that its known initial field explains, and the size of the rest."""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander
from scipy.special import j0, jv, spherical_jn

from ginkaku.base.arrays import Array
from ginkaku.base.units import CRITICAL_DENSITY
from ginkaku.cosmology.tables import Tables
from ginkaku.initial.field import white_noise
from ginkaku.trust.halos import expected_halos
from ginkaku.trust.simulated import Simulated

_SHELLS = 32  # whose modes are made again. The noise of higher ones is under 1.3%, and stays in the error
_ORDERS = {"P0": 0, "P2": 2, "P4": 4, "xi0": 0, "xi2": 2, "xi4": 4}
_RESPONSE = 2.3  # d ln P(k) / d (variance of longer modes), by one-loop theory
_TYPICAL_BIAS = 1.7  # of a sample, which sets its shot noise against its clustering
_BIASES = np.geomspace(0.3, 12, 120)


class Noise(NamedTuple):
    """The known and the remaining noise of each row, both in the unit of the statistic."""

    known: Array  # what this run's initial amplitudes add to it
    rest: Array  # the standard deviation of the remainder; NaN where there is no estimate


class RunNoise:
    """The sample noise of one snapshot's products. With `is_paired`, the noise of the mean of two paired runs."""

    def __init__(self, tables: Tables, labels: Mapping[str, Any], *, is_paired: bool) -> None:
        given, a = labels["parameters"], tables.scale_factor(labels["redshift"])
        box, spacing = given["size"], given["size"] / given["particles"]
        self._given, self._realization, self._is_paired = given, labels["realization"], is_paired
        self._rate = float(tables.growth_rate(np.array([0.1]), a)[0])
        self._run = Simulated.from_history(
            {},
            np.column_stack([tables.k, tables.power_cb(tables.k, a)]),
            box=box,
            spacing=spacing,
            particle_mass=tables.Omega_cb * CRITICAL_DENSITY * spacing**3,
            redshift=labels["redshift"],
        )

    def of(self, kind: str, column: str, curve: pd.DataFrame) -> Noise:
        """Estimate the noise in a column of one whole curve."""
        values = curve[column].to_numpy(float)
        if kind in ("power", "multipoles"):
            return self._of_spectrum(column, curve)
        if kind == "alignment_power":
            total = abs(curve["P0_raw"].to_numpy()) + curve["shot_noise"].to_numpy()
            if (
                curve["spectrum"].iloc[0] == "deltaE"
            ):  # the shape noise of about 0.17 in gamma, times the density's power
                total = np.sqrt(total**2 + self._run.power(curve["k"].to_numpy()) * 0.03 / curve["density"].to_numpy())
            rest = total * np.sqrt(2 * (2 * _ORDERS[column] + 1) / curve["modes"].to_numpy())
        elif kind == "clean_power":
            k = curve["k"].to_numpy()
            rest = abs(values) * self._coupling(k, curve["density"].iloc[0] if curve["pair"].iloc[0] != "cb-cb" else 0)
        elif kind in ("correlation", "correlation_multipoles", "projected") and column[3:] not in ("linear", "tree"):
            rest = self._of_pairs(kind, column, curve)
        elif f"{column}_scatter" in curve and kind == "scaling_relations":
            rest = values * np.log(10) * (curve[f"{column}_scatter"] / np.sqrt(curve["halos"])).to_numpy()
        elif kind == "mass_function" and column in ("halos", "n_above"):
            rest = np.sqrt(values / (self._run.box**3 if column == "n_above" else 1))
        else:
            named = [name for name in (f"{column}_error", "error", "noise") if name in curve and name != column]
            rest = curve[named[0]].to_numpy(float) if named else values * np.nan
        return Noise(np.zeros(len(values)), rest)

    def _of_spectrum(self, column: str, curve: pd.DataFrame) -> Noise:
        """Use the initial field as a control variate: each mode keeps the share G^2 of its linear power."""
        k, modes, values = (curve[name].to_numpy(float) for name in ("k", "modes", column))
        modes = np.maximum(modes, 1)  # an empty shell has no value anyway
        pair, order = curve["pair"].iloc[0] if "pair" in curve else "cb-cb", _ORDERS.get(column, 0)
        monopole = curve["P0" if "pair" in curve else "P_cb"].to_numpy()
        edges = np.append(curve["k_lo"], curve["k_hi"].iloc[-1]) * self._run.box / (2 * np.pi)
        terms = self._kaiser_terms(curve["axis"].iloc[0] if "axis" in curve else None, edges)
        weights = self._kaiser_weights(pair, terms[0, :, 0], monopole, modes)
        own, mean = np.einsum("t,etls->els", weights, terms)
        known, excess = np.zeros((2, len(k)))
        known[: own.shape[1]], excess[: own.shape[1]] = (own - mean)[order // 2], (own - mean)[0]
        scale = values / monopole if column == "P_total" else 1
        # The share of each shell's power that still remembers its initial amplitude.
        squared = k**2 * self._run.displacement**2 * (1 + ("axis" in curve) * self._rate * (2 + self._rate) / 3)
        density = 0.0 if pair == "cb-cb" else float(np.nan_to_num(curve["density"].iloc[0]))
        signal, shot_noise = abs(monopole - excess), 1 / density if density else 0
        total = np.sqrt(signal * (signal + shot_noise / 2)) if pair == "halo-cb" else signal + shot_noise
        is_known = self._given["fixed"] | (np.arange(len(k)) < own.shape[1])
        share = np.exp(-squared) * signal / total * is_known
        left = (1 - share) ** 2 * (1 + share) / 2 if self._is_paired else 1 - share**2
        variance = 2 * (2 * order + 1) / modes * total**2 * left + (signal * self._coupling(k, density)) ** 2
        return Noise(known * scale, np.sqrt(variance) * scale)

    def _kaiser_weights(self, pair: str, monopoles: Array, measured: Array, modes: Array) -> Array:
        """Return the factors of mu^0, mu^2 and mu^4 in Kaiser's formula, for the bias that fits the first shells."""
        first, rate = np.ones(1) if pair == "cb-cb" else _BIASES, self._rate
        second = np.ones_like(first) if pair == "halo-cb" else first
        weights = np.column_stack([first * second, (first + second) * rate, np.full_like(first, rate**2)])
        misses = (weights @ monopoles[:, :4] - np.nan_to_num(measured[: monopoles.shape[1]][:4])) ** 2 @ modes[
            : monopoles.shape[1]
        ][:4]
        return weights[np.nan_to_num(misses).argmin()]

    def _kaiser_terms(self, axis: str | None, edges: Array) -> Array:
        """Return the multipoles of the damped linear power times powers of mu^2, as [own or mean, power, order, shell].

        The shells' `edges` are in fundamental wavenumbers. With no axis, only the first power is there.
        """
        if axis == "mean":
            return np.mean([self._kaiser_terms(each, edges) for each in "xyz"], axis=0)
        given = self._given
        shells = min(_SHELLS, (given.get("modes_of", given["particles"]) - 1) // 2)
        vectors, amplitudes = _initial_modes(given["seed"], self._realization, shells, given["fixed"])
        lengths = np.linalg.norm(vectors, axis=0)
        k, cosines = 2 * np.pi / given["size"] * lengths, vectors["xyz".index(axis)] / lengths if axis else 0 * lengths
        damping = np.exp(-((k * self._run.displacement) ** 2) * (1 + self._rate * (2 + self._rate) * cosines**2))
        powers = self._run.power(k) * damping * cosines ** np.array([[0], [2], [4]])
        legendre, terms = legvander(cosines, 4)[:, ::2], np.zeros((2, 3, 3, (edges[1:] < shells + 0.5 + 1e-9).sum()))
        for shell in range(terms.shape[-1]):
            inside = np.searchsorted(edges, lengths * (1 + 1e-12), side="right") == shell + 1
            values = np.concatenate([powers[:, inside] * amplitudes[inside], powers[:, inside]])
            orders = 3 if axis and edges[shell + 1] > 1.5 + 1e-9 else 1
            terms[..., :orders, shell] = np.linalg.lstsq(legendre[inside, :orders], values.T)[0].T.reshape(2, 3, -1)
        return terms

    def _coupling(self, k: Array, density: float) -> Array:
        """Return the relative noise that all small scales share: from the long modes, and from the largest haloes."""
        run = self._run
        q = np.geomspace(np.pi / run.box, max(k.max(), 4 * np.pi / run.box), 200)
        squares = np.cumsum(q**2 * run.power(q) ** 2 * np.gradient(q)) / (np.pi**2 * run.box**3)
        response = _RESPONSE / (1 + run.variance_below(k) / 1.5) * (0.4 if self._given["fixed"] else 1)
        variance = np.interp(k / 2, q, squares, left=0) * response**2
        if density:
            return np.sqrt(variance + 1 / (density * run.box**3))
        shares, counts, radii = self._halos
        one_halo = shares**2 / (1 + np.outer(k, 0.35 * radii) ** 2) ** 2 * run.box**3
        poisson = one_halo**2 @ counts / (run.power(k) + one_halo @ counts) ** 2
        # On linear scales the largest haloes are no noise of their own, since mass and momentum are conserved.
        return np.sqrt(variance + poisson * np.expm1(-((k * run.displacement) ** 2) / 4) ** 2)

    @cached_property
    def _halos(self) -> tuple[Array, Array, Array]:
        """Bins of halo mass: a halo's share of the box's mass, the number of haloes, and a halo's radius."""
        run, edges = self._run, np.geomspace(1e12, 1e16, 41)
        shares = np.sqrt(edges[1:] * edges[:-1]) / run.particle_mass * (run.spacing / run.box) ** 3
        counts = expected_halos(run, edges)
        return shares, counts * (counts[::-1].cumsum()[::-1] > 0.3), run.box * np.cbrt(3 * shares / (800 * np.pi))

    def _of_pairs(self, kind: str, column: str, curve: pd.DataFrame) -> Array:
        """Add up Gaussian modes and the Poisson noise of the pairs. The bias cancels, but for shot noise."""
        run, pair, order = self._run, curve["pair"].iloc[0], _ORDERS.get(column, 0)
        x = next(name for name in "rsR" if name in curve)
        r, values = curve[x].to_numpy(), abs(curve["xi0" if x == "s" else column].to_numpy())
        k = np.linspace(np.pi / run.box, 2, 4000)
        power, density = run.power(k) * np.exp(-(k**2) / 2), 0.0 if pair == "cb-cb" else curve["density"].iloc[0]
        if x == "R":
            measure, window = k / (2 * np.pi), j0(np.outer(r, k)) if pair == "halo-halo" else jv(2, np.outer(r, k))
            # wp reaches through only a part of the box, and each axis gives nearly an estimate of its own.
            depth = 2 * curve["pi_max"].iloc[0] / run.box if pair == "halo-halo" else 1
            isotropic, volume = window, run.box**2 * (1 if column[-2] == "_" else 2) / depth
        else:
            measure, volume = k**2 / (2 * np.pi**2), run.box**3 / (2 * order + 1)
            isotropic, window = spherical_jn(0, np.outer(r, k)), spherical_jn(order, np.outer(r, k))
        shot_noise = 1 / (density * _TYPICAL_BIAS**2) / (2 if pair == "halo-halo" else 4) if density else 0
        is_removed = self._given["fixed"] or column == "xi"
        kept = 1 - np.exp(-2 * (k * run.displacement) ** 2) * is_removed
        step, squares = k[1] - k[0], power**2 * kept + 4 * power * shot_noise
        gaussian = np.sqrt(2 * window**2 @ (measure * squares) * step / volume)
        linear, size = (
            np.maximum.accumulate(abs(each)[::-1])[::-1] for each in (isotropic @ (measure * power), values)
        )
        shared = np.hypot(gaussian / (linear * step), self._coupling(1 / r, density)) * size
        offset = {"wp": 2 * curve["pi_max"].iloc[0], "De": 0}[column[:2]] if x == "R" else 1
        pairs = np.where(curve["pairs"] > 0, curve["pairs"] / (1 if x == "r" else 3), np.inf)
        noise = np.hypot(shared, (values + offset) * np.sqrt((2 * order + 1) / pairs))
        return np.hypot(noise * (1 - curve["T2"]), curve.get("model_error", 0)).to_numpy() if column == "xi" else noise


@lru_cache(maxsize=8)
def _initial_modes(seed: int, realization: int, shells: int, fixed: bool) -> tuple[Array, Array]:
    """Return the integer wavevectors of the first shells, one of each two opposite ones, and their |white noise|^2."""
    x, y, z = vectors = np.indices((2 * shells + 1,) * 3).reshape(3, -1) - shells
    is_used = (np.rint(np.linalg.norm(vectors, axis=0)) <= shells) & ((z * 4 * shells + y) * 4 * shells + x > 0)
    x, y, z = vectors[:, is_used]
    return vectors[:, is_used], abs(white_noise(seed, realization, (x, y, z), fixed=fixed)) ** 2
