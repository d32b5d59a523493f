"""The growth-only responses of the power spectrum, from separate universes."""

import logging
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.settings import Settings
from ginkaku.pipeline.costs import Cost
from ginkaku.pipeline.product import Plot, Product, Scope
from ginkaku.pipeline.tables import MODES, TRUST, WAVENUMBER, Column, Curves, Result, Table, over
from ginkaku.pipeline.tasks import Task
from ginkaku.trust.rows import verdict

if TYPE_CHECKING:
    from ginkaku.pipeline.inputs import Inputs
    from ginkaku.report.canvas import Canvas

log = logging.getLogger(__name__)

_SMALL = (-0.1, -0.05, 0.0, 0.05, 0.1)  # contrasts that give the linear G_3 to 0.1%
_TOLERATED = (0.01, 0.03, 0.1)  # relative errors of G_1, G_2 and G_3
_TOLERANCE = 0.05  # of G_1 in the trusted shells
_REACH = {2: 0.5, 3: 0.25}  # of those shells, in which G_2 holds to 10% and G_3 to 30%
_NOISE = 1e-4  # in ln P on large scales, mostly since runs take a whole number of steps


class ResponseSettings(Settings):
    delta_b: list[float]
    delta_b_k: float | None


class Response(Product[ResponseSettings]):
    """Derive the growth-only responses from the power spectra of separate universes."""

    name, scope, settings_class, needs = "response", Scope.RUNS, ResponseSettings, ("tables", "power")
    plot = Plot("response", "Responses")
    tables = {
        "response": Table(
            "a shell of modes",
            {
                "k": Column("the mean wavenumber of the shell's modes, in the patch's frame", WAVENUMBER),
                "G_1 G_2 G_3": Column(
                    "(d^n P_cb / d delta_b^n) / P_cb at `delta_b` = 0. NaN with under n + 1 contrasts"
                ),
                "G_1_linear G_2_linear G_3_linear": Column("the same in linear theory, from the growth equation"),
                **MODES,
                **TRUST,
                "G_2_trusted G_3_trusted": Column("the flags of the higher orders", dtype=bool),
            },
            Curves(
                "k",
                statistics=over("none", "G_1 G_2 G_3 G_1_linear G_2_linear G_3_linear"),
                flags={"G_2": "G_2_trusted", "G_3": "G_3_trusted"},
            ),
        )
    }

    def digested(self, needs: Collection[str]) -> list[str]:
        return [role for role in needs if role != "tables"]

    def measure(self, inputs: "Inputs", settings: ResponseSettings) -> Result:
        from ginkaku.clustering.responses import responses
        from ginkaku.cosmology.separate_universe import patch_tables

        tables, contrasts, redshift = inputs.tables[0], settings.delta_b, inputs.labels()["redshift"]
        spectra = [inputs.stored(f"power {place}") for place in range(len(contrasts))]
        measured = [each.read(["k", "P_cb", "modes", "trusted", "reason"]) for each in spectra]
        k = measured[0]["k"]

        def linear_power(delta_b: float) -> Array:
            patch = patch_tables(tables, delta_b, settings.delta_b_k)
            return patch.power_cb(np.fmin(k, tables.k[-1]), patch.scale_factor(redshift))

        theory = {delta_b: linear_power(delta_b) for delta_b in {*_SMALL, *contrasts}}
        limits, fitted = (responses(some, np.array([theory[each] for each in some])) for some in (_SMALL, contrasts))
        bias = fitted[:, 0] / limits[:, 0] - 1
        noise = np.linalg.norm(responses(contrasts, np.exp(_NOISE * np.eye(len(contrasts)))), axis=1) / limits[:, 0]
        found, faults = responses(contrasts, np.array([each["P_cb"] for each in measured])), _faults(bias, noise)
        # An error of P(k) changes with the contrast, and so reaches the response too.
        of_spectra = [(~each["trusted"], each["reason"].astype(str)) for each in measured]
        by_order = [
            verdict(len(k), _TOLERANCE, *((True, text) for n, text in faults if n == order), *of_spectra)
            for order in (1, 2, 3)
        ]
        rows = {"k": k, "modes": measured[0]["modes"]} | by_order[0]
        for order in (1, 2, 3):
            rows |= {f"G_{order}": found[order - 1], f"G_{order}_linear": limits[order - 1]}
        for order in (2, 3):  # higher derivatives magnify the errors, so they hold on larger scales
            is_sound = by_order[order - 1]["trusted"] & np.isfinite(found[order - 1])
            rows[f"G_{order}_trusted"] = is_sound & (k <= _REACH[order] * k[rows["trusted"]].max(initial=0))
        return Result(rows, {"fit_bias": bias[np.isfinite(bias)].tolist(), "noise": noise[np.isfinite(noise)].tolist()})

    def method(self, settings: Mapping[str, Any]) -> str:
        return "Responses to a long mode are derivatives between separate universes with the same phases."

    def cost(self, task: Task) -> Cost:
        return Cost(4 + len(task.needs), 100e6, 1.4e4)

    def draw(self, canvas: "Canvas") -> None:
        everything = canvas.series(self.name)
        for n, axes in enumerate(canvas.panels(1, 3, (13, 4.5))[0], 1):
            for series in everything:
                curve = series.mean("k", f"G_{n}", f"G_{n}_trusted" if n > 1 else "trusted")
                series.draw(axes, curve, marker=series.marker, linestyle="")
                if len(curve):
                    axes.plot(series.rows.groupby("k")[f"G_{n}_linear"].mean()[curve.index], **series.style)
            lacking = f"nothing is trusted: it needs {n + 1} values of delta_b"
            canvas.finish(axes, lacking, xscale="log", xlabel="k  [h/Mpc]", ylabel=f"G_{n}")
        title = f"Growth-only responses at z = {canvas.redshift:g} (means over realizations; lines are linear theory)"
        canvas.explain(title, markers=True)


def _faults(bias: Array, noise: Array) -> list[tuple[int, str]]:
    """Return the orders that the choice of contrasts spoils, each with the reason."""
    faults = []
    for errors, cause, advice in (
        (bias, "the polynomial", "use more values of delta_b, or closer ones"),
        (noise, "noise", "set the values of delta_b further apart"),
    ):
        for n in np.flatnonzero(abs(errors) > _TOLERATED):
            faults.append((int(n) + 1, f"contrasts: {cause} puts G_{n + 1} off by {100 * errors[n]:.1f}%; {advice}"))
            log.warning("warning: %s", faults[-1][1])
    return faults
