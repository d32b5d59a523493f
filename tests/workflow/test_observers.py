"""Trees and light cones in campaigns: they change no run, survive a kill, and are never lost or repeated unasked."""

import itertools
from types import SimpleNamespace
from unittest import mock

import healpy
import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from mpi4py import MPI

import ginkaku
from ginkaku import GinkakuError
from ginkaku.files.products import StoredProduct
from ginkaku.pipeline.observer import RunObserver
from ginkaku.sky.crossings import OF_TREES, crossing_halos
from ginkaku.sky.stored import StoredCone
from ginkaku.stages import jobs
from tests.support import commands
from tests.support.folders import BASE, Folder
from tests.support.mocks import lattice, write_gadget
from tests.support.ranks import on_ranks

HOD = {"logM_min": 14.0, "sigma_logM": 0.2, "logM_1": 13.7, "alpha": 1, "kappa": 0.5}
SMALL = {
    "products": ["trees", "shells", "sky_halos"],
    "trees": {"outputs": 10},
    "lightcone": {"z_max": 0.04, "shells": 3, "nside": 8, "observer": [[0, 0, 0], [5, 17, 9]]},
    "checkpoint_minutes": 0,
}
EVERYTHING = SMALL | {
    "boxes": {"s": {"size": 48, "particles": 24}},
    "redshifts": [30, 1, 0],  # of which the first is from LPT
    "products": ["trees", "halo_bias", "lensing_maps", "sky_galaxies", "angular_power"],
    "trees": {"outputs": 20},
    "lightcone": SMALL["lightcone"] | {"nside": 32, "shells": 10},
    "lensing_maps": {"sources": {"plane": 0.04, "wide": {"z": [0, 0.03, 0.04], "n": [0, 1, 0]}, "cmb": "cmb"}},
    "samples": {
        "old": {"mass": [6e13, 1e15], "where": "z_half > 0.3 and spin < 1"},
        "red": {"hod": HOD},
        "thin": {"hod": HOD},
    },
    "sky_galaxies": {"mask": "mask.fits", "n_of_z": {"thin": {"z": [0.02, 0.04], "n": [1.0, 1.0]}}},
    "checkpoint_minutes": 30,
}


class Killed(BaseException):
    """No handler of ours sees it, as with SIGKILL."""


def do(comm, results, orders, dies_at=None):
    """Return how often the observers looked. The job dies when the light cone has been painted `dies_at` times."""
    usual, looks = RunObserver.observe, []

    def observe(self, moment):
        if self.product.name == "shells" and self.seen == dies_at:
            raise Killed
        looks.append(usual(self, moment))

    with mock.patch.object(RunObserver, "observe", observe):
        try:
            assert jobs.do_orders(comm, results, orders)
        except Killed:
            assert dies_at
    return len(looks)


def run(folder, ranks=1, dies_at=None):
    plan = folder.plan()
    orders = folder.orders(plan)
    plan.register()
    if ranks == 1:
        return do(MPI.COMM_SELF, folder.results, orders, dies_at)
    do(MPI.COMM_SELF, folder.results, [order for order in orders if order.kind in ("tables", "linear")])
    return on_ranks(ranks, do, folder.results, [o for o in orders if o.kind not in ("tables", "linear")], dies_at)[0]


def folder_in(path, **keys):
    path.mkdir(exist_ok=True)
    healpy.write_map(path / "mask.fits", np.repeat([1, 0.5, 0], 64).astype(np.float32), overwrite=True)
    folder = Folder(path)
    folder.write(**keys)
    return folder


def checksums(folder):
    return {
        (row.kind, row.redshift): row.checksum for row in folder.catalogue().products.query("run == run").itertuples()
    }


def command(*words):
    return commands.ginkaku(*words).stdout


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = folder_in(tmp_path_factory.mktemp("whole"), **EVERYTHING)
    folder.ginkaku("run", "base", "--cores", 1)
    return folder


