"""What a GADGET-style HDF5 snapshot says about itself: its parts, its units and its cosmology."""

import glob
import math
import re
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ginkaku.base.errors import GinkakuError
from ginkaku.base.units import CRITICAL_DENSITY
from ginkaku.files.hdf5 import Provenance, read_provenance, reading

# GADGET's values, in cm, g and cm/s.
MEGAPARSEC = 3.085678e24
SOLAR_MASS = 1.989e33
KILOMETRE_A_SECOND = 1e5

DARK_MATTER = "PartType1"
IF_EDITED = "If it was edited on purpose, delete the Provenance group of each of its files"
_MOST_PARTS = 1 << 20  # a damaged header may claim billions
_NAME = re.compile(r"(.*?)(\.\d+)?\.(hdf5|h5)")


@dataclass(frozen=True, kw_only=True)
class Header:
    """A snapshot's description in the package's units. The cosmology is None where another code left it out."""

    redshift: float  # 1 / a - 1, with the box's own scale factor
    box: float  # Mpc/h
    count: int
    particle_mass: float  # Msun/h
    Omega_m: float | None  # all matter, massive neutrinos included
    Omega_de: float | None
    h: float | None
    global_redshift: float | None = None  # if the box is a separate universe

    @property
    def a(self) -> float:
        return 1 / (1 + self.redshift)

    @property
    def nominal_redshift(self) -> float:
        """The one that the snapshot and its products go by: that of the universe at large."""
        return self.redshift if self.global_redshift is None else self.global_redshift

    @property
    def contrast(self) -> float:
        """The box's mean density of cb over the global mean, less 1."""
        return ((1 + self.redshift) / (1 + self.nominal_redshift)) ** 3 - 1

    def as_dict(self) -> dict[str, Any]:
        """It is part of digests, which the key of a separate universe must not change for other boxes."""
        return {key: value for key, value in asdict(self).items() if key != "global_redshift" or value is not None}

    @property
    def Omega_particles(self) -> float:
        """The particles' mean density over today's critical density."""
        return self.particle_mass * self.count / (CRITICAL_DENSITY * self.box**3)


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    """A snapshot on disk, all of whose parts are there."""

    header: Header
    parts: dict[Path, int]  # the particles in each file
    stored_box: float  # in the file's unit of length
    velocity_unit: float  # km/s
    provenance: Provenance | None  # None if another code wrote it

    @property
    def path(self) -> Path:
        return next(iter(self.parts))


def part_path(path: Path, part: int, parts: int) -> Path:
    """snap.hdf5 for a single file, or snap.0.hdf5, snap.1.hdf5, ..."""
    return path if parts == 1 else path.with_suffix(f".{part}{path.suffix}")


def files_named(path: Path) -> list[Path]:
    """Every file, single or part, that goes by the name snap.hdf5."""
    candidates = path.parent.glob(f"{glob.escape(path.stem)}.*")
    return sorted(file for file in candidates if (name := _NAME.fullmatch(file.name)) and name[1] == path.stem)


class Part(NamedTuple):
    """What one file of a snapshot holds."""

    particles: int
    masses: set[float]  # the least and the greatest


def open_snapshot(path: Path) -> Snapshot:
    """Check a snapshot and describe it. `path` is its file, any of its parts, or its name without the part's number."""
    paths = find_parts(path)
    return describe_snapshot(paths, inspect_parts(paths[0], paths))


def inspect_parts(first: Path, paths: Sequence[Path]) -> list[Part]:
    """Check that some parts belong with the first."""
    with reading(first) as file:
        values, provenance = _attributes(file), read_provenance(file, first)
        _total_count(values, first)
    parts = []
    for path in paths:
        if not path.is_file():
            raise GinkakuError(f"{path} is missing: the snapshot has {values['NumFilesPerSnapshot']} parts")
        with reading(path) as file:
            own, made = _attributes(file), read_provenance(file, path)
            if own["Time"] != values["Time"] or (made and made.checksum) != (provenance and provenance.checksum):
                raise GinkakuError(f"{path} does not belong to the same snapshot as {first.name}")
            count = _count_in(file, own, path)
            parts.append(Part(count, _masses_in(file, own) if count else set()))
    return parts


