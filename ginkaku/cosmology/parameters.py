"""The parameters of a cosmology, and the closure that links h to Omega_de."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import Settings

T_CMB = 2.7255  # K
PIVOT = 0.05  # 1/Mpc
_T_NCDM = 0.71611  # CLASS's temperature of massive neutrinos, over that of the CMB
N_EFF_OF_MASSIVE = (_T_NCDM / (4 / 11) ** (1 / 3)) ** 4  # of one massive species at CLASS's temperature for it
NEUTRINO_MASS = 93.14  # eV for omega_nu = 1
_OMEGA_PHOTONS = 2.47298e-5  # omega_gamma at T_CMB
_NEUTRINO_SHARE = 7 / 8 * (4 / 11) ** (4 / 3)  # of one massless species, relative to photons
_AGREEMENT = 2e-4  # in Omega_de; admits an h that was rounded to four decimals


class ImpossibleError(GinkakuError):
    """Parameters that are each in range make no universe together. A design leaves such a point out."""


PRIMORDIAL = ("ln10As", "sigma8", "sigma8_cb", "n_s", "alpha_s", "f_NL")  # the parameters that CLASS is not told


class Cosmology(Settings):
    """One cosmology. omega is a physical density, Omega h^2, and Omega a fraction of today's critical density."""

    omega_b: Annotated[float, Field(gt=0, lt=0.1, description="baryon density, Omega_b h^2")]
    omega_cdm: Annotated[float, Field(gt=0, lt=2, description="cold dark matter density, Omega_cdm h^2")]
    ln10As: Annotated[float | None, Field(ge=-20, le=6, description="ln(1e10 A_s), at k = 0.05 / Mpc")] = None
    n_s: Annotated[float, Field(gt=0, lt=2, description="spectral index")]
    h: Annotated[float | None, Field(ge=0.2, le=2, description="H_0 / (100 km/s/Mpc); give this or Omega_de")] = None
    Omega_de: Annotated[float | None, Field(ge=0, lt=1.5, description="dark energy today; give this or h")] = None
    Omega_k: Annotated[float, Field(ge=-0.5, le=0.5, description="curvature today")] = 0.0
    M_nu: Annotated[float, Field(ge=0, le=5, description="sum of the neutrino masses in eV")] = 0.0
    massive_species: Annotated[int, Field(ge=1, le=3, description="neutrino species that share M_nu equally")] = 3
    N_eff: Annotated[float, Field(gt=0, le=10, description="effective number of neutrinos, massive included")] = 3.046
    w0: Annotated[float, Field(ge=-3, lt=0, description="w(a) = w0 + wa (1 - a)")] = -1.0
    wa: Annotated[float, Field(ge=-5, le=3, description="w(a) = w0 + wa (1 - a)")] = 0.0
    cs2: Annotated[float, Field(ge=0, le=1, description="squared sound speed of dark energy")] = 1.0
    dark_energy: Annotated[Literal["ppf", "fluid"], Field(description="equations of its perturbations")] = "ppf"
    tau_reio: Annotated[float, Field(gt=0, lt=0.3, description="optical depth to reionisation")] = 0.079
    neutrinos: Annotated[
        Literal["linear_response", "back_scaling"], Field(description="how a simulation treats them")
    ] = "linear_response"
    sigma8: Annotated[float | None, Field(gt=0, le=5, description="of all matter, massive neutrinos included")] = None
    sigma8_cb: Annotated[float | None, Field(gt=0, le=5, description="of cold dark matter and baryons")] = None
    alpha_s: Annotated[float, Field(ge=-0.3, le=0.3, description="running of the spectral index")] = 0.0
    YHe: Annotated[float | None, Field(ge=0.01, le=0.5, description="helium's share of the baryons' mass")] = None
    T_cmb: Annotated[float, Field(ge=2, le=3.5, description="temperature of the CMB in K")] = T_CMB
    f_NL: Annotated[float, Field(ge=-2000, le=2000, description="local non-Gaussianity, by the CMB's convention")] = 0.0

    silent_defaults = ("ln10As", "neutrinos", "sigma8", "sigma8_cb", "alpha_s", "YHe", "T_cmb", "f_NL")

    @model_validator(mode="before")
    @classmethod
    def _catch_common_slips(cls, given: Any) -> Any:
        for key, low, high, advice in (
            ("h", 20, 200, "it is H_0 / 100"),
            ("ln10As", 1e-10, 1e-8, "it is ln(1e10 A_s), about 3, and not A_s"),
        ):
            try:
                value = float(given[key])
            except (KeyError, TypeError, ValueError):
                continue
            if low < value < high:
                raise ValueError(f"{key} = {value:g} cannot be meant: {advice}")
        return given

    @model_validator(mode="after")
    def _check_physics(self) -> Self:
        if self.ln10As is None and self.sigma8 is None and self.sigma8_cb is None:
            raise ValueError("give an amplitude: sigma8, sigma8_cb, A_s or ln10As")
        if self.h is None and self.Omega_de is None:
            raise ValueError("give h or Omega_de")
        rest = self.omega_rest
        if self.h is None and not 0.25 * rest < 1 - self.dark_fraction - self.Omega_k < 25 * rest:
            raise ImpossibleError(
                f"Omega_de = {self.Omega_de} and Omega_k = {self.Omega_k} leave no h between 0.2 and 2"
            )
        if self.Omega_de is not None and abs(self.Omega_de - self.dark_fraction) > _AGREEMENT:
            raise ValueError(
                f"h = {self.h} means Omega_de = {self.dark_fraction:.4f}, not {self.Omega_de}: give only one"
            )
        if self.dark_fraction < -1e-9:
            raise ImpossibleError(
                f"omega_b, omega_cdm and h leave Omega_de = {self.dark_fraction:.3g}, which is negative "
                "(omega is Omega h^2)"
            )
        if self.w0 + self.wa >= 0:
            raise ImpossibleError(
                f"w0 + wa = {self.w0 + self.wa:g} must be negative, or dark energy rules the early universe"
            )
        if self.dark_energy == "fluid" and not self.is_lambda and (1 + self.w0) * (1 + self.w0 + self.wa) <= 0:
            raise ValueError("w reaches -1, where the fluid equations fail: use dark_energy: ppf")
        return self

    @property
    def is_lambda(self) -> bool:
        return self.w0 == -1 and self.wa == 0

    @property
    def massless_neutrinos(self) -> float:
        """CLASS's N_ur."""
        return max(self.N_eff - (self.massive_species * N_EFF_OF_MASSIVE if self.M_nu else 0), 0)

    @property
    def neutrino_cooling(self) -> float:
        """The massive neutrinos' temperature over the standard one. As in CAMB, a low N_eff makes them cooler."""
        return float(min(self.N_eff / (self.massive_species * N_EFF_OF_MASSIVE), 1) ** 0.25)

    @property
    def omega_nu(self) -> float:
        """Of the massive neutrinos, by the usual rule."""
        return self.M_nu / NEUTRINO_MASS * (self.neutrino_cooling * self.T_cmb / T_CMB) ** 3

    @property
    def Omega_m(self) -> float:
        """Cold dark matter, baryons and massive neutrinos."""
        return (self.omega_b + self.omega_cdm + self.omega_nu) / self.hubble**2

    @property
    def omega_rest(self) -> float:
        """Everything but dark energy and curvature, today."""
        photons = _OMEGA_PHOTONS * (self.T_cmb / T_CMB) ** 4
        one_species = photons * _NEUTRINO_SHARE
        # The second term matters only for masses so small that the neutrinos are still relativistic.
        massive = math.hypot(self.omega_nu, (self.N_eff - self.massless_neutrinos) * one_species)
        return self.omega_b + self.omega_cdm + massive + photons + self.massless_neutrinos * one_species

    @property
    def baryon_share(self) -> float:
        """Of cb."""
        return self.omega_b / (self.omega_b + self.omega_cdm)

    @property
    def neutrino_share(self) -> float:
        """Of all matter."""
        return self.omega_nu / (self.omega_b + self.omega_cdm + self.omega_nu)

    @property
    def hubble(self) -> float:
        """h, as given or from Omega_de."""
        return self.h or math.sqrt(self.omega_rest / (1 - self.dark_fraction - self.Omega_k))

    @property
    def dark_fraction(self) -> float:
        """Omega_de, from h or as given."""
        return 1 - self.Omega_k - self.omega_rest / self.h**2 if self.h else float(self.Omega_de or 0)

    def resolved(self) -> dict[str, Any]:
        """All parameters, with both h and Omega_de. Rounding keeps the last bits of a maths library out of digests."""
        return self.as_dict() | {"h": round(self.hubble, 12), "Omega_de": max(round(self.dark_fraction, 12), 0.0)}

    def for_class(self) -> dict[str, Any]:
        """The same model in CLASS's words."""
        words: dict[str, Any] = {
            "h": self.hubble,
            "omega_b": self.omega_b,
            "omega_cdm": self.omega_cdm,
            "Omega_k": self.Omega_k,
            "T_cmb": self.T_cmb,
            "N_ur": self.massless_neutrinos,
            "tau_reio": self.tau_reio,
        }
        if self.YHe is not None:
            words["YHe"] = self.YHe
        elif not (0.0073 < self.omega_b < 0.03289 and abs(self.N_eff - 3.046) < 2.999):
            # CLASS's table of nucleosynthesis ends there, so continue its trend.
            words["YHe"] = 0.2454 + 0.0096 * math.log(self.omega_b / 0.0224) + 0.012 * (self.N_eff - 3.046)
        if self.M_nu:  # a species of zero mass would still add its density
            words |= {"N_ncdm": 1, "deg_ncdm": self.massive_species, "m_ncdm": self.M_nu / self.massive_species}
            words["T_ncdm"] = _T_NCDM * self.neutrino_cooling
        if not self.is_lambda:  # CLASS reads w0 and wa only if Lambda is switched off
            words |= {"Omega_Lambda": 0, "w0_fld": self.w0, "wa_fld": self.wa, "cs2_fld": self.cs2}
            words |= {"use_ppf": "yes" if self.dark_energy == "ppf" else "no"}
        return words


def dark_density(a: Any, w0: float, wa: float) -> Any:
    """That of dark energy with w = w0 + wa (1 - a), over today's."""
    return a ** (-3 * (1 + w0 + wa)) * math.e ** (3 * wa * (a - 1))


class TableRange(Settings):
    """How far the tables reach, and how finely CLASS works for them."""

    k_max: float = 40.0  # h/Mpc
    z_max: float = 200.0
    # B needs a second derivative in time. With CLASS's defaults it is wrong by 7e-3, and finer steps alone are worse.
    time_sampling: float = 0.02
    tolerance: float = 1e-8
