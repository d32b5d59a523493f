"""The stage that evolves initial conditions to a list of snapshots."""

import logging
import math
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np
from mpi4py import MPI

from ginkaku.base.errors import GinkakuError
from ginkaku.compute import launch, memory, messages, threads
from ginkaku.compute.messages import from_root
from ginkaku.compute.stopwatch import Stopwatch
from ginkaku.cosmology.tables import Tables, read_tables
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.dynamics.simulation import Simulation, force_law
from ginkaku.dynamics.state import State
from ginkaku.files import records
from ginkaku.files.locks import sole_writer
from ginkaku.files.names import PROGRESS, RECORD
from ginkaku.files.orders import Job
from ginkaku.files.snapshot_files import files_named
from ginkaku.files.snapshot_headers import NOTHING_GIVEN, Header, Snapshot
from ginkaku.files.snapshot_settings import GivenHeader
from ginkaku.files.snapshots import open_on_ranks, read_particles, write_snapshot
from ginkaku.initial.settings import InitialSettings
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.particles import Particles
from ginkaku.stages.carried import to_carry
from ginkaku.stages.checkpoints import load_checkpoint, outputs_passed, remove_checkpoints, save_checkpoint
from ginkaku.stages.initial import lpt_particles
from ginkaku.stages.interruptions import CheckpointPolicy, Timing, watching
from ginkaku.stages.outputs import Output, already_written, lineage, plan_outputs
from ginkaku.stages.progress import progress
from ginkaku.stages.universe import World, at_redshift, own_tables
from ginkaku.stages.velocities import check_velocities

log = logging.getLogger(__name__)


def run(job: Job) -> None:
    redshifts, accuracy = job.settings["redshifts"], Accuracy.parse(job.settings["accuracy"])
    initial, tables = job.sources["initial"], job.sources["tables"]
    timing = Timing(job.order.options["checkpoint_minutes"], job.minutes)
    evolve(
        job.comm,
        initial,
        job.out.parent,
        redshifts,
        accuracy,
        tables,
        job.labels,
        timing,
        restore=job.order.options.get("restore", ()),
    )


def evolve(
    comm: MPI.Comm,
    initial: Path,
    out: Path,
    redshifts: Sequence[float],
    accuracy: Accuracy,
    tables_path: Path | None = None,
    labels: dict[str, Any] | None = None,
    timing: Timing | None = None,
    given: GivenHeader = NOTHING_GIVEN,
    restore: Sequence[str] = (),
) -> None:
    """Write a snapshot at each of the falling `redshifts`, and a record. Whole snapshots in `out` are kept.

    Those that were dropped on purpose are not written again, unless `restore` names them.
    """
    with ExitStack() as stack:
        watch, started, policy = Stopwatch(), time.perf_counter(), stack.enter_context(watching(timing or Timing()))
        messages.traffic.bytes = messages.traffic.messages = 0
        tables = from_root(comm, lambda: read_tables(tables_path)) if tables_path else None
        source = open_on_ranks(comm, initial, given, tables[0].h if tables else None)
        tables = tables or from_root(comm, lambda: own_tables(source))
        by_lpt, settings = _outputs_by_lpt(source, tables, redshifts)
        world = World.around(comm, source, tables, last=redshifts[-1])
        law = force_law(accuracy, world.universe.box, world.universe.Omega_cb, source.header.count)
        world.universe.boost(law.wavenumber_range, source.header.a)  # fail now, before anything is written
        if source.provenance:  # ours say what they are, so a resume need not read them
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
        dropped = from_root(comm, lambda: (records.read_json(out / RECORD) or {}).get("dropped", []))
        is_restoring, dropped = bool(set(dropped) & set(restore)), [name for name in dropped if name not in restore]
        passed = from_root(comm, lambda: outputs_passed(out))
        kept = [already_written(comm, output, read=index >= passed) for index, output in enumerate(outputs)]
        missing = [index for index, output in enumerate(outputs) if not (kept[index] or output.path.name in dropped)]
        current = _Run(comm, out, outputs, kept, missing, by_lpt, world, watch, policy)
        summary |= {"dropped": dropped} if dropped else {}
        if settings:
            current.write_by_lpt(settings)
        if missing and missing[-1] < by_lpt:
            summary |= {"ranks": comm.size}
        elif missing:
            with watch("read"):
                resumed = current.resume(exactly=is_restoring)
                if resumed is None and particles is None:
                    particles = read_particles(comm, source)[0]
                state, first = resumed or (State.at_start(cast(Particles, particles), source.header.a), by_lpt)
            del particles, resumed
            summary["from_redshift"] = round(world.redshift(math.exp(state.time)), 9)
            log.info(
                "%d particles in %g Mpc/h from z = %g, mesh %d^3, %s accuracy, %s",
                *(law.count, law.box, summary["from_redshift"], law.mesh, accuracy.preset, launch.describe(comm)),
            )
            simulation = Simulation(comm, state, world.universe, accuracy, watch)
            current.step_through(simulation, first)
            summary |= _cost(comm, simulation, watch, time.perf_counter() - started)
        elif not is_restoring and from_root(comm, lambda: records.is_whole(out)):
            log.info("nothing to do: %s has all the snapshots", out)
            summary = {}
        from_root(comm, lambda: current.finish(summary))


