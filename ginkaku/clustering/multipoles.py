"""The multipoles of power spectra in redshift space."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ginkaku.base.arrays import Array, Curve
from ginkaku.clustering.control_variates import Control, Seen
from ginkaku.clustering.power import shell_columns
from ginkaku.clustering.spectra import InterlacedMesh
from ginkaku.clustering.tracers import AXES, Tracer, shared_points
from ginkaku.spatial.modes import resampled


def measure_multipoles(
    mesh: InterlacedMesh,
    matter: Tracer,
    samples: Sequence[Tracer],
    particles: int,
    *,
    cross_samples: bool,
    control: Control | None = None,
) -> Iterator[Curve]:
    """`particles` is the number in the whole snapshot, of which `matter` may be a part.

    The shot noise of all particles stays in cb-cb, as it does in real space. Any other shot noise is subtracted.
    """
    volume, comm = mesh.box**3, mesh.fft.comm
    pairs = [("cb-cb", "", matter, matter)]
    for sample in samples:
        pairs += [("halo-cb", sample.name, sample, matter), ("halo-halo", sample.name, sample, sample)]
    if cross_samples:
        pairs += [("cross", f"{one.name}*{two.name}", one, two) for one, two in itertools.combinations(samples, 2)]
    noises = []
    for pair, _, first, second in pairs:
        shared = shared_points(comm, first, second) if pair == "cross" else first.count * (first is second)
        noises.append(volume * shared / max(first.count * second.count, 1))
    kept = [volume / particles] + [0.0] * (len(pairs) - 1)

    poles = np.full((len(pairs), len(AXES), 3, len(mesh.shells.k)), np.nan)
    known, left = np.zeros_like(poles), np.ones_like(poles[:, :, 0])
    for axis in range(len(AXES)):
        fields: dict[str, Array] = {}
        seen: dict[str, Seen] = {}
        if control:
            control.look_along(axis)
        for number, (pair, _, first, second) in enumerate(pairs):
            if first.count and second.count:
                if first.name not in fields:
                    fields[first.name] = mesh.field(first.seen_along(axis))
                noise = noises[number] - kept[number]
                poles[number, axis] = mesh.multipoles(fields[first.name], fields[second.name], axis, noise)
                if control and first.name not in seen:
                    long_modes = resampled(mesh.fft, fields[first.name], control.mesh.fft)
                    seen[first.name] = control.see(long_modes, is_sample=first is not matter)
                if control:
                    known[number, axis], left[number, axis] = control.noise(seen[first.name], seen[second.name])
            if pair == "halo-halo" and not cross_samples:
                fields.pop(first.name, None)

    for number, (pair, name, first, second) in enumerate(pairs):
        keys = {"pair": pair, "sample": name, "shot_noise": kept[number] or noises[number]}
        keys["density"] = np.nan if pair == "cross" else first.count / volume
        thinned = matter.count if second is matter and matter.count < particles else None
        tables = spectrum_tables(mesh, poles[number], thinned, first.reason or second.reason)
        for table, raw, share in zip(
            tables, _with_mean(poles[number] - known[number]), _with_mean(left[number]), strict=True
        ):
            yield keys | table | controlled_columns(mesh, raw, share)


def controlled_columns(mesh: InterlacedMesh, raw: Array, left: Array) -> Curve:
    """Return the columns for raw multipoles from which control variates have taken the known noise."""
    return dict(zip(("P0_cv", "P2_cv", "P4_cv"), mesh.solved(raw), strict=True)) | {"cv_variance": left}


def spectrum_tables(mesh: InterlacedMesh, raw: Array, thinned: int | None, reason: str) -> Iterator[Curve]:
    """Yield a table for each axis and one for their mean, from raw multipoles by axis, order and shell.

    `thinned` is the number of particles in the subsample, if the spectrum uses one.
    """
    shells = mesh.shells
    reasons = np.select(
        [
            np.full(len(shells.k), bool(reason)),
            mesh.reasons() != "",
            ~mesh.is_solvable,
            shells.k > (np.inf if thinned is None else np.pi * np.cbrt(thinned) / mesh.box),
        ],
        [reason, mesh.reasons(), "counts: the shell has too few directions", "counts: the subsample is too sparse"],
        "",
    )
    shared = shell_columns(mesh)
    for axis, own in zip((*AXES, "mean"), _with_mean(raw), strict=True):
        poles = dict(zip(("P0", "P2", "P4", "P0_raw", "P2_raw", "P4_raw"), (*mesh.solved(own), *own), strict=True))
        yield {"axis": axis, "reason": reasons, **shared, **poles}


def _with_mean(by_axis: Array) -> list[Array]:
    return [*by_axis, by_axis.mean(axis=0)]
