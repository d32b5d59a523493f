import errno
import warnings

import h5py
import numpy as np
import pytest

from ginkaku.base.errors import GinkakuError
from ginkaku.files import snapshots
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.snapshot_headers import Header, open_snapshot
from ginkaku.files.snapshots import read_particles, write_snapshot
from tests.support.mocks import as_particles, by_id, write_gadget
from tests.support.ranks import on_ranks

POSITIONS = np.random.default_rng(0).random((1000, 3))
PECULIAR = np.random.default_rng(1).normal(0, 300, (1000, 3))
HEADER = Header(redshift=1.0, box=80.0, count=1000, particle_mass=4.3e13, Omega_m=0.31, Omega_de=0.69, h=0.7)


def write_ours(comm, path):
    """Rank 1 has nothing to write."""
    rows = np.split(np.arange(1000), {1: [], 3: [400, 400]}[comm.size])[comm.rank]
    particles = as_particles(POSITIONS[rows], 0.5 * PECULIAR[rows])
    particles.ids = rows.astype(np.uint64) + 2**33
    return write_snapshot(comm, path, HEADER, particles, Provenance(kind="snapshot", settings={}))


def read_share(comm, path):
    return read_particles(comm, open_snapshot(path))


@pytest.fixture(scope="module", params=[1, 3])
def ours(request, tmp_path_factory):
    return on_ranks(request.param, write_ours, tmp_path_factory.mktemp("ours") / "snap_000.hdf5")[0]


def test_yt_reads_a_snapshot_at_redshift_one_in_the_right_units(ours):
    import yt

    data = yt.load(ours[0])
    matter = data.all_data()
    order = np.argsort(matter["PartType1", "ParticleIDs"].d)
    assert (data.current_redshift, data.hubble_constant, data.omega_matter) == (1, 0.7, 0.31)
    np.testing.assert_allclose(data.domain_width.to("Mpc").d, 80 / 0.7 / 2, rtol=1e-6)
    np.testing.assert_allclose(
        matter["PartType1", "particle_position"].to("Mpccm/h").d[order], 80 * POSITIONS, rtol=1e-5
    )
    np.testing.assert_allclose(matter["PartType1", "particle_velocity"].to("km/s").d[order], PECULIAR, rtol=1e-5)
    np.testing.assert_allclose(matter["PartType1", "particle_mass"].to("Msun/h").d, 4.3e13, rtol=1e-5)


def test_pynbody_reads_a_snapshot_at_redshift_one_in_the_right_units(ours):
    import pynbody

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about masses in the header and datasets without a description
        data = pynbody.load(str(ours[0]).removesuffix(".0.hdf5"))
        data.physical_units("Mpc", "km s^-1", "Msol")
        order = np.argsort(data["iord"])
        assert (data.properties["z"], data.properties["h"], data.properties["omegaM0"]) == (1, 0.7, 0.31)
        assert data.properties["boxsize"].in_units("Mpc", **data.conversion_context()) == pytest.approx(
            80 / 1.4, rel=1e-5
        )
        np.testing.assert_allclose(np.asarray(data["pos"])[order], 80 * POSITIONS / 1.4, rtol=1e-5)
        np.testing.assert_allclose(np.asarray(data["vel"])[order], PECULIAR, rtol=1e-5)
        np.testing.assert_allclose(np.asarray(data["mass"]), 4.3e13 / 0.7, rtol=5e-4)  # its solar mass is not GADGET's


def test_files_hold_gadgets_units_and_come_back_on_other_ranks(ours):
    with h5py.File(ours[0]) as file:
        np.testing.assert_allclose(file["PartType1/Velocities"][:9], PECULIAR[:9] * np.sqrt(2), rtol=1e-6)
        assert (file["Header"].attrs["BoxSize"], file.attrs["format_version"]) == (80_000, 3)
    assert open_snapshot(ours[-1]).header == HEADER
    shares = [particles for particles, _ in on_ranks(2, read_share, ours[0])]
    np.testing.assert_allclose(by_id(shares)[0], POSITIONS, atol=1e-7)
    np.testing.assert_allclose(by_id(shares)[1], 0.5 * PECULIAR, rtol=1e-6)
    assert shares[0].ids[0] == 2**33


@pytest.mark.parametrize("style", [2, 3, 4])
@pytest.mark.parametrize(("unit", "parts"), [(1.0, 1), (1e-3, 4)])
def test_other_codes_snapshots_are_read_in_their_own_units(comm, tmp_path, style, unit, parts):
    write_gadget(tmp_path / "ic.hdf5", POSITIONS, PECULIAR, style=style, unit=unit, parts=parts)
    for name in ["ic", "ic.hdf5", *["ic.2.hdf5"] * (parts > 1)]:
        snapshot = open_snapshot(tmp_path / name)
        assert (snapshot.header.box, snapshot.header.redshift, snapshot.header.h) == (100, 3, 0.7)
        assert snapshot.header.Omega_particles == pytest.approx(0.3)
    positions, velocities = by_id([read_particles(comm, snapshot)[0]])
    np.testing.assert_allclose(positions, POSITIONS, atol=1e-7)
    np.testing.assert_allclose(velocities, 0.25 * PECULIAR, rtol=1e-6)


