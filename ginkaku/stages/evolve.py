"""The stage that evolves initial conditions to a list of snapshots."""

import logging
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ginkaku.base.errors import GinkakuError
from ginkaku.compute import launch, memory, messages, threads
from ginkaku.compute.messages import from_root
from ginkaku.compute.stopwatch import Stopwatch
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.dynamics.simulation import Simulation, force_law
from ginkaku.files import records
from ginkaku.files.atomic import sole_writer
from ginkaku.files.snapshot_headers import Header, files_named, open_snapshot
from ginkaku.files.snapshots import read_particles, write_snapshot
from ginkaku.spatial.particles import Particles
from ginkaku.stages.carried import to_carry
from ginkaku.stages.outputs import Output, already_written, lineage, plan_outputs
from ginkaku.stages.progress import progress
from ginkaku.stages.universe import World

log = logging.getLogger(__name__)


def evolve(
    comm: MPI.Comm,
    initial: Path,
    out: Path,
    redshifts: Sequence[float],
    accuracy: Accuracy,
    tables_path: Path | None = None,
    labels: dict[str, Any] | None = None,
) -> None:
    """Write a snapshot at each of the falling `redshifts`, and a record. Whole snapshots in `out` are kept."""
    watch, started = Stopwatch(), time.perf_counter()
    source = from_root(comm, lambda: open_snapshot(initial))
    if redshifts[0] > source.header.redshift + 1e-9:
        raise GinkakuError(f"z = {redshifts[0]:g} is before the start of {source.path}, z = {source.header.redshift:g}")
    world = World.around(comm, source, tables_path, last=1 / (1 + redshifts[-1]))
    law = force_law(accuracy, world.universe, source.header.count)
    world.universe.boost(law.wavenumber_range, source.header.a)  # fail now, before anything is written
    with watch("read"):
        particles, digest = read_particles(comm, source)
    inputs = world.inputs | {"initial": digest}
    notes = lineage(source, inputs.get("tables")) | {"softening": law.softening, "mesh": law.mesh}
    notes |= {"cosmology": world.tables.parameters} if world.tables else {}
    outputs = plan_outputs(out, redshifts, accuracy, labels or {}, inputs=inputs, notes=notes)
    summary: dict[str, Any] = {"redshifts": list(redshifts), "accuracy": accuracy.as_dict(), "inputs": inputs}

    with ExitStack() as lock:
        from_root(comm, lambda: bool(lock.enter_context(sole_writer(out))))
        kept = [already_written(comm, output) for output in outputs]
        missing = [output for output, snapshot in zip(outputs, kept, strict=True) if snapshot is None]
        if missing:
            first = outputs.index(missing[0])
            if first and (latest := kept[first - 1]):
                log.info("resuming from %s", latest.path)
                source, particles = latest, read_particles(comm, latest)[0]
            _announce(comm, source.header, law.mesh, accuracy)
            simulation = Simulation(comm, particles, source.header.a, world.universe, accuracy, watch)
            with progress(source.header.a, 1 / (1 + missing[-1].redshift), shown=comm.rank == 0) as update:
                for output in outputs[first : outputs.index(missing[-1]) + 1]:
                    for a in simulation.steps_to(1 / (1 + output.redshift)):
                        update(a)
                    if output in missing:
                        with watch("write"):
                            _write(comm, output, world, particles)
            summary |= _cost(comm, simulation, watch, time.perf_counter() - started)
            summary |= {"from_redshift": source.header.redshift}
        elif from_root(comm, lambda: records.is_whole(out)):
            log.info("nothing to do: %s has all the snapshots", out)
            return
        from_root(comm, lambda: records.write_record(out, [f for o in outputs for f in files_named(o.path)], summary))


def _write(comm: MPI.Comm, output: Output, world: World, particles: Particles) -> None:
    header = replace(world.header, redshift=output.redshift)
    extras = to_carry(world.tables, header.a)
    write_snapshot(comm, output.path, header, particles, output.provenance, extras=extras)
    log.info("wrote %s at z = %g", output.path, output.redshift)


def _announce(comm: MPI.Comm, header: Header, mesh: int, accuracy: Accuracy) -> None:
    log.info(
        "%d particles in %g Mpc/h from z = %g, mesh %d^3, %s accuracy, %s",
        *(header.count, header.box, header.redshift, mesh, accuracy.preset, launch.describe(comm)),
    )


def _cost(comm: MPI.Comm, simulation: Simulation, watch: Stopwatch, seconds: float) -> dict[str, Any]:
    """What the run took. Each phase includes the wait for slower ranks."""
    mine = asdict(simulation.tally) | {
        "particles": len(simulation.particles),
        "peak_bytes": memory.peak_bytes(),
        "sent_bytes": messages.traffic.bytes,
        "sent_messages": messages.traffic.messages,
    }
    ranks, timings = comm.allgather(mine), comm.allgather(watch.seconds)
    phases = {phase: round(sum(each[phase] for each in timings) / comm.size, 3) for phase in watch.seconds}
    log.info("seconds by phase: %s", ", ".join(f"{phase} {spent:.1f}" for phase, spent in phases.items()))
    return {
        "ranks": comm.size,
        "threads": threads.count(),
        "seconds": round(seconds, 3),
        "phase_seconds": phases,
        "mesh_steps": mine.pop("mesh_steps"),
        "substeps": mine.pop("substeps"),
        "by_rank": {key: [each[key] for each in ranks] for key in mine},
    }