def test_a_campaign_makes_every_figure_and_then_has_nothing_to_do(whole):
    figures = {path.name.partition("-")[0] for path in whole.results.glob("figures/*.png")}
    assert figures >= {"histories", "halo_bias", "shells", "lensing_maps", "sky_galaxies", "angular_power"}
    assert not whole.plan().remaining_tasks()
    assert not list(whole.results.glob("runs/*/*/*/observed*"))
    whole.ginkaku("verify")
    whole.ginkaku("report")
    for kind, column in (("mass_histories", "mass_share"), ("angular_power", "C"), ("convergence_counts", "peaks")):
        assert whole.catalogue().ensemble(kind, column, trusted=[True, False])["mean"].abs().max() > 0


def test_without_snapshots_every_product_is_the_same(whole, tmp_path):
    folder = folder_in(tmp_path, **EVERYTHING, keep_snapshots=False)
    with mock.patch("ginkaku.stages.course.write_snapshot", side_effect=AssertionError):
        run(folder)
    assert checksums(folder) == {key: value for key, value in checksums(whole).items() if key[0] != "snapshot"}


def test_the_trees_have_the_catalogues_haloes_and_samples_go_by_their_histories(whole):
    catalogue = whole.catalogue()
    trees = catalogue.trees()
    for redshift in (1, 0):
        halos, histories = catalogue.halos(redshift=redshift).table, catalogue.load("halo_histories", redshift=redshift)
        hosts = halos[(halos.host_id < 0) & halos.central_200m & (halos.members > 50)]
        ours = trees.table.loc[histories.tree_id[hosts.index]]
        assert len(hosts) > 3
        assert (ours.redshift == redshift).all()
        assert np.median(ours.M_vir_found.to_numpy() / hosts.M_vir) == pytest.approx(1, abs=1e-3)
        assert np.median(ours.M200m_found.to_numpy() / hosts.M200m) == pytest.approx(1, abs=0.01)
        assert np.median(abs(ours.vx.to_numpy() - hosts.vx)) < 1
    for tree_id, history in histories.set_index("tree_id").loc[ours.index].iterrows():
        branch = trees.main_branch(tree_id)
        assert history.M_peak == pytest.approx(branch.M_vir.max())
        first = branch[branch.M_vir >= history.M_peak / 2].output.min()
        assert trees.redshifts[first] - 1e-9 <= history.z_half <= trees.redshifts[max(first - 1, 0)]
    table = halos.assign(z_half=histories.z_half, spin=catalogue.load("halo_properties", redshift=0).spin)
    expected = len(table.query("central_200m and 6e13 <= M200m < 1e15 and z_half > 0.3 and spin < 1"))
    assert catalogue.load("halo_bias", redshift=0, sample="old").halos.item() == expected > 3
    assert catalogue.load("main_branches", redshift=30).empty


def test_between_snapshots_haloes_move_as_their_velocities_say(whole):
    table = whole.catalogue().trees().table.query("host_id < 0 and not phantom and M_vir > 1e14")
    later = table[table.progenitor_id.isin(table.index)]
    table = table.loc[later.progenitor_id]
    moves = (later[["x", "y", "z"]].to_numpy() - table[["x", "y", "z"]].to_numpy() + 24) % 48 - 24
    roots = [(1 + each.redshift.to_numpy()[:, None]) ** -0.5 for each in (table, later)]
    flows = sum(each[["vx", "vy", "vz"]].to_numpy() for each in (table, later)) / 2 * 2 * (roots[1] - roots[0]) / 100
    assert (moves * flows).sum() / (flows**2).sum() == pytest.approx(1, abs=0.1)  # Einstein-de Sitter


