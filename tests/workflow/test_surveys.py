"""The products of a survey in a campaign, and their commands."""

import itertools

import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.special import eval_legendre
from typer.testing import CliRunner

import ginkaku
from ginkaku.base.errors import GinkakuError
from ginkaku.campaign.planning.plan import Plan
from ginkaku.campaign.reading.exports import export_to
from ginkaku.cli.app import app
from ginkaku.report.figures import figure_of
from tests.support.commands import ROOT, SCRIPTS, run
from tests.support.folders import Folder
from tests.support.models import SHARED
from tests.support.ranks import on_ranks
from tests.support.specs import do_orders, write_spec

RED = {"hod": {"logM_min": 14.2, "sigma_logM": 0.1, "logM_1": 13.0, "alpha": 1, "kappa": 0.5}}
SAMPLES = {"red": RED, "few": {"mass": 1e14, "by": "200c"}, "none": {"mass": 1e17}}
TWO_POINT = ["multipoles", "correlation_multipoles", "projected", "alignment_power"]
ALL = ["power", "halo_properties", "subsample", "correlation", *TWO_POINT]
KEYS = {"redshifts": [0.25], "accuracy": "draft", "realizations": 2, "samples": SAMPLES, "subsample": {"fraction": 0.5}}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("surveys"))
    folder.write(**KEYS, products=ALL, halos={"overdensities": [200, "500c"]})
    folder.run()
    return folder


def path_of(catalogue, kind):
    return catalogue.folder / catalogue.products.query("kind == @kind and realization == 0").path.item()


@pytest.mark.parametrize("kind", TWO_POINT)
def test_empty_and_tiny_samples_are_flagged_with_a_reason(folder, kind):
    catalogue = folder.catalogue()
    column = {"projected": "wp", "correlation_multipoles": "xi0"}.get(kind, "P0")
    none, few = (catalogue.load(kind, sample=name, pair="halo-halo") for name in ("none", "few"))
    assert none[column].isna().all()
    assert few[column].notna().all()
    for rows in (none, few):
        assert not rows.trusted.any()
        assert rows.reason.str.startswith("too few haloes: there are").all()
    with pytest.raises(GinkakuError, match=r"no selected row .* is trusted \(too few haloes"):
        catalogue.ensemble(kind, column, sample="few")
    assert set(catalogue.ensemble(kind, column, sample="few", trusted=[True, False]).realizations) == {2}
    red = catalogue.load(kind, sample="red", pair="halo-halo")
    assert red.reason.str.startswith("resolution: haloes need 150 particles").all()  # since the run is a draft


def test_all_have_figures_and_exports(folder, tmp_path):
    catalogue, every = folder.catalogue(), {"trusted": [True, False]}
    for kind in ("halo_properties", "subsample", "galaxies", "mass_function", *TWO_POINT):
        figure = figure_of(catalogue, kind)
        assert all(axes.has_data() or axes.texts for axes in figure.axes), kind  # so coarse a box trusts little
        export_to(tmp_path / f"{kind}.parquet", catalogue, kind, None, {"trusted": "[true, false]"})
    columns = {"occupation": "N_sat", "scaling_relations": "spin", "projected": "DeltaSigma", "multipoles": "P2"}
    for kind, column in columns.items():
        assert np.isfinite(catalogue.arrays(kind, column, **every)["values"]).any(axis=1).tolist() == [True, True]
    for delta, name in ((200, "200m"), ("200m", "200m"), ("500c", "500c")):
        assert set(catalogue.ensemble("mass_function", "dn_dlnM", delta=delta, **every).delta) == {name}
    assert set(catalogue.load("correlation")["sample"]) == {"", *SAMPLES}


