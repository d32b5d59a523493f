"""The closed forms that emulators divide by, against colossus and the growth equation."""

import numpy as np
import pytest
from colossus.cosmology import cosmology
from colossus.lss import mass_function

from ginkaku.emulation.theory import Theory, inputs_of
from tests.support.fitted_tables import growth

MODELS = [(0.3, 0.05, 0.7, 0.96, 0.8), (0.2, 0.06, 0.85, 1.05, 1.0)]


def pair_of(Omega_m, Omega_b, h, n_s, sigma8, w0=-1.0, redshift=0.0):
    row = {"h": h, "omega_b": Omega_b * h**2, "omega_cdm": (Omega_m - Omega_b) * h**2, "Omega_m": Omega_m}
    row |= {"sigma8_cb": sigma8, "n_s": n_s, "Omega_k": 0, "w0": w0, "wa": 0}
    theirs = {"flat": True, "H0": 100 * h, "Om0": Omega_m, "Ob0": Omega_b, "sigma8": sigma8, "ns": n_s}
    reference = cosmology.setCosmology("trial", **theirs, persistence="", interpolation=True)
    return Theory(np.array([inputs_of(row)]), np.array([redshift])), reference


@pytest.mark.parametrize("model", MODELS)
def test_the_spectrum_is_that_of_eisenstein_and_hu(model):
    ours, theirs = pair_of(*model)
    k = np.geomspace(1e-3, 5, 200)
    ratio = ours.power(k, damped=False)[0] / theirs.matterPowerSpectrum(k)
    assert ratio == pytest.approx(1, abs=0.03)


def test_growth_follows_its_equation():
    for w0 in (-0.7, -1.3):
        ours = pair_of(*MODELS[0], w0=w0, redshift=1.5)[0].growth.item()
        assert ours == pytest.approx(growth(np.array([0.4, 1]), 0.3, w0)[0][0], rel=5e-3)


@pytest.mark.parametrize("model", MODELS)
def test_variances_and_the_mass_function_are_near_the_exact_ones(model):
    ours, theirs = pair_of(*model, redshift=0.5)
    radii, masses = np.geomspace(0.5, 20, 9), np.geomspace(1e11, 2e14, 9)
    assert ours.sigma(radii)[0][0] == pytest.approx(theirs.sigma(radii), rel=0.02)
    expected = mass_function.massFunction(masses, 0.5, model="sheth99", q_out="dndlnM")
    assert ours.mass_function(masses)[0] == pytest.approx(expected, rel=0.06)