def test_stored_catalogues_give_the_same_main_progenitors(whole, tmp_path):
    catalogue = whole.catalogue()
    paths = [catalogue.folder / path for path in catalogue.products.query("kind == 'halos'").path]
    command("trees", *paths[::-1], "--out", tmp_path / "trees.hdf5", "--branches", tmp_path / "branches.hdf5")
    stored, own, agreed = ginkaku.Trees(tmp_path / "trees.hdf5"), catalogue.trees(), []
    tree_ids = catalogue.load("halo_histories", redshift=0).tree_id
    for halo, tree_id in zip(stored.select(where="redshift == 0").index[:8], tree_ids, strict=False):
        places = [
            each.main_branch(id).query("redshift == 1")[["x", "y", "z"]]
            for each, id in ((stored, halo), (own, tree_id))
        ]
        agreed.append(all(map(len, places)) and np.linalg.norm(places[0].to_numpy() - places[1].to_numpy()) < 0.5)
    assert sum(agreed) >= 6
    command("halo-histories", paths[-1], "--main-branches", tmp_path / "branches.hdf5", "--out", tmp_path / "own.hdf5")
    assert ginkaku.read(tmp_path / "own.hdf5").tree_id[0] == stored.table.index[0]
    assert "tree_0_0_0.dat" in command("export-trees", tmp_path / "trees.hdf5", "--out", tmp_path / "text")
    assert "same redshift" in commands.refusal("trees", paths[0], paths[0], "--out", tmp_path / "trees.hdf5")


def test_glass_gives_the_same_convergence_and_healpy_reads_the_maps(whole, tmp_path):
    import glass

    catalogue, hubble = whole.catalogue(), 2997.92458
    cone = catalogue.lightcone(observer=1)

    def distance(z, z2=None):  # of Einstein-de Sitter
        return 2 * hubble * (1 - (1 + np.asarray(z)) ** -0.5) if z2 is None else distance(z2) - distance(z)

    model = SimpleNamespace(
        Omega_m0=1.0, hubble_distance=hubble, transverse_comoving_distance=distance, H_over_H0=lambda z: (1 + z) ** 1.5
    )
    planes = glass.MultiPlaneConvergence(model)
    for shell in cone.shells.itertuples():
        planes.add_plane(
            cone.contrast(shell.Index).astype(float), (shell.z_lo + shell.z_hi) / 2, shell.z_hi - shell.z_lo
        )
    planes.add_plane(np.zeros(12 * 32**2), 0.04)
    kappa = cone.convergence(0.04)
    assert np.std(kappa - planes.kappa) < 0.02 * kappa.std()
    assert cone.shells.chi_hi.to_numpy() == pytest.approx(distance(cone.shells.z_hi.to_numpy()), rel=1e-4)
    assert cone.shells.particles.sum() == pytest.approx(4 / 3 * np.pi * distance(0.04) ** 3 / 8, rel=0.02)
    paths = catalogue.products.set_index("kind").path
    for kind in ("shells", "lensing_maps"):
        command("export-maps", catalogue.folder / paths[kind], "--out", tmp_path, "--observer", 1)
    assert list(healpy.read_map(tmp_path / "shell_009.fits")) == list(cone.counts(-1))
    assert healpy.read_map(tmp_path / "lensing_plane.fits", None) == pytest.approx(np.array([kappa, *cone.shear(0.04)]))
    with pytest.raises(GinkakuError, match="beyond the end of the light cone"):
        cone.convergence(0.05)


def test_spectra_and_counts_are_those_that_healpy_finds_in_the_maps(whole):
    catalogue = whole.catalogue()
    kappa = catalogue.lightcone().convergence({"z": [0, 0.03, 0.04], "n": [0, 1, 0]}).astype(float)
    ours = catalogue.load("angular_power", observer=0, first="wide", second="wide").query("ell_hi < 9")
    theirs = healpy.anafast(kappa)
    bands = [np.arange(low, high) for low, high in zip(ours.ell_lo, ours.ell_hi, strict=True)]
    assert list(ours.C) == pytest.approx([np.average(theirs[ell], weights=2 * ell + 1) for ell in bands], rel=0.01)
    smooth = healpy.smoothing(kappa, np.radians(2), iter=0)
    counts = catalogue.load("convergence_counts", observer=0, source="wide")
    assert counts.pdf.sum() * 0.001 == pytest.approx(1)
    assert counts.pdf.to_numpy() == pytest.approx(
        np.histogram(smooth, 0.001 * np.arange(-30, 51), density=True)[0], abs=0.2
    )
    assert counts.peaks.sum() * 41252.96 == pytest.approx(len(healpy.hotspots(smooth)[2]), abs=3)