def test_delta_sigma_and_wp_follow_from_the_stored_galaxies_and_particles(folder):
    catalogue = folder.catalogue()
    snapshot, galaxies = catalogue.snapshot(realization=0), catalogue.load("galaxies", realization=0)
    lensing, clustering = (
        catalogue.load("projected", realization=0, sample="red", pair=pair) for pair in ("halo-cb", "halo-halo")
    )
    across = np.linalg.norm(
        (galaxies[["x", "y"]].to_numpy()[:, None] - snapshot.positions[:, :2] + 16) % 32 - 16, axis=2
    )
    for ring in lensing.itertuples():
        # So few pairs make M(R) a staircase, so the same rule must integrate it. test_estimators.py tests that rule.
        radii = np.geomspace(ring.R_lo, ring.R_hi, 3)
        mass = snapshot.particle_mass * (across[..., None] < radii).sum(axis=(0, 1)) / len(galaxies)
        mass -= snapshot.particle_mass * len(snapshot.positions) * np.pi * (radii / 32) ** 2
        expected = (2 * simpson(mass, x=np.log(radii)) - mass[2] + mass[0]) / (np.pi * (radii[2] ** 2 - radii[0] ** 2))
        one_pair = snapshot.particle_mass / len(galaxies) / (np.pi * (radii[2] ** 2 - radii[0] ** 2))
        # These tables' total is 0.9 of cb. Rounding can move a pair or two across a circle.
        assert ring.DeltaSigma_z * 1e12 / 0.9 == pytest.approx(expected, rel=1e-5, abs=2.5 * one_pair)
    across = np.linalg.norm(
        (galaxies[["y", "z"]].to_numpy()[:, None] - galaxies[["y", "z"]].to_numpy() + 16) % 32 - 16, axis=2
    )
    edges = np.array([*clustering.R_lo, clustering.R_hi.iloc[-1]])
    share = np.histogram(across, edges)[0] / (len(galaxies) * (len(galaxies) - 1))
    assert list(clustering.wp_x - clustering.wp_added) == pytest.approx(
        share * 32**3 / (np.pi * np.diff(edges**2)) - 32
    )


def test_the_commands_give_the_campaigns_products(folder, tmp_path):
    catalogue = folder.catalogue()
    snapshot, halos, shapes = (path_of(catalogue, kind) for kind in ("snapshot", "halos", "shapes"))
    red = "--sample", ",".join(f"{key}={value}" for key, value in RED["hod"].items())
    commands = {
        "halo_properties": [snapshot, "--halos", halos],
        "subsample": [snapshot, "--set", "fraction=0.5"],
        "galaxies": [halos, *red],
        "multipoles": [snapshot, "--halos", halos, *red],
        "correlation_multipoles": [halos, *red],
        "projected": [snapshot, "--halos", halos, *red],
        "alignment_power": [snapshot, "--halos", halos, "--shapes", shapes, *red],
    }
    for kind, arguments in commands.items():
        words = [kind.replace("_", "-"), *map(str, arguments), "--out", str(tmp_path / kind), "--threads", "1"]
        assert CliRunner().invoke(app, words, catch_exceptions=False).exit_code == 0
        found, expected = ginkaku.read(tmp_path / kind), ginkaku.read(path_of(catalogue, kind))
        if "sample" in found:
            found, expected = found.replace("sample0", "red"), expected[expected["sample"].isin(["", "red"])]
        assert found.astype(str).equals(expected.reset_index(drop=True).astype(str)), kind


def test_files_that_do_not_belong_together_are_refused(folder, tmp_path):
    catalogue = folder.catalogue()
    snapshot, halos, subsample = (path_of(catalogue, kind) for kind in ("snapshot", "halos", "subsample"))
    other = catalogue.folder / catalogue.products.query("kind == 'subsample' and realization == 1").path.item()
    cases = {
        "has the haloes of another snapshot than that of": ["projected", other, "--halos", halos],
        "the file that was given is a snapshot": ["multipoles", snapshot, "--set", "matter=subsample"],
        "leave out --header": ["multipoles", subsample, "--header", "w0=-0.8"],
        "a snapshot with all its particles is needed": ["halo-properties", subsample, "--halos", halos],
    }
    for message, words in cases.items():
        done = CliRunner().invoke(app, [*map(str, words), "--out", str(tmp_path / "out"), "--threads", "1"])
        assert done.exit_code != 0
        assert message in done.output + str(done.exception)
    assert not (tmp_path / "out").exists()


