"""The force law of a run, in physical units."""

from dataclasses import dataclass

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.units import HUBBLE
from ginkaku.gravity.split import SPLITS

LONGEST_CUT_OFF = 0.3  # of the box: with a group's own extent, only the nearest image of a source is then in range
# In Plummer-equivalent lengths. A compact particle then has the second moment of GADGET's spline.
_COMPACT_RADIUS = 2.48
_LEAST_SHARE = 0.1  # of the force. With less, the mesh cannot stand in for the tree


@dataclass(frozen=True, kw_only=True)
class ForceLaw:
    """laplacian(Psi) = 3/2 Omega_cb H_0^2 delta, and how finely it is solved. Accelerations are -grad(Psi)."""

    box: float  # Mpc/h
    count: int  # particles on all ranks together
    Omega_cb: float  # the density that the particles carry, today, over the critical density
    softening: float  # Plummer length, or its equivalent, in Mpc/h
    mesh: int  # cells along a side
    split_cells: float  # the cut-off r_s in cells
    theta: float  # opening angle
    dtype: type = np.float32  # of the pair kernel
    split: str = "S2"  # a key of `SPLITS`
    softening_shape: str = "plummer"  # or "compact"

    def __post_init__(self) -> None:
        check_cut_off(self.mesh, self.split_cells)

    @property
    def cell(self) -> float:
        """The side of a mesh cell in Mpc/h."""
        return self.box / self.mesh

    @property
    def cut_off(self) -> float:
        """r_s in Mpc/h."""
        return self.split_cells * self.cell

    @property
    def spacing(self) -> float:
        """The mean distance between particles in Mpc/h."""
        return float(self.box / self.count ** (1 / 3))

    @property
    def softening_lengths(self) -> tuple[float, float]:
        """e and h in Mpc/h, of which one is zero. The force is G m d / s^3, with the softened distance s.

        Plummer's has s^2 = d^2 + e^2. The compact one has s = (h^2 + d^2) / (2 h) within h, and s = d beyond.
        """
        if self.softening_shape == "plummer":
            return self.softening, 0.0
        return 0.0, _COMPACT_RADIUS * self.softening

    @property
    def wavenumber_range(self) -> Array:
        """The lowest and highest |k| on the mesh, in h/Mpc."""
        return 2 * np.pi / self.box * np.array([1, np.sqrt(3) * (self.mesh // 2)])

    def tree_over_mesh(self, k: Array) -> Array:
        """Return the tree's share of the force at each k over the mesh's. It fades out where the mesh has none left."""
        share = SPLITS[self.split].transform(k * self.cut_off)
        return (1 - share) * share / (share**2 + _LEAST_SHARE**2)

    @property
    def poisson_constant(self) -> float:
        """3/2 Omega_cb H_0^2 in (km/s)^2 / (Mpc/h)^2."""
        return 1.5 * self.Omega_cb * HUBBLE**2

    @property
    def particle_strength(self) -> float:
        """G m in (km/s)^2 Mpc/h."""
        return self.poisson_constant * self.box**3 / (4 * np.pi * self.count)


def check_cut_off(mesh: int, split_cells: float) -> None:
    if split_cells > LONGEST_CUT_OFF * mesh:
        raise GinkakuError(
            f"split_cells = {split_cells:g} needs a mesh of at least {np.ceil(split_cells / LONGEST_CUT_OFF):.0f} "
            f"cells a side, but it has {mesh}: use more particles or a larger mesh_factor"
        )
