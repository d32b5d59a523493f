"""Damaged snapshots and tables give one clear error, or are read. A process with little memory tries them all."""

import resource
import signal
import warnings

import h5py
import numpy as np
import psutil
import pytest

from ginkaku import GinkakuError
from ginkaku.campaign.planning.notices import warnings_of
from ginkaku.campaign.planning.plan import Plan
from ginkaku.files.snapshots import open_on_ranks, read_particles
from tests.files.test_foreign_snapshots import LAYOUTS
from tests.support.foreign import by_type, write_binary, write_hdf5, write_swift_snapshot
from tests.support.mocks import write_eds_tables
from tests.support.ranks import on_ranks
from tests.support.specs import write_spec

ODD_VALUES = [
    0,
    -1,
    10**12,
    1e300,
    1e-300,
    np.nan,
    np.inf,
    "text",
    b"\xff",
    [],
    [1, 2],
    [[1, 2], [3, 4]],
    h5py.Empty("f"),
]
TABLES = [
    b'name,notes,Omega_m,Omega_b,h,n_s,sigma8,seed\nA,"a, note",0.3,0.05,0.7,0.96,0.8,1\nB,,0.31,0.05,0.7,0.96,0.8,2\n',
    b"# Omega_m Omega_b H0 n_s A_s m_ncdm\n0.3 0.05 70 0.96 2e-9 0.06\n0.31 0.05 70 0.96 2e-9 0.1\n",
    b",omega_b,omega_cdm,Omega_de,ns,S8,k_pivot,N_ur\n0,0.022,0.12,0.7,0.96,0.8,0.002,3\n",
]


def outcomes(comm, damaged, folder):
    """The message for each case, or None where it was read. Any other exception, or a hang, ends the process."""
    cap = psutil.Process().memory_info().vms + 2**30
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    warnings.simplefilter("error")
    found = []
    for path in globals()[damaged](folder, np.random.default_rng(1)):
        signal.alarm(60)
        try:
            warnings_of(Plan(path)) if path.suffix == ".yaml" else read_particles(comm, open_on_ranks(comm, path))
            found.append(None)
        except GinkakuError as error:
            found.append(str(error))
    signal.alarm(0)
    return found


def sound_snapshots(folder):
    for layout in ("gadget", "blosc", "swift", "format 1", "format 2, big-endian"):
        path = LAYOUTS[layout](folder / "snap.hdf5")
        yield path, path.read_bytes()


def cut_snapshots(folder, random):
    for path, content in sound_snapshots(folder):
        for length in (*range(0, 20, 3), *random.integers(20, 400, 8), *random.integers(400, len(content), 15)):
            path.write_bytes(content[:length])
            yield path


def huge_snapshots(folder, random):
    path, many = folder / "snap.hdf5", by_type(10**12, np.uint64)
    yield write_binary(path, total=10**12)
    yield write_hdf5(path, NumPart_Total=many)
    yield write_hdf5(path, NumPart_Total=many, NumPart_ThisFile=many)
    for chunks in (None, True):
        with h5py.File(write_hdf5(path, NumPart_Total=many, NumPart_ThisFile=many, mass=4096e-12), "r+") as file:
            del file["PartType1"]
            file.create_dataset("PartType1/Coordinates", (10**12, 3), "f4", chunks=chunks)
        yield path
    yield write_hdf5(folder / "snap.0.hdf5", NumFilesPerSnapshot=10**12)
    content = bytearray(write_binary(path).read_bytes())
    content[8:12] = content[104:108] = b"\xff" * 4
    path.write_bytes(content)
    yield path


def scrambled(content, random, within):
    changed = bytearray(content)
    for place in random.integers(0, within, random.integers(1, 4)):
        changed[place] = random.choice([0, 127, 255, random.integers(256)])
    return changed


def scrambled_snapshots(folder, random):
    for path, content in sound_snapshots(folder):
        for _ in range(100):
            path.write_bytes(scrambled(content, random, 3000 if content.startswith(b"\x89HDF") else 300))
            yield path


def odd_attributes(folder, random):
    for write in (write_hdf5, write_swift_snapshot):
        path = write(folder / "snap.hdf5")
        content = path.read_bytes()
        with h5py.File(path) as file:
            names = [(group, name) for group in file for name in file[group].attrs]
        for group, name in names:
            for choice in random.choice(len(ODD_VALUES), 7, replace=False):
                path.write_bytes(content)
                with h5py.File(path, "r+") as file:
                    file[group].attrs[name] = ODD_VALUES[choice]
                yield path


def damaged_tables(folder, random):
    spec = write_spec(folder, {"cosmologies": "table.txt", "products": "linear"})
    insertions = [b'"', b"#", b",", b"\n", b" ", b"\0", b"-", b"1000000000000", b"e999", b"e-999", b"nan", b"0" * 5000]
    for content in TABLES:
        cases = [content[:length] for length in range(len(content))]
        cases += [scrambled(content, random, len(content)) for _ in range(100)]
        cases += [
            content[:at] + random.choice(insertions) + content[at:] for at in random.integers(0, len(content), 300)
        ]
        for case in cases:
            (folder / "table.txt").write_bytes(case)
            yield spec


def damaged_own_tables(folder, random):
    spec, path = (
        write_spec(folder, {"cosmologies": {"M": {"tables": "t.hdf5"}}, "products": "linear"}),
        folder / "t.hdf5",
    )
    content = write_eds_tables(path).read_bytes()
    for case in (
        *(content[:at] for at in random.integers(0, 9000, 20)),
        *(scrambled(content, random, 3000) for _ in range(60)),
    ):
        path.write_bytes(case)
        yield spec
    with h5py.File(write_eds_tables(path), "r+") as file:
        del file["B"]
        file.create_dataset("B", (10**6, 10**6), float, chunks=True)
    yield spec


@pytest.mark.parametrize(
    ("damaged", "least_refused"),
    [
        ("cut_snapshots", 1),
        ("huge_snapshots", 1),
        ("scrambled_snapshots", 0.2),
        ("odd_attributes", 0.5),
        ("damaged_tables", 0.5),
        ("damaged_own_tables", 0.3),
    ],
)
def test_damage_gives_one_line_that_names_the_file(tmp_path, damaged, least_refused):
    (found,) = on_ranks(1, outcomes, damaged, tmp_path, fresh=True)
    messages = [message for message in found if message is not None]
    assert len(messages) >= least_refused * len(found) > 0
    messages = [message.partition("\ncolumns:")[0] for message in messages]  # but for the lines to add to the spec
    assert [message for message in messages if "\n" in message or str(tmp_path) not in message] == []
