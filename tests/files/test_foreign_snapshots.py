"""Other codes' snapshots, which all hold the same particles."""

import logging

import h5py
import hdf5plugin
import numpy as np
import pytest
from mpi4py import MPI
from scipy.integrate import solve_ivp

import ginkaku as package
from ginkaku import GinkakuError
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.files.snapshot_headers import open_snapshot
from ginkaku.files.snapshot_settings import GivenHeader
from ginkaku.files.snapshots import open_on_ranks, read_particles
from ginkaku.pipeline.epochs import epoch_of
from ginkaku.stages.evolve import evolve
from tests.support import foreign, mock_halos
from tests.support.commands import ginkaku, refusal
from tests.support.foreign import BOX, COUNT, A, H, write_binary, write_hdf5, write_swift_snapshot, write_swift_start
from tests.support.mocks import by_id, wrapped
from tests.support.ranks import on_ranks

HALVES = slice(COUNT // 2), slice(COUNT // 2, None)


def arepo(path):
    for part, rows in enumerate(HALVES):
        write_hdf5(path.with_name(f"ics.hdf5.{part}"), rows=rows, NumFilesPerSnapshot=2)
    return path.with_name("ics")


def swift_in_parts(path):
    """With the file that joins them, which has no particles of its own."""
    parts = [
        write_swift_snapshot(path.with_name(f"snap.{part}.hdf5"), rows=rows, NumFilesPerSnapshot=2)
        for part, rows in enumerate(HALVES)
    ]
    with h5py.File(write_swift_snapshot(path), "r+") as file:
        for name, dataset in list(file["PartType1"].items()):
            layout = h5py.VirtualLayout(dataset.shape, dataset.dtype)
            for part, rows in zip(parts, HALVES, strict=True):
                layout[rows] = h5py.VirtualSource(part.name, f"PartType1/{name}", (COUNT // 2, *dataset.shape[1:]))
            del file["PartType1"][name]
            file["PartType1"].create_virtual_dataset(name, layout)
    return path


def l_gadget(path):
    """It has the size of a hash table where later programs have high words."""
    content = bytearray(write_binary(path).read_bytes())
    content[172:176] = (2**21).to_bytes(4, "little")
    path.write_bytes(content)
    return path


def in_a_folder(path):
    (path.parent / "snapdir_004").mkdir()
    return write_binary(path.parent / "snapdir_004" / "snap_004", parts=3).parent


LAYOUTS = {
    "gadget": write_hdf5,
    "kpc and Msun": lambda path: write_hdf5(path, length=1e3, mass=1e10),
    "Mpc and Msun": lambda path: write_hdf5(path, mass=1e10),
    "blosc": lambda path: write_hdf5(path, length=1e3, storage=hdf5plugin.Blosc("zstd")),
    "arepo": arepo,
    "music for swift": lambda path: write_swift_start(path, **{"Scale-factor": 49.0}),
    "gadget-4 without h": lambda path: write_hdf5(path, length=1 / H, mass=1 / H, HubbleParam=1.0, Hubble=70.0),
    "numbers as text": lambda path: write_hdf5(path, groups={"Parameters": {"UnitLength_in_cm": "3.085678e+24"}}),
    "l-gadget": l_gadget,
    "swift": write_swift_snapshot,
    "swift in parts": swift_in_parts,
    "format 1": write_binary,
    "format 1, big-endian, double": lambda path: write_binary(path, order=">", width=8, mass_block=True),
    "format 2": lambda path: write_binary(path.with_name("ics"), labelled=True, parts=2).with_suffix(""),
    "format 2, big-endian": lambda path: write_binary(path, labelled=True, order=">", mass_block=True),
    "a folder": in_a_folder,
}


def read(comm, path, **given):
    snapshot = open_on_ranks(comm, path, GivenHeader.parse(given))
    return snapshot.header, read_particles(comm, snapshot)[0]


def assert_same_particles(header, *shares):
    assert (header.box, header.particle_mass, header.a, header.h) == pytest.approx((BOX, 1e10 * foreign.MASS, A, H))
    positions, velocities = by_id(shares)
    np.testing.assert_allclose(BOX * positions, foreign.POSITIONS, atol=2e-5)
    np.testing.assert_allclose(velocities / A, foreign.PECULIAR, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_particles(comm, tmp_path, caplog, layout):
    assert_same_particles(*read(comm, LAYOUTS[layout](tmp_path / "snap.hdf5")))
    assert ["masses in 1 Msun/h" in message for message in caplog.messages] == [True] * ("Msun" in layout)


@pytest.mark.parametrize("layout", ["blosc", "a folder", "swift in parts"])
def test_three_fresh_ranks_share_the_reading(tmp_path, layout):
    headers, shares = zip(*on_ranks(3, read, LAYOUTS[layout](tmp_path / "snap.hdf5")), strict=True)
    assert_same_particles(headers[0], *shares)


def test_a_command_loads_the_filter_that_a_file_needs(tmp_path):
    ginkaku("power", LAYOUTS["blosc"](tmp_path / "snap.hdf5"), "--out", tmp_path / "power.hdf5")
    # Two of the first shell's 18 modes have the amplitude k psi / 2.
    assert package.read(tmp_path / "power.hdf5").P_cb[0] == pytest.approx(BOX**3 * (np.pi * 2e-4) ** 2 / 9, rel=0.01)


def monofonic(path):
    return write_swift_start(path, HubbleParam=None, Omega0=None, OmegaLambda=None)


@pytest.mark.parametrize(
    ("write", "message", "given"),
    [
        (monofonic, "without h, and does not give h: add --header h=", {"h": H}),
        (lambda path: write_hdf5(path, HubbleParam=70), "h = 70, which cannot be", {"h": H}),
        (lambda path: write_hdf5(path, Time=None, Redshift=None), "--header redshift", {"redshift": 49}),
        (
            lambda path: write_hdf5(path, length=1 / H, mass=1 / H),
            "as if its units were without h",
            {"length_unit": "Mpc", "mass_unit": "1e10Msun"},
        ),
        (
            lambda path: write_hdf5(path, groups={"Units": foreign.SWIFT_UNITS}),
            "as if its units were with h",
            {"length_unit": "Mpc/h", "mass_unit": "1e10Msun/h", "velocities": "gadget"},
        ),
        (
            lambda path: write_hdf5(path, groups={"Units": {"UnitLength_in_cm": 3.0857e21}}),
            "check its particle mass and units",
            {"length_unit": "Mpc/h"},
        ),
    ],
)
def test_what_a_file_leaves_open_is_refused_until_it_is_given(comm, tmp_path, write, message, given):
    with pytest.raises(GinkakuError, match=message):
        read(comm, write(tmp_path / "snap.hdf5"))
    assert_same_particles(*read(comm, tmp_path / "snap.hdf5", **given))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"BoxSize": 1e5}, "fill 8.2e-10 of its box"),
        ({"length": H, "BoxSize": BOX}, "fill 0.28 of its box"),
        ({"length": 1 / H, "BoxSize": BOX}, "fill 2.4 of its box"),
        ({"groups": {"Parameters": {"w0": 0.0}}}, "w0 = 0, which cannot be"),
        ({"groups": {"Units": foreign.SWIFT_UNITS}, "Omega0": None, "Redshift": 0.0}, "not the scale factor"),
        ({"mass": 1e5}, "fits neither kpc/h nor Mpc/h"),
        ({"NumPart_Total": [0, COUNT, COUNT]}, "and nothing else"),
    ],
)
def test_contradictions_are_refused(comm, tmp_path, changes, message):
    with pytest.raises(GinkakuError, match=message):
        read(comm, write_hdf5(tmp_path / "snap.hdf5", **changes))


