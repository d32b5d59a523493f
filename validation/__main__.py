"""python -m validation: the tables and figures of docs/validation.md, from whichever campaigns have been run."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer
from matplotlib.figure import Figure

from ginkaku import Catalogue
from validation import clustering, mass_function

Check = Callable[[Catalogue], tuple[pd.DataFrame, Figure]]

_CHECKS: dict[str, tuple[str, Check]] = {  # the campaign that each needs
    "mass_function": ("nonlinear", mass_function.against_emulator),
    "halo_correlation": ("nonlinear", clustering.halos_against_emulator),
    "cleaning": ("cleaning", clustering.scatter),
}


def main(
    results: Annotated[Path, typer.Option(help="The folder that holds the campaigns' results.")] = Path("results"),
    figures: Annotated[Path, typer.Option(help="Where to write the figures.")] = Path("docs/figures"),
) -> None:
    figures.mkdir(parents=True, exist_ok=True)
    for name, (campaign, check) in _CHECKS.items():
        if not (results / campaign).is_dir():
            print(f"\n{name}: run campaigns/{campaign}.yaml first")
            continue
        table, figure = check(Catalogue(results / campaign))
        figure.savefig(figures / f"{name}.png", dpi=90)
        print(f"\n{name}\n{table.to_string(float_format='{:.4g}'.format)}")


if __name__ == "__main__":
    typer.run(main)