def _outputs_by_lpt(
    source: Snapshot, tables: tuple[Tables, str] | None, redshifts: Sequence[float]
) -> tuple[int, InitialSettings | None]:
    """Count the outputs that LPT gives, and return the settings for it.

    Our rule for the start takes no notice of the outputs, so that an early one cannot spoil the later ones.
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
    comm: MPI.Comm
    out: Path
    outputs: list[Output]
    kept: list[Snapshot | None]  # of each output, if an earlier try left it whole
    missing: list[int]  # the outputs to write: those that are neither kept nor dropped on purpose
    by_lpt: int  # how many outputs come before the start
    world: World
    watch: Stopwatch
    policy: CheckpointPolicy

    def write_by_lpt(self, settings: InitialSettings) -> None:
        tables = cast(Tables, self.world.tables)
        for output in (self.outputs[index] for index in self.missing if index < self.by_lpt):
            header, fft = (
                at_redshift(self.world.header, tables, output.redshift),
                SlabFFT(self.comm, settings.particles, np.float64),
            )
            with self.watch("write"):
                self._write(output, header, lpt_particles(fft, tables, settings, header.a))

    def resume(self, *, exactly: bool) -> tuple[State, int] | None:
        """A state to go on from, and the first output ahead of it. A checkpoint is exact, so it comes first.

        A snapshot is not, and so is of no use to a run that must give the particles of its stored haloes again.
        """
        needed = next(index for index in self.missing if index >= self.by_lpt)
        if saved := load_checkpoint(self.comm, self.out, self.outputs, needed):
            return saved
        for index, latest in reversed(list(enumerate(self.kept[:needed]))):
            if latest and index >= self.by_lpt and not exactly:  # one by LPT lacks the lattice correction
                log.info("resuming from %s, which is in single precision", latest.path)
                return State.at_start(read_particles(self.comm, latest)[0], latest.header.a), index + 1
        return None

    def step_through(self, simulation: Simulation, first: int) -> None:
        last = self.missing[-1]
        now, end = self.world.redshift(math.exp(simulation.state.time)), self.outputs[last].redshift
        with progress(1 / (1 + now), 1 / (1 + end), self.out / PROGRESS if self.comm.rank == 0 else None) as update:
            for index in range(first, last + 1):
                header = at_redshift(self.world.header, self.world.tables, self.outputs[index].redshift)
                for a in simulation.steps_to(header.a):
                    update(1 / (1 + self.world.redshift(a)))
                    # One at each output saves going back to before it. After the last there is nothing left to lose.
                    at_output = simulation.state.time == math.log(header.a)
                    if not (at_output and index == last):
                        self._pause(simulation.state, index, at_output)
                if index in self.missing:
                    with self.watch("write"):
                        self._write(self.outputs[index], header, simulation.state.particles)

    def finish(self, summary: dict[str, Any]) -> None:
        if summary:
            records.write_record(
                self.out, [file for output in self.outputs for file in files_named(output.path)], summary
            )
        remove_checkpoints(self.out)
        (self.out / PROGRESS).unlink(missing_ok=True)

    def _pause(self, state: State, heading_for: int, at_output: bool) -> None:
        due = self.policy.due(self.comm, len(state.particles))
        if due.checkpoint or at_output:
            with self.watch("write"), self.policy.saving():
                save_checkpoint(self.comm, self.out, state, self.outputs, heading_for)
        if due.stop:
            reached = self.world.redshift(math.exp(state.time))
            raise GinkakuError(f"stopped {due.stop} at z = {reached:.4g}: run again to go on from there")

    def _write(self, output: Output, header: Header, particles: Particles) -> None:
        extras = to_carry(self.world.tables, header.a)
        write_snapshot(self.comm, output.path, header, particles, output.provenance, extras=extras)
        log.info("wrote %s at z = %g", output.path, output.redshift)


def _cost(comm: MPI.Comm, simulation: Simulation, watch: Stopwatch, seconds: float) -> dict[str, Any]:
    """What the run took. Each phase includes the wait for slower ranks."""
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
