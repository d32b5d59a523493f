"""The power spectrum of a field, or between two."""

from ginkaku.base.arrays import Array, Curve
from ginkaku.clustering.spectra import InterlacedMesh


def measure_power(mesh: InterlacedMesh, first: Array, second: Array | None = None) -> Curve:
    """Return the mesh's shells with their power `P`, in which any shot noise is left."""
    power = mesh.multipoles(first, first if second is None else second)[0]
    return shell_columns(mesh) | {"P": power, "reason": mesh.reasons()}


def shell_columns(mesh: InterlacedMesh) -> Curve:
    shells = mesh.shells
    return {"k": shells.k, "k_lo": shells.edges[:-1], "k_hi": shells.edges[1:], "modes": shells.modes}
