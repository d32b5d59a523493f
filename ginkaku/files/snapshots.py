"""Reading and writing the particles of snapshots, with every rank doing its share."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.digests import digest_of
from ginkaku.base.errors import GinkakuError
from ginkaku.base.mixing import GOLDEN, mix
from ginkaku.base.units import LIGHT_SPEED
from ginkaku.compute.comm import ALONE, Comm
from ginkaku.compute.messages import from_root, largest, share_of, shared_errors
from ginkaku.files import atomic
from ginkaku.files import snapshot_headers as gadget
from ginkaku.files.hdf5 import Provenance, creating, reading, write_provenance
from ginkaku.files.snapshot_conventions import KILOMETRE_A_SECOND, MEGAPARSEC, SOLAR_MASS
from ginkaku.files.snapshot_files import DARK_MATTER, files_named, find_parts, open_part, part_path
from ginkaku.files.snapshot_headers import Header, SnapshotFile
from ginkaku.files.snapshot_settings import GivenHeader
from ginkaku.files.writers import Writers
from ginkaku.spatial import delivery
from ginkaku.spatial.particles import Particles, to_fixed, to_length

log = logging.getLogger(__name__)

_ENOUGH_TO_FILL = 512  # particles, that span 7/8 of the box even on a lattice
_ROWS = 1 << 14  # converted at a time, which keeps the temporary arrays in the cache
_DATASETS = ("Coordinates", "Velocities", "ParticleIDs")
_UNITS = {
    "Coordinates": "kpc / littleh",
    "Velocities": "km / s",
    "MassTable": "1e10 solMass / littleh",
}
_SCALINGS = {  # powers of a, h, length and velocity that turn stored values into physical ones, and the unit in cgs
    "Coordinates": (1.0, -1.0, 1.0, 0.0, MEGAPARSEC / 1000),
    "Velocities": (0.5, 0.0, 0.0, 1.0, KILOMETRE_A_SECOND),
}


def open_on_ranks(
    comm: Comm, path: Path, given: GivenHeader = gadget.NOTHING_GIVEN, h: float | None = None
) -> SnapshotFile:
    """Open a snapshot as `open_snapshot` does, with each rank checking some parts. `h` is for a file without h."""
    paths = from_root(comm, lambda: find_parts(path))
    with shared_errors(comm):
        mine = paths[share_of(comm, len(paths))]
        parts = gadget.inspect_parts(paths[0], mine) if mine else []
    every = [part for share in comm.gather(parts) or [] for part in share]
    snapshot = from_root(comm, lambda: gadget.describe_snapshot(paths, every, given, h))
    for warning in snapshot.warnings:
        log.warning("warning: %s", warning)
    return snapshot


def read_positions(comm: Comm, snapshot: SnapshotFile) -> tuple[Array, str]:
    """Read this rank's equal share of the positions, and return it with the checksum of all positions."""
    reach = np.full((2, 3), -np.inf)  # the greatest of -x and of x, over the box

    def convert(stored: Array) -> Array:
        scaled = stored / snapshot.stored_box
        if snapshot.provenance is None:
            np.maximum(reach, [-scaled.min(axis=0), scaled.max(axis=0)], out=reach)
        return to_fixed(scaled)

    positions, checksum = _read(comm, snapshot, "Coordinates", np.uint32, convert)
    if snapshot.provenance is None:
        lowest, highest = np.max(comm.allgather(reach), axis=0)
        _check_filling(snapshot, -lowest, highest)
    return positions, checksum


def _check_filling(snapshot: SnapshotFile, lowest: Array, highest: Array) -> None:
    """Refuse positions that seem to be in another unit than the box, as they end far from its opposite corner."""
    header, spans = snapshot.header, highest - lowest
    is_whole = header.count >= _ENOUGH_TO_FILL and header.Omega_particles > 0.8 * (header.Omega_m or 0.05)
    is_cube, from_corner = spans.max() < 1.2 * spans.min(), (abs(lowest) < 0.15 * spans).all()
    is_centred = (abs(lowest + highest) < 0.15 * spans).all()  # on zero
    too_small = spans.max() < (0.83 if is_whole else 0.002)
    # Particles that were merely not wrapped leave the box on both sides.
    too_large = highest.min() > 1.15 and (-lowest < 0.2 * (highest - 1)).all()
    if is_cube and ((too_small and (from_corner or is_centred)) or (too_large and from_corner)):
        raise GinkakuError(
            f"the particles of {snapshot.path} fill {spans.prod():.2g} of its box: they reach to "
            f"{highest.max() * snapshot.stored_box:.4g}, and its BoxSize is {snapshot.stored_box:.4g}. "
            "The two are probably in different units"
        )


