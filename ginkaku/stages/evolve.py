"""The stage that evolves initial conditions to a list of snapshots."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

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
from ginkaku.files.names import AWAITS_DROP, PROGRESS, RECORD, whole_name
from ginkaku.files.orders import Order
from ginkaku.files.snapshot_files import files_named
from ginkaku.files.snapshot_headers import NOTHING_GIVEN, Header, SnapshotFile
from ginkaku.files.snapshot_settings import GivenHeader
from ginkaku.files.snapshots import open_on_ranks, read_particles, write_snapshot
from ginkaku.initial.settings import InitialSettings
from ginkaku.pipeline.history import lineage
from ginkaku.pipeline.linear_theory import LinearTheory, theory_to_store
from ginkaku.pipeline.observer import ObservedRun, RunObserver
from ginkaku.pipeline.snapshot_data import SnapshotData
from ginkaku.pipeline.universe import World, at_redshift, own_tables
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.particles import Particles
from ginkaku.stages.checkpoints import Observers, load_checkpoint, outputs_passed, remove_checkpoints, save_checkpoint
from ginkaku.stages.in_memory import InMemoryProducts
from ginkaku.stages.interruptions import CheckpointPolicy, Timing, watching
from ginkaku.stages.observers import Observation, observations_of, observers_for, remove_working_folders
from ginkaku.stages.outputs import Output, already_written, plan_outputs
from ginkaku.stages.progress import progress
from ginkaku.stages.velocities import check_velocities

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
) -> None:
    """Write a snapshot at each of the falling `redshifts`, and a record. Complete snapshots in `out` are kept.

    Dropped snapshots are not made again, unless `restore` names them. The snapshots of `in_memory` are analysed during
    the run without being written, and count as dropped. If an observation is missing, the run is repeated from
    the last checkpoint that has its observer, or else from the start.
    """
    with ExitStack() as stack:
        watch, started, policy = Stopwatch(), time.perf_counter(), stack.enter_context(watching(timing or Timing()))
        warned = stack.enter_context(kept_warnings())
        messages.traffic.bytes = messages.traffic.messages = 0
        tables = from_root(comm, lambda: read_tables(tables_path)) if tables_path else None
        source = open_on_ranks(comm, initial, given, tables[0].h if tables else None)
        tables = tables or from_root(comm, lambda: own_tables(source))
        by_lpt, settings = _outputs_by_lpt(source, tables, redshifts)
        world = World.around(comm, source, tables, last=redshifts[-1])
        law = force_law(accuracy, world.universe.box, world.universe.Omega_cb, source.header.count)
        world.universe.boost(law.wavenumber_range, source.header.a)  # fail now, before anything is written
        if source.provenance:  # our initial conditions store their digest, so a resume need not read them
            particles, digest = None, source.provenance.digest
        else:
            with watch("read"):
                particles, digest = read_particles(comm, source)
                check_velocities(comm, source, particles, world.universe)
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
        observed = ObservedRun(comm, world, source, redshifts, [output.provenance for output in outputs], out)
        new_observers = partial(observers_for, observed, observations)
        current = _Run(
            comm, out, outputs, kept, missing, by_lpt, world, watch, policy, summary, in_memory, gone, restored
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
    source: SnapshotFile, tables: tuple[Tables, str] | None, redshifts: Sequence[float]
) -> tuple[int, InitialSettings | None]:
    """Count the outputs that come from LPT because they precede the start, and return the LPT settings.

    Our rule for the starting redshift ignores the outputs, so that an early output cannot spoil the later ones.
    """
    made, start = source.provenance, source.header.nominal_redshift
    if made and made.kind == "initial" and tables and made.inputs["tables"] == tables[1]:
        settings = InitialSettings.parse(made.settings)
        if settings.rule == "contrast":
            return sum(redshift >= start for redshift in redshifts), settings
    if redshifts[0] > start + 1e-9:
        raise GinkakuError(f"z = {redshifts[0]:g} is before the start of {source.path}, z = {start:g}")
    return 0, None


@dataclass
class _Run:
    comm: Comm
    out: Path
    outputs: list[Output]
    kept: list[SnapshotFile | None]  # of each output, if an earlier try left it whole
    missing: list[int]  # the outputs to write: those that are neither kept nor dropped on purpose
    by_lpt: int  # how many outputs come before the start
    world: World
    watch: Stopwatch
    policy: CheckpointPolicy
    summary: dict[str, Any]  # for the record
    in_memory: InMemoryProducts | None
    dropped: set[str]  # the names of the snapshots that are done with, and have no file
    restored: set[str]  # the names of the snapshots that were dropped, and are needed again
    observers: Sequence[RunObserver] = ()  # those that have files left to write

    @property
    def last(self) -> int | None:
        """The index of the last output that the run has to reach, if there is one."""
        return len(self.outputs) - 1 if self.observers else max(self.missing, default=None)

    def write_by_lpt(self, settings: InitialSettings) -> None:
        from ginkaku.stages.initial import lpt_particles  # which loads much of SciPy

        tables = cast(Tables, self.world.tables)
        for index in range(self.by_lpt):
            self._tell_observers(index)
        for output in (self.outputs[index] for index in self.missing if index < self.by_lpt):
            header, fft = (
                at_redshift(self.world.header, tables, output.redshift),
                SlabFFT(self.comm, settings.particles, np.float64),
            )
            self._deliver(output, header, lpt_particles(fft, tables, settings, header.a))

    def resume(self, new_observers: Callable[[], Observers], *, exactly: bool) -> tuple[State, int] | None:
        """Return a state to resume from and the index of its next output, or None. Checkpoints are tried first.

        A checkpoint is exact, but a snapshot is rounded. So no snapshot is used with `exactly`, which is for a run that
        must reproduce the particles of its stored haloes, nor by a run whose observers have not seen the way there.
        """
        needed = next((index for index in self.missing if index >= self.by_lpt), len(self.outputs) - 1)
        if saved := load_checkpoint(self.comm, self.out, self.outputs, needed, new_observers):
            state, first, self.observers = saved
            return state, first
        if self.observers:
            return None
        for index, latest in reversed(list(enumerate(self.kept[:needed]))):
            if latest and index >= self.by_lpt and not exactly:  # one by LPT lacks the lattice correction
                log.info("resuming from %s, which is in single precision", latest.path)
                return State.at_start(read_particles(self.comm, latest)[0], latest.header.a), index + 1
        return None

    def step_through(self, simulation: Simulation, first: int) -> None:
        last = cast(int, self.last)
        now, end = self.world.redshift(math.exp(simulation.state.time)), self.outputs[last].redshift
        with progress(1 / (1 + now), 1 / (1 + end), self.out / PROGRESS if self.comm.rank == 0 else None) as update:
            for index in range(first, last + 1):
                header = at_redshift(self.world.header, self.world.tables, self.outputs[index].redshift)
                for a in simulation.steps_to(header.a):
                    update(1 / (1 + self.world.redshift(a)))
                    at_output = simulation.state.time == math.log(header.a)
                    # After the last snapshot has been written, there is nothing left to lose.
                    if not (at_output and index == last) or self._is_in_memory(self.outputs[index]) or self.observers:
                        self._pause(simulation.state, index, at_output)
                self._tell_observers(index)
                if index in self.missing:
                    self._deliver(self.outputs[index], header, simulation.state.particles)

    def finish(self) -> None:
        if self.summary:
            self._write_record({AWAITS_DROP: True} if self.in_memory else {})
        remove_checkpoints(self.out)
        remove_working_folders(self.out)
        (self.out / PROGRESS).unlink(missing_ok=True)

    def _write_record(self, flags: dict[str, Any]) -> None:
        files = [file for output in self.outputs for file in files_named(output.path)]
        dropped = self.dropped | self.restored - {whole_name(file.name) for file in files}
        records.write_record(self.out, files, self.summary | flags | ({"dropped": sorted(dropped)} if dropped else {}))

    def _tell_observers(self, index: int) -> None:
        for observer in self.observers:
            with self.watch("observers"), self.policy.pausing():
                observer.at_snapshot(index)
                if index == len(self.outputs) - 1:
                    observer.finish()

    def _is_in_memory(self, output: Output) -> bool:
        return self.in_memory is not None and output.path.name in self.in_memory

    def _pause(self, state: State, heading_for: int, at_output: bool) -> None:
        """Write a checkpoint if one is due, and stop the run if a signal or the time limit asks for that.

        An output that is written always gets a checkpoint, so that no resume goes back to before it. At an output in
        memory a checkpoint costs more than the spared snapshot, so it is made only if it guards far more time than it
        takes.
        """
        output = self.outputs[heading_for]
        ahead = self.in_memory.seconds(output.path.name) if at_output and self.in_memory else 0.0
        due = self.policy.due(self.comm, len(state.particles), ahead)
        if due.checkpoint or (at_output and (due.is_cheap or not self._is_in_memory(output))):
            with self.watch("write"), self.policy.saving():
                save_checkpoint(self.comm, self.out, state, self.outputs, heading_for, self.observers)
        if due.stop:
            reached = self.world.redshift(math.exp(state.time))
            raise GinkakuError(f"stopped {due.stop} at z = {reached:.4g}: run again to go on from there")

    def _deliver(self, output: Output, header: Header, particles: Particles) -> None:
        """Make the products of an output in memory, or else write its snapshot."""
        comm, tables, name, in_memory = self.comm, self.world.tables, output.path.name, self.in_memory
        if in_memory and name in in_memory:
            theory = LinearTheory.from_tables(tables, header.a) if tables else None
            data = partial(
                SnapshotData.from_simulation, comm, output.path, header, particles, output.provenance, theory
            )
            with self.watch("products"), self.policy.pausing():
                is_done = in_memory.make(name, data, keeps_earlier=name in self.restored)
            if is_done:
                self.dropped.add(name)
                record = from_root(comm, lambda: records.read_json(self.out / RECORD)) or {}
                if not self.restored or record.get("unfinished"):  # the record of an ended run must go on saying so
                    from_root(comm, lambda: self._write_record({"unfinished": True, "ranks": comm.size}))
        if name not in self.dropped:
            with self.watch("write"):
                extras = theory_to_store(tables, header.a)
                write_snapshot(comm, output.path, header, particles, output.provenance, extras=extras)
            log.info("wrote %s at z = %g", output.path, output.redshift)
        if in_memory:
            from_root(comm, in_memory.forget_tries)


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
