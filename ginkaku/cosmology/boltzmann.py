"""Tables from the Boltzmann code CLASS. Inside this module wavenumbers and H are in CLASS's 1/Mpc."""

import re
from collections.abc import Callable
from typing import Any

import classy
import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.cosmology.acoustic_nodes import without_nodes
from ginkaku.cosmology.parameters import Cosmology, TableRange
from ginkaku.cosmology.primordial import with_primordial
from ginkaku.cosmology.soundness import problems_of
from ginkaku.cosmology.tables import Tables

CLASS_VERSION = str(classy.__version__)

_LOWEST_K = 8e-5  # h/Mpc
# In h/Mpc. A mode costs CLASS time in proportion to its k. Between these two wavenumbers the transfer functions have no
# features, and are continued from below. Only tables that must reach further have all their modes from CLASS.
_FEATURELESS = 9.0, 40.0
_LEAST_CS2 = 5e-5  # with less, the sound horizon of dark energy is a feature near that range
_BEYOND = 1.05  # keeps the loose end of a spline in k out of the range
_FITTED = 7  # modes that the continuation is fitted to
_REMEDIES: dict[str, dict[str, float]] = {  # for a second try, by the words of CLASS's error
    "z_start_max": {"reionization_z_start_max": 150},  # few baryons need an early start for the same optical depth
    "Step size too small": {"tol_perturbations_integration": 1e-7},  # strong phantom energy meets rounding errors
}
_USUAL = {
    "Omega_m": (0.1, 0.6),
    "omega_b": (0.005, 0.065),
    "Omega_k": (-0.1, 0.1),
    "M_nu": (0, 1),
    "N_eff": (2, 5),
    "w0": (-1.5, -0.5),
    "wa": (-1, 0.45),
    "cs2": (1e-4, 1),
    "tau_reio": (0.02, 0.15),
}
_DEEP_WAVES = (0.4, 0.6)  # the baryons' share of cb, over which the treatment of M_cb's zeros sets in
_PHANTOM_LIMIT = 0.3  # the most that phantom energy may weigh in the gauge term, beside all other species
_TIME_STEP = 0.0175  # of the tables, in ln a


