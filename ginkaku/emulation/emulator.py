"""`ginkaku.Emulator`."""

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.cosmology.vocabulary import FORM_OF
from ginkaku.emulation.space import SLACK, Space
from ginkaku.emulation.stored import KIND, read_model, read_part
from ginkaku.files.migrations import upgraded_unit
from ginkaku.files.products import StoredProduct, decoded

_AT_ONCE = 512  # cosmologies


class Emulator:
    """A statistic anywhere in a design, with its error. It needs only its own file.

    Args:
        path: A file from a campaign's `emulators` folder. It can be copied and renamed.

    Attributes:
        path: That of its file.
        kind: Of the product that it was trained on.
        column: Of that product.
        unit: Of the values and their errors.
        parameters: The lowest and highest value of each parameter, by name.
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
        self._points = decoded(product.read(product.columns))  # the keys of each point's curve, and last its x
        self.kind: str = settings["kind"]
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
        known = self.redshifts[self._model.spline.first.min() : self._model.spline.stop.max()]
        self._ranges = {"redshift": (known[0], known[-1])} | self.parameters
        self._low, self._high = np.array(list(self._ranges.values())).T

    def __repr__(self) -> str:
        return f"Emulator({self.column} of {self.kind}, over redshift, {', '.join(self.parameters)})"

    def predict(self, *, redshift: ArrayLike | None = None, **parameters: ArrayLike) -> pd.DataFrame:
        """Predict the statistic. A point outside the design is an error, and so is a missing or unknown parameter.

        Args:
            redshift: One, or a list with one for each point.
            **parameters: All those of the design, each as a number or a list. Lists must have the same length.

        Returns:
            A row for each x of each curve, with the `value` and its `error`, which is one standard deviation. If there
            are lists, the column `point` counts through them. A value is NaN at redshifts where the runs lack it.

        Example:
            emulator.predict(redshift=0.4, omega_cdm=0.12, sigma8=0.8, w0=-0.9)
            emulator.predict(redshift=[0, 0.5, 1], omega_cdm=0.12, sigma8=0.8, w0=[-1, -0.9, -0.8])
        """
        given = self._named(parameters) | ({} if redshift is None else {"redshift": redshift})
        table, is_one = self._table(given)
        values, errors = self._predict(table)
        if is_one:
            return pd.DataFrame({**self._points, "value": values[0], "error": errors[0]})
        points = {name: np.tile(column, len(table)) for name, column in self._points.items()}
        numbers = np.arange(len(table)).repeat(values.shape[1])
        return pd.DataFrame({"point": numbers, **points, "value": values.ravel(), "error": errors.ravel()})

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
        points = {name: column[known[2]] for name, column in self._points.items()}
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
            name = self._names.get(FORM_OF.get(key, ""))
            if name is None:
                cause = f"this design does not vary {key}" if key in FORM_OF else f"unknown parameter '{key}'"
                raise GinkakuError(f"{cause}: the emulator takes {', '.join(self._ranges)}")
            if name in named:
                raise GinkakuError(f"{name} is given twice, also as {key}")
            named[name] = value
        return named

    def _table(self, given: Mapping[str, ArrayLike]) -> tuple[Array, bool]:
        """A row for each point, with the redshift first. Also gives whether all were single numbers."""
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
        self._check_dark_energy(columns)
        return np.clip(table, self._low, self._high), not lengths

    def _check_dark_energy(self, columns: Mapping[str, Array]) -> None:
        """Refuse the corner of a design that it left out, because no such universe exists."""
        if {"w0", "wa"} & self._names.keys():
            fixed = {FORM_OF.get(key): value for key, value in self._space.defaults.items()}
            w0, wa = (
                columns[self._names[form]] if form in self._names else float(fixed.get(form, default))
                for form, default in (("w0", -1), ("wa", 0))
            )
            if np.any(w0 + wa >= 0):
                raise GinkakuError("w0 + wa must be negative: the design has no cosmology beyond that")

    def _predict(self, table: Array) -> tuple[Array, Array]:
        coordinates = self._space.coordinates(table[:, 1:])
        values, errors = np.empty((2, len(table), len(self._model.scale.x)))
        for start in range(0, len(table), _AT_ONCE):
            rows = slice(start, start + _AT_ONCE)
            values[rows], errors[rows] = self._model.predict(coordinates[rows], table[rows, 0])
        return values, errors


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
