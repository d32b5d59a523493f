"""Means, covariances and ratios, from products with made-up values."""

import warnings

import numpy as np
import pandas as pd
import pytest

import ginkaku as package
from ginkaku.campaign.kinds import CURVES
from ginkaku.campaign.planning.plan import Plan
from ginkaku.campaign.reading.ensembles import Ensemble
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.products import write_product
from tests.support.commands import ginkaku
from tests.support.specs import write_spec

MORE_NOISE = np.random.default_rng(0).normal(size=(8, 4))  # by realization and k
NOISE = MORE_NOISE[:3]


def value(labels):
    """Pairs differ by a term that cancels. B is twice A, but for a little noise of its own."""
    shared = 10 + MORE_NOISE[labels["realization"]] + 100 * (labels["flipped"] - 0.5)
    return shared if labels["cosmology"] == "A" else 2 * shared + 0.01 * labels["realization"]


def catalogue_of(folder, skip=lambda labels: False, more=lambda labels: {}, **changes):
    box = {"small": {"size": 128, "particles": 64}}
    plan = Plan(
        write_spec(folder, **{"boxes": box, "realizations": 3, "redshifts": 0, "initial": {"paired": True}} | changes),
        folder,
    )
    plan.register()
    for task in plan.of_kind("power"):
        if not skip(task.labels):
            made = Provenance(kind="power", settings={}, labels=task.labels | {"redshift": 0.0}, digest=task.digest)
            columns = {"k": np.arange(4.0), "P_cb": value(task.labels)} | more(task.labels)
            write_product(folder / task.product, {name: (each, "1") for name, each in columns.items()}, made)
    return package.Catalogue(folder)


def test_pairs_are_averaged_first(tmp_path):
    catalogue = catalogue_of(tmp_path)
    mean = catalogue.ensemble("power", "P_cb", cosmology="A")
    assert list(mean.columns) == ["cosmology", "box", "redshift", "k", "mean", "error", "scatter", "realizations"]
    np.testing.assert_allclose(mean["mean"], 10 + NOISE.mean(axis=0))
    np.testing.assert_allclose(mean.error, NOISE.std(axis=0, ddof=1) / 3**0.5)
    with pytest.raises(package.GinkakuError, match="did you mean 'P_cb'"):
        catalogue.ensemble("power", "Pcb")


def test_half_a_pair_is_left_out_with_a_warning(tmp_path):
    catalogue = catalogue_of(tmp_path, lambda labels: labels["realization"] == 2 and labels["flipped"])
    with pytest.warns(UserWarning, match="only one of the pair"):
        mean = catalogue.ensemble("power", "P_cb", cosmology="A")
    np.testing.assert_allclose(mean["mean"], 10 + NOISE[:2].mean(axis=0))


def test_alignments_warn_of_a_missing_twin_but_not_of_its_empty_mass_bin(tmp_path):
    catalogue = catalogue_of(tmp_path)
    table = catalogue.load("power", cosmology="A").rename(columns={"k": "M_lo"}).assign(statistic="s", tensor="t", x=1)
    table.attrs["units"] = dict.fromkeys(("statistic", "tensor", "M_lo", "x", "P_cb"), "1")
    twin = table.eval("flipped and realization == 2")
    with warnings.catch_warnings(action="error"):
        mean = Ensemble(
            "alignments", "P_cb", CURVES["alignments"], table[~(twin & (table.M_lo == 3))], catalogue.runs
        ).mean()
    assert list(mean.realizations) == [3, 3, 3, 2]
    with pytest.warns(UserWarning, match="only one of the pair"):
        Ensemble("alignments", "P_cb", CURVES["alignments"], table[~twin], catalogue.runs)


def test_a_ratio_cancels_shared_noise_and_uses_only_shared_phases(tmp_path):
    grids = [{"cosmologies": "A", "realizations": 2}, {"cosmologies": "B"}]
    ratio = catalogue_of(tmp_path, grids=grids).ratio("power", "P_cb", over="A", cosmology="B")
    np.testing.assert_allclose(ratio.ratio, 2 + 0.005 / (10 + NOISE[:2].mean(axis=0)))
    np.testing.assert_allclose(ratio.error, 5e-4, rtol=0.25)
    assert set(ratio.realizations) == {2}
    with pytest.raises(package.GinkakuError, match="no run shares"):
        catalogue_of(tmp_path, grids=[grids[0], {"cosmologies": "B", "seed": 2}]).ratio(
            "power", "P_cb", over="A", cosmology="B"
        )


def test_runs_with_other_settings_are_not_mixed(tmp_path):
    catalogue = catalogue_of(tmp_path, grids=[{"accuracy": {"theta": 0.3}}, {"realizations": 2}])
    counts = catalogue.ratio("power", "P_cb", over="A").groupby(["cosmology", "theta"]).realizations.first()
    assert counts.to_dict() == {(name, theta): count for name in "AB" for theta, count in ((0.3, 3), (0.8, 2))}


