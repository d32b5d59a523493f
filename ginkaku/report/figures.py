"""A campaign's figures, by subject."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from ginkaku.campaign.catalogue import Catalogue
from ginkaku.files.atomic import atomic
from ginkaku.report.correlation import plot_correlation
from ginkaku.report.halos import plot_halos
from ginkaku.report.power import plot_power
from ginkaku.report.responses import plot_responses
from ginkaku.report.shapes import plot_shapes
from ginkaku.report.slices import plot_slices


class _Subject(NamedTuple):
    draw: Callable[[Catalogue], Figure]
    kinds: set[str]  # of the products that it needs


FIGURES = {
    "slices": _Subject(plot_slices, {"health"}),
    "power": _Subject(plot_power, {"power", "linear"}),
    "response": _Subject(plot_responses, {"response"}),
    "halos": _Subject(plot_halos, {"halos", "mass_function"}),
    "shapes": _Subject(plot_shapes, {"alignments"}),
    "correlation": _Subject(plot_correlation, {"correlation", "clean_power"}),
}


def save_figure(catalogue: Catalogue, subject: str, out: Path) -> None:
    figure = FIGURES[subject].draw(catalogue)
    with atomic(out) as draft:
        figure.savefig(draft, format="png", dpi=130)