def compute_tables(cosmology: Cosmology, extent: TableRange) -> Tables:
    """Run CLASS, move to the N-body gauge, and read the boost off the growth equation.

    B = [M'' + (2 + (ln H)') M'] / (3/2 Omega_cb M), with M = M_cb and ' = d / d ln a.
    """
    h = cosmology.hubble
    background, transfers, k, z = _run_class(cosmology, extent)
    kept = k >= _LOWEST_K * h
    k, nodes = k[kept], -np.log1p(z)
    transfer = {name: values[kept].T for name, values in transfers.items()}  # [time, k]
    background_time = -np.log1p(background["z"])

    def history(column: str) -> Callable[[Array], Array]:
        spline = CubicSpline(background_time, np.log(background[column]))
        return lambda tau: np.exp(spline(tau))[:, None]

    hubble, baryons, dark_matter = history("H [1/Mpc]"), history("(.)rho_b"), history("(.)rho_cdm")
    cold_density = baryons(nodes) + dark_matter(nodes)
    w = cosmology.w0 + cosmology.wa * (1 - np.exp(nodes))[:, None]
    dark_enthalpy = 0 * w if cosmology.is_lambda else (1 + w) * history("(.)rho_fld")(nodes)
    theta = _gauge_velocity(transfer, lambda column: history(column)(nodes), dark_enthalpy)
    # delta_i(N-body) = delta_i(synchronous) + 3 a H (1 + w_i) theta_total / k^2, and CLASS's deltas are negative.
    shift = 3 * np.exp(nodes)[:, None] * hubble(nodes) * theta / k**2
    cold = -((baryons(nodes) * transfer["d_b"] + dark_matter(nodes) * transfer["d_cdm"]) / cold_density + shift)
    total, neutrinos_today = cold, 0.0
    if cosmology.M_nu:
        density, pressure = history("(.)rho_ncdm[0]")(nodes), history("(.)p_ncdm[0]")(nodes)
        neutrinos = -(transfer["d_ncdm[0]"] + (1 + pressure / density) * shift)
        total = (cold_density * cold + density * neutrinos) / (cold_density + density)
        neutrinos_today = background["(.)rho_ncdm[0]"][-1]
    k, cold, total = _continued(k, _BEYOND * extent.k_max * h, cold, total)
    has_zeros = cold[nodes >= -np.log1p(extent.z_max)].min() <= 0
    if strength := 1.0 if has_zeros else _ramp(cosmology.baryon_share, *_DEEP_WAVES):
        k, cold, total = without_nodes(k, cold, total, h, strength)

    first = -np.log1p(extent.z_max)
    tau = np.linspace(first, 0, int(-first / _TIME_STEP) + 2)
    growth = make_interp_spline(nodes, cold, k=5)  # on CLASS's own times: resampling first would roughen M''
    M, slope, curvature = growth(tau), growth(tau, 1), growth(tau, 2)
    friction = 2 + CubicSpline(background_time, np.log(background["H [1/Mpc]"]))(tau, 1)[:, None]
    Omega_cb = (baryons(tau) + dark_matter(tau)) / hubble(tau) ** 2
    critical = background["H [1/Mpc]"][-1] ** 2
    try:
        tables = Tables(
            h=h,
            Omega_cb=float(Omega_cb[-1, 0]),
            Omega_m=float(Omega_cb[-1, 0] + neutrinos_today / critical),
            Omega_de=max(round(cosmology.dark_fraction, 10), 0.0),
            k=k / h,
            a=np.exp(tau),
            E=hubble(tau)[:, 0] / np.sqrt(critical),
            primordial=np.ones_like(k),
            M_cb=M,
            M_total=make_interp_spline(nodes, total, k=5)(tau),
            f=slope / M,
            B=(curvature + friction * slope) / (1.5 * Omega_cb * M),
            parameters=cosmology.resolved(),
        )
    except GinkakuError as error:
        raise GinkakuError(f"CLASS's results cannot be used: {error}. {_blame(cosmology)}") from None
    for problem in problems_of(tables):
        raise GinkakuError(f"CLASS's results cannot be used: {problem}. {_blame(cosmology)}")
    return with_primordial(tables, cosmology)


def _solved_to(cosmology: Cosmology, extent: TableRange) -> float:
    """Return the k in h/Mpc up to which CLASS solves the modes."""
    has_feature = not cosmology.is_lambda and 0 < cosmology.cs2 < _LEAST_CS2
    return extent.k_max if has_feature or extent.k_max > _FEATURELESS[1] else min(extent.k_max, _FEATURELESS[0])


def _continued(k: Array, last: float, *transfers: Array) -> tuple[Array, ...]:
    """Continue the wavenumbers to beyond `last`, and some transfer functions [time, k] with them.

    At high k these go as ln k, with corrections in 1 / k, less a term in k^2 from the pressure of the baryons.
    """
    step = k[-1] / k[-2]
    further = k[-1] * step ** np.arange(1, np.log(last / k[-1]) / np.log(step) + 1)
    known, wanted = (np.array([x**0, np.log(x), 1 / x, np.log(x) / x, x**2]) for x in (k[-_FITTED:], further))
    weights = np.linalg.lstsq(known, wanted)[0]
    return np.append(k, further), *(np.hstack([each, each[:, -_FITTED:] @ weights]) for each in transfers)


def _blame(cosmology: Cosmology) -> str:
    odd = [
        f"{key} = {getattr(cosmology, key):.4g}"
        for key, (low, high) in _USUAL.items()
        if not low <= round(getattr(cosmology, key), 6) <= high
    ]
    if cosmology.baryon_share > _DEEP_WAVES[0]:
        odd.append(f"that baryons are {cosmology.baryon_share:.0%} of cb, which one cold fluid cannot stand for")
    return f"The likely cause is {' or '.join(odd)}" if odd else "None of its parameters is unusual"


