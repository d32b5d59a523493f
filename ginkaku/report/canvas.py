"""The canvas that a product draws its figure on: the panels, and the campaign's runs as series.

A colour always stands for a cosmology, and a line or a marker for a box and its settings.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.units import for_people
from ginkaku.campaign.reading.catalogue import Catalogue
from ginkaku.files.products import StoredProduct
from ginkaku.report.series import Series
from ginkaku.report.skies import draw_sky

_MOST_NAMED = 10  # cosmologies; with more, the colour is that of a parameter
_MOST_DRAWN = 32
_MOST_VARIANTS = 8
_MOST_PANELS, _ACROSS = 6, 3
_MOST_CURVES = 12  # of one product
_WIDE = 100  # a ratio of the largest value to the least, beyond which an axis is logarithmic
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


class Canvas:
    """The figure of one product. Its colours go by the campaign's runs, so they are the same in every figure."""

    def __init__(self, catalogue: Catalogue, kind: str) -> None:
        self.catalogue, self.figure, self._variants = catalogue, Figure(layout="constrained"), dict[str, int]()
        self.redshifts = np.sort(self.products(kind)["redshift"].unique())
        self.redshift = float(self.redshifts[0])  # the last, which most figures show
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

    def products(self, kind: str, redshift: float | None = None) -> pd.DataFrame:
        """Return the catalogue's rows of one kind."""
        rows = self.catalogue.products.query("kind == @kind")
        return rows if redshift is None else rows[rows["redshift"] == redshift]

    def open(self, path: str) -> StoredProduct:
        return StoredProduct(self.catalogue.folder / path)

    def panels(self, down: int, across: int, size: tuple[float, float], **options: Any) -> Any:
        """Give the figure its size in inches, and return its panels by row and column."""
        self.figure.set_size_inches(size)
        return self.figure.subplots(down, across, squeeze=False, **options)

    def series(self, kind: str, redshift: float | None = None) -> list[Series]:
        """Load a kind at one redshift, by default the last. Of many cosmologies, take a subset spanning the colours."""
        redshift = self.redshift if redshift is None else redshift
        present = set(self.products(kind, redshift)["cosmology"])
        names = [name for name in self.names if name in present]
        names = [names[place] for place in np.unique(np.linspace(0, len(names) - 1, _MOST_DRAWN).round().astype(int))]
        table = self.catalogue.load(kind, redshift=redshift, cosmology=names)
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
                runs = self.catalogue.runs
                is_fixed = bool(runs.loc[runs["run"].isin(rows["run"].unique()), "fixed"].any())
                found.append(
                    Series(self.catalogue, rows, self._colours[name], _LINES[number], _MARKERS[number], is_fixed)
                )
        return found

    def draw_sample(self, kind: str, x: str, panels: list[tuple[str, str, int, str]], title: str) -> None:
        """Draw the trusted rows of the first sample that has any.

        Each panel has a query for its rows, a column, the power of x to multiply that by, and a label.
        """
        everything, across = self.series(kind), min(len(panels), _ACROSS)
        trusted = (name for series in everything for name in series.rows.query("trusted")["sample"])
        sample, down = (
            min((name for name in trusted if name and "*" not in name), default=""),
            -(-len(panels) // across),
        )
        grid = self.panels(down, across, (1.5 + 4 * across, 1.2 + 3.2 * down))
        for axes, (query, column, power, label) in zip(grid.flat, panels, strict=False):
            for series in everything:
                rows = series.rows[series.rows["sample"].isin(["", sample])].query(query)
                curve = series._replace(rows=rows).mean(x, column)
                series.draw(axes, curve, curve.index.to_numpy() ** power)
            xlabel = f"{x}  [{'h/Mpc' if x == 'k' else 'Mpc/h'}]"
            finish(axes, "nothing is trusted", xlabel=xlabel, ylabel=label, xscale="log")
        self.explain(f"{title} at z = {self.redshift:g}" + (f", for the sample {sample}" if sample else ""))

    def draw_curves(self, kind: str) -> None:
        """Draw each column against x, for any kind that has curves."""
        everything, columns, lacking = [], list[str](), "it has arrays, and no table"
        if self.open(self.products(kind)["path"].iloc[0]).columns:
            everything, lacking = self.series(kind), "no rows"
        if everything:
            table = pd.concat(series.rows for series in everything)
            try:
                curves, units = self.catalogue._curves_of(kind, table, "curves"), table.attrs["units"]
                numbers = table[list(units)].select_dtypes("number").columns
                columns, lacking = [name for name in numbers if name not in (curves.x, *curves.keys)], "no curves"
            except GinkakuError:
                lacking = "its rows form no curves"
        columns = columns[:_MOST_PANELS]
        across, down = min(len(columns), _ACROSS) or 1, -(-len(columns) // _ACROSS) or 1
        self.figure.set_size_inches(2 + 4 * across, 1.2 + 3.2 * down)
        for number, column in enumerate(columns, 1):
            axes, means = self.figure.add_subplot(down, across, number), []
            for series in everything:
                groups = [rows for _, rows in series.rows.groupby(list(curves.keys))] if curves.keys else [series.rows]
                for rows in groups[:_MOST_CURVES]:
                    curve = series._replace(rows=rows.drop(columns="trusted", errors="ignore")).mean(curves.x, column)
                    series.draw(axes, curve, marker=series.marker if len(curve) < 30 else "")
                    means.append(curve["mean"])
            drawn = pd.concat(means)
            ranges = {"xscale": drawn.index.to_series(), "yscale": drawn}
            scales = {key: "log" for key, values in ranges.items() if _is_wide(values)}
            finish(axes, lacking, xlabel=_label(curves.x, units), ylabel=_label(column, units), **scales)
        if not columns:
            finish(self.figure.subplots(), lacking)
        self.explain(f"{kind} at z = {self.redshift:g} (means over realizations)")

    def draw_skies(self, maps: dict[str, Array], label: str, title: str, panels: int = 0) -> list[Axes]:
        """Draw some HEALPix maps side by side in Mollweide's projection. Return `panels` further axes beside them."""
        across = len(maps) + panels
        self.figure.set_size_inches(6.5 * len(maps) + 3.6 * panels, 4.4)
        grid = self.figure.add_gridspec(1, across, width_ratios=[1.8] * len(maps) + [1] * panels)
        for place, (name, values) in enumerate(maps.items()):
            axes = self.figure.add_subplot(grid[place])
            self.figure.colorbar(draw_sky(axes, values), ax=axes, label=label, location="bottom", shrink=0.6)
            axes.set_title(name)
        self.figure.suptitle(title)
        return [self.figure.add_subplot(grid[place]) for place in range(len(maps), across)]

    def finish(self, axes: Axes, lacking: str, **settings: object) -> None:
        """Label a panel, and write `lacking` in it if it has nothing to show."""
        finish(axes, lacking, **settings)

    def explain(self, title: str, *, markers: bool = False) -> None:
        """Give the figure its title, and its legend or colour bar."""
        figure = self.figure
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


def _label(column: str, units: dict[str, str]) -> str:
    label = column if units[column] in ("", "1") else f"{column}  [{for_people(units[column])}]"
    return label.replace("$", r"\$")


def _is_wide(values: "pd.Series[float]") -> bool:
    return pd.api.types.is_numeric_dtype(values) and bool(0 < _WIDE * values.min() < values.max())


def _most_telling(runs: pd.DataFrame) -> "pd.Series[Any]":
    """Return the values to colour cosmologies by: sigma8 or Omega_m if one varies, or else their order in the spec."""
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
