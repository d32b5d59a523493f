"""The sections of the benchmark. Each gives a table, and runs one thing at a time so that ratios within it are fair."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import pair_kernel
from benchmarks.cases import initial_conditions
from benchmarks.ours import Outcome, evolve, power_of
from benchmarks.processes import Cost
from benchmarks.spectra import percent_errors, worst

Peer = Callable[[Path, Path], tuple[Cost, Path]]  # from initial conditions and a folder to its cost and last snapshot


@dataclass
class Bench:
    folder: Path
    initial: Path
    presets: list[str]  # the first is the one that is studied in depth

    @cached_property
    def interpreter_bytes(self) -> int:
        """The peak memory of a run with next to no particles. Making it also fills the cache of compiled kernels."""
        tiny = initial_conditions(self.folder, 16, 2)
        for preset in reversed([self.presets[0], *self.presets]):
            outcome = evolve(tiny, self.folder / "tiny", preset)
        return outcome.total("peak_bytes")

    def run(self, name: str, preset: str | None = None, initial: Path | None = None, **layout: Any) -> Outcome:
        assert self.interpreter_bytes
        return evolve(initial or self.initial, self.folder / name, preset or self.presets[0], **layout)

    def bytes_a_particle(self, outcome: Outcome) -> float:
        above = outcome.total("peak_bytes") - outcome.record["ranks"] * self.interpreter_bytes
        return float(above / outcome.total("particles"))


def kernel(preset: str) -> pd.DataFrame:
    rates = {name: pair_kernel.interactions_a_second(preset, name) / 1e9 for name in ("single", "double")}
    return pd.DataFrame({"1e9 interactions/s": rates, "vector bits": pair_kernel.vector_bits()})


def codes(bench: Bench, peers: dict[str, Peer], reference: str) -> pd.DataFrame:
    """Ours and the peers on one core. P(k) is compared with that of our run with the accuracy `reference`."""
    ours = {preset: bench.run(preset, preset) for preset in bench.presets}
    results = {name: (outcome.cost, outcome.snapshot) for name, outcome in ours.items()}
    results |= {name: peer(bench.initial, bench.folder / name) for name, peer in peers.items()}
    best = power_of((ours.get(reference) or bench.run(reference, reference)).snapshot)
    columns = {}
    for name, (cost, snapshot) in results.items():
        columns[name] = {
            "CPU s": cost.cpu,
            f"CPU over {bench.presets[0]}": cost.cpu / results[bench.presets[0]][0].cpu,
            f"worst P(k) difference from {reference}, %": worst(percent_errors(power_of(snapshot), best)),
        }
    for name, outcome in ours.items():
        phases, forces = outcome.record["phase_seconds"], outcome.total("forces")
        columns[name] |= {
            "peak bytes a particle": bench.bytes_a_particle(outcome),
            "mesh steps": outcome.record["mesh_steps"],
            "forces a particle": forces / outcome.total("particles"),
            "interactions a force": outcome.total("interactions") / forces,
            "1e9 interactions/s in the walk": outcome.total("interactions") / phases["walk"] / 1e9,
            "s: start-up and the rest": outcome.cost.wall - sum(phases.values()),
        } | {f"s: {phase}": seconds for phase, seconds in phases.items()}
    return pd.DataFrame(columns)


def scaling(bench: Bench, rounds: int) -> pd.DataFrame:
    """Two cores on one run, against the two independent runs that show what the machine can give.

    A machine's speed drifts, so the layouts take turns, and each is compared with the others of its round.
    """
    layouts = {"1 core": {}, "2 ranks": {"ranks": 2}, "2 independent runs": {"copies": 2}, "2 threads": {"threads": 2}}
    for layout in layouts.values():  # several ranks or threads need kernels of their own
        bench.run("tiny", None, initial_conditions(bench.folder, 16, 2), **layout)
    wall = pd.DataFrame(
        {name: bench.run(name, None, None, **layout).cost.wall for name, layout in layouts.items()}
        for _ in range(rounds)
    )
    speed_up = wall.rdiv(wall["1 core"], axis="index") * [layout.get("copies", 1) for layout in layouts.values()]
    share = 100 * speed_up.div(speed_up["2 independent runs"], axis="index")
    medians = {"wall s": wall.median(), "speed-up": speed_up.median(), "% of independent": share.median()}
    return pd.DataFrame(medians | {"worst round": share.min(), "best round": share.max()})


def ranks(bench: Bench, counts: list[int]) -> pd.DataFrame:
    """More ranks than cores: nothing here is a timing."""
    outcomes = {count: bench.run(f"ranks-{count}", ranks=count) for count in (1, *counts)}
    spectra = {count: power_of(outcome.snapshot) for count, outcome in outcomes.items()}
    rows = {}
    for count, outcome in outcomes.items():
        by_rank, steps = outcome.record["by_rank"], outcome.record["mesh_steps"]
        rows[f"{count} ranks"] = {
            "worst P(k) difference from 1 rank, %": worst(percent_errors(spectra[count], spectra[1])),
            "largest rank's MB above the interpreter": (max(by_rank["peak_bytes"]) - bench.interpreter_bytes) / 1e6,
            "bytes sent a particle and mesh step": outcome.total("sent_bytes") / outcome.total("particles") / steps,
            "messages a rank and mesh step": outcome.total("sent_messages") / count / steps,
            "interactions, busiest rank over mean": max(by_rank["interactions"]) / np.mean(by_rank["interactions"]),
        }
    return pd.DataFrame(rows)


def sizes(bench: Bench, sides: list[int], spacing: float) -> pd.DataFrame:
    """Larger runs at one particle spacing, on one core."""
    rows = {}
    for side in sides:
        outcome = bench.run(f"size-{side}", initial=initial_conditions(bench.folder, side, spacing))
        stepping = sum(outcome.record["phase_seconds"].values())
        rows[f"{side}^3"] = {
            "CPU s": outcome.cost.cpu,
            "forces a particle": outcome.total("forces") / side**3,
            "interactions a force": outcome.total("interactions") / outcome.total("forces"),
            "ns a particle and force": 1e9 * outcome.cost.cpu / outcome.total("forces"),
            "the same without start-up": 1e9 * stepping / outcome.total("forces"),
            "peak bytes a particle": bench.bytes_a_particle(outcome),
        }
    return pd.DataFrame(rows)
