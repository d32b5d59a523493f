"""Occupation models: their options, and their tabulated means against the means of many drawn catalogues."""

import numpy as np
import pytest

import ginkaku
from ginkaku.base.errors import GinkakuError
from ginkaku.clustering.occupation import Occupation
from ginkaku.halos.occupation import mean_occupation
from tests.support.folders import Folder
from tests.support.mocks import write_eds_tables
from tests.support.ranks import on_ranks
from tests.support.specs import do_orders

PLAIN = {"logM_min": 13.4, "sigma_logM": 0.3, "logM_1": 13.2, "alpha": 1, "kappa": 0.5}
RANGED = PLAIN | {"logM_min": [13.2, 13.6], "A_sat": [-0.8, 0.8], "v_bias_sat": [0.5, 1.5], "v_bias_cen": 0.5}
RANGED |= {"completeness": 0.8, "A_cen": 0.5}
NODE, DRAWS = 2, 48
pytestmark = pytest.mark.filterwarnings("ignore:too few haloes")
KEYS = {
    "boxes": {"s": {"size": 32, "particles": 24}},
    "redshifts": [0],
    "accuracy": "draft",
    "products": ["projected", "multipoles", "number_density"],
    "projected": {"bins": [0.3, 0.8, 2, 5], "pi_max": 8},
    "multipoles": {"mesh": 16, "cross_samples": False},
    "samples": {"red": {"hod": RANGED}},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, model = Folder(tmp_path_factory.mktemp("means")), Occupation.parse(RANGED)
    write_eds_tables(folder.path / "other.hdf5", amplitude=5.1)
    drawn = {f"draw{seed}": {"hod": model.at(model.nodes()[NODE] | {"seed": seed}).as_dict()} for seed in range(DRAWS)}
    cosmologies = {"A": {"tables": "eds.hdf5"}, "B": {"tables": "other.hdf5"}}
    grids = [{"cosmologies": ["A"]}, {"cosmologies": ["B"], "realizations": 2, "products": ["halos"]}]
    folder.write(**KEYS | {"samples": KEYS["samples"] | drawn}, cosmologies=cosmologies, grids=grids)
    folder.run()
    return folder


@pytest.mark.parametrize(
    ("kind", "column", "x", "selection"),
    [
        ("projected", "wp", "R", {"pair": "halo-halo"}),
        ("projected", "DeltaSigma", "R", {"pair": "halo-cb"}),
        ("multipoles", "P0", "k", {"pair": "halo-halo", "axis": "mean", "where": "0.3 < k < 0.9"}),
        ("multipoles", "P2", "k", {"pair": "halo-halo", "axis": "mean", "where": "0.3 < k < 0.9"}),
        ("number_density", "density", "redshift", {}),
    ],
)
def test_the_tabulated_mean_is_that_of_many_draws(folder, kind, column, x, selection):
    catalogue = folder.catalogue()
    drawn = catalogue.load(kind, **selection).query("sample != 'red'").groupby(x)[column]
    mean = catalogue.load(f"mean_{kind}", node=NODE, **selection).set_index(x)[column]
    # The tabulated satellites have noise too, which is under half of one draw's.
    assert (abs(mean - drawn.mean()) < 1.5 * drawn.std()).all()
    if column != "P2":
        assert mean.to_numpy() == pytest.approx(drawn.mean().to_numpy(), rel=0.1)
    if kind == "number_density":
        assert mean.item() == pytest.approx(drawn.mean().item(), abs=4.5 * drawn.sem().item())


def test_the_means_are_the_same_on_three_ranks(folder):
    plan = folder.plan()
    tasks = plan.of_kind("mean_projected", "mean_multipoles", "mean_number_density")
    before = [ginkaku.read(folder.results / task.target) for task in tasks]
    for task in tasks:
        (folder.results / task.target).unlink()
    on_ranks(3, do_orders, folder.results, [task.order() for task in tasks])
    for task, expected in zip(tasks, before, strict=True):
        found = ginkaku.read(folder.results / task.target)
        for column in {"wp", "DeltaSigma", "P0", "P2_cv", "density"} & set(found):
            np.testing.assert_allclose(found[column], expected[column], atol=1e-3 * expected[column].abs().max())


def test_galaxies_are_drawn_at_the_middle_of_the_ranges(folder):
    catalogue = folder.catalogue()
    middle = RANGED | {"logM_min": 13.4, "A_sat": 0, "v_bias_sat": 1, "seed": DRAWS}
    expected = catalogue.halos(cosmology="A").galaxies(**middle)
    assert catalogue.load("galaxies", sample="red")[list(expected)].equals(expected)


def test_draws_are_matched_between_cosmologies_and_not_between_realizations(folder):
    catalogue, half = folder.catalogue(), PLAIN | {"logM_min": 12, "sigma_logM": 0, "completeness": 0.5, "logM_1": 18}

    def centrals(seed, **run):
        halos = catalogue.halos(**run)
        return catalogue.load("halos", **run).id.isin(halos.galaxies(**half, seed=seed).halo_id).to_numpy()

    one, two = (catalogue.load("halos", cosmology=name, realization=0) for name in "AB")
    apart = np.linalg.norm((one[list("xyz")].to_numpy()[:, None] - two[list("xyz")].to_numpy() + 16) % 32 - 16, axis=2)
    rows = np.flatnonzero((apart.min(axis=1) < 0.7) & one.central_200m & two.central_200m.to_numpy()[apart.argmin(1)])
    assert len(rows) > 15

    def agreement(realization, partners):
        pairs = [
            (
                centrals(seed, cosmology="A")[rows],
                np.resize(centrals(seed, cosmology="B", realization=realization), 999),
            )
            for seed in range(6)
        ]
        return np.mean([first == second[partners] for first, second in pairs])

    assert agreement(0, apart.argmin(axis=1)[rows]) > 0.72
    assert agreement(1, rows) < 0.72


def test_a_fixed_number_density_sets_the_threshold(folder):
    halos, model = folder.catalogue().halos(cosmology="A"), {key: PLAIN[key] for key in PLAIN if key != "logM_min"}
    model |= {"logM_1": 14.5, "n_gal": 30 / 32**3}
    assert np.mean([len(halos.galaxies(**model, seed=seed)) for seed in range(100)]) == pytest.approx(30, abs=2)


def test_velocity_bias_scales_the_dispersions(folder):
    catalogue = folder.catalogue()
    halos, hosts = catalogue.halos(cosmology="A"), catalogue.load("halos", cosmology="A").set_index("id")

    def motions(central, **keys):
        drawn = [halos.galaxies(**PLAIN, **keys, seed=seed).query(f"central == {central}") for seed in range(20)]
        return np.concatenate([(own.vx.to_numpy() - hosts.vx[own.halo_id]) / hosts.v_rms[own.halo_id] for own in drawn])

    assert abs(motions(True)).max() < 1e-4
    assert motions(True, v_bias_cen=0.6).std() == pytest.approx(0.6 / np.sqrt(3), rel=0.15)
    assert motions(False, v_bias_sat=2).std() == pytest.approx(2 * motions(False).std(), rel=0.05)


def test_assembly_bias_favours_concentrated_haloes_and_keeps_the_mean(folder):
    catalogue, masses = folder.catalogue(), np.geomspace(1e12, 1e15, 20)
    model = Occupation.parse(PLAIN | {"A_cen": 1, "A_sat": -0.5})
    high, low, plain = (np.array(mean_occupation(model, masses, sign)) for sign in (1, -1, 0))
    np.testing.assert_allclose((high + low) / 2, plain, atol=1e-12)
    assert high[0] == pytest.approx(np.minimum(2 * plain[0], 1))
    hosts = catalogue.load("halos", cosmology="A").set_index("id").eval("vmax / M200m ** (1 / 3)")
    keys = PLAIN | {"logM_min": 12, "completeness": 0.5, "logM_1": 18}
    more, fewer = (hosts[catalogue.halos(cosmology="A").galaxies(**keys, A_cen=sign).halo_id] for sign in (1, -1))
    assert more.mean() > fewer.mean()
    assert not set(more.index) & set(fewer.index)


def test_emission_line_galaxies_have_a_peak_of_centrals_and_satellites_in_all_heavy_haloes():
    model = Occupation.parse(PLAIN | {"model": "elg", "completeness": 0.1})
    centrals, satellites = mean_occupation(model, 10 ** np.array([13.1, 13.4, 13.7, 15.2]))
    assert centrals == pytest.approx([0.1 * np.exp(-0.5), 0.1, 0.1 * np.exp(-0.5), 0], abs=1e-8)
    assert satellites[-1] == pytest.approx(10, rel=0.01)
    skewed = mean_occupation(model.at({"gamma": 1}), 10 ** np.array([13.1, 13.7]))[0]
    assert skewed / centrals[0] == pytest.approx([2 * 0.158655, 2 * 0.841345], rel=1e-4)


def test_other_ranges_need_no_simulation_after_the_snapshots_are_dropped(tmp_path):
    folder, keys = Folder(tmp_path), KEYS | {"boxes": {"s": {"size": 32, "particles": 16}}, "keep_snapshots": False}
    keys |= {"products": ["projected"]}
    folder.write(**keys | {"samples": {"red": {"hod": PLAIN | {"alpha": [0.8, 1.2]}}}})
    folder.run()
    empty = PLAIN | {"logM_min": [17, 18]}
    folder.write(**keys | {"samples": {"red": {"hod": PLAIN | {"kappa": [0, 2]}}, "none": {"hod": empty}}})
    assert set(folder.run()) == {"galaxies", "projected", "mean_projected"}
    rows = folder.catalogue().load("mean_projected", pair="halo-cb")
    assert rows.groupby("sample").DeltaSigma.count().to_dict() == {"none": 0, "red": 16 * 3}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"alpha": [1.2, 0.8]}, "alpha should be a number, or a range of two that rise"),
        ({"alpha": [1, 2, 3]}, "range of two"),
        ({"alpha": [-1, 2]}, "hod.alpha"),
        ({"n_gal": 1e-4}, "either logM_min, or n_gal"),
        ({"gamma": 2}, "gamma does nothing"),
        ({"seed": [1, 2]}, "seed"),
    ],
)
def test_a_model_that_cannot_be_is_refused(keys, message):
    with pytest.raises(GinkakuError, match=message):
        Occupation.parse(PLAIN | keys)
