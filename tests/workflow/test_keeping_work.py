"""No command loses what only a simulation could restore, and no edit repeats a simulation without need."""

import json
import re
import shutil
import time

import h5py
import numpy as np
import pytest

import ginkaku as package
from ginkaku import GinkakuError
from ginkaku.base.digests import identity
from ginkaku.files.locks import sole_writer
from ginkaku.spatial.particles import to_fixed, to_length
from ginkaku.stages import course, jobs
from tests.support.commands import ROOT
from tests.support.folders import BASE, Folder

DROPPED = {"products": ["power", "halos"], "keep_snapshots": False}


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)


@pytest.fixture(scope="module")
def copy_of(tmp_path_factory):
    """Gives a finished campaign in a folder. Each is run only once."""
    originals = {}

    def copy(folder, **changes):
        if str(changes) not in originals:
            originals[str(changes)] = original = Folder(tmp_path_factory.mktemp("original"))
            original.write(**changes)
            original.run()
        shutil.copytree(originals[str(changes)].path, folder.path, dirs_exist_ok=True)
        return folder

    return copy


@pytest.fixture
def base(folder, copy_of):
    return copy_of(folder)


@pytest.fixture
def dropped(folder, copy_of):
    copy_of(folder, **DROPPED)
    assert not folder.files("snap_*")
    return folder


def test_snakemake_remakes_and_deletes_only_what_it_can_make_again(dropped):
    halos, counts = dropped.files("halos_*"), dropped.files("mass_function_*")
    assert "is kept and not made again" in dropped.snakemake("--force", "--", *halos)
    own = dropped.path / "Snakefile"
    rule = f'rule plot:\n  input: {list(map(str, halos))}\n  output: "plot.txt"\n  shell: "ls {{input}} > {{output}}"\n'
    own.write_text(f'include: "{ROOT}/Snakefile"\n{rule}')
    dropped.snakemake("--forceall", "--", "plot.txt", snakefile=own)
    assert (dropped.files("halos_*"), dropped.files("mass_function_*")) == (halos, counts)
    assert (dropped.path / "plot.txt").exists()

    dropped.snakemake("--forceall")
    assert dropped.files("halos_*") == halos
    assert [inode != counts[path] for path, inode in dropped.files("mass_function_*").items()] == [True, True]
    assert "lose_products=true" in dropped.snakemake("--delete-all-output", "--", *counts, *halos)
    assert (dropped.files("halos_*"), dropped.files("mass_function_*")) == (halos, {})
    dropped.snakemake("--delete-all-output", "--", *halos, config=["lose_products=true"])
    assert not dropped.files("halos_*")


def test_a_forced_job_that_fails_leaves_the_product_as_it_was(base):
    spectra = base.files("power_*")
    with h5py.File(base.path / min(base.files("snap_*")), "r+") as file:
        file["PartType1/Coordinates"][0] += 1
    assert "do not match their checksum" in base.ginkaku("run", "base", "--forcerun", "power", check=False)
    now = base.files("power_*")
    assert [now[path] == spectra[path] for path in sorted(spectra)] == [True, False]


@pytest.mark.parametrize("edit", [{"products": ["power"]}, {"seed": 2}])
def test_prune_spares_products_whose_snapshots_are_gone_unless_their_loss_is_named(dropped, edit):
    halos = dropped.files("halos_*")
    dropped.write(**DROPPED | edit)
    dropped.run()
    assert "--lose-products" in dropped.ginkaku("prune", "base", "--delete")
    assert halos.items() <= dropped.files("halos_*").items()
    dropped.write(**DROPPED)
    assert set(dropped.run()) <= {"tables", "linear"}
    dropped.write(**DROPPED | edit)
    dropped.run()
    dropped.ginkaku("prune", "base", "--delete", "--lose-products")
    assert not halos.keys() & dropped.files("halos_*").keys()


def test_one_spec_spares_the_snapshots_that_another_keeps_or_still_needs(base):
    base.write("lean", keep_snapshots=False)
    assert "2 snapshot(s) are not dropped, since the spec 'base' wants them" in base.said("lean")
    assert base.run("lean") == []
    base.write(**DROPPED).register()  # it keeps none now, but has yet to find their haloes
    assert base.run("lean") == []
    assert base.run() == ["halos", "mass_function"] * 2 + ["drop"]
    assert not base.files("snap_*")


def test_a_spec_that_comes_after_the_plan_is_spared_too(folder, comm):
    plan = folder.write("lean", keep_snapshots=False)
    orders = folder.orders(plan)
    plan.register()
    folder.write(keep_snapshots=[0]).register()
    assert jobs.do_orders(comm, folder.results, orders)
    assert [path.name for path in folder.files("snap_*")] == ["snap_001.hdf5"]
    assert plan.is_complete(plan.of_kind("drop")[0])


