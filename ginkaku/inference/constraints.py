"""`ginkaku.Constraints`."""

import itertools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pydantic import TypeAdapter, ValidationError

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.names import Name
from ginkaku.files.records import read_json, write_json

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FOLDER = "constraints"  # of a campaign's results
_SHARES = (0.9545, 0.6827)  # within the two contours
_BINS = 30


class Constraints:
    """Samples of parameters, from a fit or a forecast.

    Args:
        samples: A table with a column for each parameter. A chain of your own will do, if its rows have equal weights.
        truth: Values to mark in the figure, by parameter.
        notes: Sentences on the limits of the result.

    Attributes:
        samples: As given.
        truth: As given.
        notes: As given.
    """

    def __init__(
        self, samples: pd.DataFrame, truth: Mapping[str, float] | None = None, notes: Sequence[str] = ()
    ) -> None:
        self.samples, self.truth, self.notes = pd.DataFrame(samples).astype(float), dict(truth or {}), list(notes)
        if {"weight", "weights"} & set(self.samples):
            raise GinkakuError(
                "the samples must have equal weights, and only parameters as columns: give "
                "table.sample(20000, weights='weight', replace=True)[parameters]"
            )

    def __repr__(self) -> str:
        return "\n".join([self.summary.to_string(), *self.notes])

    @property
    def summary(self) -> pd.DataFrame:
        """Each parameter's `mean`, its standard deviation `error`, and the `lower` and `upper` ends of its 68%."""
        lower, upper = (self.samples.quantile(0.5 + side * _SHARES[1] / 2) for side in (-1, 1))
        return pd.DataFrame({"mean": self.samples.mean(), "error": self.samples.std(), "lower": lower, "upper": upper})

    def plot(self) -> "Figure":
        """Draw the 68% and 95% contours of each two parameters, and the distribution of each.

        Returns:
            A Matplotlib figure, which `savefig` writes.
        """
        from matplotlib.figure import Figure

        names = list(self.samples)
        figure = Figure(figsize=(1.5 + 1.8 * len(names),) * 2, layout="constrained")
        if not names:
            figure.text(0.5, 0.5, "no parameter is constrained", ha="center")
            return figure
        panels = figure.subplots(len(names), len(names), sharex="col", squeeze=False)
        for (row, y), (column, x) in itertools.product(enumerate(names), repeat=2):
            axes = panels[row, column]
            if column > row:
                axes.set_axis_off()
                continue
            if row == column:
                axes.hist(self.samples[x], _BINS, histtype="step")
                axes.set_yticks([])
            else:
                _contours(axes, self.samples[x].to_numpy(), self.samples[y].to_numpy())
                axes.tick_params(labelleft=column == 0)
            for draw, name in [(axes.axvline, x), (axes.axhline, y)][: 1 + (row > column)]:
                if name in self.truth:
                    draw(self.truth[name], color="black", linewidth=0.7)
            axes.locator_params(nbins=3)
            axes.set_xlabel(str(x) * (row == len(names) - 1), parse_math=False)
            axes.set_ylabel(str(y) * (column == 0 < row), parse_math=False)
        return figure

    def save(self, folder: str | os.PathLike[str], name: str) -> None:
        """Keep the samples with a campaign's results, so that its report shows their contours.

        Args:
            folder: The results folder, such as `catalogue.folder`.
            name: Their title in the report. Constraints that were saved under this name before are replaced.
        """
        try:
            TypeAdapter(Name).validate_python(name)
        except ValidationError as error:
            raise GinkakuError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
        if not Path(folder).is_dir():
            raise GinkakuError(f"there is no results folder at {folder}")
        path, truth = Path(folder, FOLDER, f"{name}.json"), {key: float(value) for key, value in self.truth.items()}
        path.parent.mkdir(exist_ok=True)
        write_json(path, {"samples": self.samples.to_dict("list"), "truth": truth, "notes": self.notes})


def saved_in(folder: Path) -> dict[str, Constraints]:
    """Return the constraints that are kept with a campaign's results, by name."""
    stored = {path.stem: read_json(path) for path in sorted((folder / FOLDER).glob("*.json"))}
    return {name: Constraints(own["samples"], own["truth"], own["notes"]) for name, own in stored.items() if own}


def _contours(axes: "Axes", x: Array, y: Array) -> None:
    from scipy.ndimage import gaussian_filter

    counts, *edges = np.histogram2d(x, y, _BINS)
    density = gaussian_filter(counts, 1).T
    falling = np.sort(density, axis=None)[::-1]
    levels = falling[np.searchsorted(falling.cumsum(), np.multiply(_SHARES, falling.sum()))]
    middles = [(each[1:] + each[:-1]) / 2 for each in edges]
    axes.contourf(*middles, density, np.unique([*levels, 2 * falling[0]]), colors=["#a6c8e4", "#1f77b4"])
