"""The catalogue keys that come from a product's settings, and from the settings of its inputs."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pandas as pd

from ginkaku.base.digests import SHORT, canonical_json, is_analysis
from ginkaku.campaign.kinds import BY_OUTPUT

_OF_CURVES = {key for kind in BY_OUTPUT.values() for key in kind.curve_settings}

Row = Mapping[str, Any]  # of the index


def is_own(row: Row) -> bool:
    """Tell whether a product comes from a user's analysis."""
    return is_analysis(row.get("settings", {}))


def has_keys(kind: str, settings: Mapping[str, Any]) -> bool:
    """Tell whether a file's settings are keys in the catalogue. Other kinds' settings follow from their runs."""
    return is_analysis(settings) or (kind in BY_OUTPUT and not BY_OUTPUT[kind].is_always_made)


class AnalysisKeys:
    def __init__(self, rows: Sequence[Row], taken: Collection[str] = ()) -> None:
        """Index the rows by digest. `taken` has the names of the catalogue's other keys."""
        self._rows, self._taken = rows, taken
        self._by_digest = {row["digest"]: row for row in rows}

    def of_kind(self, kind: str) -> tuple[pd.DataFrame, list[str]]:
        """Return a table of each product's path and settings, and the names of the settings that differ."""
        rows = [row for row in self._rows if row["kind"] == kind]
        settings = [self._settings(row) for row in rows]
        differing = []
        for key in dict.fromkeys(key for own in settings for key in own):
            # A product whose haloes have been deleted says nothing of their settings.
            known = [(row, own[key]) for row, own in zip(rows, settings, strict=True) if key in own]
            is_left_out = len(known) < len(rows) and any(key in _arguments(row) for row, _ in known)
            is_thinned = key == "matter" and any(value == "subsample" for _, value in known)  # must not pass unseen
            if is_left_out or is_thinned or _changes_results(key, known):
                differing.append(key)
        table = pd.DataFrame([{key: _as_cell(value) for key, value in own.items()} for own in settings])
        return table.assign(path=[row["path"] for row in rows]), differing

    def _settings(self, row: Row) -> dict[str, Any]:
        if not has_keys(row["kind"], row.get("settings", {})):
            return {}
        settings: dict[str, Any] = {}
        for digest in row["inputs"].values():
            if digest in self._by_digest:
                settings |= self._settings(self._by_digest[digest])
        kind, own = row["kind"], dict(row["settings"])
        if is_own(row):
            arguments = own.pop("settings", {})
            taken = {*self._taken, *settings, *row["columns"], *_OF_CURVES}
            own = {f"{kind}_{key}": value[:SHORT] if key == "source" else value for key, value in own.items()}
            own |= {f"{kind}_{key}" if key in taken else key: _as_text(value) for key, value in arguments.items()}
            return settings | own
        names, own = BY_OUTPUT[kind].key_names, BY_OUTPUT[kind].settings_class.implied() | own
        return settings | {names.get(key, key): value for key, value in own.items()}


def _changes_results(key: str, known: list[tuple[Row, Any]]) -> bool:
    """Tell whether a setting differs between products in a way that changes their results.

    Some settings only choose which curves a product has. Such a setting counts only if one snapshot has two values of
    it, or if one sample name has two definitions.
    """
    if key not in _OF_CURVES:
        return len({_as_cell(value) for _, value in known}) > 1
    snapshots = [tuple(map(row.get, ("cosmology", "box", "run", "redshift"))) for row, _ in known]
    with_values = {(snapshot, _as_cell(value)) for snapshot, (_, value) in zip(snapshots, known, strict=True)}
    if len(with_values) > len(set(snapshots)):
        return True
    senses = {
        (name, _as_cell(sample)) for _, value in known if isinstance(value, dict) for name, sample in value.items()
    }
    return len(senses) > len({name for name, _ in senses})


def _arguments(row: Row) -> list[str]:
    """Return the arguments of a user's function, each both with and without the analysis's name as a prefix."""
    return [name for key in row["settings"].get("settings", ()) for name in (key, f"{row['kind']}_{key}")]


def _as_text(argument: Any) -> Any:
    return canonical_json(argument) if isinstance(argument, list | dict) else argument


def _as_cell(value: Any) -> Any:
    if isinstance(value, list):
        cells = [_as_cell(each) for each in value]
        separator = ", " if any(isinstance(each, list) for each in value) else " "
        return separator.join(each if isinstance(each, str) else f"{each:.10g}" for each in cells)
    if isinstance(value, dict):
        named = (f"{key}={_as_cell(each)}" for key, each in value.items() if each is not None)
        return f"({', '.join(named)})"
    return value
