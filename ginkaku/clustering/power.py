"""The power spectrum of a field, or between two."""

from ginkaku.base.arrays import Array, Curve
from ginkaku.clustering.spectra import InterlacedMesh


def measure_power(mesh: InterlacedMesh, sums: Array) -> Curve:
    """Return the mesh's shells with their power `P`, from its `power_sums`. Any shot noise is left in."""
    return shell_columns(mesh) | {"P": mesh.shells.means(sums), "reason": mesh.reasons()}


def shell_columns(mesh: InterlacedMesh) -> Curve:
    shells = mesh.shells
    return {"k": shells.k, "k_lo": shells.edges[:-1], "k_hi": shells.edges[1:], "modes": shells.modes}
