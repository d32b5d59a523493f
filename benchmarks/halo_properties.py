"""python -m benchmarks.halo_properties HALOS PROPERTIES LIST: ours against ROCKSTAR's out_N.list of that snapshot.

Its masses at other overdensities must be of all particles, as with STRICT_SO_MASSES.
"""

from pathlib import Path

import pandas as pd
import typer
from scipy.spatial import cKDTree

from ginkaku import Halos, read

_THEIRS = {"v_rms": "Vrms", "r_s": "Rs", "r_s_klypin": "rs_klypin", "spin": "Spin", "spin_bullock": "spin_bullock"}
_THEIRS |= {"x_off": "Xoff", "v_off": "Voff", "T_over_U": "T/|U|", "M200c": "M200c", "M500c": "M500c"}


def main(halos: Path, properties: Path, rockstar: Path, particles: int = 300) -> None:
    """Each of its haloes with more than so many particles takes our nearest."""
    catalogue, ours = Halos(halos), read(properties)
    epoch = catalogue.table.attrs["notes"]["epoch"]
    ours[["r_s", "r_s_klypin", "x_off"]] *= 1000  # it has kpc/h
    ours = ours.assign(**{f"M{name}": catalogue.masses(name)["M_raw"] for name in ("200c", "500c")})
    with rockstar.open() as file:
        theirs = pd.read_csv(rockstar, sep=r"\s+", comment="#", names=file.readline().lstrip("#").split())
    theirs = theirs[theirs["Mvir"] > particles * epoch["particle_mass"]]
    tree = cKDTree(catalogue.table[["x", "y", "z"]], boxsize=epoch["box"])
    nearest = tree.query(theirs[["X", "Y", "Z"]] % epoch["box"])[1]
    percent = 100 * (ours.loc[nearest, list(_THEIRS)] / theirs[list(_THEIRS.values())].to_numpy() - 1)
    print(f"{len(theirs)} haloes")
    print(pd.DataFrame({"median, %": percent.median(), "of its size, %": percent.abs().median()}).round(1).to_string())


if __name__ == "__main__":
    typer.run(main)
