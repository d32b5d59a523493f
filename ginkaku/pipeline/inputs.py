"""The files that one product is made from. This module does not start MPI, so that serial tasks can do without it."""

from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from ginkaku.files.products import StoredProduct

if TYPE_CHECKING:
    from ginkaku.cosmology.tables import Tables

T = TypeVar("T")


def on_root(comm: Any, function: Callable[[], T]) -> T:
    """Call a function on rank 0, and give its result or its error to all ranks. `comm` is None without MPI."""
    if comm is None:
        return function()
    from ginkaku.compute.messages import from_root

    return from_root(comm, function)


class Inputs:
    """A product's inputs, each of which is opened when it is first used. All ranks must make the same calls."""

    def __init__(self, comm: Any, paths: Mapping[str, Path]) -> None:
        """Take the inputs' `paths` by role, such as `halos` or `tables`."""
        self.comm, self.paths = comm, dict(paths)
        self.scratch = Path()  # the folder of the product, where an outside program may work
        self._opened: dict[str, StoredProduct] = {}

    def stored(self, role: str) -> StoredProduct:
        """Open the input product of a role. A role is the product's kind, which may be followed by a number."""
        if role not in self._opened:
            self._opened[role] = on_root(self.comm, lambda: StoredProduct(self.paths[role], role.split()[0]))
        return self._opened[role]

    @cached_property
    def tables(self) -> "tuple[Tables, str]":
        """The tables of linear theory, and their digest."""
        from ginkaku.cosmology.tables import read_tables

        return on_root(self.comm, lambda: read_tables(self.paths["tables"]))

    def digest(self, role: str) -> str:
        return self.tables[1] if role == "tables" else self.stored(role).provenance.digest

    def labels(self) -> dict[str, Any]:
        """Return the labels that a product takes over from its inputs, such as their redshift."""
        roles = [role for role in self.paths if role not in ("tables", "snapshot")]
        return {key: value for role in reversed(roles) for key, value in self.stored(role).provenance.labels.items()}
