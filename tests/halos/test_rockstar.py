"""The ROCKSTAR back end.

tests/data/rockstar holds what ROCKSTAR 0.99.9 and MPI-Rockstar 1.0.0RC wrote for `mock_halos.cluster`, and a stand-in
program hands that back. Set GINKAKU_TEST_ROCKSTAR or GINKAKU_TEST_MPI_ROCKSTAR to an executable to run it too.
"""

import os
import shutil

import numpy as np
import pytest

import ginkaku as package
from ginkaku.halos.rockstar import launch
from tests.support import mock_halos
from tests.support.commands import ROOT, refusal
from tests.support.products import make
from tests.support.ranks import on_ranks
from tests.support.specs import write_spec

FINDERS = ["rockstar", "mpi-rockstar"]


def find(comm, folder, **settings):
    make(comm, "halos", folder / "halos.hdf5", settings, snapshot=folder / "snap.hdf5")
    return package.Halos(folder / "halos.hdf5")


def checksum(comm, folder, settings):
    return find(comm, folder, **settings).table.attrs["checksum"]


@pytest.fixture
def folder(tmp_path):
    mock_halos.cluster().write(tmp_path / "snap.hdf5")
    return tmp_path


def stand_in(folder, finder, script=""):
    shutil.unpack_archive(ROOT / "tests" / "data" / "rockstar" / f"{finder}.zip", folder / "outputs")
    program = folder / "program"
    replay = f'cp given.cfg particles.0 "{folder}"; cp "{folder}"/outputs/* .; echo x > auto-rockstar.cfg; sleep 0.4'
    program.write_text(f'#!/bin/sh\n[ "$2" = given.cfg ] || exit 0\n{script}\n{replay}\n')
    program.chmod(0o755)
    return {"finder": finder, "executable": str(program)} | ({"launcher": "env"} if finder == "mpi-rockstar" else {})


def assert_like_ours(comm, folder, settings):
    ours = find(comm, folder)
    expected, members = ours.table, [ours.members(halo) for halo in range(3)]
    theirs = find(comm, folder, **settings)
    assert theirs.table.dtypes.equals(expected.dtypes)
    assert list(theirs.table.host_id) == list(expected.host_id) == [-1, -1, 0]
    offsets = mock_halos.cluster().wrapped(theirs.table[["x", "y", "z"]] - expected[["x", "y", "z"]])
    assert (np.linalg.norm(offsets, axis=1) < 0.05 * expected.R_vir).all()
    for column in ("vmax", "M_vir", "R_vir", "M200m", "M200m_bound"):
        np.testing.assert_allclose(theirs.table[column], expected[column], rtol=0.05)
    for column in ("vx", "vy", "vz"):  # the mean of the innermost 100 particles, which scatter by about 0.6 V_max
        assert (abs(theirs.table[column] - expected[column]) < 0.06 * expected.vmax).all()
    assert all(np.isin(theirs.members(halo), members[halo]).mean() > 0.9 for halo in range(3))
    assert "Rockstar Version" in theirs.table.attrs["notes"]["finder_version"]
    assert "Bryan & Norman" in theirs.table.attrs["notes"]["finder_caveat"]
    assert not list(folder.glob(".rockstar*"))


@pytest.mark.parametrize("finder", FINDERS)
def test_recorded_outputs_read_as_the_haloes_that_we_find(comm, folder, finder):
    assert_like_ours(comm, folder, stand_in(folder, finder))


@pytest.mark.parametrize("finder", FINDERS)
def test_the_real_program(comm, folder, finder):
    executable = os.environ.get(f"GINKAKU_TEST_{finder.upper().replace('-', '_')}")
    if not executable:
        pytest.skip("no executable is named")
    assert_like_ours(comm, folder, {"finder": finder, "executable": executable})


def test_its_input_is_gadgets_and_any_ranks_read_its_output(comm, folder):
    settings = stand_in(folder, "mpi-rockstar")
    alone, (positions, velocities) = checksum(comm, folder, settings), mock_halos.cluster().particles()
    raw = (folder / "particles.0").read_bytes()
    np.testing.assert_allclose(np.frombuffer(raw, "<f4", 15_000, 268).reshape(-1, 3), positions % 20, atol=1e-5)
    np.testing.assert_allclose(
        np.frombuffer(raw, "<f4", 15_000, 60_276).reshape(-1, 3), velocities / 0.5**0.5, rtol=1e-5
    )
    for name in ("NUM_BLOCKS", "NUM_READERS"):
        path = folder / "outputs" / "rockstar.cfg"
        path.write_text(path.read_text().replace(f"{name} = 1", f"{name} = 3"))
    assert on_ranks(3, checksum, folder, settings)[0] == alone


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("rockstar.cfg", lambda raw: raw.replace(b"PERIODIC = 1", b"PERIODIC = 0"), "without periodic boundaries"),
        ("rockstar.cfg", lambda raw: raw.replace(b"W0 = -1", b"W0 = -0.8"), "W0 = -0.8, but was given -1"),
        ("rockstar.cfg", lambda raw: raw.replace(b"FORCE_RES =", b"FORCE ="), "FORCE_RES = None"),
        ("halos_0.*.bin", lambda raw: raw[:-8], "cut short, or laid out"),
        ("halos_0.*.bin", lambda raw: raw[:300] + b"1234" + raw[300:], "cut short, or laid out"),
        ("halos_0.*.ascii", lambda raw: raw.replace(b" vmax ", b" speed "), "no column 'vmax'"),
        ("halos_0.*.ascii", lambda raw: raw + b"1 2 3", "columns in its header"),
    ],
)
def test_outputs_that_cannot_be_trusted_are_refused(comm, folder, name, damage, message):
    settings = stand_in(folder, "mpi-rockstar")
    for path in (folder / "outputs").glob(name):
        path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(package.GinkakuError, match=message):
        find(comm, folder, **settings)
    assert not (folder / "halos.hdf5").exists()


@pytest.mark.parametrize("finder", FINDERS)
def test_a_failure_is_reported_in_its_own_words(comm, folder, finder):
    with pytest.raises(package.GinkakuError, match=r"ROCKSTAR failed.*It said: no memory"):
        find(comm, folder, **stand_in(folder, finder, "echo no memory; exit 3"))
    assert not list(folder.glob(".rockstar*"))


def test_a_missing_executable_stops_a_campaign_before_it_starts(tmp_path):
    write_spec(tmp_path, products=["halos"], halos={"finder": "rockstar", "executable": "bin/rockstar"})
    assert f"no executable '{tmp_path}/bin/rockstar'" in refusal("run", "spec.yaml", cwd=tmp_path)
    assert not (tmp_path / "results").exists()


def test_a_launcher_that_never_starts_it_is_given_up(comm, folder, monkeypatch):
    monkeypatch.setattr(launch, "START_SECONDS", 0.2)
    settings = stand_in(folder, "mpi-rockstar") | {"launcher": "sh -c 'echo no {ranks} nodes; sleep 99'"}
    with pytest.raises(package.GinkakuError, match=r"had not started it after 0.2 s. It said: no 8 nodes"):
        find(comm, folder, **settings)
