"""What ROCKSTAR writes: the configuration that it really used, and a text and a binary file for each of its writers.

Columns and binary records differ between builds. So properties come from the text, by the names in its header, and of
the binary file only what all builds share: its header, the id that opens each record, and the members at its end.
"""

import math
import re
from pathlib import Path

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.halos.epoch import Epoch
from ginkaku.halos.found import STRUCTURE, Found
from ginkaku.halos.rockstar.inputs import WRITERS, Config
from ginkaku.spatial.particles import to_fixed

_MAGIC = 0xFADEDACEC0C0D0D0
_ITS_DENSITY = 2.77519737 / 2.77536627  # its critical density over ours
_HEADER = np.dtype(
    {
        "names": ["magic", "a", "halos", "members", "box", "particle_mass"],
        "formats": ["<u8", "<f4", "<i8", "<i8", "<f4", "<f4"],
        "offsets": [0, 24, 64, 72, 80, 84],
        "itemsize": 256,
    }
)


def check_configuration(path: Path, given: Config) -> None:
    """ROCKSTAR only warns of a key that it does not know, and switches periodicity off by itself."""
    lines = _text(path).splitlines()
    used = {key.strip(): value.strip().strip('"') for key, _, value in (line.partition("=") for line in lines)}
    if used.get("PERIODIC") != "1":
        raise GinkakuError(
            f"ROCKSTAR ran without periodic boundaries, on {used.get('NUM_WRITERS', 'too few')} writer(s). It needs at "
            f"least {WRITERS}, started by a launcher of the MPI that it was built with: set 'launcher'"
        )
    for key, value in given.items():
        found = used.get(key)
        if found is None or not (
            found == value or (not isinstance(value, str) and math.isclose(float(found), value, rel_tol=1e-5))
        ):
            raise GinkakuError(f"ROCKSTAR ran with {key} = {found}, but was given {value}")


def writers_of(path: Path) -> int:
    found = re.search(r"^NUM_WRITERS *= *(\d+)", _text(path), re.MULTILINE)
    return int(found[1]) if found else WRITERS


def read_chunks(folder: Path, chunks: range, epoch: Epoch) -> Found:
    structures, rows, counts, versions = [np.empty(0, STRUCTURE)], [np.empty(0, np.int64)], [np.empty(0, np.int64)], []
    for chunk in chunks:
        path = folder / f"halos_0.{chunk}.ascii"
        columns, version = _read_text(path)
        try:
            structures.append(_structures(columns, epoch, path))
            counts.append(columns["num_p"].astype(np.int64))
            rows.append(_read_members(path.with_suffix(".bin"), columns["id"], counts[-1], epoch))
        except KeyError as error:
            raise GinkakuError(f"ROCKSTAR's {path.name} has no column {error}") from None
        versions.append(version)
    sizes = np.concatenate(counts)
    notes = {"finder_version": versions[0]} if versions else {}
    return Found(np.concatenate(structures), np.repeat(np.arange(len(sizes)), sizes), np.concatenate(rows), notes)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        raise GinkakuError(f"ROCKSTAR did not write {path.name}") from None


def _read_text(path: Path) -> tuple[dict[str, Array], str]:
    lines = _text(path).splitlines() or [""]
    names, rows = lines[0].lstrip("#").split(), [line for line in lines if line and not line.startswith("#")]
    try:
        table = np.loadtxt(rows, ndmin=2) if rows else np.empty((0, len(names)))
        columns = dict(zip(names, table.T, strict=True))
    except ValueError:
        raise GinkakuError(f"ROCKSTAR's {path.name} is cut short, or does not have the columns in its header") from None
    return columns, next((line.lstrip("#") for line in lines if "Version" in line), "unknown")


def _structures(columns: dict[str, Array], epoch: Epoch, path: Path) -> Array:
    main = f"{epoch.Delta_vir:g}b"
    # The radius has more digits than the mass, and the two together check the units and the overdensity.
    mass = epoch.sphere_mass(columns[f"r{main}"] / 1000, epoch.Delta_vir) * _ITS_DENSITY
    if not np.allclose(mass, columns[f"mbound_{main}"], rtol=2e-3):
        raise GinkakuError(
            f"the masses and radii in ROCKSTAR's {path.name} are not at the overdensity that it was given"
        )
    structures = np.zeros(len(mass), STRUCTURE)
    structures["position"] = to_fixed(np.column_stack([columns[axis] for axis in "xyz"]) / epoch.box)
    structures["velocity"] = np.column_stack([columns[f"v{axis}"] for axis in "xyz"])
    structures["vmax"], structures["r_vmax"] = columns["vmax"], columns["rvmax"] / 1000
    structures["v_rms"] = columns["vrms"]
    structures["bound_virial"] = np.rint(mass / epoch.particle_mass)
    structures["bound_200m"] = np.rint(columns["m200b"] / epoch.particle_mass)
    return structures


def _read_members(path: Path, ids: Array, counts: Array, epoch: Epoch) -> Array:
    wrong = GinkakuError(f"ROCKSTAR's {path.name} is missing, cut short, or laid out in a way that is not known")
    raw = path.read_bytes() if path.is_file() else b""
    if len(raw) < _HEADER.itemsize:
        raise wrong
    header, tail = np.frombuffer(raw, _HEADER, 1)[0], len(raw) - 8 * int(counts.sum())
    record, rest = divmod(tail - _HEADER.itemsize, max(len(ids), 1))
    if (
        (header["magic"], header["halos"], header["members"]) != (_MAGIC, len(ids), counts.sum())
        or rest
        or record % 8
        or record < 0
    ):
        raise wrong
    if len(ids) and (record == 0 or (np.ndarray(len(ids), "<i8", raw, _HEADER.itemsize, record) != ids).any()):
        raise wrong
    for name in ("a", "box", "particle_mass"):
        if not math.isclose(header[name], getattr(epoch, name), rel_tol=1e-5):
            raise GinkakuError(f"ROCKSTAR took {name} to be {header[name]:g}, but it is {getattr(epoch, name):g}")
    return np.frombuffer(raw, "<i8", offset=tail)