def test_galaxies_follow_the_model_the_mask_and_n_of_z_and_so_do_the_randoms(whole, tmp_path):
    from scipy.special import erf

    catalogue = whole.catalogue()
    halos, galaxies = catalogue.load("sky_halos", where="host_id < 0"), catalogue.load("sky_galaxies")
    mask = healpy.read_map(whole.path / "mask.fits")

    def completeness(rows):
        return mask[healpy.ang2pix(4, rows.ra, rows.dec, lonlat=True)]

    centrals = (1 + erf((np.log10(halos.M200m) - 14) / 0.2)) / 2 * completeness(halos) * (halos.z_true < 0.035)
    red, randoms = galaxies.query("sample == 'red'"), catalogue.load("sky_randoms", sample="red")
    near = red.query("z_true < 0.035")  # the survey ends at an observed redshift
    assert near.central.sum() == pytest.approx(centrals.sum(), rel=0.05)
    assert (~near.central).sum() == pytest.approx(centrals @ np.maximum(halos.M200m - 5e13, 0) / 10**13.7, rel=0.07)
    for rows in (red, randoms):
        assert np.bincount((2 * completeness(rows)).astype(int)) / len(rows) == pytest.approx(
            [0, 1 / 3, 2 / 3], abs=0.05
        )
        assert completeness(rows).min() > 0
    medians = [rows.z_observed[rows.z_observed < 0.035].median() for rows in (randoms, red)]
    assert medians[0] == pytest.approx(medians[1], rel=0.04)
    thin = galaxies.query("sample == 'thin'")
    assert thin.z_observed.between(0.02, 0.04).all()
    assert len(thin) == pytest.approx(2 * 0.02 * 41253 / 2, rel=0.2)
    radial = (healpy.ang2vec(halos.ra, halos.dec, lonlat=True) * halos[["vx", "vy", "vz"]].to_numpy()).sum(axis=1)
    assert (1 + halos.z_observed).to_numpy() == pytest.approx((1 + halos.z_true) * (1 + radial / 299792.458))
    one = red.query("observer == 1").iloc[5]
    cone, pixel = catalogue.lightcone(observer=1), healpy.ang2pix(32, one.ra, one.dec, lonlat=True)
    expected = [cone.convergence(min(one.z_true, 0.04))[pixel], *cone.shear(min(one.z_true, 0.04))[:, pixel]]
    assert list(one[["kappa", "gamma1", "gamma2"]]) == pytest.approx(expected, rel=1e-3, abs=1e-9)
    whole.ginkaku("export", "base", "sky_galaxies", "--out", tmp_path / "galaxies.fits", "--all-rows")
    assert list(Table.read(tmp_path / "galaxies.fits", 1)["ra"]) == list(galaxies.ra)


