"""The course of one simulation from output to output: resuming, checkpoints, snapshots, products and observers."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from ginkaku.base.errors import GinkakuError
from ginkaku.compute.comm import Comm
from ginkaku.compute.messages import from_root
from ginkaku.compute.stopwatch import Stopwatch
from ginkaku.cosmology.tables import Tables
from ginkaku.dynamics.observing import Moment
from ginkaku.dynamics.simulation import Simulation
from ginkaku.dynamics.state import State
from ginkaku.files import records
from ginkaku.files.names import AWAITS_DROP, PROGRESS, RECORD, whole_name
from ginkaku.files.snapshot_files import files_named
from ginkaku.files.snapshot_headers import Header, SnapshotFile
from ginkaku.files.snapshots import read_particles, write_snapshot
from ginkaku.initial.settings import InitialSettings
from ginkaku.pipeline.linear_theory import LinearTheory, theory_to_store
from ginkaku.pipeline.observer import RunObserver
from ginkaku.pipeline.snapshot_data import SnapshotData
from ginkaku.pipeline.universe import World, at_redshift
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.particles import BOX, Particles
from ginkaku.stages.checkpoints import Observers, load_checkpoint, remove_checkpoints, save_checkpoint
from ginkaku.stages.in_memory import InMemoryProducts
from ginkaku.stages.interruptions import CheckpointPolicy
from ginkaku.stages.observers import remove_working_folders
from ginkaku.stages.outputs import Output
from ginkaku.stages.progress import progress

log = logging.getLogger(__name__)

_LPT_STRETCH = 0.07  # in ln a, over which straight paths give the displacements to 0.1%


@dataclass
class Course:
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
    own_start: Path | None  # the user's white noise or linear field
    observers: Sequence[RunObserver] = ()  # those that have files left to write

    @property
    def last(self) -> int | None:
        """The index of the last output that the run has to reach, if there is one."""
        return len(self.outputs) - 1 if self.observers else max(self.missing, default=None)

    def write_by_lpt(self, settings: InitialSettings) -> None:
        tables = cast(Tables, self.world.tables)
        if self.by_lpt == len(self.outputs):
            self.observe_by_lpt(settings, math.inf)
        for index in range(self.by_lpt):
            self._tell_observers(index)
        for output in (self.outputs[index] for index in self.missing if index < self.by_lpt):
            header = at_redshift(self.world.header, tables, output.redshift)
            self._deliver(output, header, self._lpt_particles(settings, header.a))

    def observe_by_lpt(self, settings: InitialSettings, start: float) -> None:
        """Show the observers their times before the start. One set of particles serves for a short stretch of time."""
        universe = self.world.universe
        for observer in self.observers:
            while observer.next_time < start:
                times = [
                    when
                    for when in observer.times[observer.seen :]
                    if when < min(observer.next_time + _LPT_STRETCH, start)
                ]
                middle = (times[0] + times[-1]) / 2
                with self.watch("observers"), self.policy.pausing():
                    particles = self._lpt_particles(settings, math.exp(middle))
                    for when in times:
                        observer.observe(
                            Moment(when, particles, float(universe.expansion.drift(middle, when)) * BOX / universe.box)
                        )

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

    def _lpt_particles(self, settings: InitialSettings, a: float) -> Particles:
        from ginkaku.stages.initial import lpt_particles  # which loads much of SciPy

        fft = SlabFFT(self.comm, settings.particles, np.float64)
        return lpt_particles(fft, cast(Tables, self.world.tables), settings, a, own_start=self.own_start)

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
