"""Putting the rows of all outputs in the order of the trees' file.

Each tree is one stretch of rows. It begins with its root's main branch, and every branch runs from its last halo back
to its first. Trees that reach the last output come first, by falling mass.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute.comm import Comm
from ginkaku.spatial.delivery import look_up
from ginkaku.spatial.particles import to_length
from ginkaku.spatial.ranking import places_in_order
from ginkaku.spatial.spread import look_up_or, place_at
from ginkaku.trees.rows import SIZES
from ginkaku.trees.spikes import neighbours_in_time

_IDS = ("id", "host_id", "progenitor_id", "branch_id")


class Forest:
    """All the trees. Each rank gets an equal stretch of their rows."""

    def __init__(self, comm: Comm, halos: Array, mergers: Array, redshifts: Sequence[float], box: float) -> None:
        """Take over this rank's stretch of all rows in order of id, and any share of the mergers."""
        self._comm, self._halos, self._redshifts, self._box = comm, halos, np.array(redshifts), box
        self._descendants = descendants = np.full(len(halos), -1)
        place_at(comm, descendants, mergers["id"], mergers["descendant_id"].copy())
        # A branch that went on has not merged after all.
        self._goes_on, has_progenitor = np.zeros(len(halos), np.bool_), halos["progenitor_id"] >= 0
        place_at(comm, descendants, halos["progenitor_id"][has_progenitor], halos["id"][has_progenitor])
        place_at(comm, self._goes_on, halos["progenitor_id"][has_progenitor], has_progenitor[has_progenitor])
        self._found = self._remove_spikes()
        roots = np.where(descendants < 0, halos["id"], descendants)
        for _ in range(len(redshifts).bit_length()):  # each round doubles the outputs that are passed
            roots = look_up(comm, roots, roots)
        self._roots, latest_first = roots, ~halos["output"].astype(np.uint16)
        is_side_branch = halos["branch_id"] != look_up(comm, halos["branch_id"], roots)
        branches = np.where(is_side_branch, halos["branch_id"] + 1, 0).astype(np.uint64)
        self.rows = places_in_order(
            comm, look_up(comm, latest_first, roots), roots.astype(np.uint64), branches, latest_first
        )

    def _remove_spikes(self) -> dict[str, Array]:
        """Replace the masses by their medians along each branch, and return the masses as they were found."""
        comm, halos = self._comm, self._halos
        found, is_alone = {f"{name}_found": halos[name].copy() for name in ("M200m", "M_vir")}, halos["host_id"] < 0
        earlier, later = (
            np.where(is_alone & look_up_or(comm, is_alone, others, False), others, halos["id"])
            for others in (halos["progenitor_id"], np.where(self._goes_on, self._descendants, -1))
        )
        rows = neighbours_in_time(halos["id"], earlier, later, self._redshifts.tolist(), partial(look_up, comm))
        for name in ("M200m", "M200c", "M_vir"):
            halos[name] = np.median(
                np.array([look_up(comm, halos[name], each) for each in rows]), axis=0, overwrite_input=True
            )
        halos["R_vir"] *= np.cbrt(halos["M_vir"] / found["M_vir_found"])
        return found

    def columns(self) -> dict[str, Callable[[], Array]]:
        """Return a function for each column, which all ranks must call in turn. Only one column is held at a time."""
        halos = self._halos
        by_id: dict[str, Callable[[], Array]] = {
            name: halos[name].copy for name in (*_IDS, *SIZES, "output", "phantom")
        }
        by_id |= {name: values.copy for name, values in self._found.items()}
        by_id |= {"descendant_id": self._descendants.copy, "root_id": self._roots.copy}
        by_id |= {"redshift": lambda: self._redshifts[halos["output"]]} | _vectors(halos, self._box)
        by_id |= {f"J{axis}": halos["J"][:, place].copy for place, axis in enumerate("xyz")}
        return {name: partial(self._in_order, values) for name, values in by_id.items()}

    def _in_order(self, values: Callable[[], Array]) -> Array:
        return _reordered(self._comm, values(), self.rows)

    def orphan_columns(self, orphans: Array) -> dict[str, Array]:
        """Return the columns of the orphans by halo and output, without those of branches that went on after all."""
        comm = self._comm
        orphans = orphans[~look_up(comm, self._goes_on, orphans["halo_id"])]
        places = places_in_order(comm, orphans["halo_id"].astype(np.uint64), orphans["output"].astype(np.uint16))
        orphans = _reordered(comm, orphans, places)
        columns = {name: orphans[name].copy() for name in ("halo_id", "particle_id", "host_id", "output")}
        columns["redshift"] = self._redshifts[orphans["output"]]
        return columns | {name: values() for name, values in _vectors(orphans, self._box).items()}


def _vectors(rows: Array, box: float) -> dict[str, Callable[[], Array]]:
    columns: dict[str, Callable[[], Array]] = {}
    for place, axis in enumerate("xyz"):
        columns[axis] = partial(to_length, rows["position"][:, place], box)
        columns[f"v{axis}"] = rows["velocity"][:, place].copy
    return columns


def _reordered(comm: Comm, values: Array, places: Array) -> Array:
    result = np.empty_like(values)
    place_at(comm, result, places, values)
    return result