def test_a_mock_of_the_wrong_mass_keeps_its_box(comm, tmp_path):
    assert read(comm, write_hdf5(tmp_path / "snap.hdf5", mass=10))[0].box == BOX


def test_particles_that_are_not_there_are_never_read_as_zeros(comm, tmp_path):
    path = swift_in_parts(tmp_path / "snap.hdf5")
    with h5py.File(tmp_path / "snap.1.hdf5", "r+") as file:
        del file["PartType1/Velocities"]
    with pytest.raises(GinkakuError, match="no PartType1/Velocities"):
        read(comm, path)
    (tmp_path / "snap.1.hdf5").unlink()
    with pytest.raises(GinkakuError, match=r"points to snap\.1\.hdf5, which is missing"):
        read(comm, path)
    with h5py.File(write_hdf5(path), "r+") as file:
        del file["PartType1/Velocities"]
        file.create_dataset("PartType1/Velocities", (COUNT, 3), float, chunks=(64, 3))[:100] = 1
    with pytest.raises(GinkakuError, match="not all were written"):
        read(comm, path)


def test_a_filter_that_nobody_has_is_named_and_the_file_not_called_damaged(comm, tmp_path):
    with h5py.File(write_hdf5(tmp_path / "snap.hdf5"), "r+") as file:
        del file["PartType1/Coordinates"]
        options = {"chunks": (COUNT, 3), "compression": 40000, "allow_unknown_filter": True}
        file.create_dataset("PartType1/Coordinates", (COUNT, 3), "f4", **options).id.write_direct_chunk((0, 0), b"x")
    with pytest.raises(GinkakuError, match="compressed with HDF5's filter 40000"):
        read(comm, tmp_path / "snap.hdf5")


