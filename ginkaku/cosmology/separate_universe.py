"""The tables of a patch with a uniform contrast delta_b, in its own scale factor and comoving frame.

a_W = a (1 + delta_b)^(-1/3). The box, the particle mass and the Poisson constant stay those of the global cosmology.
"""

import math
from dataclasses import replace

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.cosmology.growth import EARLY_CONTRAST, Background, Contrast, solve
from ginkaku.cosmology.lookup import Surface, within
from ginkaku.cosmology.tables import Tables

_TIME_STEP = 0.0175  # in ln a, and less as the patch's expansion slows


def patch_tables(tables: Tables, delta_b: float, boost_at: float | None = None) -> Tables:
    """`delta_b` is the linear contrast today. The boost acts on it as on the wavenumber `boost_at`, or not at all."""
    if tables.is_patch:
        raise GinkakuError("these tables are of a separate universe already, so they can take no delta_b")
    within("a", 1.0, tables.a)
    background = Background(tables.a, tables.E, tables.Omega_cb)
    boost = None if boost_at is None else lambda tau: float(tables.boost(np.array([boost_at]), math.exp(tau))[0])
    contrast = background.contrast(delta_b, boost)
    tau = _times(background.start, contrast)
    (y, rate), a = contrast.at(tau), np.exp(tau)
    pace = 1 - rate / 3  # H_W / H, which is also d ln a_W / d ln a
    gain, gain_rate = _extra_growth(tables, background, contrast, tau)

    def local(surface: Surface) -> Array:
        return np.array([surface(tables.k, time) for time in a])

    def at_global_k(surface: Surface) -> Array:
        return np.array([surface(_global_k(tables, each), time) for each, time in zip(y, a, strict=True)])

    M_cb = local(tables.transfer_cb) * gain
    return replace(
        tables,
        a=a * np.exp(-y / 3),
        E=background.E(tau) * pace,
        M_cb=M_cb,
        M_total=M_cb * at_global_k(Surface(tables.k, tables.a, tables.M_total / tables.M_cb)),
        f=(local(tables.growth_rate) + gain_rate / gain) / pace[:, None],
        B=at_global_k(tables.boost),
        global_a=a,
        global_E=background.E(tau),
    )


def _times(start: float, contrast: Contrast) -> Array:
    fine = np.linspace(start, contrast.end, 20_000)
    arc = fine + 0.3 * abs(np.log(1 - contrast.at(fine)[1] / 3))
    return np.interp(np.linspace(arc[0], arc[-1], int((arc[-1] - arc[0]) / _TIME_STEP) + 4), arc, fine)


def _global_k(tables: Tables, y: float) -> Array:
    """What the tables' wavenumbers are in the global frame, where neutrinos and dark energy stay."""
    return np.clip(tables.k * math.exp(y / 3), tables.k[0], tables.k[-1])


def _extra_growth(tables: Tables, background: Background, contrast: Contrast, times: Array) -> tuple[Array, Array]:
    """R = M_W / M at each time and local wavenumber, and R', with ' = d / d ln a.

    M_W'' + (friction - 2 y' / 3) M_W' = pull e^y B M_W. Taking M out leaves R = 1 exactly if there is no contrast.
    """

    def equation(tau: float, state: Array) -> Array:
        (gain, rate), (y, y_rate), a = state.reshape(2, -1), contrast.at(tau), math.exp(tau)
        f, relief = tables.growth_rate(tables.k, a), 2 / 3 * y_rate
        excess = math.exp(y) * tables.boost(_global_k(tables, y), a) - tables.boost(tables.k, a)
        source = (background.pull(tau) * excess + relief * f) * gain
        return np.concatenate([rate, source - (background.friction(tau) + 2 * f - relief) * rate])

    linear, slope = contrast.first_linear, EARLY_CONTRAST.deriv()
    rate = contrast.at(background.start)[1] * slope.deriv()(linear) / slope(linear)
    found = solve(equation, (background.start, contrast.end), np.repeat([slope(linear), rate], len(tables.k)))
    gain, gain_rate = np.split(found.sol(times).T, 2, axis=1)
    return gain, gain_rate