def test_units_without_h_are_recognised(tmp_path):
    with h5py.File(write_gadget(tmp_path / "ic.hdf5", POSITIONS), "r+") as file:
        file["Parameters"].attrs.update(Hubble=70.0, HubbleParam=1.0)
        file["Header"].attrs.update(BoxSize=100 / 0.7, MassTable=file["Header"].attrs["MassTable"] / 0.7)
    header = open_snapshot(tmp_path / "ic.hdf5").header
    assert (header.box, header.h, header.Omega_particles) == pytest.approx((100, 0.7, 0.3))


def test_another_codes_snapshot_is_known_by_its_content(comm, tmp_path):
    first = write_gadget(tmp_path / "a.hdf5", POSITIONS, PECULIAR)
    split = write_gadget(tmp_path / "b.hdf5", POSITIONS, PECULIAR, parts=3)
    other = write_gadget(tmp_path / "c.hdf5", POSITIONS, -PECULIAR)
    assert read_share(comm, first)[1] == on_ranks(2, read_share, split)[0][1] != read_share(comm, other)[1]


@pytest.mark.parametrize(("total", "high"), [(5, 1), (2**32 + 5, 0), (2**32 + 5, 1)])
def test_counts_beyond_32_bits_survive(tmp_path, total, high):
    with h5py.File(write_gadget(tmp_path / "ic.hdf5", POSITIONS, style=3), "r+") as file:
        file["Header"].attrs.update(NumPart_Total=[0, total], NumPart_Total_HighWord=[0, high])
    with pytest.raises(GinkakuError, match=f"should have {2**32 + 5} particles"):
        open_snapshot(tmp_path / "ic.hdf5")


def header_with(**values):
    return lambda file: file["Header"].attrs.update(values)


def unequal_masses(file):
    file["Header"].attrs["MassTable"], file["PartType1/Masses"] = [0, 0], np.linspace(1, 2, 1000)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (header_with(NumPart_Total=[5, 1000]), "and nothing else"),
        (header_with(NumPart_Total=[0, 1001]), "should have 1001"),
        (header_with(NumPart_ThisFile=[0, 999]), "header says 999"),
        (header_with(Redshift=2.0), "not the scale factor"),
        (header_with(BoxSize=[100, 100, 50]), "cubic box"),
        (header_with(BoxSize=40.0), "far outside"),
        (header_with(NumFilesPerSnapshot=2), "one of 2 parts"),
        (header_with(UnitVelocity_in_cm_per_s=1e9, Hubble=0.01), "faster than light"),
        (unequal_masses, "unequal mass"),
        (lambda file: file.pop("Header"), "no Header"),
        (lambda file: file.pop("PartType1/Velocities"), "no PartType1/Velocities"),
        (lambda file: file["PartType1/Coordinates"].__setitem__(7, np.nan), "not finite"),
    ],
)
def test_bad_snapshots_are_refused(comm, tmp_path, damage, message):
    with h5py.File(write_gadget(tmp_path / "ic.hdf5", POSITIONS, PECULIAR), "r+") as file:
        damage(file)
    with pytest.raises(GinkakuError, match=message):
        read_share(comm, tmp_path / "ic.hdf5")


def test_missing_truncated_and_altered_files_are_refused(comm, tmp_path):
    write_gadget(tmp_path / "ic.hdf5", POSITIONS, parts=4)
    (tmp_path / "ic.2.hdf5").unlink()
    with pytest.raises(GinkakuError, match=r"ic\.2\.hdf5 is missing"):
        open_snapshot(tmp_path / "ic.0.hdf5")
    (path,) = write_ours(comm, tmp_path / "snap.hdf5")
    with h5py.File(path, "r+") as file:
        file["PartType1/Coordinates"][3, 1] += 0.01
    with pytest.raises(GinkakuError, match="do not match their checksum"):
        read_share(comm, path)
    with h5py.File(path, "r+") as file:
        file["Header"].attrs["OmegaLambda"] = 0.0
    with pytest.raises(GinkakuError, match=r"Omega_de .* is not the 0\.69"):
        open_snapshot(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 4
    with pytest.raises(GinkakuError, match="format version 4"):
        open_snapshot(path)
    path.write_bytes(path.read_bytes()[:-5000])
    with pytest.raises(GinkakuError, match="truncated"):
        open_snapshot(path)


def test_a_full_disk_leaves_the_old_file_and_nothing_else(comm, tmp_path, monkeypatch):
    (path,) = write_ours(comm, tmp_path / "snap.hdf5")
    before = path.read_bytes()

    def full(*_):
        raise OSError(errno.ENOSPC, "a long story from HDF5")

    monkeypatch.setattr(snapshots, "_checksum", full)
    with pytest.raises(GinkakuError, match=r"cannot write .*snap\.hdf5: No space left on device"):
        write_ours(comm, path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == before
