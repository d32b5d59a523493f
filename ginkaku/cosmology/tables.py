"""The tables of one cosmology: all of linear theory that the other stages need. docs/formats.md describes the file."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.cosmology.expansion import Expansion
from ginkaku.cosmology.lookup import Surface, power_law_spline, turning_around, within
from ginkaku.cosmology.parameters import PIVOT
from ginkaku.files.atomic import atomic
from ginkaku.files.errata import errata_of, warn_of
from ginkaku.files.hdf5 import (
    Provenance,
    attribute,
    checksum_of,
    creating,
    is_hdf5,
    read_provenance,
    reading,
    write_provenance,
)
from ginkaku.files.versions import HDF5_VERSION, check_version

_NUMBERS = ("h", "Omega_cb", "Omega_m", "Omega_de")
_AXES = {"k": "k", "a": "a", "E": "a", "primordial": "k", "M_cb": "ak", "M_total": "ak", "f": "ak", "B": "ak"}
_OF_A_PATCH = {"global_a": "a", "global_E": "a"}
_POSITIVE = ("h", "Omega_cb", "Omega_m", "k", "a", "E", "primordial", "M_cb", "M_total", *_OF_A_PATCH)
_MOST_VALUES = 10_000_000
_WHAT_THEY_ARE = (
    "Tables hold H, the transfer functions, f and B at all times, so a spectrum alone is not enough: "
    "give the cosmology's parameters, or see docs/formats.md"
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Tables:
    """Two-dimensional tables are indexed [a, k]. A look-up outside them is an error.

    Those of a separate universe are in its own scale factor and comoving frame, but with the global H_0 and densities.
    """

    h: float
    Omega_cb: float  # cold dark matter and baryons, today
    Omega_m: float  # those and massive neutrinos
    Omega_de: float
    k: Array  # h/Mpc, rising
    a: Array  # rising
    E: Array  # H / H_0
    primordial: Array  # k^3 P_zeta / (2 pi^2)
    M_cb: Array  # delta_cb / zeta in the N-body gauge, made positive
    M_total: Array  # the same with massive neutrinos
    f: Array  # d ln M_cb / d ln a
    B: Array  # the whole linear source of gravity over that of cb alone
    global_a: Array | None = None  # at each of a separate universe's times
    global_E: Array | None = None
    parameters: dict[str, Any] = field(default_factory=dict)  # that CLASS made them from, if it did

    def __post_init__(self) -> None:
        sizes = {"k": np.size(self.k), "a": np.size(self.a)}
        for name, values in self._contents().items():
            shape = tuple(sizes[axis] for axis in (_AXES | _OF_A_PATCH).get(name, ""))
            if np.shape(values) != shape:
                raise GinkakuError(f"{name} has shape {np.shape(values)}, but k and a call for {shape}")
            if not np.isfinite(values).all() or (name in _POSITIVE and np.min(values, initial=1) <= 0):
                raise GinkakuError(f"{name} must be {'positive and ' * (name in _POSITIVE)}finite everywhere")
        if (self.global_a is None) != (self.global_E is None):
            raise GinkakuError("global_a and global_E go together")
        a, E = self.global_expansion
        for name, values in (("k", self.k), ("a", self.a), ("global_a", a)):
            if len(values) < 4 or np.diff(values).min() <= 0:
                raise GinkakuError(f"{name} must have at least 4 values, in rising order")
        today = float(power_law_spline(a, E)(np.ones(())))  # NaN if the table ends earlier
        if abs(today - 1) > 1e-3:
            raise GinkakuError(f"E is H / H_0, so it must be 1 at a = 1, but is {today:.6g}")

    @property
    def is_patch(self) -> bool:
        """Whether they are of a separate universe."""
        return self.global_a is not None

    @property
    def global_expansion(self) -> tuple[Array, Array]:
        """a and E outside the box."""
        return (self.a, self.E) if self.global_a is None or self.global_E is None else (self.global_a, self.global_E)

    def scale_factor(self, redshift: float) -> float:
        """The box's own, at a global redshift."""
        a = 1 / (1 + redshift)
        if self.global_a is None:
            return a
        if self.global_a[-1] < min(a, 1) * (1 - 1e-9):
            raise GinkakuError(turning_around(1 / self.global_a[-1] - 1, redshift))
        within("a", a, self.global_a)
        return float(power_law_spline(self.global_a, self.a)(np.array(a)))

    def redshift(self, a: float) -> float:
        """The global one, when the box has this scale factor."""
        return 1 / (a if self.global_a is None else float(power_law_spline(self.a, self.global_a)(np.array(a)))) - 1

    @cached_property
    def expansion(self) -> Expansion:
        return Expansion(self.a[0], self.a[-1], power_law_spline(self.a, self.E))

    @cached_property
    def boost(self) -> Surface:
        """B(k, a)."""
        return Surface(self.k, self.a, self.B)

    @cached_property
    def transfer_cb(self) -> Surface:
        """M_cb(k, a)."""
        return Surface(self.k, self.a, self.M_cb, logarithmic=True)

    @cached_property
    def growth_rate(self) -> Surface:
        """f(k, a)."""
        return Surface(self.k, self.a, self.f)

    @cached_property
    def power_cb(self) -> Surface:
        """P(k, a) of cold dark matter and baryons, in (Mpc/h)^3."""
        return self._power(self.M_cb)

    @cached_property
    def power_total(self) -> Surface:
        """P(k, a) with massive neutrinos, in (Mpc/h)^3."""
        return self._power(self.M_total)

    def rms_displacement(self, a: float) -> float:
        """sigma_d = sqrt(integral of P_cb dk / (6 pi^2)) over the whole table, in Mpc/h."""
        k = self._fine_wavenumbers()
        return float(np.sqrt(np.trapezoid(k * self.power_cb(k, a), x=np.log(k)) / (6 * np.pi**2)))

    def rms_contrast(self, a: float, k_max: float) -> float:
        """Of the linear cb field below a wavenumber."""
        k = np.geomspace(self.k[0], k_max, 1025)
        return float(np.sqrt(np.trapezoid(k**3 * self.power_cb(k, a), x=np.log(k)) / (2 * np.pi**2)))

    def sigma8(self, power: Surface) -> float:
        """The RMS contrast today in spheres of 8 Mpc/h, for `power_cb` or `power_total`."""
        k = self._fine_wavenumbers()
        top_hat = 3 * (np.sin(8 * k) - 8 * k * np.cos(8 * k)) / (8 * k) ** 3
        return float(np.sqrt(np.trapezoid(k**3 * power(k, 1.0) * top_hat**2, x=np.log(k)) / (2 * np.pi**2)))

    @property
    def ln10As(self) -> float:
        return float(np.log(1e10 * power_law_spline(self.k, self.primordial)(np.array(PIVOT / self.h))))

    def checksum(self) -> str:
        return checksum_of(self._contents())

    def write(self, path: Path, provenance: Provenance) -> None:
        arrays = {name: values for name, values in self._contents().items() if name not in _NUMBERS}
        units = {name: "h/Mpc" if name == "k" else "1" for name in arrays}
        with atomic(path) as draft, creating(draft) as file:
            file.attrs.update({name: getattr(self, name) for name in _NUMBERS})
            file.update(arrays)
            write_provenance(file, replace(provenance, units=units, checksum=self.checksum()))

    def _contents(self) -> dict[str, Array]:
        names = (*_NUMBERS, *_AXES, *(name for name in _OF_A_PATCH if getattr(self, name) is not None))
        return {name: np.asarray(getattr(self, name), np.float64) for name in names}

    def _power(self, transfer: Array) -> Surface:
        return Surface(self.k, self.a, 2 * np.pi**2 / self.k**3 * self.primordial * transfer**2, logarithmic=True)

    def _fine_wavenumbers(self) -> Array:
        return np.geomspace(self.k[0], self.k[-1], 4097)


