"""The stage that evolves initial conditions to a list of snapshots."""

import logging
import math
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, cast

from ginkaku.base.errors import GinkakuError
from ginkaku.base.logs import kept_warnings
from ginkaku.compute import launch, memory, messages, threads
from ginkaku.compute.comm import Comm
from ginkaku.compute.messages import from_root
from ginkaku.compute.stopwatch import Stopwatch
from ginkaku.cosmology.tables import Tables, read_tables
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.dynamics.simulation import Simulation, force_law
from ginkaku.dynamics.state import State
from ginkaku.files import records
from ginkaku.files.locks import sole_writer
from ginkaku.files.names import RECORD
from ginkaku.files.orders import Order
from ginkaku.files.snapshot_headers import NOTHING_GIVEN, SnapshotFile
from ginkaku.files.snapshot_settings import GivenHeader
from ginkaku.files.snapshots import open_on_ranks, read_particles
from ginkaku.initial.settings import InitialSettings
from ginkaku.pipeline.history import lineage
from ginkaku.pipeline.observer import ObservedRun
from ginkaku.pipeline.universe import World, own_tables
from ginkaku.spatial.particles import Particles
from ginkaku.stages.checkpoints import outputs_passed
from ginkaku.stages.course import Course
from ginkaku.stages.in_memory import InMemoryProducts
from ginkaku.stages.interruptions import Timing, watching
from ginkaku.stages.observers import Observation, observations_of, observers_for
from ginkaku.stages.outputs import already_written, plan_outputs
from ginkaku.stages.velocities import problem_with_velocities

log = logging.getLogger(__name__)


def run(comm: Comm, results: Path, order: Order, minutes: float | None) -> None:
    """Run a campaign's simulation, with `minutes` left of the job's time limit."""
    paths = order.paths(results)
    evolve(
        comm,
        paths["initial"],
        order.out(results).parent,
        order.settings["redshifts"],
        Accuracy.parse(order.settings["accuracy"]),
        paths["tables"],
        order.labels,
        Timing(order.options["checkpoint_minutes"], minutes),
        restore=order.options.get("restore", ()),
        in_memory=InMemoryProducts(comm, results, order) if order.in_memory else None,
        observations=observations_of(results, order.observed),
        own_start=paths.get("own"),
    )


