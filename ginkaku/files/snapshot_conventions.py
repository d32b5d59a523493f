"""What the numbers of a snapshot mean: its time, cosmology and units, as each code has them.

GADGET and AREPO have lengths and masses over h, and the peculiar velocity over sqrt(a). SWIFT has neither factor.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ginkaku.base.errors import GinkakuError
from ginkaku.base.units import CRITICAL_DENSITY
from ginkaku.files.snapshot_files import numbers
from ginkaku.files.snapshot_settings import GivenHeader

# GADGET's values, in cm, g and cm/s.
MEGAPARSEC = 3.085678e24
SOLAR_MASS = 1.989e33
KILOMETRE_A_SECOND = 1e5

_SWIFT_LENGTH, _SWIFT_MASS, _SWIFT_TIME = (
    f"Unit {name} in cgs ({symbol})" for name, symbol in (("length", "U_L"), ("mass", "U_M"), ("time", "U_t"))
)
_NAMES = {
    "h": ("HubbleParam", "h"),
    "Omega_m": ("Omega0", "Omega_m", "OmegaMatter"),
    "Omega_de": ("OmegaLambda", "Omega_lambda", "Omega_Lambda", "OmegaDE"),
    "Omega_r": ("OmegaRadiation", "Omega_r", "OmegaR", "OmegaRad", "Omega_rad"),
    "w0": ("DE_w0", "w_0", "w0", "W0", "w0_fld", "DarkEnergyParam", "DarkEnergyConstantW"),
    "wa": ("DE_wa", "w_a", "wa", "WA", "Wa", "wa_fld"),
}
_RANGES = {"h": (0.2, 2), "Omega_m": (0, 5), "Omega_de": (-2, 3), "Omega_r": (0, 0.01), "w0": (-3, 0), "wa": (-5, 3)}
_RADIATION = (2.4e-5, 5.5e-5)  # Omega_r h^2, from photons alone to photons and five massless neutrinos
_SMALLEST_BOX, _LARGEST_BOX = 5, 30_000  # Mpc/h, for which units are guessed


class Unit(NamedTuple):
    size: float  # in Mpc or Msun, over h or not
    h: float  # the factor that puts h into it, if it has none


class Units(NamedTuple):
    length: Unit
    mass: Unit
    velocity: float  # km/s
    peculiar: bool  # whether velocities lack GADGET's factor


class Conventions:
    """The conventions of one snapshot's header. `warnings` gathers what had to be guessed."""

    def __init__(self, values: Mapping[str, Any], given: GivenHeader, path: Path) -> None:
        self._values, self._given, self._path = values, given, path
        self._is_swift = bool({"Scale-factor", _SWIFT_LENGTH} & values.keys())
        self.warnings: list[str] = []
        if self._number("ComovingIntegrationOn", "Cosmological run") == 0:
            raise GinkakuError(f"{path} is not from a cosmological run, by its own account")

    def redshift(self) -> float:
        """Return the redshift. `Time` is the scale factor, except in SWIFT's snapshots, where it is the cosmic age."""
        if self._given.redshift is not None:
            return self._given.redshift
        name, redshift = "Scale-factor", self._number("Redshift")
        time = self._number("Time")
        if name not in self._values or (time and redshift and math.isclose((1 + redshift) * time, 1, rel_tol=1e-6)):
            name = "Time"  # MUSIC has the redshift under the other name
        a = self._number(name)
        if self._is_swift and a == 0 and redshift:
            a = None
        if a is None and redshift is not None and redshift > -1:
            a = 1 / (1 + redshift)
        if a is None:
            raise GinkakuError(f"{self._path} has no {name} or Redshift that can be used: give --header redshift=VALUE")
        if not 1e-6 < a < 1e3:
            raise GinkakuError(f"{self._path} needs a positive {name} that is a scale factor, but has {a:g}")
        if redshift is None:
            return 1 / a - 1
        if not math.isclose((1 + redshift) * a, 1, rel_tol=1e-4):
            raise GinkakuError(
                f"{self._path} has {name} = {a}, which is not the scale factor of its Redshift = {redshift}: "
                "give --header redshift=VALUE"
            )
        if math.isclose((1 + redshift) * a, 1, rel_tol=1e-12):
            return round(redshift, 12) + 0.0 if self._is_swift else redshift
        return 1 / a - 1

    def cosmology(self, *, ours: bool) -> dict[str, Any]:
        """Return the cosmology under the names of `Header`. Nothing is guessed for our files, which store H(z)."""
        found = {key: self._number(*names) for key, names in _NAMES.items()}
        if self._is_swift and "Omega_cdm" in self._values:  # its Omega_m leaves neutrinos out
            found["Omega_m"] = sum(self._number(name) or 0 for name in ("Omega_cdm", "Omega_b", "Omega_nu_0"))
        if found["h"]:
            found["h"] *= self._hidden_h()
        found |= {key: value for key, value in self._given.as_dict().items() if key in _NAMES}
        for key, (low, high) in _RANGES.items():
            value = found[key]
            if (value and not low <= value <= high) or (key == "w0" and value == 0):
                raise GinkakuError(f"{self._path} has {key} = {value:g}, which cannot be: give --header {key}=VALUE")
        if found["Omega_r"] is None and not ours:
            found["Omega_r"] = self._radiation(found["Omega_m"], found["Omega_de"], found["h"])
        optional = {"Omega_r": 0.0, "w0": -1.0, "wa": 0.0}
        return found | {key: default for key, default in optional.items() if found[key] is None}

    def knows_w(self) -> bool:
        """Tell whether w is known. A code that stores its parameters, as GADGET-4 and AREPO do, would have w there."""
        is_given = self._given.w0 is not None or self._given.wa is not None
        return is_given or bool(self._values.get("lists its parameters") or self._values.keys() & set(_NAMES["w0"]))

    def units(self, box: float, total_mass: float, h: float | None, Omega_m: float | None) -> Units:
        """Return the file's units, given `box` and `total_mass` as stored. Unnamed units are guessed by the density."""
        lengths, masses = self._lengths(h), self._masses(h)
        choices = [(length, mass) for mass in masses for length in lengths]

        def size(choice: tuple[Unit, Unit]) -> float:
            return box * math.prod(choice[0])

        def Omega(choice: tuple[Unit, Unit]) -> float:
            return total_mass * math.prod(choice[1]) / size(choice) ** 3 / CRITICAL_DENSITY

        # kpc with Msun, and Mpc with 1e10 Msun, differ by only ten in density, so the size of the box must help.
        if len(lengths) > 1:
            choices = [each for each in choices if size(each) <= _LARGEST_BOX]
            choices = [each for each in choices if each[1] == masses[0] or size(each) >= _SMALLEST_BOX]
        low, high = (0.8 * Omega_m, 1.02 * Omega_m) if Omega_m else (0.05, 1.5)
        fitting = [choice for choice in choices if low < Omega(choice) < high]
        # Failing that, the particles are a part of the matter, or a mock.
        fitting += [each for each in choices if each[1] == masses[0] and (len(lengths) == 1 or 1e-4 < Omega(each) < 10)]
        if not fitting:
            raise GinkakuError(
                f"{self._path} names no unit of length, and the density of its particles fits neither kpc/h nor Mpc/h: "
                "give --header length_unit=UNIT, and perhaps mass_unit"
            )
        length, mass = chosen = fitting[0]
        if mass != masses[0] or (len(lengths) > 1 and size(chosen) > _LARGEST_BOX / 2):
            self.warnings.append(
                f"by its density, {self._path} is taken for a box of {size(chosen):g} Mpc/h with masses in "
                f"{mass.size:g} Msun/h. If it is not, give --header length_unit=UNIT --header mass_unit=UNIT"
            )
        if total_mass and Omega_m:
            self._check_density(Omega(chosen), Omega_m, h)
        named = self._given.length_unit
        if named and named.endswith("/h") == self._is_swift and not self._given.velocities:
            taken = "peculiar" if self._is_peculiar() else "gadget"
            self.warnings.append(f"{self._path} is read with --header velocities={taken}, which may not fit its units")
        return Units(length, mass, self._velocity(), self._is_peculiar())

    def _check_density(self, Omega: float, Omega_m: float, h: float | None) -> None:
        problem = f"the particles of {self._path} carry Omega = {Omega:.4g}, but its Omega0 is {Omega_m:.4g}"
        if not 1e-7 < (share := Omega / Omega_m) < 100:
            raise GinkakuError(f"{problem}: check its particle mass and units, which --header can set")
        if 0.9 < share < 1.02:
            return
        is_open = not (self._given.length_unit and self._given.mass_unit) and not math.isclose(share, 0.5, rel_tol=1e-3)
        for power, per_h, velocities in ((2, "", "peculiar"), (-2, "/h", "gadget")):
            if is_open and h and math.isclose(share, h**power, rel_tol=0.01):
                raise GinkakuError(
                    f"{problem}, as if its units were {'with' if per_h else 'without'} h. Name them, such as with "
                    f"--header length_unit=Mpc{per_h},mass_unit=1e10Msun{per_h},velocities={velocities}"
                )
        self.warnings.append(f"{problem}. If they are not just a part of its matter, set its units with --header")

    def _radiation(self, Omega_m: float | None, Omega_de: float | None, h: float | None) -> float | None:
        """Guess Omega_r from the room that generators such as monofonIC leave for it in a flat model, unnamed."""
        if Omega_m is None or Omega_de is None or not h:
            return None
        left = round(1 - Omega_m - Omega_de, 12)
        if not _RADIATION[0] < left * h**2 < _RADIATION[1]:
            return None
        problem = f"Omega0 and OmegaLambda of {self._path} leave {left:.3g}, which is taken for"
        if abs(1e4 * left - round(1e4 * left)) < 2e-3:  # rounding to four decimals does that too
            self.warnings.append(f"{problem} curvature. If it is radiation, give --header Omega_r={left:.3g}")
            return None
        self.warnings.append(f"{problem} radiation. If it is curvature, give --header Omega_r=0")
        return left

    def _lengths(self, h: float | None) -> list[Unit]:
        if unit := self._given.length_unit:
            return [Unit(1e-3 if unit.startswith("k") else 1.0, self._h_unless(unit.endswith("/h"), h))]
        length = self._stored_length()
        return [Unit(each, self._h_of_file(h)) for each in ([length] if length else [1e-3, 1.0])]

    def _masses(self, h: float | None) -> list[Unit]:
        if unit := self._given.mass_unit:
            return [Unit(1e10 if unit.startswith("1e10") else 1.0, self._h_unless(unit.endswith("/h"), h))]
        if grams := self._unit(_SWIFT_MASS):  # its solar mass is 3e-4 less than GADGET's
            return [Unit(_rounded(grams / SOLAR_MASS, 1e10, 1.0), self._h_of_file(h))]
        grams = self._unit("UnitMass_in_g")
        return [
            Unit(each / SOLAR_MASS, self._h_of_file(h))
            for each in ([grams] if grams else [1e10 * SOLAR_MASS, SOLAR_MASS])
        ]

    def _stored_length(self) -> float | None:
        centimetres = self._unit("UnitLength_in_cm", _SWIFT_LENGTH)
        return centimetres and _rounded(centimetres / MEGAPARSEC, 1.0, 1e-3)

    def _velocity(self) -> float:
        length, time = self._unit(_SWIFT_LENGTH), self._unit(_SWIFT_TIME)
        if length and time:
            return _rounded(length / time / KILOMETRE_A_SECOND, 1.0)
        return (self._unit("UnitVelocity_in_cm_per_s") or KILOMETRE_A_SECOND) / KILOMETRE_A_SECOND

    def _is_peculiar(self) -> bool:
        if self._given.velocities:
            return self._given.velocities == "peculiar"
        power = self._number("Velocities a_scaling")
        if power not in (None, 0, 0.5):
            raise GinkakuError(f"{self._path} has velocities that scale as a^{power:g}: give --header velocities=KIND")
        return self._is_swift or power == 0

    def _h_of_file(self, h: float | None) -> float:
        """Return the factor that converts the file's own units to units with h."""
        has_h = not self._is_swift and self._number("Coordinates h_scaling") != 0
        return self._hidden_h() if has_h else self._h_unless(False, h)

    def _h_unless(self, has_h: bool, h: float | None) -> float:
        if not has_h and not h:
            raise GinkakuError(f"{self._path} is in units without h, and does not give h: add --header h=VALUE")
        return 1.0 if has_h else h or 1.0

    def _hidden_h(self) -> float:
        """Return h if a GADGET-4 file's units lack it, which its Hubble constant in those units shows, or else 1."""
        hubble = self._unit("Hubble")
        if not hubble:
            return 1.0
        hidden = hubble * self._velocity() / (self._stored_length() or (1.0 if hubble > 3 else 1e-3)) / 100
        return 1.0 if math.isclose(hidden, 1, rel_tol=1e-4) else hidden

    def _unit(self, *names: str) -> float | None:
        unit = self._number(*names)
        if unit and not 1e-20 < unit < 1e60:
            raise GinkakuError(f"{self._path} has {names[0]} = {unit:g}, which cannot be right")
        return unit

    def _number(self, *names: str) -> float | None:
        """Return the value of the first of these attributes that the file has, or None."""
        name = next((name for name in names if name in self._values), None)
        return None if name is None else float(numbers(self._values, name, self._path)[0])


def _rounded(value: float, *round_ones: float) -> float:
    """Round a value to a nearby one of `round_ones`, since codes differ in the last digits of their constants."""
    return next((each for each in round_ones if math.isclose(value, each, rel_tol=1e-3)), value)
