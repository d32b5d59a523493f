"""Samples by a condition or by percentiles, and the fit of their bias."""

import numpy as np
import pytest

from ginkaku import GinkakuError
from ginkaku.campaign.kinds import PRODUCTS
from ginkaku.clustering.bias import fit_bias
from ginkaku.clustering.halo_columns import PROPERTIES
from ginkaku.clustering.sample_settings import Sample
from ginkaku.clustering.spectra import InterlacedMesh
from ginkaku.compute.messages import share_of
from ginkaku.halos.narrowing import narrowed
from ginkaku.spatial.particles import to_fixed
from tests.support.ranks import on_ranks

RANDOM = np.random.default_rng(0)
MASSES = 1e12 * RANDOM.random(20_000) ** -0.9
SCATTER = RANDOM.normal(size=len(MASSES))
COLUMNS = {"z_half": SCATTER - 2 * np.log10(MASSES / 1e12), "spin": RANDOM.random(len(MASSES)).round(1)}


def kept(comm, keys):
    own = share_of(comm, len(MASSES))
    columns = {name: values[own] for name, values in COLUMNS.items()}
    return narrowed(comm, Sample.parse({"mass": 1e12} | keys), columns, np.arange(len(MASSES))[own], MASSES[own])


def test_percentiles_are_numpys_among_the_haloes_that_pass_the_condition(comm):
    passed, z = COLUMNS["spin"] > 0.45, COLUMNS["z_half"]
    low, high = np.percentile(z[passed], [10, 35])
    chosen = kept(comm, {"where": "spin > 0.45", "percentiles": {"z_half": [10, 35]}})
    assert (chosen != passed & (z > low) & (z < high)).sum() <= 2


def test_at_fixed_mass_the_choice_is_by_the_scatter_and_keeps_the_masses_on_any_ranks(comm):
    keys = {"percentiles": {"z_half": [75, 100]}, "at_fixed_mass": True}
    chosen = kept(comm, keys)
    assert (chosen == (SCATTER > 0.6745)).mean() > 0.96
    assert np.log10(MASSES[chosen]).mean() == pytest.approx(np.log10(MASSES).mean(), abs=0.005)
    assert list(np.concatenate(on_ranks(3, kept, keys))) == list(chosen)
    assert kept(comm, {"percentiles": {"spin": [0, 50]}}).mean() == pytest.approx(0.5, abs=1e-3)  # of many equal values


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"where": "zhalf > 1"}, "did you mean 'z_half'"),
        ({"where": "z_half > z_half.median()"}, "one row at a time"),
        ({"where": "z_half >"}, "invalid syntax"),
        ({"where": "1 > 0"}, "names no property"),
        ({"mass": [3e13, 1e13]}, "rising order"),
        ({"percentiles": {"spin": [50, 10]}}, "must rise"),
        ({"at_fixed_mass": True}, "nothing without percentiles"),
    ],
)
def test_a_wrong_sample_is_refused(keys, message):
    with pytest.raises(GinkakuError, match=message):
        Sample.parse({"mass": 1e13} | keys)


def test_every_property_is_a_column_and_plain_samples_keep_their_digests():
    for source, names in PROPERTIES.items():
        assert set(names.split()) <= PRODUCTS[source].tables[source].by_name.keys()
    assert Sample(mass=1e13).as_dict() == {"density": None, "mass": 1e13, "centrals": True, "by": None}


def test_poisson_points_have_their_known_bias_and_scatter_as_their_errors_say(comm):
    mesh, random = InterlacedMesh(comm, 16, 100.0), np.random.default_rng(1)
    waves = random.integers(-2, 3, (12, 3)), 2 * np.pi * random.random(12)

    def field(count, bias):
        points = random.random((count, 3))
        contrast = 0.04 * np.cos(2 * np.pi * points @ waves[0].T + waves[1]) @ waves[0].any(axis=1)
        return mesh.field(to_fixed(points[2 * random.random(count) < 1 + bias * contrast]))

    matter = field(2_000_000, 1)
    fits = [fit_bias(mesh, matter, field(8000, 2), 0.25) for _ in range(200)]
    biases, errors, noises = np.array([[fit[key] for fit in fits] for key in ("bias", "error", "stochasticity")])
    assert biases.mean() == pytest.approx(2, abs=3 * errors.mean() / np.sqrt(200) + 0.05)
    assert biases.std() == pytest.approx(errors.mean(), rel=0.15)
    assert noises.mean() == pytest.approx(100.0**3 / 4000, rel=0.05)
    pairs = [(field(50_000, 1), field(40_000, 2)) for _ in range(200)]  # the matter is now a subsample of 25,000
    raw, fits = ([fit_bias(mesh, *pair, 0.25, noise) for pair in pairs] for noise in (0, 100.0**3 / 25_000))
    biases, errors = np.array([[fit[key] for fit in fits] for key in ("bias", "error")])
    assert np.median([fit["bias"] for fit in raw]) < 1.8
    assert np.median(biases) == pytest.approx(2, abs=0.15)
    assert 0.62 < np.mean(abs(biases - 2) < errors) < 0.85  # a noisy fit overstates its own error somewhat
