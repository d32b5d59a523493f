"""The long-range force, from a particle mesh."""

from collections.abc import Callable

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute.comm import Comm
from ginkaku.compute.stopwatch import Stopwatch
from ginkaku.gravity.influence import Influence
from ginkaku.gravity.law import ForceLaw
from ginkaku.gravity.split import SPLITS
from ginkaku.spatial.assignment import GRADIENT_MARGIN, excess_counts, interpolate_gradient
from ginkaku.spatial.domains import Domains
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.patches import NO_SHIFT, Patches, Shift


class MeshForce:
    """Solves Poisson's equation for the smoothed particles. Meshes exist only during a call, two at a time."""

    def __init__(self, comm: Comm, law: ForceLaw, watch: Stopwatch) -> None:
        self._law, self._watch = law, watch
        with watch("set-up"):
            self._fft = SlabFFT(comm, law.mesh)
            self._influence = Influence(self._fft, SPLITS[law.split], law.split_cells)

    def accelerations(
        self,
        domains: Domains,
        positions: Array,
        boost: Callable[[Array], Array],
        shift: Shift = NO_SHIFT,
        at: Array | None = None,
    ) -> Array:
        """-grad(Psi) at each position, or only `at` some, in (km/s)^2 / (Mpc/h).

        `boost` gives B at wavenumbers in h/Mpc.
        """
        law, fft, watch = self._law, self._fft, self._watch
        # From counts to delta, the 1/n^3 of the transforms, and a potential in squared cells differenced per cell.
        scale = law.poisson_constant * law.cell / law.count
        with watch("assignment"):
            field = excess_counts(fft, domains, positions, law.count, shift)
        with watch("fft"):
            field = fft.forward(field)
        with watch("influence"):
            self._influence.apply(field, lambda radii: scale * boost(2 * np.pi / law.box * radii))
        with watch("fft"):
            field = fft.backward(field)
        with watch("interpolation"):
            patches = Patches(fft, domains, shift, GRADIENT_MARGIN)
            field = patches.from_slab(field)
            return interpolate_gradient(patches, field, positions if at is None else at)
