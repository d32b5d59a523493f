"""The spectra of projected shapes, in the conventions of Kurita et al. (2021, arXiv:2004.12579)."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array, Curve
from ginkaku.clustering.multipoles import spectrum_tables
from ginkaku.clustering.spectra import InterlacedMesh
from ginkaku.clustering.tracers import AXES, Tracer
from ginkaku.compute.comm import Comm
from ginkaku.compute.sums import ExactSums
from ginkaku.spatial.modes import mode_blocks

_SPECTRA = (("halo-cb", "deltaE"), ("halo-halo", "deltaE"), ("halo-halo", "EE"), ("halo-halo", "BB"))


class Shaped(NamedTuple):
    """A sample whose members have shapes."""

    tracer: Tracer
    tensors: Array  # (n, 3, 3): the second moments of each, in any unit


def measure_shape_spectra(
    mesh: InterlacedMesh, matter: Tracer, samples: Sequence[Shaped], particles: int, *, in_redshift_space: bool
) -> Iterator[Curve]:
    """The shear is sampled where the haloes are, and so weighted by their density. Shape noise is subtracted."""
    volume = mesh.box**3
    poles = np.full((len(samples), len(_SPECTRA), len(AXES), 3, len(mesh.shells.k)), np.nan)
    noises, responsivities = np.full((2, len(samples), len(AXES)), np.nan)
    for axis in range(len(AXES)):
        if in_redshift_space or axis == 0:
            density = mesh.field(matter.seen_along(axis) if in_redshift_space else matter.positions)
        for number, (sample, tensors) in enumerate(samples):
            if sample.count == 0:
                continue
            shears, responsivities[number, axis], variance = shears_of(mesh.fft.comm, tensors, axis)
            noises[number, axis] = noise = volume * variance / sample.count
            positions = sample.seen_along(axis) if in_redshift_space else sample.positions
            E, B = _rotated(mesh, mesh.field(positions, shears[0]), mesh.field(positions, shears[1]), axis)
            if matter.count:
                poles[number, 0, axis] = mesh.multipoles(density, E, axis)
            poles[number, 1, axis] = mesh.multipoles(mesh.field(positions), E, axis)
            poles[number, 2:, axis] = mesh.multipoles(E, E, axis, noise), mesh.multipoles(B, B, axis, noise)

    for number, (sample, _) in enumerate(samples):
        by_axis = [np.append(each[number], each[number].mean()) for each in (noises, responsivities)]
        for own, (pair, spectrum) in zip(poles[number], _SPECTRA, strict=True):
            keys = {"pair": pair, "sample": sample.name, "spectrum": spectrum, "density": sample.count / volume}
            if pair == "halo-cb":
                tables = spectrum_tables(
                    mesh, own, matter.count if matter.count < particles else None, sample.reason or matter.reason
                )
            else:
                tables = spectrum_tables(mesh, own, None, sample.reason)
            for table, noise, responsivity in zip(tables, *by_axis, strict=True):
                yield keys | table | {"shot_noise": 0 if spectrum == "deltaE" else noise, "responsivity": responsivity}


def shears_of(comm: Comm, tensors: Array, axis: int) -> tuple[Array, float, float]:
    """Seen along an axis: gamma_1 and gamma_2, the responsivity R, and the mean square of one component of gamma.

    With u and v the next two axes, e = (I_uu - I_vv, 2 I_uv) / (I_uu + I_vv), R = 1 - <e_i^2> and gamma = e / (2 R).
    """
    u, v = (axis + 1) % 3, (axis + 2) % 3
    ellipticities = np.array([tensors[:, u, u] - tensors[:, v, v], 2 * tensors[:, u, v]])
    ellipticities /= tensors[:, u, u] + tensors[:, v, v]
    sums = ExactSums(1, 1)
    sums.add(np.zeros(len(tensors), np.int64), (ellipticities**2).mean(axis=0)[:, None])
    variance = sums.total(comm).item() / comm.allreduce(len(tensors))
    responsivity = 1 - variance
    return ellipticities / (2 * responsivity), responsivity, variance / (2 * responsivity) ** 2


def _rotated(mesh: InterlacedMesh, first: Array, second: Array, axis: int) -> tuple[Array, Array]:
    """E + iB = (gamma_1 + i gamma_2) exp(-2i phi_k), in place. Along the line of sight, phi_k is taken for 0."""
    for block in mode_blocks(mesh.fft):
        u, v = block.vector[(axis + 1) % 3], block.vector[(axis + 2) % 3]
        across = np.maximum(u**2 + v**2, 1)
        cosine, sine = (1 - 2 * v**2 / across).astype(np.float32), (2 * u * v / across).astype(np.float32)
        one, two = first[block.place], second[block.place]
        first[block.place], second[block.place] = one * cosine + two * sine, two * cosine - one * sine
    return first, second