def describe_snapshot(paths: Sequence[Path], parts: Sequence[Part]) -> Snapshot:
    with reading(paths[0]) as file:
        values, provenance = _attributes(file), read_provenance(file, paths[0])
    count, found = (
        _total_count(values, paths[0]),
        {path: part.particles for path, part in zip(paths, parts, strict=True)},
    )
    if sum(found.values()) != count:
        raise GinkakuError(f"{paths[0]} should have {count} particles, but its files hold {sum(found.values())}")
    masses = {mass for part in parts for mass in part.masses}
    if max(masses) > min(masses) * (1 + 1e-6):
        raise GinkakuError(f"{paths[0]} has particles of unequal mass, which GINKAKU does not support")
    return _describe(values, found, max(masses), provenance)


def find_parts(path: Path) -> list[Path]:
    """The files that a snapshot should have, by the word of one of them."""
    single = path if _NAME.fullmatch(path.name) else path.with_name(f"{path.name}.hdf5")
    # Listing the folder is the last resort, since it may hold thousands of files.
    found = [each for each in (path, part_path(single, 0, 2)) if each.is_file()] or files_named(single)
    if not found:
        raise GinkakuError(f"there is no snapshot at {path}")
    with reading(found[0]) as file:
        if "Header" not in file:
            raise GinkakuError(f"{found[0]} is not a GADGET-style snapshot: it has no Header")
        count = int(np.ravel(file["Header"].attrs.get("NumFilesPerSnapshot", 1))[0])
    if count <= 1:
        return found[:1]
    name = _NAME.fullmatch(found[0].name)
    if name is None or name[2] is None:
        raise GinkakuError(f"{found[0]} is one of {count} parts, but is not named like NAME.0.hdf5")
    paths = [found[0].with_name(f"{name[1]}.{part}.{name[3]}") for part in range(min(count, _MOST_PARTS))]
    if not paths[0].is_file():
        raise GinkakuError(f"{paths[0]} is missing: the snapshot has {count} parts")
    return paths


def _attributes(file: h5py.File) -> dict[str, Any]:
    """GADGET-2 and 3 keep everything in Header, GADGET-4 keeps units and cosmology in Parameters."""
    groups = [file[name].attrs for name in ("Units", "Header", "Parameters") if name in file]
    return {name: np.ravel(value)[0] if np.size(value) == 1 else value for name, value in ChainMap(*groups).items()}


def _total_count(values: Mapping[str, Any], path: Path) -> int:
    if "SWIFT" in str(values.get("Code", "")):
        raise GinkakuError(f"{path} is a SWIFT snapshot, whose units and velocities differ from GADGET's")
    if values.get("ComovingIntegrationOn", 1) == 0:
        raise GinkakuError(f"{path} is not from a cosmological run (ComovingIntegrationOn is 0)")
    for name in ("Time", "BoxSize", "NumPart_Total", "NumPart_ThisFile"):
        if name not in values:
            raise GinkakuError(f"{path} has no {name} in its Header")
    totals = [int(total) for total in np.ravel(values["NumPart_Total"])]
    for kind, high in enumerate(np.ravel(values.get("NumPart_Total_HighWord", []))):
        if totals[kind] < 2**32:  # a count that is already 64 bits wide must not get its high word twice
            totals[kind] = totals[kind] % 2**32 + (int(high) << 32)
    if len(totals) < 2 or totals[1] == 0 or sum(totals) != totals[1]:
        raise GinkakuError(
            f"{path} must hold dark matter (type 1) and nothing else, but its counts by type are {totals}"
        )
    return totals[1]


