"""Grids, bispectra and f_NL in campaigns."""

import pickle

import numpy as np
import pytest

from ginkaku import GinkakuError, estimators
from tests.support.folders import Folder

KEYS = {
    "boxes": {"s": {"size": 96, "particles": 24}},
    "redshifts": [30, 0],
    "realizations": 2,
    "products": ["power", "grids", "bispectrum"],
    "samples": {"big": {"mass": 3e14}, "none": {"mass": 1e17}},
    "density_grids": {"spaces": ["real", "redshift"], "linear": True},
}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("fields"))
    folder.write(**KEYS)
    folder.ginkaku("run", "base", "--cores", 1)
    return folder


def test_a_grids_own_spectrum_is_that_of_the_product(whole):
    catalogue = whole.catalogue()
    grid, power = catalogue.grids(redshift=0)[1], catalogue.load("power", redshift=0, realization=1)
    lengths = np.linalg.norm(np.meshgrid(*[np.fft.fftfreq(24, 1 / 24)] * 3), axis=0).round()
    squares = 96**3 * abs(np.fft.fftn(grid, norm="forward")) ** 2
    assert [squares[lengths == shell].mean() for shell in range(1, 12)] == pytest.approx(
        list(power.P_cb[:11]), rel=1e-4
    )
    assert {"grids", "bispectrum"} <= {path.name.partition("-")[0] for path in whole.results.glob("figures/*.png")}


def test_early_on_the_matter_is_the_linear_field_with_kaisers_boost(whole):
    catalogue, kinds = whole.catalogue(), (("linear", "real"), ("cb", "real"), ("cb", "redshift"))
    linear, real, seen = (np.fft.fftn(catalogue.grids(*kind, redshift=30)[0]) for kind in kinds)
    for modes, place, expected in ((real, (1, 1, 0), 1), (seen, (1, 0, 0), 1), (seen, (0, 0, 1), 2)):
        assert modes[place] / linear[place] == pytest.approx(expected, rel=0.05)


def test_grids_are_indexed_like_an_array_and_know_their_runs(whole):
    catalogue = whole.catalogue()
    grids = pickle.loads(pickle.dumps(catalogue.grids()))
    every = np.asarray(grids)
    assert every.shape == grids.shape == (4, 24, 24, 24)
    for index in (-1, slice(1, None), [3, 0], (2, 5), (slice(None), 0, slice(4)), (..., 7), every[:, 0, 0, 0] > 0):
        assert np.array_equal(grids[index], every[index])
    assert len(list(grids)) == 4
    for grid, row in zip(every, grids.parameters.itertuples(), strict=True):
        table = catalogue.load("grids", realization=row.realization, redshift=row.redshift, tracer="cb", space="real")
        assert table.rms.item() == pytest.approx(grid.std(), rel=1e-4)
    assert np.isnan(catalogue.grids("none")[0]).all()
    with pytest.raises(GinkakuError, match=r"no grid small\.real, only"):
        catalogue.grids("small")


def test_the_products_bispectrum_is_the_estimators_and_has_ensembles(whole):
    catalogue, chosen = whole.catalogue(), {"redshift": 0, "realization": 0}
    snapshot, table = catalogue.snapshot(**chosen), catalogue.load("bispectrum", **chosen)
    edges = 2 * np.pi / 96 * np.array([0.5, 2.5, 4.5, 6.5])
    own = table.query("tracer == 'cb' and space == 'real'")
    assert list(own.B) == pytest.approx(list(estimators.bispectrum(snapshot.positions, 96, edges=edges).B), rel=1e-4)
    halos = catalogue.halos(**chosen).table.query("central_200m and M200m >= 3e14")
    expected = estimators.bispectrum(halos[["x", "y", "z"]], 96, edges=edges)
    sample = table.query("tracer == 'big' and space == 'real'")
    assert list(sample.B) == pytest.approx(list(expected.B - expected.shot_noise), abs=1e-3 * expected.B.max())
    assert table.query("tracer == 'none'").B.isna().all()
    assert not table.query("tracer == 'none'").trusted.any()
    means = catalogue.ensemble("bispectrum", "B", tracer="cb", space="real", redshift=0, trusted=[True, False])
    assert len(means) == len(own)


def test_a_design_can_vary_f_nl_and_give_each_point_its_own_phases(tmp_path):
    folder, design = Folder(tmp_path), {"count": 3, "ranges": {"f_NL": [-100, 100]}, "own_phases": True}
    keys = {"cosmologies": {}, "cosmology_defaults": "planck18"}
    runs = folder.write(**keys, design=design).runs()
    assert len({run["seed"] for run in runs}) == len({run["f_NL"] for run in runs}) == 3
    more = folder.write(**keys, design=design | {"count": 4}).runs()
    assert [run["run"] for run in more[:3]] == [run["run"] for run in runs]
    assert {run["seed"] for run in folder.write(**keys, design=design | {"own_phases": False}).runs()} == {1}
    with pytest.raises(GinkakuError, match="delta_b cannot go with the f_NL"):
        folder.write(**keys, design=design, delta_b=[0, 0.1])
