"""The products that a simulation makes in memory, so that a snapshot which nobody keeps is never written.

If a product fails here, the snapshot is written after all, and the product is left to its own task. So the simulation
goes on, and nothing is lost. The same happens if the job has died twice while making one product.
"""

import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ginkaku.base.errors import GinkakuError
from ginkaku.compute import threads
from ginkaku.compute.comm import ALONE, Comm
from ginkaku.compute.launch import FailureVote
from ginkaku.compute.messages import from_root, wait_quietly
from ginkaku.files.manifests import Manifests
from ginkaku.files.orders import Order
from ginkaku.files.records import read_json, write_json
from ginkaku.pipeline.snapshot_data import SnapshotData
from ginkaku.stages.products import make_product, note_if_again, product_of

log = logging.getLogger(__name__)

_NOTE = "in_memory.json"  # in the run's folder, while the products of one snapshot are under way
_MOST_TRIES = 2


class InMemoryProducts:
    """The maker of a simulation's products. All ranks must make the same calls. Snapshots are given by file name."""

    def __init__(self, comm: Comm, results: Path, simulation: Order) -> None:
        self._comm, self._results, self._orders = comm, results, simulation.in_memory
        self._folder, self._spec = simulation.target.rpartition("/")[0], simulation.options.get("spec", "")
        self._note = results / self._folder / _NOTE

    def __contains__(self, snapshot: str) -> bool:
        return snapshot in self._orders

    def are_made(self, snapshot: str) -> bool:
        return from_root(self._comm, lambda: all(order.has_outputs(self._results) for order in self._orders[snapshot]))

    def seconds(self, snapshot: str) -> float:
        """Estimate how long the products of a snapshot will take."""
        return sum(order.core_seconds for order in self._orders.get(snapshot, ())) / self._comm.size / threads.count()

    def make(self, snapshot: str, particles: Callable[[], SnapshotData], *, keeps_earlier: bool) -> bool:
        """Make a snapshot's products, and tell whether the snapshot can then go unwritten.

        Products from an earlier try stay if they were made from exactly these particles, or with `keeps_earlier`.
        """
        comm, results = self._comm, self._results
        note = from_root(comm, lambda: read_json(self._note)) or {}
        # Another spec may have come to want the snapshot since this one was planned.
        if from_root(comm, lambda: Manifests(results).keepers(f"{self._folder}/{snapshot}", self._spec)):
            if note and not keeps_earlier:
                from_root(comm, lambda: self._delete_products(snapshot))
            return False
        if not self._orders[snapshot]:
            return True
        if not self._count_try(note, snapshot):
            log.info("%s is written, since two jobs ended while they copied its particles", snapshot)
            return False
        data = particles()
        del note["tries"][snapshot]
        made = note["made"] if note.get("particles") == data.fingerprint() else []
        if not (made or keeps_earlier):  # existing products may be from a try on other ranks, whose particles differ
            from_root(comm, lambda: self._delete_products(snapshot))
        note |= {"particles": data.fingerprint(), "made": made}
        for order in self._orders[snapshot]:
            if from_root(comm, lambda: order.has_outputs(results)):  # noqa: B023
                continue
            if problem := self._try(order, data, note) if self._count_try(note, order.target) else "it ended a job":
                log.info("%s is written, since %s could not be made in memory: %s", snapshot, order.kind, problem)
                return False
            made.append(order.target)
        return True

    def forget_tries(self) -> None:
        """Delete the count of tries, once a snapshot has been dealt with. Only rank 0 should call this."""
        self._note.unlink(missing_ok=True)

    def _delete_products(self, snapshot: str) -> None:
        for order in self._orders[snapshot]:
            note_if_again(self._results, order)
            order.out(self._results).unlink(missing_ok=True)

    def _count_try(self, note: dict[str, Any], name: str) -> bool:
        """Store one more try of a piece of work, and tell whether it is still worth trying."""
        tries = note.setdefault("tries", {})
        tries[name] = tries.get(name, 0) + 1
        from_root(self._comm, lambda: write_json(self._note, note))
        return bool(tries[name] <= _MOST_TRIES)

    def _try(self, order: Order, data: SnapshotData, note: dict[str, Any]) -> str:
        """Make one product, and return the text of its error, or an empty string."""
        start = time.monotonic()
        try:
            with FailureVote(self._comm) as vote:
                if product_of(order).one_rank and self._comm.size > 1:
                    self._make_on_root(order, data.gathered())
                else:
                    make_product(self._comm, self._results, order, data)
                log.info("made %s in memory, in %.1f s", order.kind, time.monotonic() - start)
        except Exception as error:  # the other ranks may be waiting for this one, so the job has to end
            write_json(self._note, note | {"tries": note["tries"] | {order.target: _MOST_TRIES}})
            raise GinkakuError(
                f"{order.kind} failed on rank {self._comm.rank}, so the next try will write the snapshot: {error}"
            ) from error
        return vote.problem

    def _make_on_root(self, order: Order, gathered: SnapshotData) -> None:
        error = None
        if self._comm.rank == 0:
            try:
                make_product(ALONE, self._results, order, gathered)
            except Exception as caught:
                error = str(caught) or repr(caught)
        wait_quietly(self._comm)
        if error := self._comm.bcast(error):
            raise RuntimeError(error)