def _count_in(file: h5py.File, values: Mapping[str, Any], path: Path) -> int:
    count = int(values["NumPart_ThisFile"][1])
    if count and f"{DARK_MATTER}/Coordinates" not in file:
        raise GinkakuError(f"{path} has no {DARK_MATTER}/Coordinates")
    for name, shape in (("Coordinates", (count, 3)), ("Velocities", (count, 3)), ("ParticleIDs", (count,))):
        dataset = file.get(f"{DARK_MATTER}/{name}")
        if count and dataset is not None and dataset.shape != shape:
            raise GinkakuError(f"{path}: {name} has shape {dataset.shape}, but the header says {count} particles")
    return count


def _masses_in(file: h5py.File, values: Mapping[str, Any]) -> set[float]:
    mass = float(values.get("MassTable", (0, 0))[1])
    if mass or "Masses" not in file[DARK_MATTER]:
        return {mass}
    masses = file[DARK_MATTER]["Masses"]
    pieces = (masses[start : start + 2**20] for start in range(0, len(masses), 2**20))
    return {float(extreme) for piece in pieces for extreme in (piece.min(), piece.max())}


def _describe(
    values: Mapping[str, Any], parts: dict[Path, int], mass: float, provenance: Provenance | None
) -> Snapshot:
    path, a, sides = next(iter(parts)), float(values["Time"]), np.ravel(values["BoxSize"])
    if not (0 < a < math.inf and 0 < sides[0] < math.inf and (sides == sides[0]).all()):
        raise GinkakuError(f"{path} needs a positive Time and a cubic box, but has Time = {a} and BoxSize = {sides}")
    redshift = float(values.get("Redshift", 1 / a - 1))
    if not math.isclose((1 + redshift) * a, 1, rel_tol=1e-4):
        raise GinkakuError(f"{path} has Time = {a}, which is not the scale factor of its Redshift = {redshift}")
    box, count = float(sides[0]), sum(parts.values())
    cosmology = {name: float(values[name]) for name in ("Omega0", "OmegaLambda", "HubbleParam") if name in values}
    mass *= float(values.get("UnitMass_in_g", 1e10 * SOLAR_MASS)) / SOLAR_MASS
    velocity = float(values.get("UnitVelocity_in_cm_per_s", KILOMETRE_A_SECOND)) / KILOMETRE_A_SECOND
    length = float(values.get("UnitLength_in_cm", 0)) / MEGAPARSEC or _infer_length(path, mass * count / box**3)
    length = next((round_ for round_ in (1.0, 1e-3) if math.isclose(length, round_, rel_tol=1e-3)), length)
    # GADGET-4 can work in units without h, which its Hubble constant in those units gives away.
    hidden_h = float(values["Hubble"]) * velocity / length / 100 if "Hubble" in values else 1.0
    hidden_h = 1.0 if math.isclose(hidden_h, 1, rel_tol=1e-4) else hidden_h
    header = Header(
        redshift=redshift if math.isclose((1 + redshift) * a, 1, rel_tol=1e-12) else 1 / a - 1,
        box=box / (1 / length) * hidden_h,
        count=count,
        particle_mass=mass * hidden_h,
        Omega_m=cosmology.get("Omega0"),
        Omega_de=cosmology.get("OmegaLambda"),
        h=cosmology["HubbleParam"] * hidden_h if "HubbleParam" in cosmology else None,
        global_redshift=float(values["GlobalRedshift"]) if "GlobalRedshift" in values else None,
    )
    for name, written in (provenance.notes.get("header", {}) if provenance else {}).items():
        if not math.isclose(getattr(header, name) or 0, written, rel_tol=1e-9, abs_tol=1e-12):
            raise GinkakuError(f"the {name} of {path} is not the {written:g} that it was written with. {IF_EDITED}")
    return Snapshot(header=header, parts=parts, stored_box=box, velocity_unit=velocity, provenance=provenance)


def _infer_length(path: Path, density: float) -> float:
    """The unit of length in Mpc/h, for a file that names none. The two choices differ by 1e9 in density."""
    for length in (1e-3, 1.0):
        if 1e-4 < density / length**3 / CRITICAL_DENSITY < 10:
            return length
    raise GinkakuError(
        f"{path} names no unit of length, and its particle mass fits neither kpc/h nor Mpc/h: "
        "add UnitLength_in_cm to its Header"
    )
