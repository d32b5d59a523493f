"""Reading the text files that users write, and their YAML.

Every value comes back as the text that was typed, and is converted later by the key that it belongs to. Left to guess,
YAML and spreadsheets turn the name 695e0514 into infinity and round a 64-bit seed.
"""

import codecs
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml
from ruamel.yaml import YAML
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from yaml import AliasEvent, CollectionEndEvent, CollectionStartEvent

from ginkaku.base.errors import GinkakuError

_SPEC_BYTES = 2**20
_DEEPEST, _MOST_VALUES = 20, 10**6
_AS_PASTED = str.maketrans("\N{MINUS SIGN}\N{NO-BREAK SPACE}", "- ")  # from a paper or a web page


class _KeepText(SafeConstructor):
    """YAML's safe constructor, except that it guesses no types."""


class _Unquoted(str):
    """Text that YAML would have taken for a number or a truth value."""


def _keep(constructor: SafeConstructor, node: Any) -> str:
    return _Unquoted(constructor.construct_scalar(node))


_KeepText.add_constructor("tag:yaml.org,2002:timestamp", SafeConstructor.construct_scalar)
for _kind in ("bool", "int", "float"):
    _KeepText.add_constructor(f"tag:yaml.org,2002:{_kind}", _keep)


def with_types(given: Any) -> Any:
    """Convert unquoted text to the numbers and truth values that YAML sees, for a key with no declared type."""
    if isinstance(given, dict):
        return {key: with_types(value) for key, value in given.items()}
    if isinstance(given, list):
        return list(map(with_types, given))
    return YAML(typ="safe", pure=True).load(str(given)) if isinstance(given, _Unquoted) else given


def read_text(path: Path, most_bytes: int) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(most_bytes + 1)
    except OSError as error:
        raise GinkakuError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > most_bytes:
        raise GinkakuError(f"{path} is larger than the limit of {most_bytes // 2**20} MiB for such a file")
    # Keys, names and numbers are ASCII, so a Windows code page can only garble a comment.
    encoding = "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    return raw.decode(encoding, "replace").translate(_AS_PASTED)


def read_yaml(path: Path) -> Any:
    return parse_yaml(read_text(path, _SPEC_BYTES), str(path))


def parse_yaml(text: str, path: str) -> Any:
    """Parse YAML, and keep every value as text. `path` names its source in messages."""
    parser = YAML(typ="safe", pure=True)
    parser.Constructor = _KeepText
    try:
        _check_size(yaml.parse(text, yaml.CSafeLoader), path)  # libyaml reaches the end of a long file far sooner
        return parser.load(text)
    except (MarkedYAMLError, yaml.MarkedYAMLError) as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise GinkakuError(f"{path}{line}: {str(error.problem).partition(' with value')[0]}") from None
    except (YAMLError, yaml.YAMLError, RecursionError, TypeError, ValueError) as error:
        raise GinkakuError(f"{path} is not a YAML file: {str(error).splitlines()[0]}") from None


def _check_size(events: Iterable[Any], path: str) -> None:
    """Refuse YAML that is too deep or too large, before anything is built from it.

    An alias counts as all the values that it stands for, since a few aliases can make billions.
    """
    sizes: dict[str, int] = {}
    opened, count = [], 0
    for event in events:
        if isinstance(event, CollectionStartEvent):
            opened.append((event.anchor, count))
            sizes[event.anchor] = _MOST_VALUES  # while it is open, an alias of it would be endless
        elif isinstance(event, CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = count - before
        count += sizes.get(event.anchor, 1) if isinstance(event, AliasEvent) else 1
        if len(opened) > _DEEPEST or count > _MOST_VALUES:
            excess = (
                f"is nested over {_DEEPEST} deep"
                if len(opened) > _DEEPEST
                else f"expands to over {_MOST_VALUES} values"
            )
            raise GinkakuError(f"{path}, line {event.start_mark.line + 1}: the spec {excess}")
