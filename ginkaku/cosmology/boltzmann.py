"""Tables from the Boltzmann code CLASS. Inside this module wavenumbers and H are in CLASS's 1/Mpc."""

import re
from collections.abc import Callable
from typing import Any

import classy
import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.cosmology.parameters import Cosmology, TableRange
from ginkaku.cosmology.tables import Tables

CLASS_VERSION = str(classy.__version__)

_PIVOT = 0.05  # 1/Mpc
_LOWEST_K = 8e-5  # h/Mpc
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
    # delta_i(N-body) = delta_i(synchronous) + 3 a H (1 + w_i) theta_total / k^2, and CLASS's deltas are negative.
    shift = 3 * np.exp(nodes)[:, None] * hubble(nodes) * transfer["t_tot"] / k**2
    cold_density = baryons(nodes) + dark_matter(nodes)
    cold = -((baryons(nodes) * transfer["d_b"] + dark_matter(nodes) * transfer["d_cdm"]) / cold_density + shift)
    total, neutrinos_today = cold, 0.0
    if cosmology.M_nu:
        density, pressure = history("(.)rho_ncdm[0]")(nodes), history("(.)p_ncdm[0]")(nodes)
        neutrinos = -(transfer["d_ncdm[0]"] + (1 + pressure / density) * shift)
        total = (cold_density * cold + density * neutrinos) / (cold_density + density)
        neutrinos_today = background["(.)rho_ncdm[0]"][-1]

    first = -np.log1p(extent.z_max)
    tau = np.linspace(first, 0, int(-first / _TIME_STEP) + 2)
    growth = make_interp_spline(nodes, cold, k=5)  # on CLASS's own times: resampling first would roughen M''
    M, slope, curvature = growth(tau), growth(tau, 1), growth(tau, 2)
    friction = 2 + CubicSpline(background_time, np.log(background["H [1/Mpc]"]))(tau, 1)[:, None]
    Omega_cb = (baryons(tau) + dark_matter(tau)) / hubble(tau) ** 2
    critical = background["H [1/Mpc]"][-1] ** 2
    try:
        return Tables(
            h=h,
            Omega_cb=float(Omega_cb[-1, 0]),
            Omega_m=float(Omega_cb[-1, 0] + neutrinos_today / critical),
            Omega_de=max(round(cosmology.dark_fraction, 10), 0.0),
            k=k / h,
            a=np.exp(tau),
            E=hubble(tau)[:, 0] / np.sqrt(critical),
            primordial=1e-10 * np.exp(cosmology.ln10As) * (k / _PIVOT) ** (cosmology.n_s - 1),
            M_cb=M,
            M_total=make_interp_spline(nodes, total, k=5)(tau),
            f=slope / M,
            B=(curvature + friction * slope) / (1.5 * Omega_cb * M),
        )
    except GinkakuError as error:
        raise GinkakuError(f"CLASS's results for this cosmology cannot be used: {error}") from None


def _run_class(cosmology: Cosmology, extent: TableRange) -> tuple[dict[str, Array], dict[str, Array], Array, Array]:
    precision: dict[str, Any] = {
        "output": "dTk,vTk",
        "gauge": "synchronous",
        "P_k_max_h/Mpc": 1.05 * extent.k_max,
        "z_max_pk": 1.1 * extent.z_max + 1,  # keeps the loose end of the spline out of the tables
        "perturbations_sampling_stepsize": extent.time_sampling,
        "tol_perturbations_integration": extent.tolerance,
    }
    solver = classy.Class()
    try:
        solver.set(cosmology.for_class() | precision)
        solver.compute()
        return solver.get_background(), *solver.get_transfer_and_k_and_z()
    except (classy.CosmoSevereError, classy.CosmoComputationError) as error:
        # CLASS reports its whole chain of calls. The cause is at the end, after the condition that caught it.
        cause = re.sub(r"^.*(is true;|\(L:\d+\) :)", "", " ".join(str(error).split())).strip()
        raise GinkakuError(f"CLASS cannot solve this cosmology: {cause}") from None
    finally:
        solver.struct_cleanup()
