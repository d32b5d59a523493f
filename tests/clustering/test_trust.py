"""The rules of trust, against sums over a box's periodic images and against their own statements."""

import itertools

import numpy as np
import pytest
from scipy.special import j0

from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.trust import matter, rows, volume
from ginkaku.trust.presets import DRAFT, PAPER, RAPID, UNCHECKED, grade_of
from ginkaku.trust.simulated import Simulated

LATTICE = {"softening": 0.02, "mesh_factor": 1.5, "split_cells": 2.38, "redshift": None, "z_floor": 0, "rule": "auto"}
DEFAULT_START = {"order": 3, "rule": "contrast", "lattice": LATTICE}


def run_of(box, particles=64, redshift=0.0, accuracy="rapid", start=DEFAULT_START, linear=None):
    history = {
        "accuracy": accuracy,
        "initial": {"size": box, "particles": particles, "seed": 0, "realization": 0} | start,
    }
    spacing = box / particles
    return Simulated.from_history(
        history, linear, box=box, spacing=spacing, particle_mass=8.7e10 * spacing**3, redshift=redshift
    )


def test_the_missing_variance_is_minus_the_correlation_with_all_periodic_images():
    """P = k^2 exp(-(k s)^2 / 2) has a correlation function in closed form."""
    k, s, box = np.geomspace(1e-5, 1, 3000), 30.0, 100.0
    run = run_of(box, linear=np.column_stack([k, k**2 * np.exp(-((k * s) ** 2) / 2) + 1e-200]))
    r = box * np.linalg.norm([n for n in itertools.product(range(-4, 5), repeat=3) if any(n)], axis=1)
    width = np.hypot(s, 2**0.5 * box / (2 * np.pi * volume._TAPER))
    images = ((3 - (r / width) ** 2) * np.exp(-((r / width) ** 2) / 2)).sum() / (width**5 * (2 * np.pi) ** 1.5)
    assert volume.missing_variance(run) == pytest.approx(-images, rel=0.01)


def test_the_part_of_wp_that_a_box_lacks_is_what_a_far_larger_box_has():
    run, R, pi_max, bias = run_of(120), np.array([5.0, 15, 30]), 60, 2.0
    f = run.cosmology.growth_rate(0)

    def wp(box):
        """By a plain sum over all modes, of a spectrum that is smoothed on 5 Mpc/h."""
        steps = 2 * np.pi / box * np.arange(-int(box / 8), int(box / 8) + 1)
        across, counts = np.unique(np.add.outer(steps**2, steps**2).round(12), return_counts=True)
        squared = np.add.outer(across, steps**2) + 1e-30
        power = (
            run.power(squared**0.5) * (bias + f * steps**2 / squared) ** 2 * np.exp(-25 * squared) * (squared > 1e-20)
        )
        return j0(np.outer(R, across**0.5)) @ (counts * (power @ np.sinc(steps * pi_max / np.pi))) * 2 * pi_max / box**3

    assert (wp(120) / wp(1600))[1:] == pytest.approx([0.7, 0.3], abs=0.12)
    np.testing.assert_allclose(wp(120) + volume.missing_projected(run, R, pi_max, bias), wp(1600), rtol=0.025)


def rings(pair, density, **more):
    edges = 10 ** np.arange(-1, 1.55, 0.1)
    table = {"R_lo": edges[:-1], "R_hi": edges[1:], "R": edges[1:] / 1.1, "pair": pair, "reason": "", "pi_max": 60}
    return table | {"pairs": density * np.diff(edges**2), "adds_missing": True} | more


def test_rings_are_trusted_between_the_resolution_the_counts_and_the_box():
    lensing, clustering = rings("halo-cb", 1e6), rings("halo-halo", 10)
    trusted = rows.projected(run_of(128), lensing)["trusted"]
    assert lensing["R_lo"][trusted].min() == pytest.approx(1, rel=0.3)  # half a spacing
    found = rows.projected(run_of(128), clustering)
    assert [reason.partition(":")[0] for reason in dict.fromkeys(found["reason"])] == [
        "resolution",
        "counts",
        "",
        "volume",
    ]
    assert 4 < clustering["R_hi"][found["trusted"]].max() < 15
    lucky = rings("halo-halo", 10, pairs=clustering["pairs"] * np.where(np.arange(25) == 15, 100, 1))
    assert not rows.projected(run_of(128), lucky)["trusted"][15]


def test_a_box_whose_bias_stands_out_of_its_noise_is_not_trusted():
    k = np.array([0.4, 0.6])
    assert list(rows.spectrum(run_of(20), {"k": k})["reason"]) == ["volume: the box lacks too many long modes"] * 2
    assert rows.spectrum(run_of(128), {"k": k})["trusted"].all()
    assert rows.spectrum(run_of(1000, 512), {"k": k})["volume_bias"].max() < 1e-4


@pytest.mark.parametrize(
    ("start", "redshift", "measured"),
    [({"z_floor": 7}, 3, 0.053), ({"z_floor": 7}, 1, 0.027), ({"z_floor": 7, "order": 3}, 3, 0.046)],
)
def test_the_estimate_covers_what_the_papers_start_loses(start, redshift, measured):
    """At half the Nyquist wavenumber, 64^3 particles in 85 Mpc/h lost that much against eight times as many."""
    run = run_of(85, redshift=redshift, start=start)
    assert measured < matter.power_error(run, np.array(run.nyquist / 2)) < 2 * measured


@pytest.mark.parametrize(
    ("accuracy", "grade"),
    [
        *((name, RAPID) for name in ("rapid", "precise", {"preset": "rapid", "theta": 0.3})),
        *((name, PAPER) for name in ("fiducial", "accurate", "reference")),
        *(
            (keys, DRAFT)
            for keys in ("draft", {"preset": "rapid", "max_step": 0.2}, {"preset": "rapid", "softening": 0.05})
        ),
        ({"preset": "draft", "eta_global": 2}, UNCHECKED),
        ({"preset": "rapid", "softening": 0.2}, UNCHECKED),
    ],
)
def test_settings_count_as_the_best_preset_that_they_match_in_every_key(accuracy, grade):
    assert grade_of(Accuracy.parse(accuracy)) == grade
    assert (matter.highest_wavenumber(run_of(128, accuracy=accuracy)) == 0) == (grade == UNCHECKED)


def test_a_propagator_is_trusted_until_the_box_lacks_a_per_cent_of_its_damping():
    run, k, steps = run_of(256), np.linspace(0.01, 0.3, 30), np.arange(-80, 81)
    squared = (steps[:, None, None] ** 2 + steps[:, None] ** 2 + steps**2).ravel()
    lengths, counts = np.unique(
        2 * np.pi / 256 * np.sqrt(squared[(squared > 0) & (squared <= 6400)]), return_counts=True
    )
    beyond = np.geomspace(lengths[-1], 100, 500)
    in_box = counts @ (run.power(lengths) / lengths**2) / (3 * 256**3)
    in_box += np.trapezoid(run.power(beyond), beyond) / (6 * np.pi**2)
    excess = np.exp(-(k**2) * in_box / 2) - np.exp(-((k * run.displacement) ** 2) / 2)
    np.testing.assert_allclose(volume.propagator_bias(run, k), excess, rtol=0.05)
    assert (rows.propagator(run, {"k": k})["trusted"] == (excess < 0.01)).all()
