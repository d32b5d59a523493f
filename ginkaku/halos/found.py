"""What every finder gives."""

from typing import Any, NamedTuple

import numpy as np

from ginkaku.base.arrays import Array

STRUCTURE = np.dtype(
    [
        ("position", np.uint32, 3),  # fixed-point
        ("velocity", np.float32, 3),  # peculiar, km/s
        ("vmax", np.float32),  # km/s
        ("r_vmax", np.float32),  # Mpc/h
        ("v_rms", np.float32),  # km/s: the dispersion of the bound particles within the virial radius
        ("turning", np.float32, 3),  # the sum of r x v over those particles, in Mpc/h km/s; 0 from ROCKSTAR
        ("bound_virial", np.int64),  # bound particles within the virial radius, those of substructure included
        ("bound_200m", np.int64),  # the same for 200 times the mean density
    ]
)


class Found(NamedTuple):
    """One rank's haloes and subhaloes, in any order."""

    structures: Array  # STRUCTURE
    owners: Array  # for each member particle, which of these structures has it
    rows: Array  # and its place in the snapshot
    notes: dict[str, Any]  # what the product should say of the finder
    energies: Array | None = None  # of each member in its halo, in (km/s)^2; only the built-in finder has them
