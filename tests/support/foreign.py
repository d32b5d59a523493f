"""One plane wave in the growing mode, as other codes would store it. Nothing here uses the package."""

import h5py
import numpy as np

from tests.support.mocks import CRITICAL_DENSITY, lattice

SIDE, BOX, H, OMEGA, A = 16, 100.0, 0.7, 0.3, 0.02  # the box is in Mpc/h
COUNT = SIDE**3
MASS = OMEGA * CRITICAL_DENSITY * BOX**3 / COUNT  # 1e10 Msun/h
_Q = lattice(SIDE) + 0.5 / SIDE
_SHIFT = 2e-4 * np.sin(2 * np.pi * _Q) * [1, 0, 0]
POSITIONS = BOX * (_Q + _SHIFT)
PECULIAR = A * 100 * np.sqrt(OMEGA / A**3 + 1 - OMEGA) * BOX * _SHIFT  # a H f psi, with f = 1
IDS = np.arange(1, COUNT + 1)
SWIFT_UNITS = {
    "Unit length in cgs (U_L)": 3.08567758149e24,
    "Unit mass in cgs (U_M)": 1.98841e43,
    "Unit time in cgs (U_t)": 3.08567758149e19,
}


def by_type(value, dtype=np.uint32):
    return np.array([0, value, 0, 0, 0, 0], dtype)


def write_hdf5(path, *, length=1.0, mass=1.0, speed=A**-0.5, rows=slice(None), groups=None, storage=None, **changes):
    """The factors turn Mpc/h, 1e10 Msun/h and peculiar km/s into what is stored. A change to None removes a key."""
    header = {"NumPart_ThisFile": by_type(len(IDS[rows])), "NumPart_Total": by_type(COUNT), "NumFilesPerSnapshot": 1}
    header |= {"MassTable": by_type(MASS * mass, float), "BoxSize": BOX * length, "Time": A, "Redshift": 1 / A - 1}
    header |= {"Omega0": OMEGA, "OmegaLambda": 1 - OMEGA, "HubbleParam": H} | changes
    with h5py.File(path, "w") as file:
        file.create_group("Header").attrs.update({key: value for key, value in header.items() if value is not None})
        for name, values in (groups or {}).items():
            file.create_group(name).attrs.update(values)
        for name, values in (
            ("Coordinates", POSITIONS * length),
            ("Velocities", PECULIAR * speed),
            ("ParticleIDs", IDS),
        ):
            file.create_dataset(f"PartType1/{name}", data=values[rows], **storage or {})
    return path


def write_swift_start(path, **changes):
    """As MUSIC writes for SWIFT."""
    return write_hdf5(path, length=1 / H, mass=1 / H, speed=1, groups={"Units": SWIFT_UNITS}, **changes)


def write_swift_snapshot(path, cosmology=None, **changes):
    """Its Time is an age, its attributes are arrays, and each particle has a mass."""
    known = {"h": H, "Omega_cdm": 0.25, "Omega_b": 0.05, "Omega_m": 0.3, "Omega_lambda": 0.7, "Omega_r": 0, "w_0": -1}
    groups = {"Units": SWIFT_UNITS, "Cosmology": {key: [value] for key, value in (known | (cosmology or {})).items()}}
    header = {"Code": "SWIFT", "Time": [4.9e-5], "Scale-factor": [A], "BoxSize": [BOX / H] * 3}
    header |= {"MassTable": np.zeros(7), "Omega0": None, "OmegaLambda": None, "HubbleParam": None}
    write_hdf5(path, length=1 / H, speed=1, groups=groups, **header | changes)
    with h5py.File(path, "r+") as file:
        file["PartType1/Masses"] = np.full(len(file["PartType1/ParticleIDs"]), MASS / H, np.float32)
    return path


def write_binary(path, *, labelled=False, order="<", width=4, parts=1, mass_block=False, total=COUNT):
    """GADGET-2's format 1, or `labelled` its format 2, in kpc/h."""

    def record(content):
        length = np.array(len(content), f"{order}u4").tobytes()
        return length + content + length

    def packed(values, kind):
        return np.array(values, order + kind).tobytes()

    names = [path] if parts == 1 else [path.with_name(f"{path.name}.{part}") for part in range(parts)]
    for name, rows in zip(names, np.array_split(np.arange(COUNT), parts), strict=True):
        header = packed(by_type(len(rows)), "u4") + packed(by_type(0 if mass_block else MASS, float), "f8")
        header += packed([A, 1 / A - 1], "f8") + packed([0, 0, *by_type(total % 2**32), 0, parts], "u4")
        header += packed([1000 * BOX, OMEGA, 1 - OMEGA, H], "f8") + packed([0, 0, *by_type(total >> 32)], "u4")
        blocks = {
            b"HEAD": header.ljust(256, b"\0"),
            **({b"POT ": packed(rows, "f4")} if labelled else {}),
            b"POS ": packed(1000 * POSITIONS[rows], f"f{width}"),
            b"VEL ": packed(PECULIAR[rows] / np.sqrt(A), f"f{width}"),
            b"ID  ": packed(IDS[rows], f"u{width}"),
            **({b"MASS": packed(np.full(len(rows), MASS), f"f{width}")} if mass_block else {}),
        }
        with name.open("wb") as file:
            for label, content in blocks.items():
                file.write(record(label + packed(len(content) + 8, "u4")) * labelled + record(content))
    return names[0]
