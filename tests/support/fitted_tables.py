"""Linear theory from colossus and the growth equation, in place of CLASS, which would take a minute for a design."""

from dataclasses import replace
from unittest import mock

import numpy as np
from colossus.cosmology.power_spectrum import modelEisenstein98
from scipy.integrate import solve_ivp

from ginkaku.cosmology.tables import Tables


def expansion(a, Omega_m, w0):
    return np.sqrt(Omega_m / a**3 + (1 - Omega_m) * a ** (-3 * (1 + w0)))


def growth(a, Omega_m, w0):
    """D / D(1) and f, at rising `a` that end at 1."""

    def slopes(time, state):
        matter = Omega_m * np.exp(-3 * time) / expansion(np.exp(time), Omega_m, w0) ** 2
        return [state[1], 1.5 * matter - state[1] ** 2 - (0.5 - 1.5 * w0 * (1 - matter)) * state[1]]

    logarithm, rate = solve_ivp(slopes, (-9, 0), [0, 1], t_eval=np.log(a), rtol=1e-9, atol=1e-9).y
    return np.exp(logarithm - logarithm[-1]), rate


def fitted_tables(cosmology, extent):
    h, Omega_m = cosmology.hubble, cosmology.Omega_m
    k, a = np.geomspace(1e-4, 1.01 * extent.k_max, 600), np.geomspace(1 / (1 + extent.z_max), 1, 100)
    factor, rate = growth(a, Omega_m, cosmology.w0)
    transfer = 1e7 * factor[:, None] * k**2 * modelEisenstein98(k, h, Omega_m, cosmology.omega_b / h**2, 2.7255)
    tables = Tables(
        h=h,
        Omega_cb=Omega_m,
        Omega_m=Omega_m,
        Omega_de=1 - Omega_m,
        k=k,
        a=a,
        E=expansion(a, Omega_m, cosmology.w0),
        primordial=2e-9 * k ** (cosmology.n_s - 1),
        M_cb=transfer,
        M_total=transfer,
        f=rate[:, None] * np.ones_like(k),
        B=np.ones_like(transfer),
    )
    return replace(tables, primordial=tables.primordial * (cosmology.sigma8 / tables.sigma8(tables.power_cb)) ** 2)


def without_class():
    """For jobs that run in this process."""
    return mock.patch("ginkaku.cosmology.boltzmann.compute_tables", fitted_tables)
