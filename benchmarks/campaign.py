"""python -m benchmarks.campaign SPEC [--against CHECKOUT]: the CPU time of a whole campaign on one core, by stage.

git worktree add ../released e7e5a23 && make -C ../released install
python -m benchmarks.campaign benchmarks/design.yaml --against ../released

Two versions run at the same time on a core each, so that a drift of the machine's speed meets both. Each first runs
the spec with few particles, to fill its cache of kernels.
"""

import os
import re
import subprocess
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer
from typer import Option

_ROOT = Path(__file__).resolve().parents[1]


def _run(code: Path, spec: Path, folder: Path) -> dict[str, float]:
    folder.mkdir(parents=True)
    command = [str(code / ".venv/bin/python"), "-m", "ginkaku", "run", str(spec), "--cores", "1"]
    with (folder / "log.txt").open("w") as log:
        environment = os.environ | {"PYTHONPATH": str(code)}
        _, status, usage = os.wait4(
            subprocess.Popen(command, cwd=folder, env=environment, stderr=log, stdout=log).pid, 0
        )
    if status:
        raise SystemExit((folder / "log.txt").read_text())
    seconds: Counter[str] = Counter()
    for path in {path.stat().st_ino: path for path in folder.glob("results/*/logs/**/*.log")}.values():
        for stage, spent in re.findall(r"^(\w+) took ([\d.]+) s", path.read_text(), re.MULTILINE):
            seconds[stage] += float(spent)  # type: ignore[assignment]
    cpu = usage.ru_utime + usage.ru_stime
    return {**seconds, "start-ups and Snakemake": cpu - seconds.total(), "CPU s in all": cpu}


def _in_turn(spec: Path, folder: Path, version: tuple[str, Path]) -> dict[str, float]:
    return _run(version[1].resolve(), spec, folder / version[0])


def main(
    spec: Path,
    against: Annotated[Path | None, Option(help="A checkout of another version, with its .venv.")] = None,
    keep: Annotated[Path | None, Option(help="A new folder to work in, which is kept.")] = None,
) -> None:
    versions = {"this": _ROOT} | ({"other": against} if against else {})
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor() as pool:
        small = Path(scratch, spec.name)
        text = re.sub(r"size: [\d.]+, particles: \d+", "size: 96, particles: 24", spec.read_text())
        small.write_text(re.sub(r"(?ms)^emulators:.*", "", re.sub(r"(?m)(?<=^  count: )\d+", "2", text)))
        list(pool.map(partial(_in_turn, small, Path(scratch, "small")), versions.items()))
        found = pool.map(partial(_in_turn, spec.resolve(), keep or Path(scratch)), versions.items())
        table = pd.DataFrame(dict(zip(versions, found, strict=True)))
    print((table.assign(ratio=table["this"] / table["other"]) if against else table).round(2).to_string())


if __name__ == "__main__":
    typer.run(main)
