"""Tables from outside programs. Each file's header gives its source."""

from pathlib import Path

import pandas as pd

_FOLDER = Path(__file__).resolve().parents[1] / "tests" / "data"


def reference(name: str) -> pd.DataFrame:
    return pd.read_csv(_FOLDER / f"{name}.csv", comment="#")