def crossings(comm, path, rows, redshifts):
    own = slice(*(len(rows) * rank // comm.size for rank in (comm.rank, comm.rank + 1)))
    return crossing_halos(comm, StoredCone(path), {name: rows[name].to_numpy()[own] for name in OF_TREES}, redshifts)


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_each_halo_crosses_the_cone_once_in_each_copy(whole, ranks):
    """Haloes fly through the periodic boundaries at up to 1% of the speed of light."""
    path, random = next(whole.results.glob("runs/*/*/*/shells_*")), np.random.default_rng(0)
    cone, redshifts = StoredCone(path), np.linspace(0.05, 0, 6).tolist()
    homes, speeds, chi = (
        48 * random.random((40, 3)),
        random.uniform(-0.006, 0.006, (40, 3)),
        cone.background.distance(redshifts),
    )
    branch, output = np.repeat(np.arange(40), 6), np.tile(np.arange(6)[::-1], 40)
    rows = pd.DataFrame((homes[branch] - speeds[branch] * chi[output, None]) % 48, columns=["x", "y", "z"])
    rows = rows.assign(
        id=6 * branch + output, output=output, progenitor_id=np.where(output, 6 * branch + output - 1, -1)
    )
    rows = rows.assign(**{name: np.float32(1) for name in OF_TREES if name not in rows})
    found = on_ranks(ranks, crossings, path, rows, redshifts)
    places = np.concatenate([each["place"][each["observer"] == 1] for each in found])
    corners = 48 * np.array(list(itertools.product(range(-4, 4), repeat=3))) - [5, 17, 9]
    expected = starts = (homes[:, None] + corners).reshape(-1, 3)
    for _ in range(6):
        expected = starts - np.repeat(speeds, len(corners), axis=0) * np.linalg.norm(expected, axis=1)[:, None]
    expected = expected[np.linalg.norm(expected, axis=1) < cone.edges[-1]]
    assert len(places) == len(expected) > 2000
    assert np.sort(places, axis=0) == pytest.approx(np.sort(expected, axis=0), abs=2e-3)


@pytest.mark.parametrize("ranks", [1, 3])
def test_observers_change_no_snapshot_and_go_on_from_a_checkpoint_also_under_a_new_name(tmp_path, ranks):
    plain, once, killed = (folder_in(tmp_path / name, **keys) for name, keys in (("p", {}), ("o", SMALL), ("k", SMALL)))
    keys = SMALL | {"lightcone": {"z_max": 0.3, "shells": 2, "nside": 8, "footprint": {"radius": 20}}}
    once.write(**keys)
    killed.write(**keys)
    run(plain, ranks)
    looks = run(once, ranks)
    assert checksums(plain)["snapshot", 0] == checksums(once)["snapshot", 0]
    first = run(killed, ranks, dies_at=17)
    killed.write(**keys, cosmologies={"B": BASE["cosmologies"]["A"]})
    assert "start again" not in killed.said()
    assert 0 < run(killed, ranks) < looks - first + 8
    assert checksums(killed) == checksums(once)


def test_a_finished_run_is_repeated_for_its_trees_only_when_asked_and_keeps_its_files(tmp_path):
    folder, fresh = folder_in(tmp_path / "later", products="halos"), folder_in(tmp_path / "fresh", **SMALL)
    folder.run()
    fresh.run()
    before = folder.files("*.hdf5")
    folder.write(**SMALL)
    assert "have ended without" in folder.said()
    assert "--simulate-again" in folder.ginkaku("status")
    assert folder.run() == []
    folder.ginkaku("run", "base", "--simulate-again", "--cores", 1)
    assert before.items() <= folder.files("*.hdf5").items()
    assert checksums(folder) == checksums(fresh)
    made = folder.files("trees_*") | folder.files("shells_*")
    folder.snakemake("--forceall")
    folder.write(products="halos")
    folder.run()
    folder.ginkaku("prune", "base", "--delete")
    assert folder.files("trees_*") | folder.files("shells_*") == made


def test_a_run_that_has_begun_says_that_it_starts_again_for_new_trees(tmp_path):
    folder = folder_in(tmp_path, **SMALL)
    run(folder, dies_at=1)
    folder.write(**SMALL | {"trees": {"outputs": 7}})
    assert "will start again" in folder.said()
    run(folder)
    assert len(folder.catalogue().trees().redshifts) == 7


def test_new_redshifts_cost_one_simulation_even_if_samples_need_dropped_snapshots(tmp_path):
    keys = {"products": ["trees", "halo_bias"], "trees": {"outputs": 8}, "keep_snapshots": False}
    keys["samples"] = {"old": {"mass": 6e13, "percentiles": {"z_half": [50, 100]}}}
    folder = folder_in(tmp_path / "changed", **keys, redshifts=[1, 0])
    fresh = folder_in(tmp_path / "fresh", **keys, redshifts=[1, 0.5, 0])
    run(folder)
    run(fresh)
    folder.write(**keys, redshifts=[1, 0.5, 0])
    assert "will start again" in folder.said()
    assert "left out" not in folder.said()
    folder.ginkaku("run", "base", "--cores", 1)
    assert checksums(folder) == checksums(fresh)
    assert not folder.plan().remaining_tasks()


def test_trees_stay_without_their_orphans_and_dates_before_their_start_are_not_trusted(tmp_path):
    samples = {"old": {"mass": 2e14, "percentiles": {"z_half": [0, 100]}}}
    keys = {"products": ["trees", "halo_bias"], "samples": samples, "trees": {"outputs": 4, "z_first": 0.1}}
    folder = folder_in(tmp_path, **keys, boxes=EVERYTHING["boxes"])
    run(folder)
    histories = folder.catalogue().load("halo_histories")
    assert histories.resolved.sum() > 2 * histories.trusted.sum()
    assert histories.z_major_merger[histories.tree_id >= 0].between(0, 0.1).all()
    next(folder.results.glob("runs/*/*/*/orphans_*")).unlink()
    assert "ended without" not in folder.said()
    assert folder.run() == []
    assert len(folder.catalogue().trees().table)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"trees": {"z_first": 0.02}}, "deeper than trees.z_first"),
        (
            {"products": "lensing_maps", "lightcone": {"edges": [0, 50]}, "lensing_maps": {"sources": {"far": 1}}},
            "'far' will be refused",
        ),
    ],
)
def test_the_plan_foresees_what_a_cone_will_lack(tmp_path, keys, message):
    assert message in folder_in(tmp_path, **SMALL | keys, cosmologies={"A": "planck18"}).said()


