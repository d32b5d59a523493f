"""Growing the trees by one output. Only the past is used, so a halo's history is known as soon as the halo is.

A branch whose halo is not found is *lost*. It merges into the halo that has its tracers, but only for the time being:
if its halo is found again within `longest_gap` outputs, the branch goes on, and phantoms fill the gap.
"""

from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute.comm import Comm
from ginkaku.halos.vicinity import top_hosts
from ginkaku.spatial.delivery import first_row, look_up
from ginkaku.spatial.ranking import places_in_order
from ginkaku.spatial.spread import locate, look_up_or, place_at, totals_at
from ginkaku.trees.links import continuations, cores_by_history, count_votes
from ginkaku.trees.outputs import Output
from ginkaku.trees.rows import MERGER, ORPHAN, SIZES, branch_type
from ginkaku.trees.settings import MERGER_RATIOS, TreeSettings

_MEMORY = 0.3  # in ln a


class Added(NamedTuple):
    """This rank's rows of what one output adds to the trees."""

    halos: Array  # HALO: the haloes that were found, in order of id
    phantoms: Array  # HALO: of earlier outputs, whose ids follow those
    mergers: Array  # MERGER
    orphans: Array  # ORPHAN


class Growth:
    """The branches that may still go on. It does not matter which rank has which. All must make the same calls."""

    def __init__(self, comm: Comm, settings: TreeSettings, outputs: int) -> None:
        self._comm, self._settings = comm, settings
        self.branches = np.zeros(0, branch_type(settings, outputs))  # the latest output's haloes come first, in order
        self.orphans = np.zeros(0, ORPHAN)  # of the branches that have ended in a merger
        self.times: list[float] = []  # ln a of the outputs so far
        self.next_id = 0

    def add(self, output: Output) -> Added:
        """Link the next output's haloes to the branches."""
        now, first_id = len(self.times), self.next_id
        self.times.append(float(np.log(output.epoch.a)))
        new, lost, holders = self._share_out(output)
        halos = self._rows_of(output, new)
        self.next_id += self._comm.allreduce(len(halos))
        lost["holders"][np.arange(len(lost)), now - lost["found"] - 1] = np.where(holders >= 0, first_id + holders, -1)
        is_merging = (holders >= 0) & ~lost["has_merged"]
        merging, holders = lost[is_merging], holders[is_merging]
        merging["has_merged"] = True

        # A halo may also vanish in the field, and turn up only inside another. It then keeps its size until it merges.
        ends = merging["last"].copy()
        ends["position"] = look_up(self._comm, halos["position"], holders)
        phantoms = np.concatenate([self._fill_gaps(new, halos, now), self._fill_gaps(merging, ends, now)])
        mergers = np.zeros(len(merging), MERGER)
        mergers["id"], mergers["descendant_id"] = merging["last"]["id"], first_id + holders
        self._note_infalls(output, new, merging, holders)
        lost[is_merging] = merging

        halos["progenitor_id"] = new["last"]["id"]
        halos["branch_id"] = np.where(new["last"]["id"] >= 0, new["last"]["branch_id"], halos["id"])
        new["last"], new["found"], new["has_merged"] = halos, now, False
        new["masses"][:, now], new["is_alone"][:, now] = halos["M_vir"], halos["host_id"] < 0
        new["vmax_peak"] = np.maximum(new["vmax_peak"], halos["vmax"])
        orphans = self._follow_orphans(output, lost, first_id)
        self.branches = np.concatenate([new, lost[now - lost["found"] <= self._settings.longest_gap]])
        return Added(halos, phantoms, mergers, orphans)

    def _share_out(self, output: Output) -> tuple[Array, Array, Array]:
        """Return a branch for each of this rank's haloes, the branches that are lost, and the halo that holds each."""
        comm, old, self.branches = self._comm, self.branches, self.branches[:0].copy()
        votes = count_votes(comm, old["tracers"], output.member_ids, output.member_owners)
        known = {
            "id": old["last"]["id"],
            "mass": self._recent_masses(old),
            "is_lost": old["found"] < len(self.times) - 2,
        }
        chosen = continuations(comm, votes, known, len(output.halos))
        going_on, lost, holders = old[chosen >= 0], old[chosen < 0], votes.best()[0][chosen < 0]
        del old, known, votes
        new = np.zeros(len(output.halos), lost.dtype)
        new["last"]["id"] = new["first_infall"] = new["last_infall"] = -1
        place_at(comm, new, chosen[chosen >= 0], going_on)
        new["tracers"] = output.tracers
        return new, lost, holders

    def _recent_masses(self, branches: Array) -> Array:
        """Return a sum of each branch's recent masses. The last alone may hold matter that belongs to a rival."""
        weights = np.exp((np.array(self.times[:-1]) - self.times[-1]) / _MEMORY).astype(np.float32)
        return (branches["masses"][:, : len(weights)] * weights).sum(axis=1)

    def _rows_of(self, output: Output, branches: Array) -> Array:
        """Return the output's rows with their ids. A host gets its own core back, with its branch."""
        comm, halos = self._comm, output.halos.copy()
        numbers, cores = (
            first_row(comm, len(halos)) + np.arange(len(halos)),
            cores_by_history(comm, output, self._recent_masses(branches)),
        )
        for rows in (branches, halos["position"], halos["velocity"]):
            rows[cores != numbers] = look_up(comm, rows, cores[cores != numbers])
        halos["id"], halos["output"] = self.next_id + numbers, len(self.times) - 1
        halos["host_id"][halos["host_id"] >= 0] += self.next_id
        return halos

    def _fill_gaps(self, branches: Array, ends: Array, now: int) -> Array:
        """Return phantoms from each branch's last row to its row in `ends`, and make the latest its last row."""
        comm, last, times = self._comm, branches["last"], np.array(self.times)
        gaps = np.where(last["id"] >= 0, now - last["output"] - 1, 0)
        owners = np.repeat(np.arange(len(branches)), gaps)
        steps = np.arange(len(owners)) - np.searchsorted(owners, owners) + 1
        before, after = last[owners], ends[owners]
        phantoms, outputs = before.copy(), before["output"] + steps
        share = (times[outputs] - times[before["output"]]) / (times[now] - times[before["output"]])
        for name in SIZES:
            phantoms[name] += share * (after[name] - before[name])
        for name in ("velocity", "J"):
            phantoms[name] += share[:, None] * (after[name] - before[name])
        moves = (after["position"] - before["position"]).view(np.int32)
        phantoms["position"] += np.rint(share[:, None] * moves).astype(np.int32).view(np.uint32)
        phantoms["id"] = self.next_id + places_in_order(comm, before["id"].astype(np.uint64), steps.astype(np.uint16))
        self.next_id += comm.allreduce(len(phantoms))
        phantoms["progenitor_id"] = np.where(steps > 1, phantoms["id"] - 1, before["id"])
        phantoms["host_id"] = branches["holders"][owners, outputs - branches["found"][owners] - 1]
        phantoms["output"], phantoms["phantom"] = outputs, True
        branches["masses"][owners, outputs] = phantoms["M_vir"]
        branches["is_alone"][owners, outputs] = phantoms["host_id"] < 0
        is_latest = steps == gaps[owners]
        branches["last"][owners[is_latest]] = phantoms[is_latest]
        return phantoms

    def _note_infalls(self, output: Output, new: Array, merging: Array, holders: Array) -> None:
        """Note when branches enter a host, and count each one's first entry as a merger of the topmost host.

        The mass ratio is that of the output before, when the host's mass did not yet include the newcomer's.
        """
        comm, hosts, now = self._comm, output.halos["host_id"], len(self.times) - 1
        tops, was_alone = top_hosts(comm, hosts), new["last"]["host_id"] < 0
        entering = np.flatnonzero((hosts >= 0) & (was_alone | (new["last"]["id"] < 0)))
        falling = np.concatenate([new[entering], merging])
        targets = np.concatenate([tops[entering], look_up(comm, tops, holders)])
        is_first = (falling["first_infall"] < 0) & (falling["last"]["host_id"] < 0)
        ours, theirs = falling["last"]["M_vir"], look_up(comm, new["last"]["M_vir"], targets)
        counts = is_first[:, None] & (
            np.minimum(ours, theirs)[:, None] > np.outer(np.maximum(ours, theirs), MERGER_RATIOS)
        )
        new["mergers"][:, now] = np.minimum(totals_at(comm, len(new), targets, counts.astype(np.int64)), 255)
        for branches, rows in ((new, entering), (merging, np.flatnonzero(merging["last"]["host_id"] < 0))):
            branches["last_infall"][rows] = now
            branches["first_infall"][rows[branches["first_infall"][rows] < 0]] = now

    def _follow_orphans(self, output: Output, lost: Array, first_id: int) -> Array:
        """Return the place of the most bound particle of each branch that has merged, if it is in a dense region."""
        if output.particles is None:
            return np.zeros(0, ORPHAN)
        comm, merged, now = self._comm, lost[lost["has_merged"]], len(self.times) - 1
        recent = np.zeros(len(merged), ORPHAN)
        recent["halo_id"], recent["particle_id"] = merged["last"]["id"], merged["tracers"][:, 0]
        rows = np.concatenate([self.orphans, recent])
        self.orphans = np.concatenate([self.orphans, recent[now - merged["found"] > self._settings.longest_gap]])
        places = locate(comm, output.particles.ids, rows["particle_id"].copy())
        rows, places = rows[places >= 0], places[places >= 0]
        rows["position"] = look_up(comm, output.particles.positions, places)
        rows["velocity"] = look_up(comm, output.particles.velocities, places) / np.float32(output.epoch.a)
        hosts = look_up_or(comm, output.member_owners, locate(comm, output.member_ids, rows["particle_id"].copy()), -1)
        rows["host_id"], rows["output"] = np.where(hosts >= 0, first_id + hosts, -1), now
        return rows
