"""The list of parts in the head file of a large product. Each part is a product file with some of the rows."""

import json
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.digests import digest_of
from ginkaku.files.datasets import Layout, mismatch
from ginkaku.files.hdf5 import PARTS
from ginkaku.files.names import parts_folder


class PartList(NamedTuple):
    token: str  # new at each writing, so that the parts of the last stay whole until the head is replaced
    layouts: dict[str, Layout]  # of the whole datasets
    rows: Array  # by part and dataset
    checksums: list[str]  # of each part

    def paths(self, head: Path) -> list[Path]:
        folder = parts_folder(head)
        return [folder / part_name(self.token, part) for part in range(len(self.rows))]


def part_name(token: str, part: int) -> str:
    return f"{token}.{part}.h5"  # not .hdf5, which is for what the catalogue lists


def write_part_list(file: h5py.File, parts: PartList, checksum: str) -> None:
    """Write the list of parts into a head file. `checksum` is the checksum of the whole product."""
    described = json.dumps([[name, a.group, a.dtype.str, a.shape, a.unit] for name, a in parts.layouts.items()])
    group = file.create_group(PARTS)
    group.update(rows=parts.rows, checksums=np.array(parts.checksums, "S"))
    seal = digest_of([parts.token, described, parts.rows.tolist(), parts.checksums, checksum])
    group.attrs.update(token=parts.token, datasets=described, checksum=seal)


def read_part_list(file: h5py.File, path: Path, checksum: str) -> PartList:
    group = file[PARTS]
    token, described, rows = group.attrs["token"], group.attrs["datasets"], group["rows"][()]
    checksums = [each.decode(errors="replace") for each in group["checksums"][()]]
    if digest_of([token, described, rows.tolist(), checksums, checksum]) != group.attrs["checksum"]:
        raise mismatch(path)
    layouts = {
        name: Layout(place, np.dtype(dtype), tuple(shape), unit)
        for name, place, dtype, shape, unit in json.loads(described)
    }
    return PartList(token, layouts, rows, checksums)
