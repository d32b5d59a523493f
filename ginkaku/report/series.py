"""The sets of runs that a figure draws as one curve each, and how they are told apart.

A colour always stands for a cosmology, and a line or a marker for a box and its settings.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

from ginkaku.campaign.reading.catalogue import Catalogue

_MOST_NAMED = 10  # cosmologies; with more, the colour is that of a parameter
_MOST_DRAWN = 32
_MOST_VARIANTS = 8
_LINES: tuple[Any, ...] = (
    "-",
    "--",
    "-.",
    (0, (5, 1, 1, 1, 1, 1)),
    (0, (8, 2)),
    (0, (2, 1)),
    (0, (8, 1, 2, 1)),
    (0, (3, 3)),
)
_MARKERS = "os^Dv<>p"
_NOT_KEYS = ("cosmology", "realization", "flipped", "run", "redshift", "z_start")


class Series(NamedTuple):
    rows: pd.DataFrame
    colour: Any
    line: Any
    marker: str
    is_fixed: bool  # whether its runs have fixed amplitudes


class Palette:
    """It goes by the campaign's runs, so it is the same in every figure."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue, self._variants = catalogue, dict[str, int]()
        self._boxes = list(catalogue.runs["box"].unique())
        runs = catalogue.runs.drop_duplicates("cosmology").set_index("cosmology")
        self.names, self._count, self._scale = list(runs.index), len(runs), None
        self._colours: dict[Any, Any] = {name: f"C{number}" for number, name in enumerate(runs.index)}
        self._drawn: dict[str, None] = {}
        if len(runs) > _MOST_NAMED:
            values = _most_telling(runs)
            self._scale = ScalarMappable(Normalize(values.min(), values.max()), colormaps["viridis"]), str(values.name)
            self._colours = dict(zip(runs.index, self._scale[0].to_rgba(values.to_numpy(float)), strict=True))
            self.names = list(values.sort_values(kind="stable").index)

    def series(self, kind: str, redshift: float) -> list[Series]:
        """Of many cosmologies, a sample that spans the colours."""
        products = self._catalogue.products
        present = set(products.loc[(products["kind"] == kind) & (products["redshift"] == redshift), "cosmology"])
        names = [name for name in self.names if name in present]
        names = [names[place] for place in np.unique(np.linspace(0, len(names) - 1, _MOST_DRAWN).round().astype(int))]
        table = self._catalogue.load(kind, redshift=redshift, cosmology=names)
        keys = [key for key in table.columns if key not in (*table.attrs["units"], *_NOT_KEYS)]
        if "contrasts" in keys:  # a response is of no one delta_b
            keys.remove("delta_b")
        ordered = table.sort_values("delta_b", key=abs, kind="stable") if "delta_b" in keys else table
        found = []
        for (name, *values), rows in ordered.groupby(["cosmology", *keys], sort=False, dropna=False):
            label = ", ".join(map(_word, keys, values))
            usual = self._boxes.index(label) if keys == ["box"] else len(self._variants)
            number = self._variants.setdefault(label, usual)
            if number < _MOST_VARIANTS:
                self._drawn[str(name)] = None
                runs = self._catalogue.runs
                is_fixed = bool(runs.loc[runs["run"].isin(rows["run"].unique()), "fixed"].any())
                found.append(Series(rows, self._colours[name], _LINES[number], _MARKERS[number], is_fixed))
        return found

    def explain(self, figure: Figure, title: str, *, markers: bool = False) -> None:
        """Give the figure its title, and its legend or colour bar."""
        variants = {
            label: number
            for label, number in sorted(self._variants.items(), key=lambda each: each[1])
            if number < _MOST_VARIANTS
        }
        handles = [
            Line2D([], [], color="grey", linestyle=_LINES[n], marker=_MARKERS[n] if markers else "", label=label)
            for label, n in variants.items()
        ]
        if self._scale is None:
            handles = [
                Line2D([], [], color=self._colours[name], linewidth=3, label=name) for name in self._drawn
            ] + handles
        else:
            figure.colorbar(self._scale[0], ax=figure.axes, label=self._scale[1], shrink=0.6)
            title += f"\n{len(self._drawn)} of {self._count} cosmologies"
        if len(variants) < len(self._variants):
            title += f"\nonly {len(variants)} of {len(self._variants)} sets of runs"
        if handles:
            figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 5), frameon=False)
        figure.suptitle(title)


def last_redshift(catalogue: Catalogue, kind: str) -> float:
    return float(catalogue.products.loc[catalogue.products["kind"] == kind, "redshift"].min())


def _most_telling(runs: pd.DataFrame) -> "pd.Series[Any]":
    """A parameter that varies among the cosmologies, or else their number."""
    for name in ("sigma8", "Omega_m"):
        if runs[name].notna().all() and runs[name].max() > 1.001 * runs[name].min():
            return runs[name]
    return pd.Series(range(len(runs)), runs.index, name="cosmology, in the spec's order")


def _word(key: str, value: object) -> str:
    if key == "box":
        return str(value)
    return f"{key} {str(value)[: 30 if key == 'contrasts' else 12]}"


def finish(axes: Axes, lacking: str, **settings: object) -> None:
    """Label a panel, and say so if it had nothing to show."""
    if not axes.has_data():
        axes.text(0.5, 0.5, lacking, transform=axes.transAxes, horizontalalignment="center", color="grey")
        settings = {key: value for key, value in settings.items() if not key.endswith("scale")}
    axes.set(**settings)
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":  # Matplotlib's own labels and minor ticks take most of a figure's time
            low, high = sorted(axis.get_view_interval())
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 50 * low else (1,)))
            axis.set_major_formatter(lambda value, _: _as_power(value))
            axis.set_minor_locator(NullLocator())


def _as_power(value: float) -> str:
    if 1e-2 <= value <= 1e3:
        return f"{value:g}"
    factor, _, exponent = f"{value:.2e}".partition("e")
    power = "10" + str(int(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return power if factor == "1.00" else f"{float(factor):g}·{power}"