def test_all_products_are_the_same_on_three_ranks(folder, tmp_path):
    """Sums over the meshes are rounded in another order."""
    plan, kinds = folder.plan(), ("galaxies", *TWO_POINT)
    tasks = [task for task in plan.of_kind(*kinds) if task.labels["realization"] == 0]
    for source in {path for task in tasks for path in task.sources.values()}:
        (tmp_path / source).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / source).symlink_to(folder.results / source)
    on_ranks(3, do_orders, tmp_path, [task.order() for task in tasks])
    for task in tasks:
        found, expected = (ginkaku.read(place / task.product) for place in (tmp_path, folder.results))
        assert found.select_dtypes(exclude=float).equals(expected.select_dtypes(exclude=float))
        for name, column in expected.select_dtypes(float).items():
            assert list(found[name]) == pytest.approx(
                list(column), abs=1e-4 * float(abs(column.fillna(0)).max()), nan_ok=True
            ), name


def test_products_are_added_from_haloes_and_a_subsample_once_the_snapshot_is_gone(folder, tmp_path):
    later, keys = Folder(tmp_path), KEYS | {"realizations": 1, "keep_snapshots": False}
    later.write(**keys, products=["subsample", "shapes"])
    later.run()
    later.write(**keys, products=["subsample", "projected"])
    assert "simulates 1 run(s) again" in later.said()  # though nothing is left out
    later.write(**keys, products=["subsample", "shapes", *TWO_POINT, "halo_properties"])
    assert "3 products (alignment_power, multipoles, projected) will be made from the subsample" in later.said()
    assert "1 products are left out" in later.said()  # the properties need all particles
    assert sorted(later.run()) == sorted(["galaxies", *TWO_POINT])
    assert later.run() == []
    for kind, column, rows in (("multipoles", "P0", "axis == 'mean' and k < 1"), ("projected", "DeltaSigma", "R > 1")):
        found, whole = (
            each.catalogue().load(kind, realization=0, sample="red", pair="halo-cb").query(rows)
            for each in (later, folder)
        )
        assert 0 < abs(found[column] / whole[column] - 1).median() < 0.1
    assert set(later.catalogue().load("projected").matter) == {"subsample"}
    spectra = [each.catalogue().load("multipoles", pair="cb-cb", where="1.3 < k < 2") for each in (later, folder)]
    assert [set(each.reason == "counts: the subsample is too sparse") for each in spectra] == [{True}, {False}]
    assert {"evolve", "projected", "halo_properties"} <= set(later.run(simulates_again=True))
    assert "matter" not in later.catalogue().load("projected")


def test_multipoles_follow_kaisers_formula_at_redshift_one_with_evolving_dark_energy(tmp_path):
    folder = Folder(tmp_path)
    model, box = (
        SHARED | {"h": 0.7, "w0": -0.7, "wa": -0.6},
        {"size": 6000, "particles": 64},
    )  # so that the lattice does not show
    keys = {"initial": {"fixed": True, "z_start": 2}, "redshifts": [1], "accuracy": "rapid", "samples": {}}
    folder.write(cosmologies={"W": model}, boxes={"s": box}, products=["multipoles"], **keys)
    assert "halos" not in folder.run()
    catalogue = folder.catalogue()
    linear = catalogue.load("linear")
    vectors = np.array([n for n in itertools.product(range(-4, 5), repeat=3) if 0 < np.dot(n, n) < 4.5**2])
    lengths = np.linalg.norm(vectors, axis=1)
    k, mu, shells = 2 * np.pi / 6000 * lengths, vectors[:, 0] / lengths, np.rint(lengths).astype(int) - 1
    power = np.exp(np.interp(k, linear.k, np.log(linear.P_cb))) * (1 + np.interp(k, linear.k, linear.f) * mu**2) ** 2
    monopole = np.bincount(shells, power) / np.bincount(shells)
    for order in (0, 2, 4):
        expected = np.bincount(shells, power * (2 * order + 1) * eval_legendre(order, mu)) / np.bincount(shells)
        found = catalogue.ensemble("multipoles", f"P{order}_raw", axis="mean", trusted=[True, False])["mean"][:4]
        assert (abs(found - expected) < 0.01 * monopole).all()


