"""How well one halo catalogue reproduces another.

python -m benchmarks.halo_matching OURS THEIRS, where THEIRS is a `halos` product or one of ROCKSTAR's out_*.list files
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ginkaku import read
from ginkaku.halos.neighbours import hosts_of

_PARTICLES = 100


def read_list(path: Path, box: float) -> pd.DataFrame:
    with path.open() as file:
        names = file.readline().lstrip("#").split()
    table = pd.read_csv(path, sep=r"\s+", comment="#", names=names).sort_values("Mvir", ascending=False)
    table = table.rename(columns={"Mvir": "M_vir", "Vmax": "vmax", "X": "x", "Y": "y", "Z": "z"})
    table["R_vir"] = table["Rvir"] / 1000
    table["host_id"] = hosts_of(table[["x", "y", "z"]].to_numpy() % box, table["R_vir"].to_numpy(), box)
    return table


def agreement(ours: pd.DataFrame, theirs: pd.DataFrame) -> dict[str, float]:
    """Each of their haloes of 100 particles, from the heaviest on, takes the nearest free one within half its R_vir."""
    box, particle_mass = (ours.attrs["notes"]["epoch"][key] for key in ("box", "particle_mass"))
    large = theirs[theirs["M_vir"] > (_PARTICLES - 0.5) * particle_mass]
    distances, rows = cKDTree(ours[["x", "y", "z"]], boxsize=box).query(large[["x", "y", "z"]] % box, 4)
    taken: dict[int, int] = {}
    for row, radius in enumerate(large["R_vir"]):
        free = [other for other in rows[row][distances[row] < radius / 2] if other not in taken]
        taken |= dict.fromkeys(free[:1], row)
    found = np.isin(np.arange(len(large)), list(taken.values()))
    ratios = {key: ours[key].to_numpy()[list(taken)] / large[key].to_numpy()[found] - 1 for key in ("vmax", "M_vir")}
    thresholds = large["vmax"].quantile([0.1, 0.5, 0.9])
    excess = [(ours["vmax"] > speed).sum() / (theirs["vmax"] > speed).sum() - 1 for speed in thresholds]
    subhalos = large["host_id"].to_numpy() >= 0
    return {
        "their haloes of 100 particles": len(large),
        "matched, %": 100 * found.mean(),
        **{f"median |difference| in {key}, %": 100 * np.median(abs(ratio)) for key, ratio in ratios.items()},
        **{f"median difference in {key}, %": 100 * np.median(ratio) for key, ratio in ratios.items()},
        "counts above three V_max, worst difference, %": 100 * max(excess, key=abs),
        "their subhaloes of 100 particles": subhalos.sum(),
        "subhaloes matched, %": 100 * found[subhalos].mean(),
        "all structures, ours over theirs": len(ours) / len(theirs),
    }


if __name__ == "__main__":
    mine, other = read(sys.argv[1]), Path(sys.argv[2])
    reference = read_list(other, mine.attrs["notes"]["epoch"]["box"]) if other.suffix == ".list" else read(other)
    print(pd.Series(agreement(mine, reference)).round(2).to_string())
