"""How the halo stages after the finder share a large catalogue among ranks.

python -m benchmarks.many_halos [--halos 10000000] [--ranks 1,2,8] [--folder DIR]

The haloes are synthetic, with five particles each on average, so that ten million fit in 20 GB of memory.
"""

import argparse
import json
import sys
import sysconfig
import tempfile
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from benchmarks.processes import timed
from ginkaku.base.units import CRITICAL_DENSITY
from ginkaku.halos.epoch import Epoch
from ginkaku.halos.found import STRUCTURE, Found

if TYPE_CHECKING:
    from mpi4py import MPI

    from ginkaku.spatial.particles import Particles

STAGES = ("halos", "mass_function", "samples", "shapes", "alignments")
_BLOCKS = 64  # each has a seed of its own, so that the catalogue is the same on any ranks
_DENSITY = 1.25e-3  # haloes in (h/Mpc)^3
_SUBHALO_SHARE = 0.15


def epoch_for(halos: int) -> Epoch:
    box, mass = (halos / _DENSITY) ** (1 / 3), 2e12
    spacing = (mass / (0.3 * CRITICAL_DENSITY)) ** (1 / 3)
    return Epoch(
        a=1, box=box, spacing=spacing, particle_mass=mass, softening=0.05, Omega_m=0.3, hubble=100, Delta_vir=337
    )


def synthetic(comm: "MPI.Comm", halos: int) -> tuple["Particles", Found]:
    """This rank's haloes, as a finder would give them, and their particles."""
    from ginkaku.compute.messages import share_of
    from ginkaku.spatial.delivery import first_row
    from ginkaku.spatial.particles import Particles, to_fixed

    epoch, structures, positions = epoch_for(halos), [], []
    for block in range(_BLOCKS)[share_of(comm, _BLOCKS)]:
        random, count = np.random.default_rng(block), halos * (block + 1) // _BLOCKS - halos * block // _BLOCKS
        sizes = np.sort(np.minimum(2 * (1 - random.random(count)) ** (-2 / 3), 2000).astype(np.int64))[::-1]
        radii = epoch.sphere_radius(sizes * epoch.particle_mass, epoch.Delta_vir)[:, None] / epoch.box
        centres, inner = random.random((count, 3)), round(_SUBHALO_SHARE * count)
        centres[inner : 2 * inner] = centres[:inner] + 0.4 * radii[:inner] * random.normal(size=(inner, 3))
        some = np.zeros(count, STRUCTURE)
        some["position"], some["vmax"] = to_fixed(centres), 200 * np.cbrt(sizes) * random.uniform(0.8, 1.2, count)
        some["bound_virial"] = some["bound_200m"] = sizes
        offsets = np.repeat(radii, sizes, axis=0) * random.normal(size=(sizes.sum(), 3)) * [0.5, 0.35, 0.25]
        structures.append(some)
        positions.append(to_fixed(np.repeat(centres, sizes, axis=0) + offsets))
    mine, fixed = np.concatenate(structures), np.concatenate(positions)
    rows = first_row(comm, len(fixed)) + np.arange(len(fixed))
    particles = Particles(fixed, np.broadcast_to(np.float32(0), fixed.shape), rows.view(np.uint64))
    return particles, Found(mine, np.repeat(np.arange(len(mine)), mine["bound_virial"]), rows, {})