def test_the_critical_density_of_a_separate_universe_is_the_global_one(tmp_path):
    """In Einstein-de Sitter it is the mean density."""
    folder = Folder(tmp_path)
    folder.write(redshifts=[0.25], accuracy="draft", delta_b=0.4, products=["halos"])
    folder.run()
    halos = folder.catalogue().halos()
    assert halos.count > 0
    assert list(halos.masses("200c").M) == pytest.approx(list(halos.table.M200m), rel=1e-3)


def test_a_products_own_samples_come_before_the_specs(tmp_path):
    own, shared = {"a": {"density": 1e-4}}, {"b": RED}
    grids = [{"correlation": {"linear_from": 20}}]
    products = ["correlation", "projected"]
    plan = Plan(write_spec(tmp_path, products=products, correlation={"samples": own}, samples=shared, grids=grids))
    names = {stage: list(plan.of_kind(stage)[0].settings["samples"]) for stage in (*products, "galaxies")}
    assert names == {"correlation": ["a"], "projected": ["b"], "galaxies": ["b"]}
    plan = Plan(write_spec(tmp_path, products=products, samples=shared, grids=grids))
    assert list(plan.of_kind("correlation")[0].settings["samples"]) == ["b"]
    plan = Plan(write_spec(tmp_path, products=["projected"], projected={"samples": shared}))
    assert list(plan.of_kind("galaxies")[0].settings["samples"]) == ["b"]
    plan = Plan(write_spec(tmp_path, products=["multipoles"], multipoles={"samples": {}}, samples=shared))
    assert not plan.of_kind("galaxies", "halos")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"samples": {"a": {"logM_min": 13}}}, "'logM_min' belongs under hod"),
        ({"samples": {"a": RED | {"mass": 1e13}}}, "give either density or mass"),
        ({"samples": {"a": RED | {"centrals": False}}}, "galaxies go into central haloes"),
        ({"samples": {"a": {"mass": 1e13, "by": "Mvir"}}}, "should be M200m, M_vir, vmax, or a mass such as"),
        ({"samples": {"cb": {"mass": 1e13}}}, "name of the matter"),
        ({"samples": {"a": RED}, "projected": {"samples": {"a": RED | {"by": "vir"}}}}, "different galaxies by 'a'"),
        ({"samples": {}}, "samples: there are none"),
        ({"products": ["galaxies"]}, "no galaxies without a sample that has a hod"),
        ({"projected": {"pi_max": 100}}, "boxes.small: projected.pi_max: 100 Mpc/h is beyond half the box"),
        ({"projected": {"bins": [0, 1]}}, "first edge above 0"),
        ({"correlation_multipoles": {"bins": [1, 70]}}, "beyond half the box"),
        ({"alignment_power": {"fraction": 0.33}}, "multiples of 0.05"),
        ({"pi_max": 40}, "belongs under projected"),
    ],
)
def test_mistakes_in_a_spec_are_named(tmp_path, changes, message):
    with pytest.raises(GinkakuError, match=message):
        Plan(write_spec(tmp_path, **{"products": TWO_POINT} | changes))


def test_a_rule_of_the_users_may_have_the_name_of_a_kind_that_the_spec_does_not_ask_for(tmp_path):
    (tmp_path / "Snakefile").write_text(f'include: "{ROOT / "Snakefile"}"\nrule galaxies:\n    output: touch("mine")\n')
    config = "--config", f"campaign={write_spec(tmp_path, products=['multipoles'])}"
    listed = run(SCRIPTS / "snakemake", "--list-rules", *config, cwd=tmp_path).stdout
    assert {"galaxies", "multipoles"} <= {line.split()[0] for line in listed.splitlines() if line}


def test_each_model_of_galaxies_has_its_own_seed_in_all_products(tmp_path):
    samples = {"a": RED, "b": RED, "c": {"hod": RED["hod"] | {"seed": 1}}}
    plan = Folder(tmp_path).write(
        products=["multipoles", "projected"], samples=samples, projected={"samples": {"b": RED}}
    )
    seeds = {
        (name, sample["hod"]["seed"])
        for task in plan.tasks.values()
        for name, sample in task.settings.get("samples", {}).items()
    }
    assert seeds == {("a", 0), ("b", 2), ("c", 1)}
