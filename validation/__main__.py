"""python -m validation: the tables and figures of docs/validation.md, from whichever campaigns have been run."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer
from matplotlib.figure import Figure

from ginkaku import Catalogue, GinkakuError
from validation import (
    bispectra,
    clustering,
    control_variates,
    convergence,
    emulators,
    forecasts,
    galaxies,
    halo_clustering,
    light_cones,
    linear,
    mass_function,
    responses,
    spectra,
    trees,
    trust,
)

Check = Callable[..., tuple[pd.DataFrame, Figure]]

_CHECKS: dict[str, tuple[Check, list[str]]] = {  # with the campaigns whose catalogues each takes
    "linear": (linear.against_camb, ["wide"]),
    "nonlinear": (spectra.nonlinear, ["nonlinear"]),
    "neutrinos": (spectra.neutrinos, ["neutrinos"]),
    "dark_energy": (spectra.dark_energy, ["dark_energy"]),
    "responses": (responses.against_growth, ["separate_universe"]),
    "back_scaling": (spectra.back_scaling, ["back_scaling"]),
    "convergence": (convergence.settings, ["convergence"]),
    "resolution": (convergence.mass_function, ["resolution", "nonlinear"]),
    "trust": (trust.against_finer_runs, ["trust_check"]),
    "trust_volume": (trust.against_wider_boxes, ["trust_volume", "trust_check"]),
    "mass_function": (mass_function.against_emulator, ["nonlinear"]),
    "halo_correlation": (halo_clustering.against_emulator, ["lensing"]),
    "cleaning": (clustering.scatter, ["cleaning"]),
    "trees": (trees.against_fits, ["trees_check", "assembly_bias"]),
    "light_cones": (light_cones.against_theory, ["light_cone_check"]),
    "bispectra": (bispectra.against_theory, ["bispectrum_check"]),
    "control_variates": (control_variates.against_plain_means, ["control_variates"]),
    "emulator": (emulators.against_fresh, ["emulator", "emulator_two_levels", "emulator_fresh"]),
    "sample_noise": (emulators.other_phases, ["emulator", "emulator_fresh"]),
    "emulator_errors": (emulators.against_fresh_mean, ["emulator_errors"]),
    "other_emulators": (emulators.against_others, ["emulator"]),
    "galaxy_emulators": (galaxies.against_draws, ["galaxy_emulator", "galaxy_check"]),
    "galaxies_dark_emulator": (galaxies.against_dark_emulator, ["galaxy_check"]),
    "galaxy_fits": (galaxies.fits_of_mocks, ["galaxy_check"]),
    "galaxy_fits_moved": (partial(galaxies.fits_of_mocks, moves_truth=True), ["galaxy_check"]),
    "forecasts": (forecasts.against_linear_theory, ["forecast_check"]),
}
_SHARED_FOLDERS = {"emulator": "emulator", "emulator_two_levels": "emulator"}  # of specs that have one name


def main(
    results: Annotated[Path, typer.Option(help="The folder that holds the campaigns' results.")] = Path("results"),
    docs: Annotated[Path, typer.Option(help="The folder whose figures/ and validation.md are written.")] = Path("docs"),
) -> None:
    (docs / "figures").mkdir(parents=True, exist_ok=True)
    for name, (check, campaigns) in _CHECKS.items():
        catalogues = [catalogue for each in campaigns if (catalogue := _catalogue_of(results, each))]
        if len(catalogues) < len(campaigns) or not all(map(_has_ended, catalogues)):
            print(f"\n{name}: run {' and '.join(f'campaigns/{each}.yaml' for each in campaigns)} first")
            continue
        table, figure = check(*catalogues)
        figure.savefig(docs / "figures" / f"{name}.png", dpi=90)
        print(f"\n{name}\n{(text := _markdown(table))}")
        if (page := docs / "validation.md").exists():
            block = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
            page.write_text(block.sub(f"\n{text}\n\n", page.read_text(), count=1))


def _catalogue_of(results: Path, campaign: str) -> Catalogue | None:
    try:
        if campaign in _SHARED_FOLDERS:
            return Catalogue(results / _SHARED_FOLDERS[campaign], spec=campaign)
        return Catalogue(results / campaign)
    except GinkakuError:
        return None


def _has_ended(catalogue: Catalogue) -> bool:
    """A campaign's figures come after all that they show."""
    return bool(catalogue.runs["done"].all() and any(catalogue.folder.glob("figures/*")))


def _markdown(table: pd.DataFrame) -> str:
    def cell(value: Any, heading: str) -> str:
        if isinstance(value, str) or pd.isna(value):
            return value if isinstance(value, str) else ""
        if value == round(value) and abs(value) < 1e6:
            return f"{value:.0f}"
        return f"{value:+.2f}" if "%" in heading else f"{value:.4g}"

    lines = [["", *table.columns], ["---"] * (table.shape[1] + 1)]
    for name, row in table.iterrows():
        lines.append([cell(name, ""), *(cell(value, f"{name} {column}") for column, value in row.items())])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


if __name__ == "__main__":
    typer.run(main)