def read_particles(comm: Comm, snapshot: SnapshotFile) -> tuple[Particles, str]:
    """Read an equal share of the particles, and return it with the snapshot's digest."""
    arrays, checksums = zip(
        *(read(comm, snapshot) for read in (read_positions, read_velocities, read_ids)), strict=True
    )
    return Particles(*arrays), digest_from(snapshot, checksums)


def read_velocities(comm: Comm, snapshot: SnapshotFile) -> tuple[Array, str]:
    with np.errstate(over="ignore"):
        velocities, checksum = _read(comm, snapshot, "Velocities", np.float32, lambda v: v * snapshot.speed)
    if largest(comm, max(velocities.max(initial=0), -velocities.min(initial=0)))[0] > LIGHT_SPEED * snapshot.header.a:
        raise GinkakuError(f"{snapshot.path} has particles that are faster than light: check its unit of velocity")
    return velocities, checksum


def read_ids(comm: Comm, snapshot: SnapshotFile) -> tuple[Array, str]:
    return _read(comm, snapshot, "ParticleIDs", np.uint64, lambda stored: stored)


def write_snapshot(
    comm: Comm,
    path: Path,
    header: Header,
    particles: Particles,
    provenance: Provenance,
    *,
    coordinate_type: type = np.float32,
    extras: dict[str, Array] | None = None,
) -> list[Path]:
    """Write a snapshot's parts. No part gets its name until all are written. `extras` go in the first part."""
    writers, counts = Writers(comm, header.count), np.array(comm.allgather(len(particles)))
    paths = [part_path(path, part, writers.parts) for part in range(writers.parts)]
    mine, count = paths[writers.part], int(writers.by_part(counts)[writers.part])
    converters, sums = _converters(header, particles, coordinate_type), dict.fromkeys(_DATASETS, 0)
    notes = provenance.notes | {"header": header.as_dict()}  # so that an edit of the header cannot pass unseen

    def own_pieces(first_row: int) -> Iterator[tuple[str, Array]]:
        for name, (rows, convert) in converters.items():
            for row in range(0, len(rows), _ROWS):
                stored = convert(rows[row : row + _ROWS])
                sums[name] += _checksum(stored, first_row + row)
                yield name, stored

    from_root(comm, lambda: atomic.clear_drafts(path))  # of a write that was cut short
    # Only a writer clears its draft away, since that also removes the folder of drafts once it is empty.
    with atomic.draft_of(path) if writers.is_writer else nullcontext(path) as draft:
        gathering = writers.gathering(own_pieces(int(counts[: comm.rank].sum())))
        with shared_errors(comm), atomic.write_errors(mine), gathering as pieces:
            if writers.is_writer:
                empty = {name: convert(rows[:0]) for name, (rows, convert) in converters.items()}
                _write_part(draft, _attributes(header, count, writers.parts), empty, count, pieces)
        made = replace(provenance, checksum="-".join(_combine(comm, each) for each in sums.values()))
        with shared_errors(comm), atomic.write_errors(mine):
            if writers.is_writer:
                with h5py.File(draft, "r+", locking=False) as file:
                    write_provenance(file, replace(made, units=_UNITS, notes=notes))
                    for name, values in (extras or {}).items() if comm.rank == 0 else ():
                        file[f"Provenance/{name}"] = values
        with shared_errors(comm), atomic.write_errors(mine):
            for leftover in files_named(path) if comm.rank == 0 else ():
                leftover.unlink()  # of a write that was cut short, perhaps on another number of ranks
        with shared_errors(comm), atomic.write_errors(mine):
            if writers.is_writer:
                atomic.publish(draft, mine)
    return paths


