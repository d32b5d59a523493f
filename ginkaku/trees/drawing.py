"""The picture of one merger tree."""

from collections import defaultdict

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection


def draw_tree(rows: pd.DataFrame, axes: Axes | None) -> Axes:
    """Draw the rows of `Trees.tree`."""
    axes = axes or pyplot.gca()
    x, y = rows["branch_id"].map(_columns_of_branches(rows)), 1 + rows["redshift"]
    points, after = np.column_stack([x, y]), rows.index.get_indexer(pd.Index(rows["descendant_id"]))
    lines = np.stack([points, points[after]], axis=1)[after >= 0]
    axes.add_collection(LineCollection(list(lines), colors="grey", linewidths=0.6, zorder=1))
    colours = np.where(rows["host_id"] < 0, "C0", "C1")
    areas = 2 + 150 * (rows["M_vir"] / rows["M_vir"].max()) ** (2 / 3)
    axes.scatter(
        x, y, areas, list(np.where(rows["phantom"], "white", colours)), edgecolors=list(colours), linewidths=0.5
    )
    redshifts = [z for z in (0, 0.5, 1, 2, 3, 5, 8, 12, 20) if y.min() <= 1 + z <= y.max()]
    axes.set(yscale="log", xticks=[], ylabel="redshift", title=f"M_vir = {rows['M_vir'].iloc[0]:.2g} Msun/h")
    axes.set_yticks(np.add(redshifts, 1), [f"{z:g}" for z in redshifts])
    axes.minorticks_off()
    return axes


def _columns_of_branches(rows: pd.DataFrame) -> dict[int, int]:
    """Put each branch to the right of the branch that it joins, the earliest merger nearest, so that no lines cross."""
    ends = rows.drop_duplicates("branch_id").iloc[1:].sort_values("output", ascending=False)
    joining = defaultdict(list)
    for branch, into in zip(ends["branch_id"], rows.loc[ends["descendant_id"], "branch_id"], strict=True):
        joining[into].append(branch)
    waiting, columns = [rows["branch_id"].iloc[0]], dict[int, int]()
    while waiting:
        branch = waiting.pop()
        columns[branch] = len(columns)
        waiting += joining[branch]
    return columns
