"""The text format of consistent-trees (Behroozi et al. 2013), which ytree, SAGE and UniverseMachine read."""

import io
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.units import GRAVITY
from ginkaku.files.atomic import atomic
from ginkaku.files.products import StoredProduct

_FILE = "tree_0_0_0.dat"
_ROWS = 1 << 17  # that are written at a time, in whole trees
_NFW_PEAK = 2.1626  # r_vmax over the scale radius
_MEANINGS = {  # in the order of the columns; readers take the units from these lines
    "scale": "the scale factor",
    "id": "unique among all outputs",
    "desc_scale": "the descendant's scale factor, or 0",
    "desc_id": "the descendant, or -1",
    "num_prog": "the number of progenitors",
    "pid": "the halo that it is inside, or -1",
    "upid": "the topmost such halo, or -1",
    "desc_pid": "the descendant's pid",
    "phantom": "1 if it is interpolated across a gap",
    "sam_Mvir": "the same as Mvir (Msun/h)",
    "Mvir": "the bound virial mass (Msun/h)",
    "Rvir": "its radius (kpc/h comoving)",
    "rs": "the scale radius, from the radius of vmax (kpc/h comoving)",
    "vrms": "the velocity dispersion (km/s physical)",
    "mmp?": "1 if it is its descendant's main progenitor",
    "scale_of_last_MM": "the scale factor at which a progenitor with 0.3 of the main one's peak mass last merged, or 0",
    "vmax": "the highest circular velocity (km/s physical)",
    **dict.fromkeys("xyz", "the position (Mpc/h comoving)"),
    **dict.fromkeys(("vx", "vy", "vz"), "the peculiar velocity (km/s physical)"),
    **dict.fromkeys(("Jx", "Jy", "Jz"), "the physical angular momentum ((Msun/h) * (Mpc/h) * km/s)"),
    "Spin": "Bullock's spin parameter",
    "Tree_root_ID": "the last descendant",
    "Snap_num": "the number of the output",
    "M200b": "the mass at 200 times the mean density (Msun/h)",
    "M200c": "the mass at 200 times the critical density (Msun/h)",
}


def write_consistent_trees(stored: StoredProduct, folder: Path) -> Path:
    """Write the trees that reach the last output. About 60 bytes of each halo are in memory."""
    notes, paths = stored.provenance.notes, [folder / name for name in (_FILE, "locations.dat", "forests.list")]
    for path in filter(Path.exists, paths):
        raise GinkakuError(f"{path} exists already: choose another folder")
    if notes["h"] is None or notes["Omega_de"] is None:
        raise GinkakuError(
            f"the format needs h and Omega_de, which {stored.path} lacks: find its haloes again with --header"
        )
    links = _Links(stored)
    roots, places = links.ids[links.starts[:-1]], []
    with atomic(paths[0]) as draft, draft.open("wb") as file:
        file.write(_header(notes, len(roots)).encode())
        for starts in links.batches():
            lines = _lines(_table(stored, links, slice(starts[0], starts[-1])))
            for first, stop in itertools.pairwise(starts):
                file.write(f"#tree {links.ids[first]}\n".encode())
                places.append(file.tell())
                file.writelines(lines[first - starts[0] : stop - starts[0]])
    with atomic(paths[1]) as draft:
        draft.write_text(
            "#TreeRootID FileID Offset Filename\n"
            + "".join(f"{root} 0 {place} {_FILE}\n" for root, place in zip(roots, places, strict=True))
        )
    with atomic(paths[2]) as draft:
        draft.write_text(
            "#TreeRootID ForestID\n"
            + "".join(f"{root} {forest}\n" for root, forest in zip(roots, links.forests(), strict=True))
        )
    return paths[0]