def growth(w0=-1.0, wa=0.0, Omega_r=0.0):
    """Linear, from A to 1, starting with the velocities of the files."""

    def E(a):
        dark = (0.7 - Omega_r) * a ** (-3 * (1 + w0 + wa)) * np.exp(3 * wa * (a - 1))
        return np.sqrt(0.3 / a**3 + Omega_r / a**4 + dark)

    def slopes(a, state):  # of D, and of a^2 dD/dt
        return state[1] / (a**3 * E(a)), 0.45 * state[0] / (a**2 * E(a))

    return solve_ivp(slopes, (A, 1), [1, A**2 * np.sqrt(0.3 / A**3 + 0.7)], rtol=1e-8).y[0, -1]


def evolved(comm, path, **given):
    """The wave's amplitude today, and the snapshot."""
    out = path.with_suffix("")
    evolve(comm, path, out, [0.0], Accuracy.parse({"preset": "rapid"}), given=GivenHeader.parse(given))
    snapshot = open_snapshot(out / "snap_000.hdf5")
    start = foreign.POSITIONS[:, 0] / BOX
    moved = wrapped(by_id([read_particles(comm, snapshot)[0]])[0][:, 0] - start)
    return 2 * np.mean(moved * np.sin(2 * np.pi * start)) + 2e-4, snapshot


@pytest.fixture(scope="module")
def plain_amplitude(tmp_path_factory):
    return evolved(MPI.COMM_SELF, write_hdf5(tmp_path_factory.mktemp("plain") / "ic.hdf5"))[0]


THAWING = {"w0": -0.7, "wa": -0.5}


@pytest.mark.parametrize(
    ("write", "given", "expansion"),
    [
        (lambda path: write_hdf5(path, groups={"Parameters": {"DE_w0": -0.7, "DE_wa": -0.5}}), {}, THAWING),
        (lambda path: write_swift_snapshot(path, {"w_0": -0.7, "w_a": -0.5}), {}, THAWING),
        (write_binary, THAWING, THAWING),
        (lambda path: write_hdf5(path, OmegaLambda=0.699921), {}, {"Omega_r": 7.9e-5}),
        (lambda path: write_hdf5(path, OmegaLambda=0.699921), {"Omega_r": 0}, {}),
    ],
)
def test_a_run_follows_the_dark_energy_and_radiation_of_its_file(
    comm, tmp_path, plain_amplitude, write, given, expansion
):
    amplitude, snapshot = evolved(comm, write(tmp_path / "ic.hdf5"), **given)
    assert amplitude / plain_amplitude == pytest.approx(growth(**expansion) / growth(), rel=1e-3)
    assert {key: getattr(snapshot.header, key) for key in expansion} == pytest.approx(expansion)
    assert epoch_of(snapshot, None).w0 == expansion.get("w0", -1)


