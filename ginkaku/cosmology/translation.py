"""From a cosmology in anyone's words to our parameters. Two forms of one quantity must agree."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import rounding_of
from ginkaku.cosmology.layers import Words, layered
from ginkaku.cosmology.parameters import N_EFF_OF_MASSIVE, PIVOT, Cosmology, ImpossibleError
from ginkaku.cosmology.vocabulary import FORM_OF

_SAME = 2e-4  # relative
_SAME_NEUTRINOS = 0.012  # codes take 93.14 or 94.1 eV for omega_nu = 1, and 3.044 or 3.046 for N_eff
_AS_THEY_ARE = ("Omega_de", "Omega_k", "sigma8_cb", "n_s", "alpha_s", "w0", "wa", "cs2", "tau_reio", "T_cmb", "f_NL")
_HELIUM_OVER_HYDROGEN = 3.9715  # the ratio of their masses


def cosmology_from(entry: Words, defaults: Words | None = None, where: str = "") -> Cosmology:
    """`where` is the entry's place in the user's file, for the error message."""
    try:
        parameters = _Translation(layered(defaults or {}, entry)).parameters()
    except GinkakuError as error:
        raise type(error)(f"{where}: {error}" if where else str(error)) from None
    try:
        return Cosmology.parse(parameters, where)
    except ImpossibleError as error:
        raise ImpossibleError(f"{where}: {error}" if where else str(error)) from None


class _Value(NamedTuple):
    """What one key says of a quantity. A density is `fixed` + `fraction` h^2."""

    source: str  # the user's own words
    fixed: float
    fraction: float = 0.0
    rounding: float = 0.0  # how far the user's rounding may have moved it, relative to itself

    def at(self, h: float) -> float:
        return self.fixed + self.fraction * h**2

    def times(self, factor: float) -> "_Value":
        return self._replace(fixed=factor * self.fixed, fraction=factor * self.fraction)

    def plus(self, other: "_Value") -> "_Value":
        return self._replace(fixed=self.fixed + other.fixed, fraction=self.fraction + other.fraction)


class _Translation:
    def __init__(self, words: Words) -> None:
        self._given: defaultdict[str, dict[str, Any]] = defaultdict(dict)  # by form, and by the user's key
        for key, value in words.items():
            if not (FORM_OF[key] in ("YHe", "Y_p") and str(value).upper() == "BBN"):  # which is what we do anyway
                self._given[FORM_OF[key]][key] = value
        self._found: dict[str, Any] = {}

    def parameters(self) -> dict[str, Any]:
        for form in _AS_THEY_ARE:
            self._settle(form, self._values(form))
        self._settle("h", self._values("h") + [value.times(0.01) for value in self._values("H0")])
        for key, value in self._given["H0"].items():
            if float(value) < 20:
                raise GinkakuError(f"{key} = {value} cannot be meant: it is in km/s/Mpc, and h is a hundredth of it")
        self._settle_words()
        self._settle_helium()
        self._settle_densities()
        self._settle_amplitude()
        return self._found

    def _values(self, *forms: str) -> list[_Value]:
        values = []
        for form in forms:
            for key, text in self._given[form].items():
                number = _number(key, text)
                values.append(_value(form, f"{key} = {text}", number))
        return values

    def _settle(self, key: str, values: list[_Value], h: float = 0.0, same: float = _SAME) -> None:
        """The first of the values counts, and the others must agree with it."""
        if not values:
            return
        first = values[0]
        for other in values[1:]:
            allowed = (same + first.rounding + other.rounding) * max(abs(first.at(h)), abs(other.at(h)))
            if abs(first.at(h) - other.at(h)) > allowed:
                raise GinkakuError(
                    f"{first.source} and {other.source} disagree: they mean {key} = {first.at(h):.5g} and "
                    f"{other.at(h):.5g}. Give only one"
                )
        # Rounding keeps the last bits of a conversion out of digests.
        typed = any(first.source.startswith(f"{name} = ") for name in self._given[key])
        self._found[key] = first.at(h) if typed else float(f"{first.at(h):.12g}")

    def _settle_words(self) -> None:
        equations = {str(value).lower().removeprefix("darkenergy") for value in self._given["dark_energy"].values()}
        for value in self._given["use_ppf"].values():
            if (answer := str(value).lower()) not in ("yes", "true", "no", "false"):
                raise GinkakuError(f"use_ppf should be yes or no, but is {value!r}")
            equations.add("ppf" if answer in ("yes", "true") else "fluid")
        if len(equations) > 1:
            raise GinkakuError("the equations of dark energy are given twice, and differently")
        if equations:
            self._found["dark_energy"] = equations.pop()
        self._found |= self._given["neutrinos"]

    def _settle_helium(self) -> None:
        """Settle the mass fraction. Cobaya's Y_p counts nucleons, and that of Planck's papers weighs them."""

        def by_mass(value: _Value) -> _Value:
            helium = _HELIUM_OVER_HYDROGEN * min(max(value.fixed, 0), 1) / 4
            return value._replace(fixed=helium / (helium + 1 - min(value.fixed, 1)))

        self._settle("YHe", values := self._values("YHe") + list(map(by_mass, self._values("YpBBN"))))
        for value in self._values("Y_p"):
            if not values:
                raise GinkakuError(
                    f"{value.source} is helium's share of the nucleons in Cobaya, and of the mass in other codes: "
                    "write YpBBN for the first, or YHe for the second"
                )
            self._settle(
                "YHe", [values[0], min(value, by_mass(value), key=lambda each: abs(each.fixed - values[0].fixed))]
            )

    def _settle_densities(self) -> None:
        """Each is a value that may depend on h, until h is known."""
        per_eV = self._probe(M_nu=1.0).omega_nu
        self._neutrino_masses(per_eV)  # which settles N_eff, and a low one cools the neutrinos
        per_eV = self._probe(M_nu=1.0).omega_nu
        masses = self._neutrino_masses(per_eV)
        baryons = self._values("omega_b", "Omega_b")
        if not baryons:
            raise GinkakuError("give the baryons: omega_b or Omega_b")
        without_baryons = baryons[0].times(-1)
        without_others = without_baryons.plus(masses[0].times(-per_eV)) if masses else without_baryons
        dark = self._values("omega_cdm", "Omega_cdm")
        dark += [value.plus(without_baryons) for value in self._values("omega_cb", "Omega_cb")]
        dark += [value.plus(without_others) for value in self._values("omega_m", "Omega_m")]
        if not dark:
            raise GinkakuError("give the matter: Omega_m, Omega_cdm or omega_cdm")
        if "h" not in self._found and any(value.fraction for value in (*baryons, *dark, *masses)):
            matter = dark[0].plus(without_others.times(-1))
            self._found["h"] = self._hubble([baryons, dark], matter)
        h = self._found.get("h", 0.0)
        if h > 20:
            raise GinkakuError(f"h = {h:g} cannot be meant: it is H_0 / 100")
        self._settle("omega_b", baryons, h)
        self._settle("omega_cdm", dark, h)
        self._settle("M_nu", masses, h, _SAME_NEUTRINOS)
        if self._found["omega_cdm"] <= 0 and not self._given["omega_cdm"]:
            raise ImpossibleError(
                f"{dark[0].source} leaves no cold dark matter beside {baryons[0].source} and neutrinos"
            )
        if self._found["omega_b"] >= 0.1 and not self._given["omega_b"]:
            raise GinkakuError(f"{baryons[0].source} means omega_b = {self._found['omega_b']:.3g}, and the most is 0.1")
        if dark[0].fraction:
            self._close(dark[0])

    def _close(self, matter: _Value) -> None:
        """People make their fractions add up to 1 without radiation, and only as closely as they round them."""
        found = self._found
        squared = found["h"] ** 2
        radiation = self._radiation() / squared
        left = 1 - found.get("Omega_k", 0) - Cosmology.model_construct(**found).Omega_m
        allowed = _SAME + radiation + matter.rounding * matter.fraction + rounding_of(found.get("Omega_de", 0))
        if abs(found.get("Omega_de", math.inf) - left) <= allowed:
            del found["Omega_de"]
        if -1e-9 < left < radiation:  # with no dark energy, radiation takes its share from matter
            found["omega_cdm"] = math.floor(1e12 * (found["omega_cdm"] - (radiation - left) * squared)) / 1e12

    def _hubble(self, quantities: list[list[_Value]], matter: _Value) -> float:
        """From a quantity that is given both with h^2 and without, or else from closure."""
        squares = [
            (first.fixed - other.fixed) / (other.fraction - first.fraction)
            for first, *others in quantities
            for other in others
            if abs(other.fraction - first.fraction) > 1e-3 and abs(first.fixed - other.fixed) > 1e-3
        ]
        left = 1 - self._found.get("Omega_de", 1) - self._found.get("Omega_k", 0) - matter.fraction
        if not squares and "Omega_de" in self._found and matter.fixed > 0.004 and left > 0:
            squares = [(matter.fixed + self._radiation()) / left]
        if not squares or squares[0] <= 0:
            raise GinkakuError("give h or H0: the other parameters do not fix it")
        return round(math.sqrt(squares[0]), 12)

    def _radiation(self) -> float:
        """Omega h^2 of all that is relativistic today."""
        probe = self._probe(M_nu=float(self._has_massive_neutrinos))
        return probe.omega_rest - probe.omega_nu

    def _probe(self, M_nu: float) -> Cosmology:
        """Return a cosmology that has only the radiation and the neutrinos found so far."""
        keys = {key: self._found[key] for key in ("N_eff", "T_cmb", "massive_species") if key in self._found}
        for key in (key for key, value in keys.items() if value <= 0):
            raise GinkakuError(f"{key} must be positive, but is {keys[key]:g}")
        return Cosmology.model_construct(omega_b=0.0, omega_cdm=0.0, n_s=1.0, M_nu=M_nu, **keys)

    def _neutrino_masses(self, per_eV: float) -> list[_Value]:
        """Their sum in eV. On the way it settles the number of species, and N_eff."""
        masses = self._values("M_nu") + [value.times(1 / per_eV) for value in self._values("omega_nu", "Omega_nu")]
        degeneracy = sum(_numbers("deg_ncdm", text)[0] for text in self._given["deg_ncdm"].values()) or 1
        counts = self._values("massive_species") + [value.times(degeneracy) for value in self._values("N_ncdm")]
        species = list(counts)
        for form in ("m_ncdm", "omega_ncdm", "Omega_ncdm"):
            for key, text in self._given[form].items():
                listed, source = _numbers(key, text), f"{key} = {text}"
                massive = [each for each in listed if each]
                if massive and max(massive) - min(massive) > 1e-3 * abs(massive[0]):
                    raise GinkakuError(f"{source}: unequal masses are not supported. Give M_nu and massive_species")
                total = _value(form, source, massive[0] if massive else 0.0).times(len(massive))
                masses.append(total.times(degeneracy if form == "m_ncdm" else 1 / per_eV))
                if massive:
                    counts.append(_Value(source, len(listed) * degeneracy))
                    species = [_Value(source, len(massive) * degeneracy)]
        self._settle("massive_species", counts)
        self._found.pop("massive_species", None)
        has_mass = self._has_massive_neutrinos = any(value.at(1) for value in masses)
        if species and species[0].fixed:
            self._found["massive_species"] = species[0].fixed
        elif species and has_mass:
            raise GinkakuError(f"{masses[0].source} needs a massive species, but there is {species[0].source}")
        if counts and counts[0].fixed and self._given["N_ncdm"] and not masses:
            raise GinkakuError(f"{counts[0].source} needs their mass: give m_ncdm, omega_ncdm or M_nu")
        massless = self._values("N_ur", "num_nu_massless")
        if massless and has_mass and not counts:
            raise GinkakuError(f"{massless[0].source} leaves out the massive neutrinos: give N_ncdm too, or N_eff")
        # CLASS's species count even if they have no mass.
        counted = counts[0].fixed if counts and (has_mass or self._given["N_ncdm"]) else 0.0
        totals = [value.plus(_Value("", N_EFF_OF_MASSIVE * counted)) for value in self._values("N_ur")]
        # CAMB's counts simply add up.
        totals += [
            value.plus(_Value("", counts[0].fixed if counts else 0)) for value in self._values("num_nu_massless")
        ]
        self._settle("N_eff", self._values("N_eff") + totals, same=_SAME_NEUTRINOS)
        return masses

    def _settle_amplitude(self) -> None:
        """That A_s agrees with sigma8 can be checked only with the tables."""
        logarithms = self._values("ln10As")
        for value in self._values("A_s"):
            if not 0 < value.fixed < 4e-8:
                raise GinkakuError(f"{value.source} cannot be meant: it is about 2e-9, and ln10As is ln(1e10 A_s)")
            logarithms.append(value._replace(fixed=math.log(1e10 * value.fixed)))
        self._settle("ln10As", logarithms)
        sigma8 = self._values("sigma8")
        if self._given["S8"]:
            Omega_m = Cosmology.parse(self._found | {"sigma8": 1}).Omega_m
            sigma8 += [value.times(math.sqrt(0.3 / Omega_m)) for value in self._values("S8")]
        self._settle("sigma8", sigma8)
        self._settle("k_pivot", self._values("k_pivot"))
        if (pivot := self._found.pop("k_pivot", PIVOT)) <= 0:
            raise GinkakuError(f"k_pivot must be positive, but is {pivot:g}")
        if pivot != PIVOT and "n_s" in self._found:  # the same spectrum, described at our pivot
            step, running = math.log(PIVOT / pivot), self._found.get("alpha_s", 0.0)
            if "ln10As" in self._found:
                gain = (self._found["n_s"] - 1 + running * step / 2) * step
                self._found["ln10As"] = round(self._found["ln10As"] + gain, 12)
            self._found["n_s"] = round(self._found["n_s"] + running * step, 12)


def _value(form: str, source: str, number: float) -> _Value:
    rounding = rounding_of(number) / abs(number) if number else 0.0
    if form.startswith("Omega") and form not in _AS_THEY_ARE:
        return _Value(source, 0.0, number, rounding)
    return _Value(source, number, 0.0, rounding)


def _number(key: str, text: Any) -> float:
    if isinstance(text, bool):
        raise GinkakuError(f"{key}: {str(text).lower()} is not a value that this key takes")
    try:
        number = float(text)
    except (TypeError, ValueError, OverflowError):
        raise GinkakuError(f"{key}: should be a valid number, but is {str(text)[:40]!r}") from None
    if not abs(number) < 1e30:
        raise GinkakuError(f"{key}: should be a finite number, but is {text!r}")
    return number


def _numbers(key: str, text: Any) -> list[float]:
    """CLASS's lists are separated by commas."""
    parts = text if isinstance(text, list) and text else str(text).split(",")
    return [_number(key, part) for part in parts]
