"""A campaign's figures, by subject."""

from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from ginkaku.campaign.catalogue import Catalogue
from ginkaku.files.atomic import atomic
from ginkaku.report.correlation import plot_correlation
from ginkaku.report.halos import plot_halos
from ginkaku.report.power import plot_power
from ginkaku.report.shapes import plot_shapes

FIGURES: dict[str, Callable[[Catalogue], Figure]] = {
    "power": plot_power,
    "halos": plot_halos,
    "shapes": plot_shapes,
    "correlation": plot_correlation,
}


def save_figure(catalogue: Catalogue, subject: str, out: Path) -> None:
    figure = FIGURES[subject](catalogue)
    with atomic(out) as draft:
        figure.savefig(draft, format="png", dpi=130)