@pytest.mark.parametrize(
    ("write", "warning"),
    [
        (write_swift_start, None),
        (lambda path: write_hdf5(path, speed=1), "are 0.14 of the growing mode's: give --header velocities=peculiar"),
        (lambda path: write_hdf5(path, speed=A**-0.5 / H), "are 1.4 of the growing mode's: check their unit"),
        (lambda path: write_hdf5(path, OmegaLambda=0.699921), "taken for radiation. If it is curvature, give --header"),
        (lambda path: write_hdf5(path, OmegaLambda=0.6999), "taken for curvature. If it is radiation, give --header"),
    ],
)
def test_doubtful_initial_conditions_get_a_warning(comm, tmp_path, caplog, write, warning):
    with caplog.at_level(logging.WARNING):
        evolve(comm, write(tmp_path / "ic.hdf5"), tmp_path / "out", [45.0], Accuracy.parse({"preset": "rapid"}))
    assert [warning in message for message in caplog.messages] == ([True] if warning else [])


def test_swifts_haloes_have_gadgets_masses_and_velocities_and_later_stages_remember_h(tmp_path):
    path = mock_halos.cluster().write(tmp_path / "gadget.hdf5")
    with h5py.File(path) as old, h5py.File(tmp_path / "swift.hdf5", "w") as new:
        header, a = dict(old["Header"].attrs), old["Header"].attrs["Time"]
        header |= {"BoxSize": header["BoxSize"] / H, "MassTable": header["MassTable"] / H}
        new.create_group("Header").attrs.update(header, Omega0=0.3, OmegaLambda=0.7)
        new.create_group("Units").attrs.update(foreign.SWIFT_UNITS)
        for name, factor in (("Coordinates", 1 / H), ("Velocities", np.sqrt(a)), ("ParticleIDs", 1)):
            new[f"PartType1/{name}"] = old[f"PartType1/{name}"][()].astype(type(factor)) * factor
    assert a < 1
    assert "--header h=" in refusal("halos", "swift.hdf5", "--out", "h.hdf5", cwd=tmp_path)
    ginkaku("halos", "gadget.hdf5", "--out", "g.hdf5", cwd=tmp_path)
    ginkaku("halos", "swift.hdf5", "--out", "h.hdf5", "--header", "h=0.7", cwd=tmp_path)
    ours, theirs = (package.read(tmp_path / name)[["M200m", "x", "vx", "vmax"]] for name in ("g.hdf5", "h.hdf5"))
    assert len(ours) > 0
    np.testing.assert_allclose(theirs, ours, rtol=1e-3)
    ginkaku("shapes", "swift.hdf5", "--halos", "h.hdf5", "--out", "s.hdf5", cwd=tmp_path)
    ginkaku("correlate", "swift.hdf5", "--halos", "h.hdf5", "--out", "c.hdf5", cwd=tmp_path)


def test_redshift_space_asks_for_w_unless_the_code_knows_only_lambda(tmp_path):
    write_binary(tmp_path / "binary")
    write_hdf5(tmp_path / "gadget4.hdf5", groups={"Parameters": {"ComovingIntegrationOn": 1}})
    assert "--header w0=-1" in refusal("multipoles", "binary", "--out", "asked.hdf5", cwd=tmp_path)
    ginkaku("multipoles", "binary", "--out", "given.hdf5", "--header", "w0=-1", cwd=tmp_path)
    ginkaku("multipoles", "gadget4.hdf5", "--out", "known.hdf5", cwd=tmp_path)
    given, known = (
        package.read(tmp_path / name).query("axis == 'x'")["P0_raw"] for name in ("given.hdf5", "known.hdf5")
    )
    # The wave's two modes, of 18 in the shell, have the contrast pi 2e-4 each, which Kaiser's 1 + f doubles.
    expected = foreign.BOX**3 * (2 * np.pi * 2e-4) ** 2 * 2 / 18
    assert [given.iloc[0], known.iloc[0]] == pytest.approx([expected] * 2, rel=0.01)
