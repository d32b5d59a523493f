"""What a snapshot says about itself, checked, and in the package's units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ginkaku.base.errors import GinkakuError
from ginkaku.base.units import CRITICAL_DENSITY
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.snapshot_conventions import Conventions
from ginkaku.files.snapshot_files import DARK_MATTER, PartFile, find_parts, numbers, open_part
from ginkaku.files.snapshot_settings import GivenHeader

IF_EDITED = "If it was edited on purpose, delete the Provenance group of each of its files"
NOTHING_GIVEN = GivenHeader()
PLAIN_EXPANSION = {"Omega_r": 0.0, "w0": -1.0, "wa": 0.0}
_SILENT = PLAIN_EXPANSION | {"global_redshift": None}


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
    # These three describe the expansion only where there are no tables.
    Omega_r: float = 0.0
    w0: float = -1.0
    wa: float = 0.0

    @property
    def a(self) -> float:
        return 1 / (1 + self.redshift)

    @property
    def nominal_redshift(self) -> float:
        """The redshift of the universe at large, which labels the snapshot and its products."""
        return self.redshift if self.global_redshift is None else self.global_redshift

    @property
    def contrast(self) -> float:
        """The box's mean density of cb over the global mean, less 1."""
        return ((1 + self.redshift) / (1 + self.nominal_redshift)) ** 3 - 1

    def as_dict(self) -> dict[str, Any]:
        """Return the fields, without the rarer keys that have their defaults, since the result goes into digests."""
        return {key: value for key, value in asdict(self).items() if key not in _SILENT or value != _SILENT[key]}

    @property
    def Omega_particles(self) -> float:
        """The particles' mean density over today's critical density."""
        return self.particle_mass * self.count / (CRITICAL_DENSITY * self.box**3)


@dataclass(frozen=True, kw_only=True)
class SnapshotFile:
    """A snapshot on disk, all of whose parts are there."""

    header: Header
    parts: dict[Path, int]  # the particles in each file
    stored_box: float  # in the file's unit of length
    speed: float  # turns a stored velocity into u = a v_peculiar, in km/s
    provenance: Provenance | None  # None if another code wrote it
    given: GivenHeader = NOTHING_GIVEN
    has_gadget_velocities: bool = True
    knows_w: bool = True  # if not, the header has w0 = -1 only because the file does not give w
    warnings: tuple[str, ...] = ()  # what was guessed, or looks wrong

    @property
    def path(self) -> Path:
        return next(iter(self.parts))


class Part(NamedTuple):
    """What one file of a snapshot holds."""

    particles: int
    masses: set[float]  # the least and the greatest


def open_snapshot(path: Path, given: GivenHeader = NOTHING_GIVEN) -> SnapshotFile:
    """Check a snapshot and describe it. `path` is its file, any of its parts, or its name without the part's number."""
    paths = find_parts(path)
    return describe_snapshot(paths, inspect_parts(paths[0], paths), given)


def inspect_parts(first: Path, paths: Sequence[Path]) -> list[Part]:
    """Check that some parts belong with the first."""
    with open_part(first) as file:
        values, identity = file.values, _identity(file)
        _total_count(values, first)
    parts = []
    for path in paths:
        if not path.is_file():
            raise GinkakuError(f"{path} is missing: the snapshot has {values['NumFilesPerSnapshot']} parts")
        with open_part(path) as file:
            if _identity(file) != identity:
                raise GinkakuError(f"{path} does not belong to the same snapshot as {first.name}")
            count = _count_in(file)
            parts.append(Part(count, _masses_in(file, count) if count else set()))
    return parts


def describe_snapshot(
    paths: Sequence[Path], parts: Sequence[Part], given: GivenHeader = NOTHING_GIVEN, h: float | None = None
) -> SnapshotFile:
    """Check that the parts form one snapshot, and describe it. `h` comes from the tables, for a file without h."""
    with open_part(paths[0]) as file:
        values, provenance = file.values, file.provenance
    if provenance and given != NOTHING_GIVEN:
        raise GinkakuError(f"{paths[0]} is one of GINKAKU's own, which takes no --header. {IF_EDITED}")
    count = _total_count(values, paths[0])
    found = {path: part.particles for path, part in zip(paths, parts, strict=True)}
    if sum(found.values()) != count:
        raise GinkakuError(f"{paths[0]} should have {count} particles, but its files hold {sum(found.values())}")
    masses = {mass for part in parts for mass in part.masses}
    if not all(0 <= mass < 1e60 for mass in masses):
        raise GinkakuError(f"{paths[0]} has particle masses that cannot be right, such as {min(masses):g}")
    if max(masses) > min(masses) * (1 + 1e-6):
        raise GinkakuError(f"{paths[0]} has particles of unequal mass, which GINKAKU does not support")
    if given.h is None and not {"HubbleParam", "h"} & values.keys():
        given = given.model_copy(update={"h": h})
    return describe(values, found, max(masses), provenance, given)


