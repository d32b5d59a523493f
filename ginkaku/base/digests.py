"""Digests: the identity of settings and of files."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

SHORT = 10  # hexadecimal digits of a digest that go into a path

# The number of the method by which each kind is made, if it is not 1. Raising a number corrects a result: products of
# that kind get new digests, and are made again where that takes no simulation. Add an entry to files/errata.py too.
_METHODS = {
    **dict.fromkeys(("tables", "linear", "power", "response", "correlation", "propagator", "clean_power"), 2),
    **dict.fromkeys(("halos", "mass_function", "scaling_relations", "halo_properties", "shapes", "alignments"), 2),
    **dict.fromkeys(("galaxies", "occupation", "multipoles", "correlation_multipoles", "projected"), 2),
    **dict.fromkeys(("alignment_power", "emulator"), 2),
}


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


def is_analysis(settings: Mapping[str, Any]) -> bool:
    """Tell whether these are the settings of a user's analysis, which may have the name of one of our products."""
    return "function" in settings and "source" in settings


def current_method(kind: str, settings: Mapping[str, Any]) -> int:
    """Return the number of the method by which this release makes a kind of file."""
    if kind == "tables" and "cosmology" not in settings:  # a user's own or a separate universe's, which need no CLASS
        return 1
    return 1 if is_analysis(settings) else _METHODS.get(kind, 1)


def identity(kind: str, settings: Mapping[str, Any], inputs: Mapping[str, str], method: int | None = None) -> str:
    """Return a product's digest, from its method, its settings and the digests of what it was made from."""
    method = method or current_method(kind, settings)
    return digest_of({"kind": kind, "method": method, "settings": dict(settings), "inputs": dict(inputs)})