def test_a_ratio_never_mixes_contrasts(tmp_path):
    catalogue = catalogue_of(tmp_path, grids=[{"cosmologies": "A", "delta_b": 0.5}, {"cosmologies": "B"}])
    assert set(catalogue.load("power")["delta_b"]) == {0, 0.5}
    with pytest.raises(package.GinkakuError, match="no run shares"):
        catalogue.ratio("power", "P_cb", over="B", cosmology="A")


def test_a_twin_that_has_not_started_is_missed(tmp_path):
    grids = [{"initial": {"order": order}} for order in (1, 2)]
    catalogue = catalogue_of(tmp_path, lambda labels: labels["flipped"] and labels["realization"] == 2, grids=grids)
    runs = catalogue.runs
    runs["z_start"] = np.where(runs.eval("flipped and realization == 2"), np.nan, 15 + runs["order"])
    with pytest.warns(UserWarning, match="only one of the pair"):
        assert set(catalogue.ensemble("power", "P_cb")["realizations"]) == {2}


def flags(labels):
    """The last shell is never trusted, and the one before it only in the runs where it happens to be high."""
    trusted = np.array([True, True, MORE_NOISE[labels["realization"], 2] > 0, False])
    return {"trusted": trusted, "reason": np.where(trusted, "", "resolution: made up")}


def test_only_points_that_all_runs_trust_are_given_unless_asked(tmp_path):
    catalogue = catalogue_of(tmp_path, more=flags, realizations=8, initial=None)
    assert 0 < (MORE_NOISE[:, 2] > 0).sum() < 8
    for chosen in ({}, {"trusted": True}):
        assert list(catalogue.ensemble("power", "P_cb", cosmology="A", **chosen).k) == [0, 1]
        assert set(catalogue.ratio("power", "P_cb", over="A", **chosen).k) == {0, 1}
        assert set(catalogue.covariance("power", "P_cb", **chosen).k_1) == {0, 1}
        assert list(catalogue.arrays("power", "P_cb", **chosen)["k"]) == [0, 1]
    every = catalogue.ensemble("power", "P_cb", cosmology="A", trusted=[True, False])
    assert list(every.trusted) == [True, True, False, False]
    assert every.reason[2] == "resolution: made up"
    np.testing.assert_allclose(every["mean"], -40 + MORE_NOISE.mean(axis=0))  # of all runs, also where some are trusted
    with pytest.raises(package.GinkakuError, match=r"no selected row .* \(resolution: made up\). For all rows"):
        catalogue.ensemble("power", "P_cb", where="k > 1")
    for options, shells in (((), {0, 1}), (("--all-rows",), {0, 1, 2, 3})):
        ginkaku("export", "spec.yaml", "power", "--results", tmp_path, "--out", "p.parquet", *options, cwd=tmp_path)
        assert set(pd.read_parquet(tmp_path / "p.parquet").k) == shells


def test_a_covariance_is_that_of_numpy_or_is_refused_with_its_cause(tmp_path):
    grids = [{}, {"initial": {"fixed": True}}, {"initial": {"paired": True}, "seed": 2}]
    catalogue = catalogue_of(tmp_path, realizations=8, initial=None, grids=grids)
    found = catalogue.covariance("power", "P_cb", cosmology="A", fixed=False, seed=1)
    np.testing.assert_allclose(found.pivot(index="k_1", columns="k_2", values="covariance"), np.cov(MORE_NOISE.T))
    for chosen, cause in (
        ({}, "have fixed amplitudes"),
        ({"seed": 2}, "are paired"),
        ({"fixed": False, "seed": 1, "realization": range(4)}, "4 points would be singular with 4 realization"),
    ):
        with pytest.raises(package.GinkakuError, match=cause):
            catalogue.covariance("power", "P_cb", **chosen)
    with pytest.raises(package.GinkakuError, match="some points never vary"):
        catalogue.covariance("power", "k", fixed=False, seed=1)


def test_more_realizations_do_not_average_away_the_bias_of_a_small_box(tmp_path):
    bias = np.array([0, 0.001, 0.05, 0.1])
    catalogue = catalogue_of(tmp_path, more=lambda labels: {"volume_bias": bias}, realizations=8, initial=None)
    mean = catalogue.ensemble("power", "P_cb", cosmology="A")
    np.testing.assert_allclose(mean.error[:2], MORE_NOISE.std(axis=0, ddof=1)[:2] / 8**0.5)
    np.testing.assert_allclose(mean.error[2:], -mean["mean"][2:] * bias[2:])
