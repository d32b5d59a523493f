"""`ginkaku.Emulator`."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.cosmology.vocabulary import FORM_OF
from ginkaku.emulation.correlations import FEWEST_REALIZATIONS, ErrorModes, joint_covariance, modes_of, smooth_modes
from ginkaku.emulation.model import Model
from ginkaku.emulation.nodes import NodeSpline
from ginkaku.emulation.offsets import Offset
from ginkaku.emulation.rebinning import centres, checked_bins, edges_around, rebinning
from ginkaku.emulation.space import SLACK, Space
from ginkaku.emulation.stored import KIND, read_model, read_part
from ginkaku.files.migrations import upgraded_unit
from ginkaku.files.products import StoredProduct, decoded

_AT_ONCE, _MOST_AT_ONCE = 1 << 16, 512  # values, and cosmologies


class Emulator:
    """A statistic anywhere in a design, with its error. It needs only its own file.

    Args:
        path: A file from a campaign's `emulators` folder. It can be copied and renamed.

    Attributes:
        path: That of its file.
        kind: Of the product that it was trained on.
        column: Of that product.
        unit: Of the values and their errors.
        parameters: The lowest and highest value of each parameter, by name: the design's, then any of an occupation.
        redshifts: Those of the snapshots, rising. It predicts from the first to the last.
        left_out: Why each cosmology that it lacks was left out, by name.
        notes: Sentences on what its errors include, and on what they cannot see.

    Example:
        emulator = ginkaku.Emulator(emulator.path)
        print(emulator.parameters, *emulator.notes, sep="\\n")
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).absolute()
        product = StoredProduct(self.path, KIND)
        settings, self._notes = product.provenance.settings, product.provenance.notes
        self._model, self._trial = read_model(product), read_part(product, "validation")
        self._stored = decoded(product.read(product.columns))  # the keys of each point's curve, and last its x
        self._more, nodes = read_part(product, "points"), read_part(product, "nodes")
        self._nodes = NodeSpline(**nodes) if nodes else None
        self._occupation = Space({key: (low, high) for key, low, high in settings.get("occupation", ())}, {})
        self._first = slice(len(nodes["knee"]) if nodes else None)  # the points of one node
        self._points = {name: own[self._first] for name, own in self._stored.items() if not (nodes and name == "node")}
        self.kind: str = settings["kind"].removeprefix("mean_") if nodes else settings["kind"]
        self.column: str = settings["column"]
        self.unit: str = upgraded_unit(self._notes["unit"])
        self.parameters: dict[str, tuple[float, float]] = {
            key: (low, high) for key, low, high in settings["parameters"]
        }
        self.redshifts: list[float] = self._model.spline.redshifts.tolist()
        self.left_out: dict[str, str] = self._notes["left_out"]
        self.notes: list[str] = self._notes["limits"]
        self._space = Space(dict(self.parameters), settings["defaults"])
        self._names = {FORM_OF[key]: key for key in self.parameters}
        self.parameters |= self._occupation.ranges
        known = self.redshifts[self._model.spline.first.min() : self._model.spline.stop.max()]
        self._ranges = {"redshift": (known[0], known[-1])} | self.parameters
        self._low, self._high = np.array(list(self._ranges.values())).T

    def __repr__(self) -> str:
        return f"Emulator({self.column} of {self.kind}, over redshift, {', '.join(self.parameters)})"

    def predict(
        self, *, redshift: ArrayLike | None = None, bins: ArrayLike | None = None, **parameters: ArrayLike
    ) -> pd.DataFrame:
        """Predict the statistic. A point outside the design is an error, and so is a missing or unknown parameter.

        Args:
            redshift: One, or a list with one for each point.
            bins: The edges of your own bins in x, within the emulator's. By default, the product's bins.
            **parameters: All of `parameters`, each as a number or a list. Lists must have the same length.

        Returns:
            A row for each x of each curve, with the `value` and its `error`, which is one standard deviation. If there
            are lists, the column `point` counts through them. A value is NaN at redshifts where the runs lack it.

        Example:
            emulator.predict(redshift=0.4, omega_cdm=0.12, sigma8=0.8, w0=-0.9)
            emulator.predict(redshift=[0, 0.5, 1], omega_cdm=0.12, sigma8=0.8, w0=[-1, -0.9, -0.8])
        """
        table, is_one = self._table(redshift, parameters)
        (values, errors), points = self._predict(table), self._points
        if bins is not None:
            points, matrix = self._binned(checked_bins(bins), np.all(np.isfinite(values), axis=0))
            variances = [joint_covariance([self._error_modes(row).times(matrix)]).diagonal() for row in table]
            values, errors = np.nan_to_num(values) @ matrix.T, np.sqrt(variances)
        if is_one:
            return pd.DataFrame({**points, "value": values[0], "error": errors[0]})
        points = {name: np.tile(column, len(table)) for name, column in points.items()}
        numbers = np.arange(len(table)).repeat(values.shape[1])
        return pd.DataFrame({"point": numbers, **points, "value": values.ravel(), "error": errors.ravel()})

    def covariance(self, *, redshift: float | None = None, bins: ArrayLike | None = None, **parameters: float) -> Array:
        """Estimate the covariance of the errors of one prediction.

        Args:
            redshift: As for `predict`, but a single one.
            bins: As for `predict`.
            **parameters: As for `predict`, but each a single number.

        Returns:
            A matrix with a row and a column for each row of that prediction, whose `error` is the root of its diagonal.

        Example:
            emulator.covariance(redshift=0.4, omega_cdm=0.12, sigma8=0.8, w0=-0.9)
        """
        table, is_one = self._table(redshift, parameters)
        if not is_one:
            raise GinkakuError("a covariance is of one prediction: give single numbers, and no lists")
        modes, is_known = self._error_modes(table[0]), np.isfinite(self._predict(table)[0][0])
        if bins is not None:
            return joint_covariance([modes.times(self._binned(checked_bins(bins), is_known)[1])])
        return np.where(np.outer(is_known, is_known), joint_covariance([modes]), np.nan)

    @cached_property
    def validation(self) -> pd.DataFrame:
        """Each simulated cosmology, as predicted from all the others.

        Returns:
            A row for each `cosmology`, `redshift` and x, with what was `simulated`, the predicted `value`, its stated
            `error`, the `miss` (value less simulated), the `relative_miss`, and whether the error has `covered` it.
            Near a zero, the miss is relative to the statistic's usual size there, and in a mass function to at least
            half a halo. Its `attrs` have the `rms` and `worst` relative miss, the shares
            `within_one_error` and `within_two_errors`, and the `learning_curve`.

        Example:
            emulator.validation.groupby("redshift")["covered"].mean()
        """
        trial = self._trial
        known = np.nonzero(~np.isnan(trial["misses"]))
        simulated, miss, error, size = (
            trial[name][known].astype(float) for name in ("simulated", "misses", "errors", "sizes")
        )
        labels = {
            "cosmology": np.array(self._notes["validated"])[known[0]],
            "redshift": np.take(self.redshifts, known[1]),
        }
        points = {name: column[known[2]] for name, column in self._stored.items()}
        results = {"simulated": simulated, "value": simulated + miss, "error": error, "miss": miss}
        table = pd.DataFrame(labels | points | results | {"relative_miss": miss / size, "covered": abs(miss) <= error})
        table.attrs = self._notes["summary"] | {"learning_curve": self._notes["learning_curve"]}
        return table

    @property
    def learning_curve(self) -> pd.DataFrame:
        """How the miss falls with the number of cosmologies, and so what more would gain.

        Returns:
            The `rms` relative miss for some numbers of `cosmologies`, for each `level` of accuracy. The row that is not
            `measured` is for twice as many. It continues the trend, and is the best that can be hoped for.

        Example:
            emulator.learning_curve.plot("cosmologies", "rms", loglog=True)
        """
        return pd.DataFrame(self._notes["learning_curve"])

    def for_pyccl(self) -> Any:
        """Hand an emulator of `power` to pyccl, which must be installed.

        Returns:
            A `pyccl.EmulatorPk`, for `pyccl.Cosmology(..., matter_power_spectrum=)`. It refuses a cosmology that is not
            in the design. Beyond the shells and the snapshots it gives HALOFIT, scaled to the nearest of them.
        """
        if self.kind != "power" or len(self.redshifts) < 2:
            raise GinkakuError("pyccl takes only an emulator of 'power' that has at least two redshifts")
        try:
            from ginkaku.emulation.ccl import PowerForCCL
        except ModuleNotFoundError as error:
            raise GinkakuError(f"{error.name} is not installed: pip install pyccl") from None
        return PowerForCCL(self._model, self._space, self._points["k"], self.column)

    def _named(self, parameters: Mapping[str, ArrayLike]) -> dict[str, ArrayLike]:
        """By the design's own names. Another name for the same number will do, such as `w` for `w0`."""
        named = {}
        for key, value in parameters.items():
            name = key if key in self._occupation.ranges else self._names.get(FORM_OF.get(key, ""))
            if name is None:
                cause = f"this design does not vary {key}" if key in FORM_OF else f"unknown parameter '{key}'"
                raise GinkakuError(f"{cause}: the emulator takes {', '.join(self._ranges)}")
            if name in named:
                raise GinkakuError(f"{name} is given twice, also as {key}")
            named[name] = value
        return named

    def _table(self, redshift: ArrayLike | None, parameters: Mapping[str, ArrayLike]) -> tuple[Array, bool]:
        """Return a row for each point, with the redshift first, and whether all were single numbers."""
        given = self._named(parameters) | ({} if redshift is None else {"redshift": redshift})
        if missing := [key for key in self._ranges if key not in given]:
            raise GinkakuError(f"give {' and '.join(missing)} too: the emulator takes {', '.join(self._ranges)}")
        columns = {key: _numbers(key, given[key]) for key in self._ranges}
        lengths = {key: len(column) for key, column in columns.items() if column.ndim}
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{key} has {length}" for key, length in lengths.items())
            raise GinkakuError(f"lists must have the same length, but {found}")
        table = np.empty((max(lengths.values(), default=1), len(columns)))
        for number, column in enumerate(columns.values()):
            table[:, number] = column
        slack = SLACK * np.maximum(self._high - self._low, self._high == self._low)
        for row, number in np.argwhere(~((table >= self._low - slack) & (table <= self._high + slack))):
            place = f" (point {row})" if lengths else ""
            raise GinkakuError(
                f"{list(columns)[number]} = {table[row, number]:.10g}{place} is outside the emulator, which reaches "
                f"from {self._low[number]:g} to {self._high[number]:g}"
            )
        if not self._exists(table).all():
            raise GinkakuError("w0 + wa must be negative: the design has no cosmology beyond that")
        return np.clip(table, self._low, self._high), not lengths

    def _exists(self, table: Array) -> Array:
        """Tell which rows are not in the corner that a design leaves out, because no such universe exists."""
        if not {"w0", "wa"} & self._names.keys():
            return np.ones(len(table), np.bool_)
        columns, fixed = dict(zip(self._ranges, table.T, strict=True)), self._space.defaults.items()
        given = {FORM_OF.get(key): value for key, value in fixed} | {
            form: columns[key] for form, key in self._names.items()
        }
        w0, wa = (np.asarray(given.get(form, default), float) for form, default in (("w0", -1), ("wa", 0)))
        return np.broadcast_to(w0 + wa < 0, len(table))

    def _predict(self, table: Array, model: Model | None = None) -> tuple[Array, Array]:
        cosmologies, occupations = np.hsplit(table[:, 1:], [len(self._space.ranges)])
        coordinates, at_once = (
            self._space.coordinates(cosmologies),
            min(max(_AT_ONCE // len(self._model.scale.x), 1), _MOST_AT_ONCE),
        )
        values, errors = np.empty((2, len(table), len(self._model.scale.x[self._first])))
        for rows in (slice(start, start + at_once) for start in range(0, len(table), at_once)):
            found = (model or self._model).predict(coordinates[rows], table[rows, 0])
            if self._nodes:
                found = self._nodes.at(self._occupation.coordinates(occupations[rows]), *found)
            values[rows], errors[rows] = found
        return values, errors

    def _error_modes(self, row: Array) -> ErrorModes:
        """Split the errors of one prediction into those of the fit and those that the runs share."""
        offset = replace(Offset.none(self._model.offset.values.shape), values=self._model.offset.values)
        whole, of_fit = (
            np.nan_to_num(self._predict(row[None], model)[1][0])
            for model in (None, replace(self._model, offset=offset))
        )
        shared = np.sqrt(np.maximum(whole**2 - of_fit**2, 0))
        nearest = abs(np.log1p(self.redshifts) - np.log1p(row[0])).argmin()

        def at_row(samples: Array) -> Array:
            if not self._nodes:
                return samples[:, nearest]
            weights = self._nodes.weights(self._occupation.coordinates(row[None, -len(self._occupation.ranges) :]))[0]
            return weights @ np.nan_to_num(samples[:, nearest]).reshape(len(samples), len(weights), -1)

        fit = modes_of(self._notes["validated"], at_row(self._trial["misses"] / self._trial["sizes"]), of_fit)
        if len(self._more.get("scatter", ())) >= FEWEST_REALIZATIONS:
            return fit.plus(modes_of(self._notes["realizations"], at_row(self._more["scatter"]), shared))
        return fit.plus(smooth_modes(*list(self._points.items())[-1], shared))

    def _curves(self) -> dict[tuple[Any, ...], Array]:
        """Return the places of each curve's points, by the values of the keys."""
        *keys, x = self._points.values()
        names = [tuple(key[place] for key in keys) for place in range(len(x))]
        return {name: np.flatnonzero([each == name for each in names]) for name in dict.fromkeys(names)}

    def _edges(self, places: Array) -> Array:
        """Return the lower and the upper edges of one curve's bins."""
        *_, x = self._points.values()
        if x.dtype.kind not in "fiu":
            raise GinkakuError(f"{self.column} of {self.kind} has no bins")
        stored = self._more["edges"][:, places] if "edges" in self._more else np.array(np.nan)
        return stored if np.isfinite(stored).all() else edges_around(x[places].astype(float))

    def _rebinning(self, places: Array, is_known: Array, wanted: Array) -> Array:
        """Return the matrix from all points to the means of one curve in the `wanted` bins."""
        matrix, used = np.zeros((wanted.shape[1], len(is_known))), is_known[places]
        matrix[:, places[used]] = rebinning(list(self._points)[-1], self._edges(places)[:, used], wanted)
        return matrix

    def _binned(self, wanted: Array, is_known: Array) -> tuple[dict[str, Array], Array]:
        """Return the points of all curves in a user's bins, and the matrix that gives their values."""
        (*keys, x), curves = self._points, self._curves().values()
        firsts = np.repeat([places[0] for places in curves], wanted.shape[1])
        bins = {f"{x}_lo": wanted[0], f"{x}_hi": wanted[1], x: centres(x, wanted)}
        points = {key: self._points[key][firsts] for key in keys} | {
            name: np.tile(own, len(curves)) for name, own in bins.items()
        }
        return points, np.vstack([self._rebinning(places, is_known, wanted) for places in curves])


def _numbers(key: str, given: ArrayLike) -> Array:
    try:
        numbers = np.asarray(given)
    except ValueError:
        numbers = np.array(None)
    if np.ma.is_masked(given):
        raise GinkakuError(f"{key} has masked values, for which there is no prediction: leave those points out")
    if numbers.dtype.kind not in "iuf" or numbers.ndim > 1:
        raise GinkakuError(f"{key} should be a number or a list of numbers, but is {str(given)[:40]!r}")
    return numbers