def _identity(file: PartFile) -> list[Any]:
    """Return what the parts of one snapshot have in common: the time, the box and any checksum."""
    shared = [numbers(file.values, name, file.path)[0] for name in ("Time", "BoxSize") if name in file.values]
    return [*shared, file.provenance and file.provenance.checksum]


def _total_count(values: Mapping[str, Any], path: Path) -> int:
    totals = [int(total) for total in numbers(values, "NumPart_Total", path)]
    highs = numbers(values, "NumPart_Total_HighWord", path) if "NumPart_Total_HighWord" in values else np.zeros(0)
    for kind, high in enumerate(highs[: len(totals)]):
        if totals[kind] < 2**32:  # a count that is already 64 bits wide must not get its high word twice
            totals[kind] = totals[kind] % 2**32 + (int(high) << 32)
    if len(totals) < 2 or totals[1] <= 0 or any(totals[:1] + totals[2:]):
        raise GinkakuError(
            f"{path} must hold dark matter (type 1) and nothing else, but its counts by type are {totals[:8]}"
        )
    return totals[1]


def _count_in(file: PartFile) -> int:
    counts = [int(count) for count in numbers(file.values, "NumPart_ThisFile", file.path)]
    if len(counts) < 2 or counts[1] < 0 or any(counts[:1] + counts[2:]):
        raise GinkakuError(f"{file.path} must hold dark matter (type 1) and nothing else, but has {counts[:8]}")
    if counts[1]:
        if not file.has("Coordinates"):
            raise GinkakuError(f"{file.path} has no {DARK_MATTER}/Coordinates")
        file.check(counts[1])
    return counts[1]


def _masses_in(file: PartFile, count: int) -> set[float]:
    table = numbers(file.values, "MassTable", file.path) if "MassTable" in file.values else np.zeros(0)
    mass = float(table[1]) if len(table) > 1 else 0.0
    if not mass and not file.has("Masses") and "InitialMassTable" in file.values:  # SWIFT's
        return set(numbers(file.values, "InitialMassTable", file.path)[1:2].tolist()) or {mass}
    if mass or not file.has("Masses"):
        return {mass}
    pieces = (file.rows("Masses", start, min(start + 2**20, count)) for start in range(0, count, 2**20))
    return {float(extreme) for piece in pieces for extreme in (piece.min(), piece.max())}


def describe(
    values: Mapping[str, Any], parts: dict[Path, int], mass: float, provenance: Provenance | None, given: GivenHeader
) -> SnapshotFile:
    """Describe a snapshot by the attributes of its first part, in the package's units."""
    path, count = next(iter(parts)), sum(parts.values())
    conventions, sides = Conventions(values, given, path), numbers(values, "BoxSize", path)
    if not (1e-20 < sides[0] < 1e40 and (sides == sides[0]).all()):
        raise GinkakuError(f"{path} needs a cubic box of positive size, but has BoxSize = {sides[:3]}")
    box, cosmology = float(sides[0]), conventions.cosmology(ours=provenance is not None)
    units = conventions.units(box, mass * count, cosmology["h"], None if provenance else cosmology["Omega_m"])
    header = Header(
        redshift=conventions.redshift(),
        box=box / (1 / units.length.size) * units.length.h,
        count=count,
        particle_mass=mass * units.mass.size * units.mass.h,
        global_redshift=float(numbers(values, "GlobalRedshift", path)[0]) if "GlobalRedshift" in values else None,
        **cosmology,
    )
    written = provenance.notes.get("header", {}) if provenance else {}
    for name, value in (PLAIN_EXPANSION | written).items() if written else ():
        if not math.isclose(getattr(header, name) or 0, value, rel_tol=1e-9, abs_tol=1e-12):
            raise GinkakuError(f"the {name} of {path} is not the {value:g} that it was written with. {IF_EDITED}")
    return SnapshotFile(
        header=header,
        parts=parts,
        stored_box=box,
        speed=units.velocity * header.a ** (1 if units.peculiar else 1.5),
        provenance=provenance,
        given=given,
        has_gadget_velocities=not units.peculiar,
        knows_w=provenance is not None or conventions.knows_w(),
        warnings=tuple(conventions.warnings),
    )
