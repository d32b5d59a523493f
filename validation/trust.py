"""Trusted rows against runs with eight times the particles, and against boxes twice as wide."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ginkaku import Catalogue
from ginkaku.campaign.kinds import CURVES

_SIGMAS = 3  # of noise, that a row may be off beyond its tolerance


class Statistic(NamedTuple):
    kind: str
    column: str
    rows: str = ""  # a query
    scale: str = ""  # the column that its tolerance refers to, if not itself


Compare = Callable[[Catalogue, Statistic, str, str], pd.DataFrame]

_HALOS, _MEAN = "pair != 'cb-cb'", "axis == 'mean'"
STATISTICS = {
    "P(k)": Statistic("power", "P_cb"),
    "P0 of matter": Statistic("multipoles", "P0", f"pair == 'cb-cb' and {_MEAN}"),
    "P2 of matter": Statistic("multipoles", "P2", f"pair == 'cb-cb' and {_MEAN}", "P0"),
    "P4 of matter": Statistic("multipoles", "P4", f"pair == 'cb-cb' and {_MEAN}", "P0"),
    "cleaned P of matter": Statistic("clean_power", "P", "pair == 'cb-cb'"),
    "propagator of matter": Statistic("propagator", "G", "tracer == 'cb'", "bias"),
    "xi_raw of matter": Statistic("correlation", "xi_raw", "pair == 'cb-cb'"),
    "xi of matter": Statistic("correlation", "xi", "pair == 'cb-cb'"),
    "mass function": Statistic("mass_function", "dn_dlnM"),
    "P0 of samples": Statistic("multipoles", "P0", f"{_HALOS} and {_MEAN}"),
    "P2 of samples": Statistic("multipoles", "P2", f"{_HALOS} and {_MEAN}", "P0"),
    "cleaned P of samples": Statistic("clean_power", "P", _HALOS),
    "propagator of samples": Statistic("propagator", "G", "tracer != 'cb'", "bias"),
    "xi_raw, halo-cb": Statistic("correlation", "xi_raw", "pair == 'halo-cb'"),
    "xi_raw, halo-halo": Statistic("correlation", "xi_raw", "pair == 'halo-halo'"),
    "xi of samples": Statistic("correlation", "xi", _HALOS),
    "xi0": Statistic("correlation_multipoles", "xi0", _MEAN),
    "xi2": Statistic("correlation_multipoles", "xi2", _MEAN, "xi0"),
    "wp": Statistic("projected", "wp", "pair == 'halo-halo'"),
    "Delta Sigma": Statistic("projected", "DeltaSigma", "pair == 'halo-cb'"),
    "concentration": Statistic("scaling_relations", "concentration"),
    "spin": Statistic("scaling_relations", "spin"),
    "v_rms": Statistic("scaling_relations", "v_rms"),
    "ellipticity": Statistic("alignments", "value", "statistic == 'ellipticity'"),
    "delta-E spectrum": Statistic("alignment_power", "P0", f"spectrum == 'deltaE' and {_MEAN}"),
    "G_1": Statistic("response", "G_1"),
}


def values_of(catalogue: Catalogue, statistic: Statistic, box: str) -> pd.DataFrame:
    """Return a box's `value`, `scale`, `tolerance` and `trusted`, by run, curve and point."""
    curves, table = CURVES[statistic.kind], catalogue.load(statistic.kind, box=box)
    table = table.query(statistic.rows) if statistic.rows else table
    scale = table[statistic.scale or statistic.column].abs()
    if statistic.kind in ("multipoles", "clean_power"):  # a sample's spectrum is measured on top of its shot noise
        scale = scale + table["shot_noise"] * (table["pair"] == "halo-halo")
    early = table["redshifts"].map(max) > 3 if "redshifts" in table else False
    keys: dict[str, Any] = {
        "early": early,
        "redshift": table["redshift"],
        "x": table[curves.x].map(lambda x: float(f"{x:.6g}")),
    }
    keys["curve"] = [" ".join(row) for row in table[list(curves.keys)].to_numpy(str)]
    found = {"value": table[statistic.column], "scale": scale, "tolerance": table["tolerance"]}
    found["trusted"] = table[curves.flags.get(statistic.column, "trusted")].astype(bool)
    return pd.DataFrame(keys | {"realization": table["realization"]} | found)


def differences(catalogue: Catalogue, statistic: Statistic, box: str, better: str) -> pd.DataFrame:
    """Compare a box with a better one of the same phases. `miss` and `noise` are relative to the `scale`."""
    keys = ["redshift", "curve", "x"]
    both = values_of(catalogue, statistic, box).merge(
        values_of(catalogue, statistic, better).drop(columns="early"),
        on=[*keys, "realization"],
        suffixes=("", "_better"),
    )
    points = both.assign(miss=both["value"] - both["value_better"]).groupby(["early", *keys])
    found = points.agg(miss=("miss", "mean"), noise=("miss", "sem"), scale=("scale_better", "mean"))
    found = found.assign(trusted=points["trusted"].all(), tolerance=points["tolerance"].max())
    return _relative(found.reset_index().dropna(subset="miss"), statistic)