class _Links:
    """The links between the haloes of all written trees, by row."""

    def __init__(self, stored: StoredProduct) -> None:
        self.ids, self.rows = stored.array("id"), np.append(stored.array("rows"), -1)  # so that -1 stays -1
        starts = np.flatnonzero(stored.array("descendant_id") < 0)
        reaches_end = stored.array("output")[starts] == len(stored.provenance.notes["redshifts"]) - 1
        self.starts = np.append(starts, stored.rows)[: reaches_end.sum() + 1]  # of each tree, and the end of the last
        hosts = self.rows[stored.array("host_id")]
        self.hosts = np.where(hosts < self.starts[-1], hosts, -1)[: self.starts[-1]]  # a host may be in no such tree
        self.tops = self.hosts.copy()
        while len(climbing := np.flatnonzero((self.tops >= 0) & (self.hosts[self.tops] >= 0))):
            self.tops[climbing] = self.hosts[self.tops[climbing]]

    def id_of(self, rows: Array) -> Array:
        return np.where(rows >= 0, self.ids[rows], -1)

    def batches(self) -> Iterator[Array]:
        """Yield the first rows of some trees at a time, with the end of the last."""
        cuts = np.unique([0, *np.flatnonzero(np.diff(self.starts[:-1] // _ROWS)) + 1, len(self.starts) - 1])
        return (self.starts[first : last + 1] for first, last in itertools.pairwise(cuts))

    def forests(self) -> Array:
        """Return for each tree the root of the first tree in its forest. Hosts and their subhaloes share a forest."""
        inside, count = np.flatnonzero(self.hosts >= 0), len(self.starts) - 1
        trees = [np.searchsorted(self.starts, rows, side="right") - 1 for rows in (inside, self.hosts[inside])]
        labels = connected_components(coo_array((np.ones(len(inside)), trees), (count, count)), directed=False)[1]
        return self.ids[self.starts[np.unique(labels, return_index=True)[1]]][labels]


def _header(notes: dict[str, Any], trees: int) -> str:
    epoch = notes["epochs"][-1]
    lines = [
        " ".join(f"{name}({number})" for number, name in enumerate(_MEANINGS)),
        f"Omega_M = {epoch['Omega_m']:.6f}; Omega_L = {notes['Omega_de']:.6f}; h0 = {notes['h']:.6f}",
        f"Full box size = {epoch['box']:.6f} Mpc/h",
        *(f"{name}: {meaning}." for name, meaning in _MEANINGS.items()),
        "Written by GINKAKU in the format of Consistent Trees",
    ]
    return "".join(f"#{line}\n" for line in lines) + f"{trees}\n"


def _table(stored: StoredProduct, links: _Links, rows: slice) -> pd.DataFrame:
    """Return the columns of some whole trees, each tree by falling time as readers expect."""
    ours = stored.read(stored.columns, rows)
    a, mass = np.array([epoch["a"] for epoch in stored.provenance.notes["epochs"]])[ours["output"]], ours["M_vir"]
    has_next = ours["descendant_id"] >= 0
    after = np.where(has_next, links.rows[ours["descendant_id"]] - rows.start, 0)
    is_main = ~has_next | (ours["progenitor_id"][after] == ours["id"])
    turning = {f"J{axis}": np.nan_to_num(ours[f"J{axis}"].astype(float)) for axis in "xyz"}
    circling = mass * np.sqrt(2 * GRAVITY * mass.astype(float) * a * ours["R_vir"])
    theirs = {
        "scale": a,
        "desc_scale": np.where(has_next, a[after], 0),
        "desc_id": ours["descendant_id"],
        "num_prog": np.bincount(after[has_next], minlength=len(a)),
        "pid": links.id_of(links.hosts[rows]),
        "upid": links.id_of(links.tops[rows]),
        "desc_pid": np.where(has_next, links.id_of(links.hosts[rows])[after], -1),
        "phantom": ours["phantom"].astype(int),
        **dict.fromkeys(("sam_Mvir", "Mvir"), mass),
        "Rvir": 1e3 * ours["R_vir"],
        "rs": 1e3 * ours["r_vmax"] / _NFW_PEAK,
        "vrms": ours["v_rms"],
        "mmp?": is_main.astype(int),
        "scale_of_last_MM": _last_major_mergers(ours, a, after, is_main),
        "Spin": np.linalg.norm(list(turning.values()), axis=0) / circling,
        "Tree_root_ID": ours["root_id"],
        "Snap_num": ours["output"],
        "M200b": ours["M200m"],
    }
    table = pd.DataFrame(ours | turning | theirs)[list(_MEANINGS)]
    return table.iloc[np.lexsort((~is_main, -a, (~has_next).cumsum()))]


def _last_major_mergers(rows: dict[str, Array], a: Array, after: Array, is_main: Array) -> Array:
    def highest_so_far(values: Array) -> Array:  # a branch's rows run back in time
        return pd.Series(values[::-1]).groupby(rows["branch_id"][::-1]).cummax().to_numpy()[::-1]

    peaks, joining, scales = highest_so_far(rows["M_vir"]), np.flatnonzero(~is_main), np.zeros(len(a))
    joined = after[joining][peaks[joining] > 0.3 * peaks[after[joining] + 1]]
    scales[joined] = a[joined]
    return highest_so_far(scales)


def _lines(table: pd.DataFrame) -> list[bytes]:
    text = io.BytesIO()
    table.to_csv(text, sep=" ", header=False, index=False, float_format="%.7g", lineterminator="\n")
    return text.getvalue().splitlines(keepends=True)
