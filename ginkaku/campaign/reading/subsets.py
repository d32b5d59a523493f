"""Copying a part of a campaign to a new folder, which opens as a catalogue."""

import shutil
from pathlib import Path
from typing import Any

import pandas as pd

from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import unknown
from ginkaku.campaign.reading.catalogue import Catalogue
from ginkaku.campaign.reading.selection import select
from ginkaku.files.atomic import clear_drafts, drafts_folder, write_errors
from ginkaku.files.names import MANIFEST, RECORD, parts_folder, whole_name
from ginkaku.files.records import write_json
from ginkaku.files.snapshot_files import files_named
from ginkaku.files.versions import MANIFEST_VERSION

_LARGE = ("snapshot", "initial")  # which `all` leaves out


def write_subset(out: Path, catalogue: Catalogue, kinds: list[str], selection: dict[str, Any]) -> None:
    """Copy whole products of some kinds, with the linear theory and the health checks of their runs."""
    if out.exists() and not (out.is_dir() and not any(out.iterdir())):
        raise GinkakuError(f"{out} exists: a part of a campaign is written only to a new folder")
    if out.resolve().is_relative_to(catalogue.folder.resolve()):
        raise GinkakuError(f"{out} lies within the campaign's results: choose a folder outside them")
    products, runs = _chosen(catalogue, kinds, selection)
    draft, manifest = drafts_folder(out.absolute()), catalogue._manifest
    clear_drafts(out.absolute())
    with write_errors(out):
        try:
            for path, kind in products.drop_duplicates("path")[["path", "kind"]].itertuples(index=False):
                _copy(catalogue.folder, draft, path, kind)
            names = set(runs[["cosmology", "box", "run"]].itertuples(index=False, name=None))
            cosmologies = set(products["cosmology"].dropna())
            content = {
                "format_version": MANIFEST_VERSION,
                "name": manifest.get("name", out.name),
                "digest": "",  # no spec has just these products
                "products": dict(zip(map(whole_name, products["path"]), products["digest"], strict=True)),
                "runs": [
                    row for row in manifest.get("runs", ()) if (row["cosmology"], row["box"], row["run"]) in names
                ],
                "cosmologies": {k: v for k, v in manifest.get("cosmologies", {}).items() if k in cosmologies},
                "aliases": [row for row in manifest.get("aliases", ()) if row["cosmology"] in cosmologies],
            }
            write_json(draft / MANIFEST, content)
            draft.replace(out)
        finally:
            clear_drafts(out.absolute())


def _chosen(catalogue: Catalogue, kinds: list[str], selection: dict[str, Any]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the products to copy, and their runs."""
    products, runs, present = catalogue.products, catalogue.runs, list(catalogue.products["kind"].unique())
    for kind in (kind for kind in kinds if kind not in (*present, "all")):
        raise GinkakuError(f"{catalogue.folder}: {unknown('kind', kind, [*present, 'all'])}")
    kinds = [*kinds, *(kind for kind in present if kind not in _LARGE and "all" in kinds)]
    chosen = products[products["kind"].isin([*kinds, "linear"])]
    for key, wanted in selection.items():
        if key == "redshift":
            chosen = pd.concat([select(chosen, "chosen", key, wanted), chosen[chosen["redshift"].isna()]])
        elif len(runs) and key in runs:
            runs = select(runs, "chosen", key, wanted)
        elif key != "cosmology":
            raise GinkakuError(f"a folder gets whole products: {unknown('key', key, ['redshift', *runs.columns])}")
    cosmologies = runs["cosmology"] if len(runs) else products["cosmology"].dropna()
    if "cosmology" in selection and not len(runs):
        cosmologies = select(products, "chosen", "cosmology", selection["cosmology"])["cosmology"]
    chosen = pd.concat([chosen, products[products["kind"].isin(["tables", "health"])]]).drop_duplicates()
    is_wanted = chosen["cosmology"].isna() | chosen["cosmology"].isin(cosmologies)
    is_wanted &= chosen["box"].isna() | chosen["box"].isin(runs["box"])
    return chosen[is_wanted & (chosen["run"].isna() | chosen["run"].isin(runs["run"]))], runs


def _copy(source: Path, target: Path, path: str, kind: str) -> None:
    """Copy a product with all its parts, and its run's record."""
    head, folder = source / path, (target / path).parent
    folder.mkdir(parents=True, exist_ok=True)
    for file in files_named(source / whole_name(path)) if kind in _LARGE else [head]:
        shutil.copyfile(file, folder / file.name)
    if parts_folder(head).is_dir():
        shutil.copytree(parts_folder(head), parts_folder(target / path))
    if (head.parent / RECORD).exists():
        shutil.copyfile(head.parent / RECORD, folder / RECORD)
