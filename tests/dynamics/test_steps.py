import numpy as np
import pytest

from ginkaku.base.errors import GinkakuError
from ginkaku.cosmology.expansion import Expansion
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.dynamics.steps import SUBSTEPS, MeshStep, mesh_step_limit
from ginkaku.gravity.walk import Forces

EDS = Expansion.friedmann(1, 0, 0.1, 1)
START, END, SOFTENING = np.log(0.25), np.log(0.26), 0.04
CONFORMAL_HUBBLE = 100 * 0.25**-0.5
MIDDLE = (START + END) / 2
STEP = MeshStep(START, END, np.zeros(1), EDS.kick(START, MIDDLE), EDS.kick(MIDDLE, END))


def test_presets_are_the_papers():
    paper = {"eta_pm": 0.125, "max_step": 0.03, "theta": 0.5, "mesh_factor": 2, "split_cells": 3, "timesteps": "global"}
    for name, *values in [("fiducial", 0.0214, 0.7, 1), ("accurate", 0.0171, 0.23, 1), ("reference", 0.0043, 0.7, 0.1)]:
        expected = (
            paper | dict(zip(("softening", "eta_tree", "eta_global"), values, strict=True)) | {"mesh_shift": False}
        )
        assert Accuracy.parse(name).as_dict().items() >= expected.items()


def test_kick_and_drift_factors_in_einstein_de_sitter():
    assert EDS.kick(START, END) == pytest.approx(2 / 100 * (0.26**0.5 - 0.25**0.5), rel=1e-9)
    assert EDS.drift(START, END) == pytest.approx(2 / 100 * (0.25**-0.5 - 0.26**-0.5), rel=1e-9)


def test_the_mesh_step_is_the_papers():
    accuracy = Accuracy(eta_global=0.5)
    assert mesh_step_limit(accuracy, EDS, START, 2.0, 0.0, 1.0) == 0.015
    assert mesh_step_limit(accuracy, EDS, START, 2.0, 0.0, 50.0) == pytest.approx(0.003)
    assert mesh_step_limit(accuracy, EDS, START, 2.0, 900, 1.0) == pytest.approx(
        0.5 * 0.125 * 2 * 0.25 * CONFORMAL_HUBBLE / 900
    )


def steps_taken(comm, timesteps, strengths, softening=SOFTENING, crowding=None):
    """Each particle's step lengths, and the sum of its kick factors, under constant accelerations."""
    substeps = SUBSTEPS[timesteps](comm, Accuracy(eta_global=0.5, eta_crowding=0.2), EDS, softening, STEP)
    half = np.outer(strengths, [0.3, 0, 0.4]).astype(np.float32)  # one half from the mesh, one from the tree
    crowding = np.zeros(len(half), np.float32) if crowding is None else np.float32(crowding)
    rungs, kicked = np.zeros(len(half), np.uint8), np.zeros(len(half))
    times, active = [[] for _ in half], np.arange(len(half), dtype=np.int32)
    while substeps.time < END:
        for particle in active:
            times[particle].append(substeps.time)
        factors, deepest = substeps.open(Forces(active, half[active], crowding[active]), half, rungs)
        kicked[active] += factors
        substeps.advance(deepest)
        assert substeps.drift == pytest.approx(2 / 100 * (0.25**-0.5 - np.exp(-substeps.time / 2)), rel=1e-8)
        active = active if (due := substeps.due(rungs)) is None else due.astype(np.int32)
    return [np.diff([*each, END]) for each in times], kicked + substeps.closing[rungs]


@pytest.mark.parametrize("timesteps", SUBSTEPS)
def test_short_range_steps_obey_the_papers_limit_and_kicks_add_up(comm, timesteps):
    strengths = np.geomspace(1e3, 1e8, 12)
    limits = 0.5 * np.sqrt(0.7 * SOFTENING * 0.25 * CONFORMAL_HUBBLE**2 / strengths)
    limits *= np.sqrt(2) if timesteps == "individual" else 1  # which counts only the tree's half
    steps, kicked = steps_taken(comm, timesteps, strengths)
    np.testing.assert_allclose(kicked, EDS.kick(START, END), rtol=1e-6)
    for lengths, limit in zip(steps, limits, strict=True):
        halvings = max(np.ceil(np.log2((END - START) / limit)), 0)
        assert lengths[0] == pytest.approx(limits[-1] if timesteps == "global" else (END - START) / 2**halvings)
        assert lengths.max() <= limit * (1 + 1e-6)


@pytest.mark.parametrize("timesteps", SUBSTEPS)
def test_a_crowded_particle_takes_a_share_of_its_time_of_free_fall(comm, timesteps):
    limit = 0.5 * 0.2 * np.sqrt(0.25 * CONFORMAL_HUBBLE**2 / 4e6)
    (lengths,), _ = steps_taken(comm, timesteps, [1.0], crowding=[4e6])
    assert limit < (END - START) / 4
    assert 0.5 * limit < lengths[0] <= limit * (1 + 1e-6)


def test_the_released_presets_store_no_newer_key():
    for name in ("fiducial", "accurate", "reference"):
        assert len(Accuracy.parse(name).as_dict()) == 11
        assert Accuracy.parse(name).preset == name


def test_each_kick_spans_the_middles_of_two_steps_while_rungs_change(comm):
    substeps, random = SUBSTEPS["individual"](comm, Accuracy(), EDS, SOFTENING, STEP), np.random.default_rng(1)
    active, rungs, kicks = np.arange(4, dtype=np.int32), np.zeros(4, np.uint8), [[] for _ in range(4)]
    while substeps.time < END:
        pulls = np.outer(10 ** random.uniform(5, 10.5, len(active)), [1, 0, 0]).astype(np.float32)
        factors, deepest = substeps.open(Forces(active, pulls, pulls[:, 1].copy()), pulls, rungs)
        for particle, factor in zip(active, factors, strict=True):
            kicks[particle].append((substeps.time, factor))
        substeps.advance(deepest)
        active = substeps.due(rungs)
    for times, factors in (np.array(each).T for each in kicks):
        steps = np.diff([*times, END])
        assert steps.max() > 3 * steps.min()
        edges = np.array([START, *(times + steps / 2)])
        np.testing.assert_allclose(factors, 2 / 100 * np.diff(np.exp(edges / 2)), rtol=1e-6)


@pytest.mark.parametrize("timesteps", SUBSTEPS)
def test_endless_steps_are_refused(comm, timesteps):
    with pytest.raises(GinkakuError, match="raise softening"):
        steps_taken(comm, timesteps, [1e15], softening=1e-12)
