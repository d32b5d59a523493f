"""Reading what a user gives a run to start from, and checking it against the run's linear theory.

A wrong unit, redshift or normalisation would give a smooth, plausible run with the wrong amplitude.
"""

import math
from pathlib import Path

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.clustering.spectra import InterlacedMesh
from ginkaku.compute.comm import Comm
from ginkaku.compute.messages import from_root, shared_errors, total
from ginkaku.cosmology.tables import Tables
from ginkaku.dynamics.universe import Universe
from ginkaku.files.own_starts import digest_of_files, open_cube
from ginkaku.files.snapshots import open_on_ranks, read_particles
from ginkaku.initial.field import OwnNoise
from ginkaku.initial.settings import InitialSettings, OwnStart
from ginkaku.pipeline.universe import check_tables_fit
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.modes import by_squared_wavenumber, mode_blocks
from ginkaku.spatial.particles import Particles
from ginkaku.stages.velocities import problem_with_velocities

_LARGE_SCALES = 10  # fundamental wavenumbers. Beyond them a field may have a spectrum of its own
_LINEAR = 0.3  # an RMS contrast
_TOLERANCE, _SIGMAS = 0.05, 5  # of the mean power, and of its sample noise on top of that


def read_noise(comm: Comm, path: Path, settings: InitialSettings, tables: Tables) -> OwnNoise:
    """Read a cube of white noise, or a linear field, which is divided by the amplitudes of the tables."""
    own = settings.own
    assert own
    with shared_errors(comm):
        cube = open_cube(path)
    from_root(comm, lambda: _check_unchanged([path], own))
    fft, is_noise = SlabFFT(comm, len(cube), np.float64), own.kind == "white_noise"
    slab = fft.empty_slab()
    fft.cells(slab)[:] = cube[fft.planes.start : fft.planes.stop]
    if comm.allreduce(int(not np.isfinite(fft.cells(slab)).all())):
        raise GinkakuError(f"{path} has numbers that are not finite")
    modes = fft.forward(slab)
    if is_noise:
        modes /= fft.side**1.5
        advice = "its cells should be independent, with a variance of 1. A density field goes under linear_field"
        _check_power(fft, modes, fft.side, path, advice)
    else:
        _whiten(fft, modes, tables, settings.size, tables.scale_factor(own.z_field))
        modes /= fft.side**3
        advice = f"it should be the density over its mean, less 1, at initial.z_field = {own.z_field:g}"
    _check_power(fft, modes, _LARGE_SCALES, path, advice)
    return OwnNoise(fft, modes, is_noise)


def read_foreign(comm: Comm, path: Path, own: OwnStart, tables: Tables, digest: str) -> Particles:
    """Read another code's initial conditions."""
    source = open_on_ranks(comm, path, own.header, tables.h)
    from_root(comm, lambda: _check_unchanged(list(source.parts), own))
    from_root(comm, lambda: check_tables_fit(source, tables, digest))
    particles, header = read_particles(comm, source)[0], source.header
    if problem := problem_with_velocities(comm, source, particles, Universe.of_tables(header.box, tables)):
        raise GinkakuError(problem.replace("--header ", "initial.header "))
    mesh = InterlacedMesh(comm, 2 * round(min(header.count ** (1 / 3), 4 * _LARGE_SCALES)), header.box)
    modes = mesh.field(particles.positions)
    _whiten(mesh.fft, modes, tables, header.box, header.a)
    shells = 2 * np.pi / header.box * np.arange(1, _LARGE_SCALES + 1)
    linear = sum(tables.rms_contrast(header.a, k) < _LINEAR for k in shells)
    _check_power(mesh.fft, modes, min(linear, mesh.fft.side // 8), path, "give its cosmology the amplitude that it has")
    return particles


def _check_unchanged(paths: list[Path], own: OwnStart) -> None:
    if digest_of_files(paths) != own.digest:
        raise GinkakuError(f"{paths[0]} changed after the campaign was started: start it again")


def _whiten(fft: SlabFFT, modes: Array, tables: Tables, box: float, a: float) -> None:
    """Divide the modes of a contrast by their linear RMS. The tables reach further than any run's modes."""
    scales = by_squared_wavenumber(lambda k: (tables.power_cb(k.clip(max=tables.k[-1]), a) / box**3) ** -0.5, fft, box)
    for block in mode_blocks(fft):
        modes[block.place] *= scales[block.squared]


def _check_power(fft: SlabFFT, modes: Array, reach: int, path: Path, advice: str) -> None:
    """Refuse white noise whose mean power, up to `reach` fundamental wavenumbers, is far from 1."""
    sums = np.zeros(2)
    for block in mode_blocks(fft):
        used = (block.squared > 0) & (block.squared <= reach**2) & (2 * block.largest < fft.side)
        weights = used * np.where(block.vector[2] > 0, 2, 1)
        sums += weights.sum(), (weights * abs(modes[block.place]) ** 2).sum()
    count, power = total(fft.comm, sums)
    if count and not abs(math.log(max(power / count, 1e-300))) < _TOLERANCE + _SIGMAS * math.sqrt(2 / count):
        raise GinkakuError(f"{path} has {power / count:.3g} times the power that is expected: {advice}")