def evolve(
    comm: Comm,
    initial: Path,
    out: Path,
    redshifts: Sequence[float],
    accuracy: Accuracy,
    tables_path: Path | None = None,
    labels: dict[str, Any] | None = None,
    timing: Timing | None = None,
    given: GivenHeader = NOTHING_GIVEN,
    restore: Sequence[str] = (),
    in_memory: InMemoryProducts | None = None,
    observations: Sequence[Observation] = (),
    own_start: Path | None = None,
) -> None:
    """Write a snapshot at each of the falling `redshifts`, and a record. Complete snapshots in `out` are kept.

    Dropped snapshots are not made again, unless `restore` names them. The snapshots of `in_memory` are analysed during
    the run without being written, and count as dropped. If an observation is missing, the run is repeated from
    the last checkpoint that has its observer, or else from the start. `own_start` is a user's white noise or linear
    field, which outputs from before the start need.
    """
    with ExitStack() as stack:
        watch, started, policy = Stopwatch(), time.perf_counter(), stack.enter_context(watching(timing or Timing()))
        warned = stack.enter_context(kept_warnings())
        messages.traffic.bytes = messages.traffic.messages = 0
        tables = from_root(comm, lambda: read_tables(tables_path)) if tables_path else None
        source = open_on_ranks(comm, initial, given, tables[0].h if tables else None)
        tables = tables or from_root(comm, lambda: own_tables(source))
        by_lpt, settings = _outputs_by_lpt(source, tables, redshifts, own_start)
        world = World.around(comm, source, tables, last=redshifts[-1])
        law = force_law(accuracy, world.universe.box, world.universe.Omega_cb, source.header.count)
        world.universe.boost(law.wavenumber_range, source.header.a)  # fail now, before anything is written
        if source.provenance:  # our initial conditions store their digest, so a resume need not read them
            particles, digest = None, source.provenance.digest
        else:
            with watch("read"):
                particles, digest = read_particles(comm, source)
                if problem := problem_with_velocities(comm, source, particles, world.universe):
                    log.warning("warning: %s", problem)
        inputs = world.inputs | {"initial": digest}
        # The linear field can be made again only if the run goes on with the tables that it began with.
        same_tables = source.provenance and source.provenance.inputs.get("tables") == inputs.get("tables")
        notes = (lineage(source.provenance) if same_tables else {}) | {"softening": law.softening, "mesh": law.mesh}
        notes |= {"cosmology": world.tables.parameters} if world.tables else {}
        outputs = plan_outputs(out, redshifts, accuracy, labels or {}, inputs=inputs, notes=notes)
        summary: dict[str, Any] = {"redshifts": list(redshifts), "accuracy": accuracy.as_dict(), "inputs": inputs}

        from_root(comm, lambda: bool(stack.enter_context(sole_writer(out))))
        earlier = from_root(comm, lambda: records.read_json(out / RECORD)) or {}
        dropped = earlier.get("dropped", [])
        summary |= {"ranks": earlier["ranks"]} if "ranks" in earlier else {}  # in case no step is left to take
        restored = {name for name in dropped if name in restore}
        restored -= {name for name in sorted(restored) if in_memory and name in in_memory and in_memory.are_made(name)}
        passed = from_root(comm, lambda: outputs_passed(out))
        kept = [already_written(comm, output, read=index >= passed) for index, output in enumerate(outputs)]
        gone, summary["warnings"] = set(dropped) - restored, list(warned)  # later warnings belong to the products
        missing = [index for index, output in enumerate(outputs) if not (kept[index] or output.path.name in gone)]
        earliest = 1 / tables[0].a[0] - 1 if settings and tables else source.header.nominal_redshift
        observed = ObservedRun(comm, world, source, redshifts, [output.provenance for output in outputs], out, earliest)
        new_observers = partial(observers_for, observed, observations)
        current = Course(
            comm,
            out,
            outputs,
            kept,
            missing,
            by_lpt,
            world,
            watch,
            policy,
            summary,
            in_memory,
            gone,
            restored,
            own_start,
        )
        current.observers = new_observers()
        if settings:
            current.write_by_lpt(settings)
        if current.last is not None and current.last < by_lpt:
            summary |= {"ranks": comm.size}
        elif current.last is not None:
            with watch("read"):
                resumed = current.resume(new_observers, exactly=bool(restored))
                if resumed is None and particles is None:
                    particles = read_particles(comm, source)[0]
                state, first = resumed or (State.at_start(cast(Particles, particles), source.header.a), by_lpt)
            if settings and resumed is None:
                current.observe_by_lpt(settings, state.time)
            del particles, resumed
            summary["from_redshift"] = round(world.redshift(math.exp(state.time)), 9)
            log.info(
                "%d particles in %g Mpc/h from z = %g, mesh %d^3, %s accuracy, %s",
                *(law.count, law.box, summary["from_redshift"], law.mesh, accuracy.preset, launch.describe(comm)),
            )
            simulation = Simulation(comm, state, world.universe, accuracy, watch, current.observers)
            current.step_through(simulation, first)
            summary |= _cost(comm, simulation, watch, time.perf_counter() - started)
        elif not restored and from_root(comm, lambda: records.is_whole(out)):
            log.info("nothing to do: %s has all the snapshots", out)
            summary.clear()
        from_root(comm, current.finish)


def _outputs_by_lpt(
    source: SnapshotFile, tables: tuple[Tables, str] | None, redshifts: Sequence[float], own_start: Path | None
) -> tuple[int, InitialSettings | None]:
    """Count the outputs that come from LPT because they precede the start, and return the LPT settings.

    Our rule for the starting redshift ignores the outputs, so that an early output cannot spoil the later ones.
    """
    made, start = source.provenance, source.header.nominal_redshift
    if made and made.kind == "initial" and tables and made.inputs["tables"] == tables[1]:
        settings = InitialSettings.parse(made.settings)
        if settings.rule == "contrast" and (own_start or not settings.own):
            return sum(redshift >= start for redshift in redshifts), settings
    if redshifts[0] > start + 1e-9:
        raise GinkakuError(f"z = {redshifts[0]:g} is before the start of {source.path}, z = {start:g}")
    return 0, None


def _cost(comm: Comm, simulation: Simulation, watch: Stopwatch, seconds: float) -> dict[str, Any]:
    """Return the run's time, memory and traffic for its record. Each phase includes the wait for slower ranks."""
    mine = asdict(simulation.tally) | {
        "particles": len(simulation.state.particles),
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
