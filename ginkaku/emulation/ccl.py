"""An emulator of the power spectrum, as pyccl takes one."""

import math
from typing import Any

import numpy as np
import pyccl
from scipy.interpolate import PchipInterpolator

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.cosmology.parameters import Cosmology
from ginkaku.cosmology.translation import cosmology_from
from ginkaku.emulation.model import Model
from ginkaku.emulation.space import Space

_SAME = 1e-5
_NEARLY_SAME = 2e-3  # admits pyccl's N_eff of 3.044, and densities that were rounded when they were divided by h^2
_ROUNDED = ("N_eff", "omega_b", "omega_cdm", "Omega_de")
_NOT_IN_CCL = ("tau_reio", "YHe", "massive_species", "dark_energy", "neutrinos", "cs2")  # cs2 is 1, or does not matter
_HALOFIT_ERROR = 0.05
_EARLIEST = 0.01  # the scale factor at which pyccl's own tables begin
_LOWEST_K, _HIGHEST_K, _TIMES = 1e-4, 50, 24  # k in 1 / Mpc


class PowerForCCL(pyccl.EmulatorPk):
    def __init__(self, model: Model, space: Space, k: Array, column: str) -> None:
        _check_design(space, column)
        self._model, self._space = model, space
        times = model.spline.redshifts
        self._is_known = (model.spline.first == 0) & (model.spline.stop == len(times))
        if not self._is_known.any():
            raise GinkakuError("no shell of this emulator is trusted at all its redshifts: select fewer of those")
        self._k = k[self._is_known]

    def _get_pk_at_a(self, cosmo: Any, a: float | Array) -> tuple[Array, Array]:
        """Return the shells' k in 1 / Mpc, and P in Mpc^3."""
        power = self._predict(cosmo, a)[0]
        return self._k * cosmo["h"], power if np.ndim(a) else power[0]

    def _predict(self, cosmo: Any, a: float | Array) -> Array:
        """Return P and its error in Mpc^3, each by scale factor and shell."""
        redshifts, (low, high) = 1 / np.atleast_1d(a) - 1, self._model.spline.redshifts[[0, -1]]
        if redshifts.min() < low - 1e-9 or redshifts.max() > high + 1e-9:
            raise GinkakuError(f"a = {a} is outside the emulator, which reaches from z = {low:g} to {high:g}")
        point = np.array([list(self._point_of(cosmo).values())])
        coordinates = self._space.coordinates(point).repeat(len(redshifts), axis=0)
        both = np.array(self._model.predict(coordinates, np.clip(redshifts, low, high)))
        return both[..., self._is_known] / cosmo["h"] ** 3

    def _get_pk2d(self, cosmo: Any) -> Any:
        """Extend the shells to all k and all times with pyccl's own HALOFIT, since pyccl integrates over both.

        The ratio to HALOFIT goes to 1 within an octave below the first shell. Within an octave above the last shell it
        goes to that shell's value, as far as this is surer than HALOFIT. Beyond the snapshots it is the nearest one's.
        """
        low, high = self._model.spline.redshifts[[0, -1]]
        a = np.linspace(1 / (1 + high), 1 / (1 + low), _TIMES)
        shells, (power, errors) = self._k * cosmo["h"], self._predict(cosmo, a)
        try:
            halofit = cosmo.get_linear_power().apply_halofit(cosmo)
        except ImportError as error:
            raise GinkakuError(
                f"pyccl needs its linear spectrum beyond the box, and lacks {error.name}: install that, or give it "
                "transfer_function='boltzmann_class'"
            ) from None
        nodes, ratios = np.log([shells[0] / 2, *shells, 2 * shells[-1]]), np.log(power / halofit(shells, a))
        beyond = ratios[:, -1] / (1 + (errors[:, -1] / power[:, -1] / _HALOFIT_ERROR) ** 2)
        ratios = np.column_stack([np.zeros(len(a)), ratios, beyond])
        earlier = np.geomspace(min(_EARLIEST, a[0] / 2), a[0], 2 * _TIMES, endpoint=False)
        later = np.linspace(a[-1], 1, _TIMES)[1:] if a[-1] < 1 else np.empty(0)
        a, ratios = np.concatenate([earlier, a, later]), np.pad(ratios, ((len(earlier), len(later)), (0, 0)), "edge")
        between = np.interp(np.arange(4 * len(nodes) - 3) / 4, np.arange(len(nodes)), nodes)
        below = np.linspace(np.log(_LOWEST_K), nodes[0], 64, endpoint=False)
        log_k = np.concatenate(
            [below, between, np.linspace(nodes[-1], np.log(max(_HIGHEST_K, 4 * shells[-1])), 200)[1:]]
        )
        ratios = PchipInterpolator(nodes, ratios, axis=1)(np.clip(log_k, nodes[0], nodes[-1]))
        return pyccl.Pk2D(a_arr=a, lk_arr=log_k, pk_arr=np.log(halofit(np.exp(log_k), a)) + ratios)

    def _point_of(self, cosmo: Any) -> dict[str, float]:
        space = self._space
        try:
            cosmology = self._cosmology_of(cosmo)
            point = space.point_of(cosmology)
            problems = [f"{key} = {point[key]:g} is outside its range" for key in space.outside(point)]
            differences = {} if problems else space.differences(cosmology, point, _SAME)
            for key in differences.keys() & _ROUNDED:
                if key not in space.differences(cosmology, point, _NEARLY_SAME):
                    del differences[key]
        except GinkakuError as error:
            raise GinkakuError(f"pyccl's cosmology is not in the emulator's design: {error}") from None
        problems += [f"{key} must be {value:g}" for key, value in differences.items() if key not in _NOT_IN_CCL]
        if problems:
            raise GinkakuError(f"pyccl's cosmology is not in the emulator's design: {', '.join(problems)}")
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


def _check_design(space: Space, column: str) -> None:
    """Refuse a design that pyccl would take for something else."""
    centre = {key: sum(ends) / 2 for key, ends in space.ranges.items()}
    points = [centre, *(centre | {key: (centre[key] + ends[1]) / 2} for key, ends in space.ranges.items())]
    for cosmology in map(space.cosmology_at, points):
        if column == "P_cb" and cosmology.M_nu:
            raise GinkakuError("pyccl needs the spectrum of all matter, with neutrinos: emulate P_total, not P_cb")
        if cosmology.alpha_s or (cosmology.cs2 != 1 and not cosmology.is_lambda):
            name = "alpha_s" if cosmology.alpha_s else "cs2"
            raise GinkakuError(f"pyccl does not know {name}, so its spectrum beyond the box would be of another model")