def test_a_spec_whose_snapshots_were_dropped_is_not_done_and_one_command_restores_them(dropped):
    products = dropped.files("*-*.hdf5")
    dropped.write("snap", products=["snapshot", "power"])
    assert re.search("waiting +for --simulate-again", dropped.ginkaku("status", "snap"))
    assert "1 runs, 0 done" in dropped.ginkaku("plan", "snap")
    assert "this simulates 1 run(s) again" in dropped.ginkaku("run", "snap", "--simulate-again")
    assert "1 done" in dropped.ginkaku("status", "snap")
    assert (len(dropped.files("snap_*")), dropped.files("*-*.hdf5")) == (2, products)


def test_a_new_product_of_a_dropped_snapshot_fits_the_haloes_that_were_kept(folder):
    folder.write(redshifts=[2, 1, 0], products=["halos"], keep_snapshots=[2])
    folder.ginkaku("run", "base", "--config", "ranks=2")
    kept = folder.files("*-*.hdf5") | folder.files("snap_*")
    folder.write(redshifts=[2, 1, 0], products=["shapes"], keep_snapshots=[2])
    assert re.search("4 products are left out.* --simulate-again.* core hours", folder.said())
    folder.ginkaku("run", "base", "--simulate-again")
    assert (len(folder.files("alignments_*")), len(folder.files("snap_*"))) == (3, 2)
    assert kept.items() <= folder.files("*").items()
    assert folder.said() == ""


def test_two_specs_share_a_folder_and_its_runs(base):
    base.write("second", seed=2)
    assert "supersedes" not in base.said("second")
    assert base.run("second").count("evolve") == 1
    base.write("third", realizations=2)
    assert base.run("third").count("evolve") == 1
    assert "0 files" in base.ginkaku("prune")
    assert base.catalogue().specs == ["base", "second", "third"]
    assert [list(base.catalogue(spec=name).runs.seed) for name in ("base", base.path / "second.yaml")] == [[1], [2]]
    with pytest.raises(GinkakuError, match=r"only as superseded.* spec= one of base, second"):
        base.catalogue(spec="base.yaml").load("power", seed=2)
    base.ginkaku("export", "second", "runs", "--out", "runs.parquet")
    base.ginkaku("prune", "base", "--delete", "--forget", "second")
    assert (len(base.files("record.json")), base.catalogue().specs) == (2, ["base", "third"])


@pytest.mark.parametrize("start", [{}, DROPPED])
def test_renaming_repeats_nothing_and_lists_all_under_the_new_names(folder, start):
    both = start | {"delta_b": [0, 0.1]}
    folder.write(**both)
    folder.run()
    before = folder.catalogue().load("power")
    folder.write(**both, cosmologies={"B": BASE["cosmologies"]["A"]}, boxes={"t": BASE["boxes"]["s"]})
    assert "2 runs, 2 done" in folder.ginkaku("plan")
    assert "has not run" in folder.ginkaku("prune", "base", "--delete", check=False)
    assert folder.run() == []
    assert "spared" not in folder.ginkaku("prune", "base", "--delete")
    assert not list(folder.results.glob("[rtl]*s/A*"))
    catalogue = folder.catalogue()
    after = catalogue.load("power")
    assert (set(catalogue.products.cosmology), set(after.box), catalogue.runs.done.all()) == ({"B"}, {"t"}, True)
    np.testing.assert_array_equal(after.P_cb, before.P_cb)
    assert catalogue.load("linear", h=catalogue.cosmologies.h[0]).size
    assert "are sound" in folder.ginkaku("verify")


def test_a_stopped_run_that_is_renamed_goes_on_from_its_checkpoint_but_not_while_it_runs(folder, comm, caplog):
    plan = folder.write()
    plan.register()
    assert not jobs.do_orders(comm, folder.results, folder.orders(plan), deadline=time.monotonic())
    renamed = folder.write(boxes={"t": BASE["boxes"]["s"]})
    with sole_writer(folder.results / plan.of_kind("evolve")[0].folder), pytest.raises(GinkakuError, match="stop it"):
        renamed.register()
    with caplog.at_level("INFO", "ginkaku"):
        assert "initial" not in folder.run()
    assert re.search(r"resuming from \S+/t/\S+checkpoint", caplog.text)