def run_stage(comm: "MPI.Comm", stage: str, halos: int, folder: Path) -> tuple[float, str]:
    """Gives this rank's CPU seconds, and a checksum of the result."""
    from ginkaku.base.mixing import hash_of_rows
    from ginkaku.campaign.kinds import PRODUCTS
    from ginkaku.clustering.settings import CorrelationSettings
    from ginkaku.files.hdf5 import Provenance
    from ginkaku.files.products import StoredProduct
    from ginkaku.halos.samples import Sampler
    from ginkaku.halos.settings import HaloSettings
    from ginkaku.halos.stored import StoredHalos
    from ginkaku.pipeline import runner
    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs
    from ginkaku.products.halos import catalogue_of
    from ginkaku.products.shapes import ShapeSettings, shapes_of

    out, catalogue, settings = folder / f"{stage}.hdf5", folder / "halos.hdf5", HaloSettings(profile_radius=10)
    if stage in ("halos", "shapes"):
        particles, found = synthetic(comm, halos)
    comm.barrier()
    start = time.process_time()
    if stage in ("halos", "shapes"):
        if stage == "halos":
            result = catalogue_of(comm, particles, found, epoch_for(halos), settings, None)
        else:
            del found
            result = shapes_of(comm, particles, StoredHalos(catalogue), ShapeSettings())
        made = Provenance(kind=stage, settings=settings.determining(), labels={"redshift": 0}, notes=result.notes)
        runner.write(comm, out, PRODUCTS[stage].tables[stage], result, made)
    elif stage in PRODUCTS:
        inputs = SnapshotInputs(comm, {need: folder / f"{need}.hdf5" for need in PRODUCTS[stage].needs})
        runner.make(PRODUCTS[stage], inputs, settings, {stage: out})
    else:
        (sample,) = Sampler(comm, StoredHalos(catalogue)).choose_all(CorrelationSettings().samples).values()
        summed = comm.allreduce(int(hash_of_rows(sample.objects.positions).sum())) % 2**64
        return time.process_time() - start, f"{summed:016x} {sample.total} {sample.threshold}"
    return time.process_time() - start, StoredProduct(out).provenance.checksum


def _on_ranks(stage: str, halos: int, folder: Path) -> None:
    from ginkaku.cli.failures import on_all_ranks
    from ginkaku.compute.memory import peak_bytes

    with on_all_ranks(None, 1) as comm:
        run_stage(comm, stage, 10_000, folder / "small")  # loads the libraries and the kernels
        before = peak_bytes()
        seconds, checksum = run_stage(comm, stage, halos, folder)
        spent = np.max(comm.allgather((seconds, (peak_bytes() - before) / 1e6)), axis=0)
        if comm.rank == 0:
            (folder / f"{stage}.json").write_text(json.dumps([*spent, checksum]))


def _measure(halos: int, ranks: int, folder: Path) -> dict[str, Any]:
    launcher = [str(Path(sysconfig.get_path("scripts"), "mpiexec")), "-n", str(ranks)]
    # A rank that waits must sleep, or the wait would count as its work.
    variables = {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1", "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "64"}
    variables |= {"PYTHONPATH": str(Path(__file__).parents[1]), "OPENBLAS_NUM_THREADS": "1"}
    for stage in STAGES:
        options = ("--halos", str(halos), "--folder", str(folder), "--stage", stage)
        timed([[*launcher, sys.executable, "-m", "benchmarks.many_halos", *options]], folder, variables)
    return {stage: json.loads((folder / f"{stage}.json").read_text()) for stage in STAGES}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--halos", type=int, default=10_000_000)
    parser.add_argument("--ranks", default="1,2,8")
    parser.add_argument("--folder", type=Path, help="where the products go for a while")
    parser.add_argument("--stage", choices=STAGES, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.kind:
        _on_ranks(given.kind, given.halos, given.folder)
        return
    print("the largest rank's CPU seconds and MB, each also as a share of the first row's x its ranks / these ranks")
    first: dict[str, Any] = {}
    counts = [int(ranks) for ranks in given.ranks.split(",")]
    for ranks in counts:
        with tempfile.TemporaryDirectory(dir=given.folder) as folder:
            measured = _measure(given.halos, ranks, Path(folder).absolute())
        first = first or measured
        for stage, (seconds, megabytes, checksum) in measured.items():
            ideal = [max(value * counts[0] / ranks, 1e-3) for value in first[stage][:2]]
            print(
                f"{stage:14} {ranks:3} ranks {seconds:8.1f} s {seconds / ideal[0]:5.2f} {megabytes:8.0f} MB "
                f"{megabytes / ideal[1]:5.2f}  {'same result' if checksum == first[stage][2] else 'ANOTHER RESULT'}",
                flush=True,
            )


if __name__ == "__main__":
    main()
