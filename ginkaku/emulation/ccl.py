"""An emulator of the power spectrum, as pyccl takes one."""

import math
import warnings
from typing import Any

import numpy as np
import pyccl
from scipy.interpolate import CubicSpline

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.cosmology.parameters import Cosmology
from ginkaku.cosmology.translation import cosmology_from
from ginkaku.emulation.model import Model
from ginkaku.emulation.space import Space

_SAME = 2e-3  # admits pyccl's N_eff of 3.044, and its rule for the density of neutrinos
_NOT_IN_CCL = ("tau_reio", "YHe", "massive_species", "dark_energy", "neutrinos", "cs2", "alpha_s")
_LOWEST_K, _TIMES = 1e-4, 24


class PowerForCCL(pyccl.EmulatorPk):
    """Below the first shell, and between shells, it follows the fit to linear theory that the emulator divides by."""

    def __init__(self, model: Model, space: Space, k: Array, column: str) -> None:
        self._model, self._space, self._k, self._column = model, space, k, column

    def _get_pk_at_a(self, cosmo: Any, a: float | Array) -> tuple[Array, Array]:
        redshifts, (low, high) = 1 / np.atleast_1d(a) - 1, self._model.spline.redshifts[[0, -1]]
        if redshifts.min() < low - 1e-9 or redshifts.max() > high + 1e-9:
            raise GinkakuError(f"a = {a} is outside the emulator, which reaches from z = {low:g} to {high:g}")
        k, power = self._spectra(cosmo, np.clip(redshifts, low, high))
        return k, power if np.ndim(a) else power[0]

    def _get_pk2d(self, cosmo: Any) -> Any:
        low, high = self._model.spline.redshifts[[0, -1]]
        a = np.linspace(1 / (1 + high), 1 / (1 + low), _TIMES)
        k, power = self._get_pk_at_a(cosmo, a)
        return pyccl.Pk2D(a_arr=a, lk_arr=np.log(k), pk_arr=np.log(power), extrap_order_lok=1, extrap_order_hik=1)

    def _spectra(self, cosmo: Any, redshifts: Array) -> tuple[Array, Array]:
        """k in 1 / Mpc, and P in Mpc^3 at each redshift."""
        point = np.array([list(self._point_of(cosmo).values())])
        coordinates = self._space.coordinates(point).repeat(len(redshifts), axis=0)
        theory, shells = self._model.theory_at(coordinates, redshifts), self._k
        ratio = np.log(self._model.predict(coordinates, redshifts)[0] / theory.power(shells, damped=True))
        below = np.geomspace(_LOWEST_K, shells[0], 64, endpoint=False)
        k = np.append(below, np.interp(np.arange(4 * len(shells) - 3) / 4, np.arange(len(shells)), shells))
        smooth = CubicSpline(np.log(shells), ratio, axis=1, bc_type=((1, np.zeros(len(ratio))), "natural"))
        power = theory.power(k, damped=True) * np.exp(smooth(np.log(np.maximum(k, shells[0]))))
        return k * cosmo["h"], power / cosmo["h"] ** 3

    def _point_of(self, cosmo: Any) -> dict[str, float]:
        space = self._space
        try:
            cosmology = self._cosmology_of(cosmo)
            point = space.point_of(cosmology)
            problems = [f"{key} = {point[key]:g} is outside its range" for key in space.outside(point)]
            differences = {} if problems else space.differences(cosmology, point, _SAME)
        except GinkakuError as error:
            raise GinkakuError(f"pyccl's cosmology is not in the emulator's design: {error}") from None
        problems += [f"{key} must be {value:g}" for key, value in differences.items() if key not in _NOT_IN_CCL]
        if problems:
            raise GinkakuError(f"pyccl's cosmology is not in the emulator's design: {', '.join(problems)}")
        if self._column == "P_cb" and cosmology.M_nu:
            warnings.warn("pyccl takes this for the spectrum of all matter: emulate P_total, not P_cb", stacklevel=2)
        return point

    def _cosmology_of(self, cosmo: Any) -> Cosmology:
        ours = {"Omega_cdm": "Omega_c", "N_eff": "Neff", "T_cmb": "T_CMB"}
        ours |= {key: key for key in ("Omega_b", "Omega_k", "h", "n_s", "w0", "wa")}
        words = {key: cosmo[theirs] for key, theirs in ours.items()} | {"M_nu": float(np.sum(cosmo["m_nu"]))}
        if cosmo.mg_parametrization.mu_0 or cosmo.mg_parametrization.sigma_0:
            raise GinkakuError("it has modified gravity")
        centre = self._space.cosmology_at({key: sum(ends) / 2 for key, ends in self._space.ranges.items()})
        if centre.ln10As is None and centre.sigma8 is None:
            raise GinkakuError("pyccl does not know sigma8_cb")
        if centre.ln10As is None:  # with A_s, pyccl works it out
            return cosmology_from(
                words | {"sigma8": cosmo.sigma8() if math.isnan(cosmo["sigma8"]) else cosmo["sigma8"]}
            )
        if math.isnan(cosmo["A_s"]):
            raise GinkakuError("give it A_s in place of sigma8")
        return cosmology_from(words | {"A_s": cosmo["A_s"]})