def from_wider_box(catalogue: Catalogue, statistic: Statistic, box: str, wider: str) -> pd.DataFrame:
    """Compare the mean of a box's realizations with that of a wider box, as `differences` does."""
    keys = ["early", "redshift", "curve"]
    ours, theirs = (
        values_of(catalogue, statistic, each)
        .groupby([*keys, "x"])
        .agg(
            value=("value", lambda values: values.mean(skipna=False)),
            noise=("value", "sem"),
            scale=("scale", "mean"),
            trusted=("trusted", "all"),
            tolerance=("tolerance", "max"),
        )
        .dropna()
        .reset_index()
        for each in (box, wider)
    )
    curves = []
    for (*_, redshift, name), curve in ours.groupby(keys):
        other = theirs[(theirs["redshift"] == redshift) & (theirs["curve"] == name)]
        if len(other) > 1:  # its shells are twice as many, and its bins the same
            value, noise, scale = (
                np.interp(curve["x"], other["x"], other[each]) for each in ("value", "noise", "scale")
            )
            curves.append(curve.assign(miss=curve["value"] - value, noise=np.hypot(curve["noise"], noise), scale=scale))
    return _relative(pd.concat(curves, ignore_index=True), statistic) if curves else ours.head(0).assign(miss=0.0)


def _relative(found: pd.DataFrame, statistic: Statistic) -> pd.DataFrame:
    curves = [found[key] for key in ("early", "redshift", "curve")]
    if statistic.kind in ("correlation", "correlation_multipoles", "projected"):  # which have zeros
        found = found.assign(scale=found["scale"][::-1].groupby(curves).cummax())
    found = found.assign(miss=found["miss"] / found["scale"], noise=found["noise"] / found["scale"])
    # A few realizations say little of one point's noise, so its neighbours help.
    pooled = (found["noise"] ** 2).groupby(curves).transform(lambda each: each.rolling(5, 1, center=True).mean())
    return found.assign(noise=np.sqrt(pooled))


def _summary(found: pd.DataFrame) -> dict[str, Any]:
    weights = 1 / (found["noise"] ** 2 + (found["tolerance"] / 10) ** 2)
    is_sharp = found["noise"] < found["tolerance"] / 3
    return {
        "tolerance": f"{found['tolerance'].max():.0%}",
        "trusted rows": len(found),
        "beyond tolerance and noise": int((found["miss"].abs() > found["tolerance"] + _SIGMAS * found["noise"]).sum()),
        "weighted mean, %": 100 * (found["miss"] * weights).sum() / weights.sum(),
        "rows with little noise": int(is_sharp.sum()),
        "their worst, %": 100 * max(found.loc[is_sharp, "miss"], key=abs, default=np.nan),
    }


def _by_statistic(catalogue: Catalogue, compare: Compare, ours: str, theirs: str) -> dict[str, pd.DataFrame]:
    """Compare each box whose name has the word `ours` with the one that has `theirs` in its place."""
    boxes, found = catalogue.products.groupby("kind")["box"].unique(), {}
    for name, statistic in STATISTICS.items():
        if own := [box for box in boxes.get(statistic.kind, ()) if ours in box]:
            rows = (compare(catalogue, statistic, box, box.replace(ours, theirs)).assign(box=box) for box in own)
            found[name] = pd.concat(rows)
    return found


def _table(found: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.DataFrame(
        {name: _summary(rows.query("trusted")) for name, rows in found.items() if rows["trusted"].any()}
    ).T


def against_wider_boxes(catalogue: Catalogue, by_spacing: Catalogue) -> tuple[pd.DataFrame, Figure]:
    found = _by_statistic(catalogue, from_wider_box, "narrow", "wide")
    for name, rows in found.items():
        if name in ("P(k)", "mass function") or name.endswith("of matter"):  # the samples of these two boxes differ
            finest = from_wider_box(by_spacing, STATISTICS[name], "coarse1", "fine2").assign(box="coarse1")
            found[name] = pd.concat([rows, finest.query("not early")])
    figure, runs = Figure(figsize=(12, 3.4), layout="constrained"), pd.concat([catalogue.runs, by_spacing.runs])
    spectra = found["P(k)"].query("trusted").groupby("redshift")
    for axes, (redshift, rows) in zip(figure.subplots(1, 3, sharey=True), spectra, strict=True):
        for box, curve in rows.groupby("box"):
            label = "{particles}^3 in {size:g} Mpc/h".format(**runs[runs["box"] == box].iloc[0])
            axes.errorbar(curve["x"], 100 * curve["miss"], 100 * curve["noise"], marker=".", label=label)
        axes.axhspan(-1, 1, color="grey", alpha=0.2)
        axes.set(title=f"z = {redshift:g}", xlabel="k  [h/Mpc]", xscale="log")
        axes.legend()
    figure.axes[0].set_ylabel("P(k) over the wider box's, less 1  [%]")
    return _table(found), figure


def against_finer_runs(catalogue: Catalogue) -> tuple[pd.DataFrame, Figure]:
    found = _by_statistic(catalogue, differences, "coarse", "fine")
    figure, sizes = (
        Figure(figsize=(12, 3.4), layout="constrained"),
        catalogue.runs.groupby("box")[["size", "particles"]].max(),
    )
    spectra = found["P(k)"].query("not early and box.str.startswith('coarse')")
    for axes, (redshift, rows) in zip(figure.subplots(1, 3, sharey=True), spectra.groupby("redshift"), strict=True):
        for number, (box, curve) in enumerate(rows.groupby("box")):
            spacing = sizes["size"][box] / sizes["particles"][box]
            x, percent = curve["x"] * spacing / np.pi, 100 * curve["miss"]
            axes.plot(x, percent, color=f"C{number}", linewidth=0.5)
            axes.plot(x, percent.where(curve["trusted"]), color=f"C{number}", label=f"{spacing:g} Mpc/h")
        axes.axhspan(-1, 1, color="grey", alpha=0.2)
        axes.set(title=f"z = {redshift:g}", xlabel="k / k_Nyquist", xlim=(0, 1), ylim=(-4, 4))
    figure.axes[0].set_ylabel("P(k) over the finer run's, less 1  [%]")
    figure.axes[0].legend(title="spacing; bold: trusted")
    return _table(found), figure