@pytest.mark.parametrize("last", [0, 0.5])
def test_a_coarse_box_paints_its_early_shells_from_lpt_and_has_empty_trees(tmp_path, last):
    keys = {"boxes": {"s": {"size": 6000, "particles": 16}}, "lightcone": {"z_max": 1.5, "shells": 3, "nside": 4}}
    folder = folder_in(tmp_path, **SMALL | keys, redshifts=last)
    folder.run()
    catalogue = folder.catalogue()
    shells = catalogue.lightcone().shells
    assert catalogue.runs.z_start.item() < 1
    assert shells.z_lo.iloc[0] == last
    assert shells.particles.sum() == pytest.approx(192 * shells.expected.sum(), rel=0.05)
    assert catalogue.trees().table.empty
    assert catalogue.load("sky_halos").empty


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cosmologies": {"A": {"preset": "planck18", "Omega_k": 0.01}}}, "needs flat space"),
        ({"delta_b": [0, 0.1]}, "needs flat space"),
        ({"lightcone": {}}, "boxes deep"),
        ({"redshifts": 1}, "must be before the last snapshot"),
        ({"redshifts": 0.01, "products": "lensing_maps"}, "begins at the observer"),
        ({"products": "lensing_maps", "lensing_maps": {"sources": {"far": 1}}}, "beyond the end"),
        ({"products": "sky_galaxies"}, "has a hod"),
    ],
)
def test_a_cone_that_cannot_be_made_is_refused_before_anything_runs(tmp_path, keys, message):
    with pytest.raises(GinkakuError, match=message):
        folder_in(tmp_path, **SMALL | keys)


def test_the_command_counts_particles_at_rest_once_and_refuses_other_settings(tmp_path):
    write_gadget(tmp_path / "initial.hdf5", lattice(8), box=100.0, a=0.5)
    words = "evolve", tmp_path / "initial.hdf5", "--redshifts", 0, "--out", tmp_path / "run", "--threads", 1
    observer = np.array([3.1, 1.7, 0.6])
    command(*words, "--lightcone", f"{{nside: 4, edges: [0, 64, 128], observer: {observer.tolist()}}}", "--trees", "{}")
    places = (100 * lattice(8)[:, None] + 100 * np.array(list(itertools.product(range(-2, 2), repeat=3)))) - observer
    expected = np.histogram(np.linalg.norm(places, axis=-1), [0, 64, 128])[0]
    assert list(ginkaku.LightCone(tmp_path / "run" / "lightcone.hdf5").shells.particles) == list(expected)
    assert StoredProduct(tmp_path / "run" / "trees.hdf5").rows == 0
    assert "other settings" in commands.refusal(*words, "--trees", "{outputs: 5}")
