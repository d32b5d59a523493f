"""What an emulator says of itself: a summary of its validation, and what that cannot see."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ginkaku.base.names import listed
from ginkaku.emulation.model import Model
from ginkaku.emulation.training import Validation
from ginkaku.emulation.validation import rms

_MANY_HALOS = 100
_FEW_FOR_EACH = 5  # cosmologies for each input, below which leave-one-out errors are rough


class Circumstances(NamedTuple):
    """Of the runs that it was trained on."""

    box: list[Any]  # its size and its particles along a side, which are None for linear theory
    accuracies: list[str]  # of each level
    shared_realizations: int  # 0 if each cosmology has phases of its own
    keeps_noise: bool  # whether the spec asks for the runs' own phases
    knows_noise: bool  # whether there is an estimate of their sample noise
    further: tuple[str, int] | None  # the cosmology that has more realizations, and how many
    unused: list[str]  # runs that seem to be meant for it, and why they are of no use
    gaps: list[str]  # the cosmologies that lack some points
    distrust: list[str]  # the reasons that products give for rows which they do not trust


def summary_of(validation: Validation) -> dict[str, float]:
    known = ~np.isnan(validation.misses)
    misses, errors = abs(validation.misses[known]), validation.errors[known]
    relative = misses / validation.sizes[known]
    return {
        "rms": rms(relative),
        "worst": float(relative.max()),
        "within_one_error": float((misses <= errors).mean()),
        "within_two_errors": float((misses <= 2 * errors).mean()),
    }


def headline(summary: Mapping[str, float], cosmologies: int, left_out: Mapping[str, str]) -> str:
    without = f", without {listed(list(left_out))}" if left_out else ""
    return (
        f"{cosmologies} cosmologies{without}. Leaving one out, it misses by {_percent(summary['rms'])} RMS and "
        f"{_percent(summary['worst'])} at worst, and {summary['within_one_error']:.0%} of the misses are within "
        "its error"
    )


def learning_curve(validation: Validation, accuracies: list[str]) -> list[dict[str, Any]]:
    """The forecast continues the power law of the last step. Noise flattens real curves, so it is a bound.

    Each level's curve includes the present miss of the other, which more of its own runs would not lessen.
    """
    rows, present = [], [curve[max(curve)] for curve in validation.learning]
    for level, (accuracy, curve) in enumerate(zip(accuracies, validation.learning, strict=True)):
        misses = dict(curve)
        if len(curve) > 1:
            *_, (fewer, worse), (count, miss) = curve.items()
            slope = np.clip(np.log((miss + 1e-30) / (worse + 1e-30)) / np.log(count / fewer), -2, 0)
            misses[2 * (count + 1)] = miss * (2 * (count + 1) / count) ** slope
        other = sum(present) - present[level]
        rows += [
            {"level": accuracy, "cosmologies": count, "rms": float(np.hypot(miss, other)), "measured": count in curve}
            for count, miss in misses.items()
        ]
    return rows


def limits_of(model: Model, validation: Validation, runs: Circumstances) -> list[str]:
    size, particles = runs.box
    notes = ["Its error is the standard deviation of its difference from the true value. Neighbouring x err together."]
    if size is not None:
        notes.append(
            f"It gives what {runs.accuracies[-1]} runs of {particles}^3 particles in {size:g} Mpc/h give, in the rows "
            "that they trust. The tolerance of those rows is in neither its error nor its validation."
        )
        notes.append(_on_phases(model, validation, runs))
    if model.scale.one_halo:
        notes.append(_on_counts(validation, model.scale.one_halo))
        if len(empty := model.spline.redshifts[~(validation.simulated > 0).any(axis=(0, 2))]):
            notes.append(
                f"No run has a halo in its bins at z = {listed([f'{z:g}' for z in empty])}: there it is a guess."
            )
    return [*notes, *(f"It does not use {each}." for each in runs.unused), *_on_gaps(model, runs)]


def _on_phases(model: Model, validation: Validation, runs: Circumstances) -> str:
    if runs.further:
        name, count = runs.further
        known = ~np.isnan(validation.simulated).all(axis=0)
        away = (
            "and more away from there" if model.offset.drift.any() else "but not how that noise changes away from there"
        )
        return (
            f"The sample noise that its runs share is taken out with {count} realizations of {name}, which moves it by "
            f"{_percent(rms(model.offset.values[known]))} RMS. Its error includes "
            f"{_percent(rms(model.offset.variances[known] ** 0.5))} for that, {away}. Its validation has none "
            "of this, since that is against runs with the shared phases."
        )
    if not runs.shared_realizations:
        return "Each cosmology has phases of its own, so its error includes the sample noise of one cosmology's runs."
    if runs.keeps_noise:
        return "It keeps the sample noise of its runs, as the spec asks: it predicts a run with the same phases."
    if not runs.knows_noise:
        return (
            "All its runs share the sample noise of one realization, for which this statistic has no estimate. Its "
            "error lacks that noise: add a second realization, or a column `error` to an analysis of your own."
        )
    known = ~np.isnan(validation.simulated).all(axis=0)
    return (
        f"Its cosmologies share the phases of {runs.shared_realizations} realization(s). Its error includes "
        f"{_percent(rms(model.offset.variances[known] ** 0.5))} RMS for the sample noise that is left in those and for "
        "the size of the box, which its validation cannot see. Further realizations of one cosmology would lessen it."
    )


def _on_counts(validation: Validation, one_halo: float) -> str:
    is_filled = validation.simulated >= _MANY_HALOS * one_halo
    if not is_filled.any():
        return f"No bin has {_MANY_HALOS} haloes, so its misses are mostly the noise of their counts."
    miss = _percent(rms(validation.misses[is_filled] / validation.simulated[is_filled]))
    return f"Its misses are mostly the noise of nearly empty bins. From {_MANY_HALOS} haloes on, they are {miss} RMS."


def _on_gaps(model: Model, runs: Circumstances) -> Iterator[str]:
    if 1 < (count := len(model.spline.redshifts)) < 5:
        yield f"With {count} snapshots, its error between them is a rough estimate. Five would let it be measured."
    for level, accuracy in zip(model.levels, runs.accuracies, strict=True):
        count, inputs = len(level.regression.inputs), level.directions.shape[1]
        if count < _FEW_FOR_EACH * inputs:
            which = f" {accuracy}" if len(model.levels) > 1 else ""
            yield f"With only {count}{which} cosmologies, the errors are themselves uncertain."
    if np.any(model.spline.stop - model.spline.first < len(model.spline.redshifts)):
        yield "Some points are missing or not trusted at some redshifts, and are NaN there."
    if runs.distrust:
        yield f"Some rows of its products are not trusted: {listed(runs.distrust, 2)}."
    if runs.gaps:
        yield f"Some points are missing or not trusted in {listed(runs.gaps)}. Near those, its error is larger."


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"
