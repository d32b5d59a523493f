"""Where the haloes of merger trees cross a light cone.

A halo moves on a straight line from one output to its main descendant at the next. A halo with no such link exists
until half-way to the neighbouring output. Each branch is then one unbroken path, which the cone crosses once in each
copy of the box.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute.comm import Comm
from ginkaku.halos.neighbours import wrapped
from ginkaku.sky.background import copies_between
from ginkaku.sky.stored import StoredCone
from ginkaku.spatial.delivery import first_row, look_up

CARRIED = ("vx", "vy", "vz", "M200m", "M_vir", "vmax", "r_vmax", "v_rms")  # which are interpolated
OF_TREES = ("id", "host_id", "progenitor_id", "output", "x", "y", "z", *CARRIED)


def crossing_halos(comm: Comm, cone: StoredCone, rows: Mapping[str, Array], redshifts: list[float]) -> dict[str, Array]:
    """Return the crossings of this rank's stretch of the trees, by row, observer and copy of the box.

    `place` has each one's position from its observer. The ids are those of the nearer output.
    """
    box, count, distances = cone.notes["box"], len(rows["id"]), cone.background.distance(redshifts)
    # A main descendant is the row before, which may be another rank's.
    previous = np.maximum(first_row(comm, count) + np.arange(count) - 1, 0)
    later = {name: look_up(comm, values, previous) for name, values in rows.items()}
    goes_on = later["progenitor_id"] == rows["id"]
    later = {name: np.where(goes_on, values, rows[name]) for name, values in later.items()}
    starts, ends = (np.column_stack([each[axis] for axis in "xyz"]) for each in (rows, later))
    ends, outputs, halves = starts + wrapped(ends - starts, box), rows["output"], (distances[1:] + distances[:-1]) / 2

    found = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, 3)), np.empty(0), np.empty((0, 3)))]
    for output, distance in enumerate(distances):
        own = np.flatnonzero(outputs == output)
        legs = []
        if output + 1 < len(distances):
            linked, ending = own[goes_on[own]], own[~goes_on[own]]
            legs += [(linked, ends, distance, distances[output + 1]), (ending, starts, distance, halves[output])]
        if output:
            legs.append((own[rows["progenitor_id"][own] < 0], starts, halves[output - 1], distance))
        for chosen, stops, far, near in legs:
            for observer, corner, which, shares, places in _crossings(cone, starts[chosen], stops[chosen], far, near):
                found.append(
                    (chosen[which], np.full(len(which), observer), np.tile(corner, (len(which), 1)), shares, places)
                )
    chosen, observers, corners, shares, places = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((shares, *corners.T, observers, chosen))
    chosen, shares = chosen[order], shares[order]
    columns = {
        name: rows[name][chosen] + (shares * (later[name][chosen] - rows[name][chosen])).astype(np.float32)
        for name in CARRIED
    }
    for ours, theirs in (("tree_id", "id"), ("host_id", "host_id")):
        columns[ours] = np.where(shares < 0.5, rows[theirs][chosen], later[theirs][chosen])
    return columns | {"observer": observers[order], "place": places[order]}


def _crossings(
    cone: StoredCone, starts: Array, stops: Array, far: float, near: float
) -> Iterator[tuple[int, Array, Array, Array, Array]]:
    """Yield for each observer and copy which straight paths the cone passes while it shrinks from `far` to `near`.

    With them come the share of the way at which each is passed, and its place then.
    """
    if not len(starts) or near >= cone.edges[-1] or far <= cone.edges[0]:
        return
    margin = float(np.linalg.norm(stops - starts, axis=1).max())
    for observer, position in enumerate(cone.settings.observer):
        for corner in copies_between(cone.notes["box"], position, near - margin, min(far, cone.edges[-1]) + margin):
            ahead, behind = far - np.linalg.norm(starts + corner, axis=1), np.linalg.norm(stops + corner, axis=1) - near
            which = np.flatnonzero((ahead > 0) & (behind >= 0))
            shares = ahead[which] / (ahead[which] + behind[which])
            places = starts[which] + shares[:, None] * (stops[which] - starts[which]) + corner
            distances = np.linalg.norm(places, axis=1)
            is_seen = (distances >= cone.edges[0]) & (distances < cone.edges[-1])
            if cone.sky.footprint:
                is_seen &= cone.sky.contains(cone.sky.of(places))
            yield observer, corner, which[is_seen], shares[is_seen], places[is_seen]