def test_an_appended_redshift_goes_on_from_the_last_and_agrees_to_rounding(folder, tmp_path, monkeypatch):
    box = {"boxes": {"s": {"size": 128, "particles": 16}}}  # not so dense that chaos decides
    folder.write(**box, redshifts=[2, 1])
    folder.run()
    folder.write(**box, redshifts=[2, 1, 0])
    assert folder.said() == ""
    assert "1 of 1 runs done" in folder.ginkaku("run")
    assert "0 files" not in folder.ginkaku("prune", "base", "--delete")
    (record,) = folder.files("record.json")
    assert json.loads((folder.path / record).read_text())["from_redshift"] == 1
    (tmp_path / "other").mkdir()
    whole = Folder(tmp_path / "other")
    whole.write(**box, redshifts=[2, 1, 0])
    whole.run()
    ours, theirs = folder.catalogue(), whole.catalogue()
    assert list(ours.products.digest) == list(theirs.products.digest)
    assert list(ours.runs.redshifts) == [(2, 1, 0)]

    def write_and_round(run, output, header, particles):
        """The control goes on without a break, but with its positions at z = 1 in single precision."""
        usual(run, output, header, particles)
        if output.redshift == 1:
            particles.positions[:] = to_fixed(to_length(particles.positions, 128e3, np.float32) / 128e3)

    (tmp_path / "control").mkdir()
    control, usual = Folder(tmp_path / "control"), course.Course._deliver
    monkeypatch.setattr(course.Course, "_deliver", write_and_round)
    control.write(**box, redshifts=[2, 1, 0])
    control.run()
    snapshots = [each.snapshot(redshift=0) for each in (theirs, ours, control.catalogue())]
    exact, *others = (snapshot.positions[snapshot.ids.argsort()] for snapshot in snapshots)
    continued, rounded = (np.median(abs(positions - exact)) for positions in others)
    assert 0 < continued < 3 * rounded


def test_removing_the_last_redshifts_repeats_nothing(base):
    spectrum = base.catalogue().load("power", redshift=1).P_cb
    base.write(redshifts=[1])
    assert base.run() == ["health"]
    assert (list(base.catalogue().runs.done), base.said()) == ([True], "")
    np.testing.assert_array_equal(base.catalogue().load("power").P_cb, spectrum)
    with pytest.raises(GinkakuError, match="only as superseded"):
        base.catalogue().load("power", redshift=0)


@pytest.mark.parametrize(
    ("edit", "notice"),
    [
        ({"seed": 2}, "the change of seed supersedes finished runs: 1 will be simulated anew"),
        ({"accuracy": {"preset": "rapid", "theta": 0.3}}, "the change of theta supersedes"),
        ({"accuracy": "fiducial"}, "the change of accuracy supersedes"),
        ({"boxes": {"t": {"size": 32, "particles": 20}}}, "the change of particles supersedes"),
        ({"redshifts": [2, 1, 0]}, "the change of redshifts supersedes"),
        ({"redshifts": [1, 0.5, 0]}, "the change of redshifts or names repeats a part of 1 finished run"),
    ],
)
def test_an_edit_that_supersedes_a_run_says_first_which_key_did_it_and_the_cost(base, edit, notice):
    base.write(**edit)
    assert re.fullmatch(rf"{notice}.* [\d.e-]+ core hours.*", base.said())
    if "seed" in edit:
        assert notice in base.ginkaku("plan")
        assert notice in base.ginkaku("run", "base", "--dry-run")


def test_going_on_from_a_dropped_snapshot_is_announced_and_keeps_its_products(folder):
    folder.write(**DROPPED, redshifts=[1])
    folder.run()
    folder.write(**DROPPED)
    assert "repeats a part of 1 finished run" in folder.said()
    stages = folder.run()
    assert (stages.count("evolve"), stages.count("halos"), len(folder.catalogue().load("halos").redshift.unique())) == (
        1,
        1,
        2,
    )


@pytest.mark.parametrize("sealed", [True, False])
@pytest.mark.parametrize(
    ("name", "text", "damaged"), [("labels", '"redshift":1', '"redshift":0'), ("settings", "32", "36")]
)
def test_a_damaged_label_or_setting_is_caught_also_in_a_file_of_the_first_release(base, sealed, name, text, damaged):
    path = base.path / min(base.files("power_*"))
    if not sealed:
        with h5py.File(path, "r+") as file:
            made = file["Provenance"].attrs
            del made["seal"], made["method"]
            made["digest"] = identity("power", json.loads(made["settings"]), json.loads(made["inputs"]), method=1)
        with pytest.warns(UserWarning, match="erratum"):
            assert package.read(path).size
    with h5py.File(path, "r+") as file:
        file["Provenance"].attrs[name] = file["Provenance"].attrs[name].replace(text, damaged)
    assert "1 of 9 products are damaged" in base.ginkaku("verify", check=False)
    with pytest.warns(UserWarning, match="damaged"):
        assert len(base.catalogue().products.query("kind == 'power'")) == 1


def test_a_run_that_inherits_a_dropped_snapshot_is_finished_in_one_go(folder):
    folder.write(redshifts=[2], keep_snapshots=False)
    folder.run()
    folder.write(redshifts=[2, 1], keep_snapshots=[1])
    folder.run()
    assert folder.run() == []
