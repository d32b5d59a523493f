import classy
import pytest

from ginkaku.base.errors import GinkakuError
from ginkaku.cosmology.parameters import Cosmology
from tests.support.models import MODELS, SHARED


@pytest.mark.parametrize("model", MODELS)
def test_h_follows_from_dark_energy_as_in_the_papers_table(model):
    given = SHARED | MODELS[model] | {"Omega_de": 0.8 if "DE" in model else 0.6843}
    assert Cosmology.parse(given | {"h": None}).hubble == pytest.approx(given["h"], abs=1e-4)
    assert Cosmology.parse(given).hubble == given["h"]  # the table's rounded pair is accepted


@pytest.mark.parametrize(("M_nu", "species"), [(0, 3), (0.15, 1), (0.15, 3), (1e-4, 3)])
def test_neutrinos_add_up_in_class(M_nu, species):
    cosmology = Cosmology.parse(SHARED | {"Omega_de": 0.7, "M_nu": M_nu, "massive_species": species, "N_eff": 3.044})
    solver = classy.Class()
    solver.set(cosmology.for_class())
    solver.compute(["background"])
    assert solver.Neff() == pytest.approx(3.044, abs=1e-3)
    assert solver.Omega_Lambda() == pytest.approx(0.7, abs=1e-5)
    if M_nu != 1e-4:
        assert solver.Omega_nu * solver.h() ** 2 == pytest.approx(0.00161 if M_nu else 0, rel=0.005)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"h": None}, "give h or Omega_de"),
        ({"Omega_de": 0.6}, "means Omega_de = 0.7100"),
        ({"h": None, "Omega_de": 1.0}, "no h between"),
        ({"h": 70}, "H_0 / 100"),
        ({"ln10As": 2e-9}, "not A_s"),
        ({"omega_cdm": 0.6}, "negative"),
        ({"M_nu": -0.1}, "M_nu: should be greater than or equal to 0"),
        ({"w0": -0.5, "wa": 0.6}, "must be negative"),
        ({"w0": -0.9, "wa": -0.5, "dark_energy": "fluid"}, "ppf"),
        ({"n_s": "nan"}, "finite"),
        ({"cs2": True}, "true is not a value"),
    ],
)
def test_unphysical_values_are_refused(changes, message):
    with pytest.raises(GinkakuError, match=message):
        Cosmology.parse(SHARED | {"h": 0.7} | changes)


def test_resolved_parameters_are_accepted_again_even_without_dark_energy():
    for step in range(20):
        resolved = Cosmology.parse(SHARED | {"omega_cdm": 0.1 + 0.01 * step, "Omega_de": 0}).resolved()
        assert Cosmology.parse(resolved).dark_fraction == pytest.approx(0, abs=1e-10)
