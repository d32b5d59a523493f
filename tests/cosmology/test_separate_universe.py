import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import hyp2f1

from ginkaku import GinkakuError
from ginkaku.clustering.responses import responses
from ginkaku.cosmology.back_scaling import back_scaled
from ginkaku.cosmology.growth import turning_redshift
from ginkaku.cosmology.parameters import Cosmology
from ginkaku.cosmology.separate_universe import patch_tables
from ginkaku.cosmology.tables import read_tables
from ginkaku.files.hdf5 import Provenance
from tests.support.models import MODELS, SHARED, tables_of

K = np.array([0.1])
EDS_RESPONSES = np.array([26 / 21, 3002 / 1323, 240272 / 43659])


@pytest.fixture(scope="module")
def eds(eds_tables):
    return read_tables(eds_tables)[0]


def sphere(linear):
    """a_W / a and H_W / H in Einstein-de Sitter, from the cycloid or its hyperbolic twin."""
    sin, cos = (np.sin, np.cos) if linear > 0 else (np.sinh, np.cosh)
    angle = brentq(lambda x: 0.15 * (6 * abs(x - sin(x))) ** (2 / 3) - abs(linear), 1e-3, 4)
    time, size = abs(angle - sin(angle)), abs(1 - cos(angle))
    return size / (4.5 * time**2) ** (1 / 3), 1.5 * time * sin(angle) / size**2


def linear_responses(tables, redshift, contrasts=(-0.1, -0.05, 0, 0.05, 0.1), k=K, **options):
    patches = [patch_tables(tables, delta_b, **options) for delta_b in contrasts]
    return responses(contrasts, np.array([each.power_cb(k, each.scale_factor(redshift)) for each in patches]))[:, 0]


@pytest.mark.parametrize("delta_b", [-1.2, -0.1, 0.4, 1.0])
@pytest.mark.parametrize("redshift", [3, 0])
def test_a_patch_expands_as_a_sphere(eds, delta_b, redshift):
    patch, (size, pace) = patch_tables(eds, delta_b), sphere(delta_b / (1 + redshift))
    a = patch.scale_factor(redshift)
    assert a * (1 + redshift) == pytest.approx(size, rel=1e-6)
    assert patch.expansion.hubble(np.log(a)) == pytest.approx(100 * (1 + redshift) ** 1.5 * pace, rel=1e-5)
    assert patch.redshift(a) == pytest.approx(redshift, abs=1e-6)


@pytest.mark.parametrize("redshift", [1, 0])
def test_linear_responses_are_those_of_wagner_et_al(eds, redshift):
    expected = EDS_RESPONSES / (1 + redshift) ** np.arange(1, 4)
    np.testing.assert_allclose(linear_responses(eds, redshift), expected, rtol=1e-3)


def test_those_of_the_fiducial_model_match_a_separate_calculation():
    found = linear_responses(tables_of("Nu1"), 0, k=np.array([1.0]))
    np.testing.assert_allclose(found, [1.243, 2.290, 5.58], rtol=2e-3)


def test_too_few_contrasts_leave_the_higher_responses_undefined(eds):
    np.testing.assert_allclose(linear_responses(eds, 0, (-0.01, 0, 0.01)), [*EDS_RESPONSES[:2], np.nan], rtol=1e-3)


def test_a_patch_obeys_the_growth_equation_in_its_own_time():
    """This is the equation that the engine solves with its tables."""
    patch, k, step = patch_tables(tables_of("DE3"), 0.8, boost_at=0.01), np.array([0.01, 0.1, 1]), 0.004
    for a in map(patch.scale_factor, (3, 0.3)):
        before, now, after = (np.log(patch.power_cb(k, a * np.exp(shift))) / 2 for shift in (-step, 0, step))
        hubble = patch.expansion.hubble(np.log(a) + np.array([-step, 0, step])) / 100
        f, friction = (after - before) / (2 * step), 2 + np.log(hubble[2] / hubble[0]) / (2 * step)
        source = 1.5 * patch.Omega_cb / a**3 / hubble[1] ** 2 * patch.boost(k, a)
        np.testing.assert_allclose((after - 2 * now + before) / step**2 + f**2 + friction * f, source, rtol=1e-3)
        np.testing.assert_allclose(patch.growth_rate(k, a), f, rtol=1e-4)


def test_with_the_boost_a_weak_contrast_grows_as_that_wavenumber_does():
    tables, k = tables_of("DE3"), np.array([0.01])
    expected = np.sqrt(tables.power_cb(k, 0.25) / tables.power_cb(k, 1))[0]
    boosted, plain = (((0.25 / patch_tables(tables, 1e-3, at).scale_factor(3)) ** 3 - 1) / 1e-3 for at in (0.01, None))
    assert boosted == pytest.approx(expected, rel=1e-3)
    assert plain > 1.03 * expected


def test_a_patch_is_followed_only_until_it_turns_around(eds):
    patch, cosmology = patch_tables(eds, 2.0), Cosmology.parse(SHARED | {"Omega_de": 0})
    stalled = 2 / brentq(lambda linear: sphere(linear)[1] - 0.1, 0.5, 1.06) - 1
    assert patch.scale_factor(stalled + 0.01) < 1 / (1 + stalled)
    with pytest.raises(GinkakuError, match=f"turns around.* z = {stalled:.3g}"):
        patch.scale_factor(stalled - 0.01)
    assert turning_redshift(cosmology, 2.0) == pytest.approx(stalled, rel=2e-3)
    assert turning_redshift(cosmology, 0.9) is None


def test_its_tables_come_back_from_a_file(eds, tmp_path):
    patch = patch_tables(eds, 0.5)
    patch.write(tmp_path / "patch.hdf5", Provenance(kind="tables", settings={}))
    assert read_tables(tmp_path / "patch.hdf5")[0].scale_factor(1) == patch.scale_factor(1) < 0.5
    with pytest.raises(GinkakuError, match="separate universe already"):
        patch_tables(patch, 0.1)


def test_back_scaling_keeps_the_total_matter_of_today_and_grows_as_with_lambda_alone():
    tables = tables_of("Nu3")
    back, k = back_scaled(tables, Cosmology.parse(SHARED | MODELS["Nu3"])), np.array([0.002, 0.05, 2])
    assert back.Omega_cb == back.Omega_m == tables.Omega_m

    def growth(a):
        return a * hyp2f1(1 / 3, 1, 11 / 6, a**3 * (1 - 1 / tables.Omega_m))

    for a in (0.02, 0.4, 1):
        np.testing.assert_allclose(back.power_cb(k, a) / tables.power_total(k, 1), (growth(a) / growth(1)) ** 2, 1e-5)
        np.testing.assert_allclose(back.growth_rate(k, a), np.log(growth(a * 1.0001) / growth(a)) / 1e-4, 2e-4)
        np.testing.assert_allclose(back.boost(k, a), 1)