def as_if_stored(
    comm: Comm, path: Path, header: Header, particles: Particles, provenance: Provenance
) -> tuple[SnapshotFile, Particles]:
    """Return what `write_snapshot` and then reading would give, but write nothing.

    The rounding and each rank's rows are the file's, so that a product is the same with or without a snapshot file.
    """
    groups, first_row = _attributes(header, len(particles), comm.size), delivery.first_row(comm, len(particles))
    values, mass = groups["Header"] | groups["Units"], float(groups["Header"]["MassTable"][1])
    snapshot = gadget.describe(values, {path: header.count}, mass, provenance, gadget.NOTHING_GIVEN)
    readers: dict[str, Callable[[Array], Array]] = {
        "Coordinates": lambda stored: to_fixed(stored.astype(np.float64) / snapshot.stored_box),
        "Velocities": lambda stored: stored.astype(np.float64) * snapshot.speed,
        "ParticleIDs": lambda stored: stored,
    }
    stops = [header.count * (rank + 1) // comm.size for rank in range(comm.size)]
    send = delivery.Delivery(comm, np.searchsorted(stops, first_row + np.arange(len(particles)), side="right"))
    arrays, checksums = [], []
    for name, (rows, convert) in _converters(header, particles, np.float32).items():
        rounded, summed = np.empty_like(rows), 0
        for row in range(0, len(rows), _ROWS):
            stored = convert(rows[row : row + _ROWS])
            summed += _checksum(stored, first_row + row)
            rounded[row : row + _ROWS] = readers[name](stored)
        arrays.append(send(rounded))
        checksums.append(_combine(comm, summed))
    return replace(snapshot, provenance=replace(provenance, checksum="-".join(checksums))), Particles(*arrays)


def verify_snapshot(snapshot: SnapshotFile, comm: Comm = ALONE) -> str:
    """Check one of our snapshots against its checksums, a piece at a time, and return its digest."""
    for name in _DATASETS:
        with shared_errors(comm):
            pieces = _stored_rows(snapshot, name, share_of(comm, snapshot.header.count))
            summed = sum(_checksum(stored, row) for row, stored in pieces)
        _compare(snapshot, name, _combine(comm, summed))
    return digest_from(snapshot, [])


def read_extra(snapshot: SnapshotFile, name: str) -> Array | None:
    if snapshot.provenance is None:
        return None
    with reading(snapshot.path) as file:
        return file[f"Provenance/{name}"][()] if f"Provenance/{name}" in file else None


def digest_from(snapshot: SnapshotFile, checksums: Sequence[str]) -> str:
    """Return a snapshot's digest. For another code's, it comes from the checksums of positions and further arrays."""
    if snapshot.provenance:
        return snapshot.provenance.digest
    header = snapshot.header.as_dict()
    of_positions, others = digest_of([header, list(checksums[:1])]), list(checksums[1:])
    others += ["peculiar"] if others and not snapshot.has_gadget_velocities else []
    return digest_of([header, [of_positions, *others]]) if others else of_positions


def _checksum(values: Array, first_row: int) -> int:
    """Return a checksum of values and their places in the snapshot, as a sum that is the same for any ranks."""
    words = values.astype(np.float64 if values.dtype.kind == "f" else np.uint64).ravel().view(np.uint64)
    first = first_row * (words.size // len(values))
    return int(mix(words + np.arange(first, first + words.size, dtype=np.uint64) * GOLDEN).sum())


def _combine(comm: Comm, checksum: int) -> str:
    return f"{comm.allreduce(checksum) % 2**64:016x}"


def _read(
    comm: Comm, snapshot: SnapshotFile, name: str, dtype: type, convert: Callable[[Array], Array]
) -> tuple[Array, str]:
    mine = share_of(comm, snapshot.header.count)
    start, stop = mine.start, mine.stop
    result: Array = np.empty((stop - start,) if name == "ParticleIDs" else (stop - start, 3), dtype)
    summed = 0
    with shared_errors(comm):
        for row, stored in _stored_rows(snapshot, name, mine):
            summed += _checksum(stored, row)
            result[row - start : row - start + len(stored)] = convert(stored)
    checksum = _combine(comm, summed)
    _compare(snapshot, name, checksum)
    return result, checksum


def _compare(snapshot: SnapshotFile, name: str, checksum: str) -> None:
    if snapshot.provenance and checksum != snapshot.provenance.checksum.split("-")[_DATASETS.index(name)]:
        raise GinkakuError(f"the {name} of {snapshot.path} do not match their checksum. {gadget.IF_EDITED}")


def _stored_rows(snapshot: SnapshotFile, name: str, rows: slice) -> Iterator[tuple[int, Array]]:
    """Yield some rows of a dataset from all parts, in pieces, each with the number of its first row."""
    offset = 0
    for path, count in snapshot.parts.items():
        first, last = max(rows.start, offset), min(rows.stop, offset + count)
        if first < last:
            with open_part(path) as file:
                if not file.has(name):
                    raise GinkakuError(f"{path} has no {DARK_MATTER}/{name}")
                for row in range(first, last, _ROWS):
                    stored = file.rows(name, row - offset, min(row + _ROWS, last) - offset)
                    if not np.isfinite(stored).all():
                        raise GinkakuError(f"{path} has {name} that are not finite")
                    stored = stored if name == "ParticleIDs" else stored.astype(np.float64)
                    if (
                        name == "Coordinates"
                        and abs(stored - snapshot.stored_box / 2).max() > 1.5 * snapshot.stored_box
                    ):
                        raise GinkakuError(f"{path} has Coordinates far outside its BoxSize of {snapshot.stored_box:g}")
                    yield row, stored
        offset += count


def _attributes(header: Header, count: int, parts: int) -> dict[str, dict[str, Any]]:
    """Return the attributes of the groups Header and Units, for a part with `count` particles."""

    def dark_matter_only(value: float, dtype: type) -> Array:
        return np.array([0, value, 0, 0, 0, 0], dtype)

    values = {
        "NumPart_ThisFile": dark_matter_only(count, np.uint64),
        "NumPart_Total": dark_matter_only(header.count, np.uint64),
        "NumPart_Total_HighWord": dark_matter_only(0, np.uint32),
        "MassTable": dark_matter_only(header.particle_mass / 1e10, np.float64),
        "NumFilesPerSnapshot": np.int32(parts),
        "Time": header.a,
        "Redshift": float(header.redshift),
        "BoxSize": 1000.0 * header.box,
        "Omega0": header.Omega_m,
        "OmegaLambda": header.Omega_de,
        "HubbleParam": header.h,
    }
    if header.global_redshift is not None:
        values["GlobalRedshift"] = float(header.global_redshift)
    for key, name in (("Omega_r", "OmegaRadiation"), ("w0", "DE_w0"), ("wa", "DE_wa")):
        if key in header.as_dict():
            values[name] = float(getattr(header, key))
    units = {
        "UnitLength_in_cm": MEGAPARSEC / 1000,
        "UnitMass_in_g": 1e10 * SOLAR_MASS,
        "UnitVelocity_in_cm_per_s": KILOMETRE_A_SECOND,
        "UnitTime_in_s": MEGAPARSEC / 1000 / KILOMETRE_A_SECOND,
    }
    return {"Header": values, "Units": units}


def _converters(
    header: Header, particles: Particles, coordinate_type: type
) -> dict[str, tuple[Array, Callable[[Array], Array]]]:
    """Return the rows of each dataset, and the function that turns them into what is stored."""
    return {
        "Coordinates": (particles.positions, lambda fixed: to_length(fixed, 1000 * header.box, coordinate_type)),
        "Velocities": (particles.velocities, lambda u: (u * np.float64(header.a**-1.5)).astype(np.float32)),
        "ParticleIDs": (particles.ids, lambda ids: ids),
    }


def _write_part(
    path: Path,
    groups: dict[str, dict[str, Any]],
    empty: dict[str, Array],
    count: int,
    pieces: Iterator[tuple[str, Array]],
) -> None:
    """Write a part with `count` particles from pieces of its datasets. `empty` has the type and shape of their rows."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with creating(path) as file:
        for group, attributes in groups.items():
            file.create_group(group).attrs.update(attributes)
        datasets, written = {}, dict.fromkeys(empty, 0)
        for name, like in empty.items():
            datasets[name] = file.create_dataset(f"{DARK_MATTER}/{name}", (count, *like.shape[1:]), like.dtype)
            if name in _SCALINGS:
                keys = ("a_scaling", "h_scaling", "length_scaling", "velocity_scaling", "to_cgs")
                datasets[name].attrs.update(zip(keys, _SCALINGS[name], strict=True), mass_scaling=0.0)
        for name, stored in pieces:
            datasets[name][written[name] : written[name] + len(stored)] = stored
            written[name] += len(stored)
