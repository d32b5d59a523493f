"""What a whole campaign takes, against another version of the code.

git worktree add ../first f51f7ac && python -m benchmarks.overhead ../first [--only small]

Each is started with `ginkaku run` on two cores, after one small campaign that fills the cache of kernels.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

_ROOT = Path(__file__).resolve().parents[1]
_SMALL = {
    "cosmologies": {"Nu1": {"omega_b": 0.02225, "omega_cdm": 0.1198, "ln10As": 3.094, "n_s": 0.9645, "h": 0.67}},
    "boxes": {"box": {"size": 32, "particles": 16}},
    "redshifts": [1, 0],
    "accuracy": "fiducial",
    "products": ["power", "halos", "shapes", "correlation"],
}


def _measure(code: Path, spec: Path) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic()
        command = [sys.executable, "-m", "ginkaku", "run", str(spec), "--cores", "2"]
        environment = os.environ | {"PYTHONPATH": str(code.resolve())}
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
        seconds, after = time.monotonic() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
        records = [json.loads(path.read_text()) for path in Path(folder).glob("results/*/runs/*/*/*/record.json")]
    return {
        "seconds": seconds,
        "CPU s": after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime,
        "simulating, CPU s": sum(record["seconds"] * record["ranks"] for record in records),
        "lines": len((done.stdout + done.stderr).splitlines()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("--only", choices=["small", "quickstart"])
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        specs = {"small": Path(scratch, "small.json"), "quickstart": Path(scratch, "quickstart.yaml")}
        quickstart = (_ROOT / "campaigns" / "quickstart.yaml").read_text()
        specs["quickstart"].write_text(quickstart + "accuracy: fiducial\n")  # which every release has
        specs["small"].write_text(json.dumps(_SMALL))
        versions = {"other": given.other, "this": _ROOT}
        for code in versions.values():
            _measure(code, specs["small"])
        for name in [given.only] if given.only else specs:
            table = pd.DataFrame({version: _measure(code, specs[name]) for version, code in versions.items()})
            print(table.assign(ratio=table["this"] / table["other"]).rename_axis(name).round(2), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
