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
from ginkaku.cosmology.tables import read_tables
from ginkaku.dynamics.accuracy import Accuracy, snapshot_settings
from ginkaku.dynamics.simulation import Simulation, force_law
from ginkaku.files import records
from ginkaku.files.atomic import sole_writer
from ginkaku.files.hdf5 import Provenance, UnreadableError, read_provenance, reading
from ginkaku.files.names import snapshot_name
from ginkaku.files.snapshot_headers import Header, Snapshot, files_named, open_snapshot
from ginkaku.files.snapshots import read_particles, write_snapshot
from ginkaku.stages.progress import progress
from ginkaku.stages.total_matter import ratio_to_store
from ginkaku.stages.universe import universe_from_header, universe_from_tables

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
    header, last = source.header, 1 / (1 + redshifts[-1])
    if redshifts[0] > header.redshift + 1e-9:
        raise GinkakuError(
            f"redshift {redshifts[0]:g} is before the start: {source.path} is at z = {header.redshift:g}"
        )
    if tables_path is None:
        tables, inputs, universe = None, {}, universe_from_header(source, last)
    else:
        tables, digest = from_root(comm, lambda: read_tables(tables_path))
        inputs, universe = {"tables": digest}, universe_from_tables(source, tables, last)
        header = replace(header, Omega_m=tables.Omega_m, Omega_de=tables.Omega_de, h=tables.h)
    law = force_law(accuracy, universe, header.count)
    universe.boost(law.wavenumber_range, last)  # fail now, before anything is written
    with watch("read"):
        particles, inputs["initial"] = read_particles(comm, source)
    outputs = {
        out / snapshot_name(index): Provenance(
            kind="snapshot",
            settings=snapshot_settings(accuracy, redshifts, index),
            inputs=inputs,
            labels=(labels or {}) | {"redshift": redshift},
            notes=_lineage(source) | {"softening": law.softening, "mesh": law.mesh},
        )
        for index, redshift in enumerate(redshifts)
    }
    with ExitStack() as lock:
        from_root(comm, lambda: bool(lock.enter_context(sole_writer(out))))
        kept = from_root(comm, lambda: [_already_written(path, wanted) for path, wanted in outputs.items()])
        missing = [index for index, snapshot in enumerate(kept) if snapshot is None]
        cost: dict[str, Any] = {}
        if missing:
            start = (kept[missing[0] - 1] if missing[0] else None) or source
            if start is not source:
                log.info("resuming from %s", start.path)
                del particles
                with watch("read"):
                    particles, _ = read_particles(comm, start)
            _announce(comm, start.header, law.mesh, accuracy)
            simulation = Simulation(comm, particles, start.header.a, universe, accuracy, watch)
            with progress(start.header.a, 1 / (1 + redshifts[missing[-1]]), shown=comm.rank == 0) as update:
                for index, (path, provenance) in list(enumerate(outputs.items()))[missing[0] : missing[-1] + 1]:
                    now = replace(header, redshift=redshifts[index])
                    for a in simulation.steps_to(now.a):
                        update(a)
                    if index in missing:
                        with watch("write"):
                            write_snapshot(comm, path, now, particles, provenance, extras=ratio_to_store(tables, now.a))
                        log.info("wrote %s at z = %g", path, now.redshift)
            cost = _cost(comm, simulation, watch, time.perf_counter() - started) | {
                "from_redshift": start.header.redshift
            }
        elif from_root(comm, lambda: records.is_whole(out)):
            log.info("nothing to do: %s has all the snapshots", out)
            return
        summary = {"redshifts": list(redshifts), "accuracy": accuracy.as_dict(), "inputs": inputs} | cost
        from_root(comm, lambda: records.write_record(out, [f for path in outputs for f in files_named(path)], summary))


def _lineage(source: Snapshot) -> dict[str, Any]:
    """The settings of our own initial conditions, from which later analysis can make their linear field again."""
    made = source.provenance
    if made is None:
        return {}
    if made.kind == "initial":
        return {"initial": made.settings, "z_start": made.notes["z_start"]}
    return {key: made.notes[key] for key in ("initial", "z_start") if key in made.notes}


def _already_written(path: Path, wanted: Provenance) -> Snapshot | None:
    """The snapshot, if it is whole. One that is damaged will be written again, but one from another run never is."""
    for part in files_named(path):
        try:
            with reading(part) as file:
                found = read_provenance(file, part)
        except UnreadableError:
            continue
        if found is None or found.digest != wanted.digest:
            raise GinkakuError(
                f"{part} comes from other initial conditions or settings: choose another --out, or move it"
            )
    try:
        return open_snapshot(path)
    except GinkakuError:
        return None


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
