"""What the figures draw, from stand-in products."""

import numpy as np
import pytest
from matplotlib.colors import to_hex

import ginkaku as package
from ginkaku.campaign.planning.plan import Plan
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.products import write_product
from ginkaku.report.canvas import Canvas
from ginkaku.report.figures import figure_of
from tests.support.specs import write_spec

X = np.array([1.0, 2.0, 4.0])


def catalogue_of(folder, columns_of, **changes):
    """`columns_of` has, by kind, a function of a run's labels."""
    plan = Plan(write_spec(folder, realizations=1, redshifts=[0], **changes), folder)
    plan.register()
    for task in plan.tasks.values():
        for path, digest in task.products.items():
            kind = path.rpartition("/")[2].rpartition("_")[0]
            if kind in columns_of and (columns := columns_of[kind](task.labels)):
                made = Provenance(kind=kind, settings={}, labels=task.labels | {"redshift": 0.0}, digest=digest)
                write_product(
                    folder / path, {name: (np.broadcast_to(values, 3), "1") for name, values in columns.items()}, made
                )
    return package.Catalogue(folder)


def spectrum(labels):
    return {"k": X, "modes": 100, "P_cb": labels["parameters"]["h"], "trusted": True}


def test_a_cosmology_keeps_its_colour_in_every_box_and_figure(tmp_path):
    def of_b_alone(labels):
        return labels["cosmology"] == "B" and {"k": X, "tracer": "cb", "G": 0.7}

    catalogue = catalogue_of(tmp_path, {"power": spectrum, "propagator": of_b_alone}, products=["power", "correlation"])
    other = Canvas(catalogue, "propagator")
    other.draw_curves("propagator")
    lines = [line for figure in (figure_of(catalogue, "power"), other.figure) for line in figure.axes[0].lines]
    colours = {(line.get_ydata()[0] == 0.7, to_hex(line.get_color())) for line in lines}
    assert (len(lines), len(colours), len({colour for _, colour in colours})) == (6, 2, 2)


def test_of_many_cosmologies_a_sample_is_drawn_with_a_colour_bar(tmp_path):
    design = {"count": 200, "ranges": {"h": [0.6, 0.8]}}
    changes = {"cosmologies": None, "design": design, "boxes": {"box": {"size": 100, "particles": 64}}}
    figure = figure_of(catalogue_of(tmp_path, {"power": spectrum}, **changes), "power")
    drawn = [line.get_ydata()[0] for line in figure.axes[0].lines]
    assert (len(drawn), min(drawn), max(drawn)) == (32, pytest.approx(0.6, abs=0.01), pytest.approx(0.8, abs=0.01))
    assert (figure.axes[-1].get_ylabel(), len(figure.legends[0].texts)) == ("Omega_m", 1)
    assert "32 of 200 cosmologies" in figure.get_suptitle()


def test_a_correlation_that_is_not_trusted_is_not_drawn(tmp_path):
    keys = {"pair": "halo-halo", "sample": "halos"}

    def correlation(labels):
        flags = dict.fromkeys(("trusted", "raw_trusted"), labels["box"] == "small")
        return keys | flags | {"r": 10 * X, "xi_raw": 0.5, "xi": np.nan, "xi_linear": np.nan}

    def power(labels):
        return keys | {"k": X, "P": np.nan, "P_fft": 1.0, "trusted": False, "fft_trusted": labels["box"] == "small"}

    catalogue = catalogue_of(tmp_path, {"correlation": correlation, "clean_power": power}, products="correlation")
    for axes in figure_of(catalogue, "correlation").axes:
        assert [line.get_linestyle() for line in axes.lines] == ["-"] * 2  # the raw ones of the small boxes