def read_tables(path: Path) -> tuple[Tables, str]:
    """The tables and their digest. Those that a user made or edited are known by their content."""
    if path.is_file() and not is_hdf5(path):
        raise GinkakuError(f"{path} is not a tables file: it is not HDF5. {_WHAT_THEY_ARE}")
    with reading(path, foreign=True) as file:
        missing = [name for name in _NUMBERS if name not in file.attrs] + [name for name in _AXES if name not in file]
        if missing:
            raise GinkakuError(f"{path} is not a tables file: it lacks {', '.join(missing)}. {_WHAT_THEY_ARE}")
        check_version(path, file.attrs.get("format_version"), HDF5_VERSION)
        provenance = read_provenance(file, path)
        for name in filter(file.__contains__, _AXES | _OF_A_PATCH):
            if file[name].size > _MOST_VALUES:
                raise GinkakuError(
                    f"{path}: {name} has shape {file[name].shape}, over the limit of {_MOST_VALUES} values"
                )
        try:
            numbers = {name: float(attribute(file, name)) for name in _NUMBERS}
            arrays = {name: np.asarray(file[name], np.float64) for name in _AXES | _OF_A_PATCH if name in file}
            tables = Tables(**numbers | arrays)  # type: ignore[arg-type]
        except (GinkakuError, TypeError, ValueError) as error:
            raise GinkakuError(f"{path}: {error}") from None
    checksum = tables.checksum()
    if provenance is None or provenance.checksum != checksum:
        return tables, checksum
    warn_of(errata_of(provenance))
    return replace(tables, parameters=(provenance.notes | provenance.settings).get("cosmology", {})), provenance.digest
