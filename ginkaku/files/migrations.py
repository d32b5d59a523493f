"""Reading what earlier releases stored. This is the only module that knows how their formats differ from today's.

A migration happens in memory, when a file is read. No stored file is ever rewritten.

| format version | what it lacks |
|---|---|
| 1 | the method's number. The first release also wrote no seal, and one manifest that does not name its spec |
| 2 | the same. It is that of the head of a product in parts |
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.digests import current_method, identity
from ginkaku.base.units import for_astropy
from ginkaku.files.versions import MANIFEST_VERSION

# Before files stored their method, a correction for some cosmologies added one of these to a product's settings.
_MARKS = {
    "tables": {"gauge": "without dark energy", "neutrinos": "full hierarchy", "acoustic waves": "resolved"},
    "correlation": {"x_2": "bounded"},
}
_WITH_TRUST = (  # the kinds whose first method lacked `trusted` or `reason`
    *("linear", "power", "response", "correlation", "propagator", "clean_power"),
    *("mass_function", "scaling_relations", "alignments", "occupation"),
)

_IN_WORDS = {"mean density": "1", "Mpc/h for direction_correlation, radians for isotropy_phi, else 1": ""}

Read = Callable[[str], Array]  # gives the wanted rows of a stored column


class AddedColumn(NamedTuple):
    """A column that today's products have, and how to work it out from those that an earlier one stored."""

    unit: str
    values: Callable[[Read], Array]


def upgraded_provenance(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields of a stored provenance with today's names and meanings."""
    if "method" in stored:
        return dict(stored)
    kind, labels = stored["kind"], dict(stored["labels"])
    marks = _MARKS.get("correlation" if kind in ("propagator", "clean_power") else kind, {})
    settings = {key: value for key, value in stored["settings"].items() if marks.get(key, NotImplemented) != value}
    notes = dict(stored["notes"])
    if corrected := [key for key in stored["settings"] if key not in settings]:
        notes["corrected"] = corrected
    if "parameters" in labels:
        labels["parameters"] = run = _upgraded_run(labels["parameters"])
        if kind in ("halos", "subsample"):  # they now note how their run was made
            notes["history"] = {"cosmology": run} | ({"accuracy": "draft"} if run["accuracy"] == "draft" else {})
    return {**stored, "method": 1, "settings": settings, "labels": labels, "notes": notes}


def upgraded_unit(stored: str) -> str:
    """Return a unit as astropy reads it. Format versions 1 and 2 wrote `Mpc/h`, and described two units in words."""
    return _IN_WORDS.get(stored, for_astropy(stored))


def is_consistent_without_seal(stored: Mapping[str, Any]) -> bool:
    """Check a provenance of the first release by its digest, and by the redshift if its settings have one."""
    kind, settings = stored["kind"], stored["settings"]
    if kind != "part" and stored["digest"] != identity(kind, settings, stored["inputs"], method=1):
        return False
    if kind in ("snapshot", "linear"):
        own = settings["redshifts"][-1] if kind == "snapshot" else settings["redshift"]
        return bool(stored["labels"].get("redshift", own) == own)
    return True


def upgraded_manifest(stored: dict[str, Any]) -> dict[str, Any]:
    """Return a manifest with today's meanings. Its old `format_version` stays, to show that the spec is yet to run."""
    if stored["format_version"] == MANIFEST_VERSION or "runs" not in stored:
        return stored
    return stored | {"runs": list(map(_upgraded_run, stored["runs"]))}


def _upgraded_run(parameters: dict[str, Any]) -> dict[str, Any]:
    """Rename a run's `start` from `auto` to `paper`, since `auto` meant the paper's rule."""
    return parameters | {"start": "paper"} if parameters.get("start") == "auto" else parameters


def earlier_methods(kind: str, settings: Mapping[str, Any]) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield each method and settings from which an earlier release may have made a product's digest, newest first."""
    marks = list(_MARKS.get(kind, {}).items())
    for method in range(current_method(kind, settings) - 1, 0, -1):
        for count in range(len(marks) if method == 1 else 0, -1, -1):
            for some in itertools.combinations(marks, count):
                yield method, {**settings, **dict(some)}


def added_columns(kind: str, method: int, units: Mapping[str, str], stored: Sequence[str]) -> dict[str, AddedColumn]:
    """Return the columns that a product of an earlier method lacks. `stored` names the columns that it has."""
    if method > 1 or not stored:
        return {}
    added = {}
    if kind == "halos":
        added["v_rms"] = AddedColumn("km/s", lambda read: np.full(len(read("id")), np.nan))
    if kind in ("multipoles", "alignment_power"):  # they were not solved for the sampling of mu
        added |= {f"{name}_raw": AddedColumn(units[name], _copy_of(name)) for name in ("P0", "P2", "P4")}
    if kind in _WITH_TRUST:

        def trusted(read: Read) -> Array:
            if flags := [name for name in ("trusted", "resolved") if name in stored]:
                return read(flags[0])
            if "not_cleaned" in stored:  # which names a sample that its haloes cannot fill
                return ~np.char.startswith(read("not_cleaned"), b"too few")
            return np.ones(len(read(stored[0])), np.bool_)

        added["trusted"] = AddedColumn("1", trusted)
        added["reason"] = AddedColumn("1", lambda read: np.where(trusted(read), b"", b"by an earlier release's rule"))
    return {name: column for name, column in added.items() if name not in stored}


def _copy_of(name: str) -> Callable[[Read], Array]:
    return lambda read: read(name)
