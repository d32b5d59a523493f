"""Estimates of the sample noise in one run's curves, after any control variates."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import j0, jv, spherical_jn

from ginkaku.base.arrays import Array
from ginkaku.base.units import CRITICAL_DENSITY
from ginkaku.cosmology.tables import Tables
from ginkaku.trust.halos import expected_halos
from ginkaku.trust.simulated import Simulated

_ORDERS = {"P0": 0, "P2": 2, "P4": 4, "xi0": 0, "xi2": 2, "xi4": 4}
_RESPONSE = 2.3  # d ln P(k) / d (variance of longer modes), by one-loop theory
_TYPICAL_BIAS = 1.7  # of a sample, which sets its shot noise against its clustering


class RunNoise:
    """The sample noise of one snapshot's products. With `is_paired`, the noise of the mean of two paired runs."""

    def __init__(self, tables: Tables, labels: Mapping[str, Any], *, is_paired: bool) -> None:
        given, a = labels["parameters"], tables.scale_factor(labels["redshift"])
        box, spacing = given["size"], given["size"] / given["particles"]
        self._given, self._is_paired = given, is_paired
        self._rate = float(tables.growth_rate(np.array([0.1]), a)[0])
        self._run = Simulated.from_history(
            {},
            np.column_stack([tables.k, tables.power_cb(tables.k, a)]),
            box=box,
            spacing=spacing,
            particle_mass=tables.Omega_cb * CRITICAL_DENSITY * spacing**3,
            redshift=labels["redshift"],
        )

    def of(self, kind: str, column: str, curve: pd.DataFrame) -> Array:
        """Estimate the standard deviation of a column of one whole curve. It is NaN where there is no estimate."""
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
        elif (kind == "mass_function" and column in ("halos", "n_above")) or kind == "number_density":
            rest = np.sqrt(values / (1 if column == "halos" else self._run.box**3))
        else:
            named = [name for name in (f"{column}_error", "error", "noise") if name in curve and name != column]
            rest = curve[named[0]].to_numpy(float) if named else values * np.nan
        return rest

    def _of_spectrum(self, column: str, curve: pd.DataFrame) -> Array:
        """Add the part of the Gaussian noise that control variates leave to the noise from mode coupling."""
        k, values = curve["k"].to_numpy(float), curve[column].to_numpy(float)
        modes = np.maximum(curve["modes"].to_numpy(float), 1)  # an empty shell has no value anyway
        pair, order = curve["pair"].iloc[0] if "pair" in curve else "cb-cb", _ORDERS.get(column, 0)
        name = "P0" if "pair" in curve else "P_cb"
        signal = abs(curve.get(f"{name}_cv", curve[name]).to_numpy())
        scale = abs(values / curve[name].to_numpy()) if column == "P_total" else 1
        density = 0.0 if pair == "cb-cb" else float(np.nan_to_num(curve["density"].iloc[0]))
        shot_noise = 1 / density if density else 0
        total = np.sqrt(signal * (signal + shot_noise / 2)) if pair == "halo-cb" else signal + shot_noise
        # The share of each shell's power that the control explains, or that still remembers a fixed amplitude.
        share = np.sqrt(1 - np.asarray(curve.get("cv_variance", 1.0)))
        if self._given["fixed"]:
            squared = k**2 * self._run.displacement**2 * (1 + ("axis" in curve) * self._rate * (2 + self._rate) / 3)
            share = np.maximum(share, np.exp(-squared) * signal / total)
        # A pair cancels the noise that is odd in the initial field. That is most of it, but for shot noise.
        odd = share * signal / total
        left = (1 - share**2) * ((1 - odd) / 2 if self._is_paired else 1)
        coupling = self._coupling(k, density)
        return np.sqrt(2 * (2 * order + 1) / modes * total**2 * left + (signal * coupling) ** 2) * scale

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
