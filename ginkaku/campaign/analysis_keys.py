"""The settings of an analysis as keys of its products, with those of the products that it was made from."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ginkaku.base.digests import ACOUSTIC_SCALE

_OF_CORRELATIONS = ("correlation", "propagator", "clean_power")
ANALYSED = ("halos", "mass_function", "shapes", "alignments", *_OF_CORRELATIONS)
_RENAMED = {("halos", "softening"): "halo_softening", ("shapes", "min_particles"): "shape_min_particles"}

Row = Mapping[str, Any]  # of the index


class AnalysisKeys:
    def __init__(self, rows: Sequence[Row]) -> None:
        self._rows = rows
        self._by_digest = {row["digest"]: row for row in rows}

    def of_kind(self, kind: str) -> tuple[pd.DataFrame, list[str]]:
        """The settings of each product by its path, and those in which the products differ."""
        rows = [row for row in self._rows if row["kind"] == kind]
        settings = [self._settings(row) for row in rows]
        differing = []
        for key in dict.fromkeys(key for own in settings for key in own):
            # A product whose haloes have been deleted says nothing of their settings.
            known = [(row, own[key]) for row, own in zip(rows, settings, strict=True) if key in own]
            if _changes_results(key, known):
                differing.append(key)
        table = pd.DataFrame([{key: _as_cell(value) for key, value in own.items()} for own in settings])
        return table.assign(path=[row["path"] for row in rows]), differing

    def _settings(self, row: Row) -> dict[str, Any]:
        if row["kind"] not in ANALYSED:
            return {}
        settings: dict[str, Any] = {}
        for digest in row["inputs"].values():
            if digest in self._by_digest:
                settings |= self._settings(self._by_digest[digest])
        own = {_RENAMED.get((row["kind"], key), key): value for key, value in row["settings"].items()}
        return settings | {key: value for key, value in own.items() if key not in ACOUSTIC_SCALE.mark}


def _changes_results(key: str, known: list[tuple[Row, Any]]) -> bool:
    """Some settings only say which curves a product has. They matter if one snapshot has two, or a name two senses."""
    if key not in ("overdensities", "samples"):
        return len({_as_cell(value) for _, value in known}) > 1
    snapshots = [tuple(map(row.get, ("cosmology", "box", "run", "redshift"))) for row, _ in known]
    with_values = {(snapshot, _as_cell(value)) for snapshot, (_, value) in zip(snapshots, known, strict=True)}
    if len(with_values) > len(set(snapshots)):
        return True
    senses = {(name, _as_cell(sample)) for _, value in known if key == "samples" for name, sample in value.items()}
    return len(senses) > len({name for name, _ in senses})


def _as_cell(value: Any) -> Any:
    if isinstance(value, list):
        return " ".join(f"{each:.10g}" for each in value)
    if isinstance(value, dict):
        named = (f"{key}={_as_cell(each)}" for key, each in value.items() if each is not None)
        return f"({', '.join(named)})"
    return value
