"""Stored merger trees."""

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ginkaku.base.errors import GinkakuError
from ginkaku.files.products import StoredProduct
from ginkaku.files.tables import Columns, read_table
from ginkaku.trees.consistent_trees import write_consistent_trees

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Trees:
    """The merger trees of one run. Opening them reads no halo, and one tree is read without the rest.

    Args:
        path: A `trees` product, from a campaign, `ginkaku evolve --trees` or `ginkaku trees`.

    Attributes:
        redshifts: Those of the outputs, from the first to the last.

    Example:
        path = catalogue.folder / catalogue.products.query("kind == 'trees' and box == 'small'").path.iloc[-1]
        trees = ginkaku.Trees(path)
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._stored = StoredProduct(Path(path).absolute(), "trees")
        self.redshifts = np.array(self._stored.provenance.notes["redshifts"], float)

    def __repr__(self) -> str:
        return f"Trees({str(self._stored.path)!r}: {self._stored.rows} haloes at {len(self.redshifts)} outputs)"

    @cached_property
    def table(self) -> pd.DataFrame:
        """All haloes of all outputs, about 150 bytes each, with the `id` as index. The heaviest last halo is first."""
        return self.select()

    def select(self, columns: Columns = None, *, where: str | None = None) -> pd.DataFrame:
        """Read a part of `table`, without the rest ever being in memory.

        Args:
            columns: The names of those to read. By default, all.
            where: A condition on one row, as for `DataFrame.query`.

        Returns:
            A table with the `id` as index, and its units in `attrs["units"]`.

        Example:
            hosts = trees.select(["M200m"], where="redshift == 0 and host_id == -1")
        """
        names = self._stored.columns if columns is None else [columns] if isinstance(columns, str) else list(columns)
        return _by_id(read_table(self._stored, dict.fromkeys(["id", *names]), where=where))

    def main_branch(self, id: int) -> pd.DataFrame:
        """Read a halo and its main progenitors.

        Args:
            id: The halo's index in `table`, which is its `tree_id` in `halo_histories`.

        Returns:
            The columns of `table`, from the halo itself back to its first progenitor.

        Example:
            trees.main_branch(hosts.index[0])[["redshift", "M200m"]]
        """
        first = self._row_of(id)
        rows = self._read(slice(first, first + len(self.redshifts)))
        return rows[rows["branch_id"] == rows["branch_id"].iloc[0]]

    def tree(self, id: int) -> pd.DataFrame:
        """Read a halo and all its progenitors. A subhalo that has not merged has a tree of its own.

        Args:
            id: As for `main_branch`.

        Returns:
            The columns of `table`. The main branch comes first, and then each other branch from its end.

        Example:
            trees.tree(hosts.index[0]).groupby("redshift").M_vir.sum()
        """
        row = self._row_of(id)
        root = int(self._stored.array("root_id", slice(row, row + 1))[0])
        first, length = self._row_of(root), 1024
        while (count := (self._stored.array("root_id", slice(first, first + length)) == root).sum()) == length:
            length *= 4
        rows = self._read(slice(first, first + int(count)))
        generation = chosen = pd.Index([id])
        while len(generation := rows.index[rows["descendant_id"].isin(generation)]):
            chosen = chosen.append(generation)
        rows = rows[rows.index.isin(chosen)]
        return rows.iloc[np.argsort(rows["branch_id"] != rows.loc[id, "branch_id"], kind="stable")]

    def draw(self, id: int, axes: "Axes | None" = None) -> "Axes":
        """Draw a halo's tree, with a column for each branch and redshift running upwards.

        Args:
            id: As for `main_branch`.
            axes: Matplotlib's axes to draw on. By default, the current ones.

        Returns:
            The axes. A marker's area grows with `M_vir`. Subhaloes are orange, and phantoms are open.

        Example:
            trees.draw(hosts.index[0]).figure.savefig("tree.png")
        """
        from ginkaku.trees.drawing import draw_tree  # which loads Matplotlib

        return draw_tree(self.tree(id), axes)

    def to_consistent_trees(self, folder: str | os.PathLike[str]) -> Path:
        """Write the trees that reach the last output in the text format of consistent-trees.

        Args:
            folder: It gets `tree_0_0_0.dat`, `locations.dat` and `forests.list`, and must not have them yet.

        Returns:
            The path of `tree_0_0_0.dat`, which `ytree.load` opens.

        Example:
            trees.to_consistent_trees("ctrees")
        """
        return write_consistent_trees(self._stored, Path(folder))

    def _row_of(self, halo: int) -> int:
        if not pd.api.types.is_integer(halo) or not 0 <= halo < self._stored.rows:
            raise GinkakuError(f"there is no halo {halo!r}: these trees have the {self._stored.rows} ids from 0 on")
        return int(self._stored.array("rows", slice(halo, halo + 1))[0])

    def _read(self, rows: slice) -> pd.DataFrame:
        return _by_id(read_table(self._stored, rows=rows))


def _by_id(table: pd.DataFrame) -> pd.DataFrame:
    table.attrs["notes"] = {}  # pandas copies them with every selection, and they have a row for each output
    return table.set_index("id")
