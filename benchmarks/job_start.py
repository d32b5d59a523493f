"""What it takes to start a job, in an empty campaign and beside 44 finished runs of 11 snapshots in 2,000 parts.

python -m benchmarks.job_start [--parts 2000] [--rounds 5]

The job makes one linear spectrum. It is run as Slurm runs it, and inside Snakemake as a rule of a user's own is.
"""

import argparse
import json
import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks.processes import ginkaku, timed
from ginkaku.campaign.planning.plan import Plan
from ginkaku.files.records import write_record

_SPEC = {
    "name": "start",
    "cosmologies": {"A": {"omega_b": 0.022, "omega_cdm": 0.12, "ln10As": 3.0, "n_s": 0.96, "h": 0.7}},
    "boxes": {"box": {"size": 4000, "particles": 3000}},
    "redshifts": [step / 4 for step in range(11)],
    "products": ["snapshot"],
}
_OWN_RULE = '\n\nrule mine:\n    output: "mine.txt"\n    shell: "touch {output}"\n'


def _commands(folder: Path, runs: int, parts: int) -> dict[str, list[str]]:
    """Makes the campaign, with empty files for parts."""
    timed([ginkaku("init", folder)], folder.parent)
    spec, results = folder / "campaign.yaml", folder / "results" / "start"
    spec.write_text(json.dumps(_SPEC | {"realizations": runs + 1}))
    (folder / "Snakefile").write_text((folder / "Snakefile").read_text() + _OWN_RULE)
    plan = Plan(spec, results)
    for simulation in plan.of_kind("evolve")[:runs]:
        (results / simulation.folder).mkdir(parents=True)
        files = [(results / path).with_suffix(f".{part}.hdf5") for path in simulation.products for part in range(parts)]
        for file in files:
            file.touch()
        write_record(results / simulation.folder, files, {})
    for task in (first := [plan.of_kind(name)[0] for name in ("tables", "linear")]):
        task.order().write(results)
    tables, linear = (ginkaku("job", results, task.target) for task in first)
    timed([tables], folder)
    snakemake = [sys.executable, "-m", "snakemake"]
    as_on_a_node = ["--force", "--mode", "remote", "--cores", "1", "--nolock", "--no-hooks"]  # as the executor has it
    return {
        "one of our jobs": linear,
        "a job of a user's rule": [*snakemake, "mine", *as_on_a_node],
        "the controller's dry run": [*snakemake, "--profile", "cluster", "--dry-run", "--quiet"],
        "ginkaku status": ginkaku("status", spec),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", type=int, default=2000)
    parser.add_argument("--rounds", type=int, default=5)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folders = {runs: Path(scratch, str(runs)) for runs in (0, 44)}
        commands = {runs: _commands(folder, runs, given.parts) for runs, folder in folders.items()}
        print("median CPU seconds: empty, with 44 runs, and their ratio")
        for name in commands[0]:
            rounds = [
                [timed([commands[runs][name]], folders[runs]).cpu for runs in folders] for _ in range(given.rounds)
            ]
            empty, full = map(statistics.median, zip(*rounds, strict=True))
            print(f"{name:26} {empty:6.2f} {full:6.2f} {full / empty:6.2f}")


if __name__ == "__main__":
    main()
