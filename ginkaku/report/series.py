"""The sets of runs that a figure draws as one curve each: those that differ only in realization."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from ginkaku.campaign.catalogue import Catalogue

_MOST_COSMOLOGIES = 8
_MOST_SERIES = 10


class Series(NamedTuple):
    label: str
    colour: str
    rows: pd.DataFrame


def latest(catalogue: Catalogue, kind: str) -> tuple[float, list[Series]]:
    """The last redshift that the first few cosmologies have products of this kind for, and those products."""
    products = catalogue.products[catalogue.products["kind"] == kind]
    products = products[products["cosmology"].isin(products["cosmology"].unique()[:_MOST_COSMOLOGIES])]
    redshift = products["redshift"].min()
    names = products.loc[products["redshift"] == redshift, "cosmology"].unique()
    return redshift, list(_each(catalogue.load(kind, redshift=redshift, cosmology=names)))[:_MOST_SERIES]


def _each(table: pd.DataFrame) -> Iterator[Series]:
    keys = [
        key for key in table.columns if key not in (*table.attrs["units"], "realization", "flipped", "run", "redshift")
    ]
    if "contrasts" in keys:  # a response is of no one delta_b
        keys.remove("delta_b")
    ordered = table.sort_values("delta_b", kind="stable") if "delta_b" in keys else table
    for number, (values, rows) in enumerate(ordered.groupby(keys, sort=False, dropna=False)):
        yield Series(", ".join(map(_word, keys, values)), f"C{number}", rows)


def _word(key: str, value: object) -> str:
    if key in ("cosmology", "box"):
        return str(value)
    return f"{key} {str(value)[: 30 if key == 'contrasts' else 12]}"


def finish(axes: Axes, lacking: str, *, legend: bool = False, **settings: object) -> None:
    """Label a panel, and say so if it had nothing to show."""
    if not axes.has_data():
        axes.text(0.5, 0.5, lacking, transform=axes.transAxes, horizontalalignment="center", color="grey")
        settings = {key: value for key, value in settings.items() if not key.endswith("scale")}
    elif legend:
        axes.legend(fontsize="small", frameon=False)
    axes.set(**settings)
    axes.xaxis.set_minor_formatter(NullFormatter())  # on a short logarithmic axis their labels would overlap
