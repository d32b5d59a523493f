"""Files and values as people give them to the commands and the catalogue."""

import h5py
import pytest
from typer.testing import CliRunner

import ginkaku
from ginkaku import GinkakuError
from ginkaku.cli.app import app
from tests.support.folders import Folder
from tests.support.foreign import write_hdf5


def command(*words):
    done = CliRunner().invoke(app, [*map(str, words), "--threads", "1"], catch_exceptions=False)
    if done.exit_code:
        raise GinkakuError(done.output)


def test_a_folder_from_evolve_is_a_snapshot_and_a_value_of_set_is_yaml(tmp_path):
    command("evolve", write_hdf5(tmp_path / "ic.hdf5"), "--redshifts", "40", "--out", tmp_path / "run")
    command("correlate", tmp_path / "run", "--out", tmp_path / "xi.hdf5", "--set", "bins=[2, 6, 12]")
    assert list(ginkaku.read(tmp_path / "xi.hdf5")["r_hi"]) == [6, 12]
    command("evolve", tmp_path / "ic.hdf5", "--redshifts", "40,39", "--out", tmp_path / "run")
    with pytest.raises(GinkakuError, match=r"holds several snapshots: name one of snap_000\.hdf5"):
        command("power", tmp_path / "run", "--out", tmp_path / "power.hdf5")


def test_a_snapshot_that_is_open_in_h5py_is_read(tmp_path):
    with h5py.File(write_hdf5(tmp_path / "ic.hdf5")) as file:
        assert len(ginkaku.Snapshot(tmp_path / "ic.hdf5").positions) == len(file["PartType1/Coordinates"])


@pytest.mark.parametrize("name", ["mass-function", "correlation-multipoles"])
def test_another_finders_list_is_told_what_a_haloes_file_is(tmp_path, name):
    (tmp_path / "out_7.list").write_text("#ID DescID Mvir\n0 -1 2.1e14\n")
    with pytest.raises(GinkakuError, match=r"is not a haloes file\. That is the HDF5 file which `ginkaku halos"):
        command(name, tmp_path / "out_7.list", "--out", tmp_path / "out.hdf5")


def test_slips_in_python_get_our_own_error(tmp_path):
    folder = Folder(tmp_path)
    folder.write(redshifts=[3])
    folder.run()
    with pytest.raises(GinkakuError, match="where='k > 1/0': "):
        folder.catalogue().load("power", where="k > 1/0")
    with pytest.raises(GinkakuError, match="give one kind of product at a time"):
        folder.catalogue().covariance(["power", "multipoles"], "P_cb")
    with pytest.raises(GinkakuError, match=r"unknown key 'logM_cut'.*logM_min: log10 of the mass .* kappa: satellites"):
        folder.write(samples={"lrg": {"hod": {"logM_cut": 13.4, "logM_1": 14}}})


def test_a_sound_run_of_few_particles_is_healthy(tmp_path):
    folder = Folder(tmp_path)
    folder.write(boxes={"b": {"size": 40, "particles": 12}}, accuracy="draft", realizations=8, redshifts=[0])
    folder.run()
    momentum = folder.catalogue().load("health", check="momentum")
    assert momentum["value"].max() > 0.001
    assert momentum["passed"].all()