def _gauge_velocity(transfer: dict[str, Array], background: Callable[[str], Array], dark_enthalpy: Array) -> Array:
    """Return the velocity divergence in the gauge term: the mean of all species, weighted by their rho + p.

    Phantom energy has a negative rho + p, so that mean has a pole. Its denominator is therefore kept smoothly from
    zero where w < -1. Any smooth choice gives a consistent simulation, since the boost is read off the resulting M_cb.
    """
    weights = {"t_b": background("(.)rho_b"), "t_g": 4 / 3 * background("(.)rho_g")}
    if "t_ur" in transfer:
        weights["t_ur"] = 4 / 3 * background("(.)rho_ur")
    if "t_ncdm[0]" in transfer:
        weights["t_ncdm[0]"] = background("(.)rho_ncdm[0]") + background("(.)p_ncdm[0]")
    enthalpy = sum(weights.values()) + background("(.)rho_cdm")  # which is at rest in the synchronous gauge
    others = sum(weight * transfer[name] for name, weight in weights.items()) / enthalpy
    share = dark_enthalpy / enthalpy
    denominator = np.hypot(1 + share, np.minimum(share, 0) / _PHANTOM_LIMIT)
    return others + (transfer["t_tot"] - others) * (1 + share) / denominator


def _ramp(value: float, start: float, end: float) -> float:
    """Rise smoothly from 0 at `start` to 1 at `end`."""
    x = min(max((value - start) / (end - start), 0), 1)
    return x * x * (3 - 2 * x)


def _precision(cosmology: Cosmology) -> dict[str, float]:
    """Return CLASS's precision settings. They change gradually with the parameters, so that P(k) has no step."""
    neutrinos, baryons = cosmology.neutrino_share, _ramp(cosmology.baryon_share, 0.2, 0.4)
    return {
        # Massive neutrinos become a fluid only at this k tau, where CLASS's default is 31. The more they weigh, the
        # later that must be, and the more multipoles they need until then.
        "ncdm_fluid_trigger_tau_over_tau_k": min(31 + (neutrinos / 7e-4) ** 2, 5000),
        "l_max_ncdm": min(max(round(200 * neutrinos), 17), 50),
        "tol_ncdm_synchronous": 1e-4,  # with CLASS's few momenta, even the lightest neutrinos cost P(k) 0.25%
        # Deep acoustic waves need more wavenumbers, and more multipoles of the photons than CLASS's 12 and 10.
        "k_per_decade_for_bao": 70 + 40 * baryons,
        "k_bao_width": 4 + 5 * baryons,
        "l_max_g": 25,
        "l_max_pol_g": 20,
    }


def _run_class(
    cosmology: Cosmology, extent: TableRange, **more: Any
) -> tuple[dict[str, Array], dict[str, Array], Array, Array]:
    precision: dict[str, Any] = {
        "output": "dTk,vTk",
        "gauge": "synchronous",
        "P_k_max_h/Mpc": _BEYOND * _solved_to(cosmology, extent),
        "z_max_pk": 1.1 * extent.z_max + 1,  # keeps the loose end of the spline out of the tables
        "perturbations_sampling_stepsize": extent.time_sampling,
        "tol_perturbations_integration": extent.tolerance,
    }
    solver = classy.Class()
    try:
        solver.set(cosmology.for_class() | precision | _precision(cosmology) | more)
        solver.compute()
        return solver.get_background(), *solver.get_transfer_and_k_and_z()
    except (classy.CosmoSevereError, classy.CosmoComputationError) as error:
        # CLASS reports its whole chain of calls. The cause is at the end, after the condition that caught it.
        cause = re.sub(r"^.*(is true;|\(L:\d+\) :)", "", " ".join(str(error).split())).strip()
    finally:
        solver.struct_cleanup()
    for sign, remedy in _REMEDIES.items():
        if sign in cause and not remedy.keys() <= more.keys():
            return _run_class(cosmology, extent, **more, **remedy)
    raise GinkakuError(f"CLASS cannot solve this cosmology: {cause.partition('. ')[0]}. {_blame(cosmology)}")
