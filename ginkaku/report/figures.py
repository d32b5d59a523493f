"""A campaign's figures, as its products draw them."""

from pathlib import Path

from matplotlib.figure import Figure

from ginkaku.campaign.kinds import PRODUCTS
from ginkaku.campaign.reading.catalogue import Catalogue
from ginkaku.files.atomic import atomic
from ginkaku.files.orders import Order
from ginkaku.report.canvas import Canvas


def figure_of(catalogue: Catalogue, kind: str) -> Figure:
    if kind == "emulator":
        from ginkaku.report.emulators import plot_emulators  # which loads scikit-learn

        return plot_emulators(catalogue)
    canvas = Canvas(catalogue, kind)
    if catalogue._is_analysis(kind):
        canvas.draw_curves(kind)
    else:
        PRODUCTS[kind].draw(canvas)
    return canvas.figure


def run(results: Path, order: Order) -> None:
    figure = figure_of(Catalogue(results, spec=order.options["spec"]), order.settings["kind"])
    with atomic(order.out(results)) as draft:
        figure.savefig(draft, format="png", dpi=110)
