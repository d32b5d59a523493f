"""Digests: the identity of settings and of files."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

SHORT = 10  # hexadecimal digits of a digest that go into a path

# Each kind's method has the number 1, unless it is here. Raise one only to correct a wrong result: every product of
# that kind, and all that follows it, is then made anew.
_METHODS: dict[str, int] = {}


class Correction(NamedTuple):
    """Of a result that was wrong for some cosmologies only. Its mark joins the settings of those products alone."""

    mark: dict[str, str]
    reason: str  # for `plan`


GAUGE = Correction(
    {"gauge": "without dark energy"},
    "with w < -1, the tables of an earlier release lay near a pole of the gauge term, so growth on large scales was "
    "wrong in them and in all that followed",
)
HEAVY_NEUTRINOS = Correction(
    {"neutrinos": "full hierarchy"},
    "where neutrinos are over 5% of matter, the linear spectra of an earlier release were off by about 1% or more",
)
BARYON_RICH = Correction(
    {"acoustic waves": "resolved"},
    "where baryons are over 40% of cb, an earlier release missed their acoustic waves by about 1% or more",
)
ACOUSTIC_SCALE = Correction(
    {"x_2": "bounded"},
    "where the acoustic peak is weak, an earlier release could put its model in the place of the measured correlation",
)


def canonical_json(value: Any) -> str:
    """JSON that does not depend on the order of keys."""
    return json.dumps(value, sort_keys=True, separators=(",", ":"), allow_nan=False)


def digest_of(value: Any) -> str:
    """SHA-256 of anything that JSON can hold."""
    return hashlib.sha256(canonical_json(value).encode()).hexdigest()


def file_digest(path: Path) -> str:
    """SHA-256 of a file's bytes."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def identity(kind: str, settings: Mapping[str, Any], inputs: Mapping[str, str]) -> str:
    """A product's digest, from the settings that determine it and the digests of what it was made from."""
    return digest_of(
        {"kind": kind, "method": _METHODS.get(kind, 1), "settings": dict(settings), "inputs": dict(inputs)}
    )
