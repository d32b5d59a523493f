"""The power spectrum of matter."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ginkaku.base.settings import Settings
from ginkaku.clustering.settings import ShellEdges, Side, mesh_for
from ginkaku.pipeline.abundance import control_seconds
from ginkaku.pipeline.costs import SNAPSHOT_BYTES, Cost
from ginkaku.pipeline.product import Plot, Product, Setup
from ginkaku.pipeline.tables import (
    CV_VARIANCE,
    MODES,
    POWER,
    TRUST,
    VOLUME_BIAS,
    WAVENUMBER,
    Column,
    Curves,
    Result,
    Table,
    over,
)
from ginkaku.pipeline.tasks import Task
from ginkaku.trust import rows as trust

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs
    from ginkaku.report.canvas import Canvas, Series

_MOST_REDSHIFTS = 3  # in the figure


class PowerSettings(Settings):
    """The `power` key of a spec."""

    mesh: Side = None
    bins: ShellEdges | None = None

    silent_defaults = ("bins",)


class Power(Product[PowerSettings]):
    """Measure the power spectrum of a snapshot."""

    name, settings_class, options = "power", PowerSettings, ("mesh",)
    references = (
        "Sefusatti, E., Crocce, M., Scoccimarro, R. & Couchman, H. M. P. 2016, MNRAS 460, 3624",
        "Kokron, N., Chen, S.-F., White, M., DeRose, J. & Maus, M. 2022, JCAP 09, 059",
    )
    plot = Plot("power", "Power spectra", also=("linear",))
    tables = {
        "power": Table(
            "a shell of modes",
            {
                "k": Column("the mean wavenumber of the shell's modes", WAVENUMBER),
                "P_cb": Column("the spectrum of the particles, with the shot noise left in", POWER),
                "P_total": Column("`P_cb` times the linear ratio of all matter to cb", POWER),
                **MODES,
                "k_lo k_hi": Column("the shell's edges", WAVENUMBER),
                "shot_noise": Column("the volume over the number of particles", POWER),
                **TRUST,
                **VOLUME_BIAS,
                "P_cb_cv P_total_cv": Column("the spectra without the noise that control variates explain", POWER),
                **CV_VARIANCE,
            },
            Curves("k", statistics=over("spectrum", "P_cb P_total"), controlled=("P_cb", "P_total")),
        )
    }

    def resolve(self, setup: Setup[PowerSettings]) -> PowerSettings:
        given = setup.settings
        return given.model_copy(update={"mesh": mesh_for(setup.size, setup.count, given.mesh, given.bins, "power.")})

    def measure(self, inputs: "SnapshotInputs", settings: PowerSettings) -> Result:
        from ginkaku.clustering.control_variates import Noise, noise_in_power
        from ginkaku.clustering.power import measure_power
        from ginkaku.clustering.spectra import InterlacedMesh

        snapshot, header = inputs.snapshot, inputs.snapshot.header
        assert settings.mesh
        mesh = InterlacedMesh(inputs.comm, settings.mesh, header.box, settings.bins)
        rows = measure_power(mesh, snapshot.power_sums(mesh))
        shot_noise, gain = (
            header.box**3 / header.count,
            snapshot.theory.total_over_cb if snapshot.theory else np.ones_like,
        )
        run, noise = snapshot.simulated, Noise.unknown(len(rows["k"]))
        if run.knows_phases:
            noise = noise_in_power(mesh, run, snapshot.long_modes(mesh))
        rows |= {"P_cb": rows["P"], "P_cb_cv": rows["P"] - noise.known[0], "cv_variance": noise.left}
        rows |= {"P_total": rows["P"] * gain(rows["k"]), "P_total_cv": rows["P_cb_cv"] * gain(rows["k"])}
        rows |= trust.spectrum(run, rows) | {"shot_noise": np.full_like(rows["k"], shot_noise)}
        k_trusted = float(rows["k"][rows["trusted"]].max(initial=0))
        return Result(
            rows, {"k_trusted": k_trusted, "shot_noise": shot_noise, "box": header.box, "count": header.count}
        )

    def method(self, settings: Mapping[str, Any]) -> str:
        return (
            "Power spectra are from two interlaced TSC meshes (Sefusatti et al. 2016), with the shot noise left in. "
            "Their means over realizations use Zel'dovich control variates (Kokron et al. 2022)."
        )

    def cost(self, task: Task) -> Cost:
        count, mesh = task.particles, task.settings["mesh"]
        memory = (SNAPSHOT_BYTES + 20) * count + 12.5 * mesh**3
        seconds = 1.2e-6 * count + control_seconds(task, 1)
        return Cost(seconds, memory, 14e3 + 62 * mesh, exchanges=6, mesh=mesh, snapshot_bytes=12 * count)

    def draw(self, canvas: "Canvas") -> None:
        """Draw a column for each redshift: the trusted range of P_cb above, and its ratio to linear theory below."""
        redshifts = canvas.redshifts[::-1]
        redshifts = redshifts[np.unique(np.linspace(0, len(redshifts) - 1, _MOST_REDSHIFTS).round().astype(int))]
        size = 1.5 + 4.5 * len(redshifts), 6.5
        axes = canvas.panels(2, len(redshifts), size, sharex=True, sharey="row", height_ratios=(2, 1))
        for (upper, lower), redshift in zip(axes.T, redshifts, strict=True):
            for series in canvas.series(self.name, redshift):
                _draw(upper, lower, series)
            canvas.finish(upper, "no trusted modes", title=f"z = {redshift:g}", xscale="log", yscale="log")
            canvas.finish(lower, "no linear theory", xlabel="k  [h/Mpc]", xscale="log", yscale="log")
            lower.axhline(1, color="grey", linewidth=0.8)
        axes[0, 0].set_ylabel("P_cb  [(Mpc/h)³]")
        axes[1, 0].set_ylabel("over linear theory")
        title = "Power spectra (trusted shells, with the errors of their means; thin lines are linear theory)"
        canvas.explain(title, markers=True)


def _draw(upper: "Axes", lower: "Axes", series: "Series") -> None:
    curve, shells, linear = series.mean("k", "P_cb"), series.rows.groupby("k"), series.linear_power()
    if curve.empty:
        return
    # One or two realizations can agree by chance, so the noise of Gaussian modes is a floor, unless it was taken out.
    runs = series.rows["realization"].nunique()
    k, gaussian = curve.index.to_numpy(), np.sqrt(2 / shells["modes"].first() / runs)[curve.index]
    if not series.is_fixed:
        expected = np.maximum(curve["mean"], linear(k) if linear else 0)
        curve["error"] = np.fmax(curve["error"], gaussian * expected)
    series.draw(upper, curve, marker=series.marker)
    if linear:
        smooth = np.geomspace(k[0], k[-1], 100)
        upper.plot(smooth, linear(smooth), color=series.colour, linewidth=0.4)
        series.draw(lower, curve, 1 / linear(k), marker=series.marker)
