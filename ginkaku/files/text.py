"""Reading the YAML and CSV files that users write.

Every value comes back as the text that was typed, and is converted later by the key that it belongs to. Left to guess,
YAML and spreadsheets turn the name 695e0514 into infinity and round a 64-bit seed.
"""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.events import AliasEvent, CollectionEndEvent, CollectionStartEvent

from ginkaku.base.errors import GinkakuError

_SPEC_BYTES, _TABLE_BYTES = 2**20, 64 * 2**20
_DEEPEST, _MOST_VALUES = 20, 10**6
_AS_PASTED = str.maketrans("\N{MINUS SIGN}\N{NO-BREAK SPACE}", "- ")  # from a paper or a web page
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")


class _KeepText(SafeConstructor):
    """YAML's safe constructor, except that it guesses no types."""


for _kind in ("bool", "int", "float", "timestamp"):
    _KeepText.add_constructor(f"tag:yaml.org,2002:{_kind}", SafeConstructor.construct_scalar)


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
    parser = YAML(typ="safe", pure=True)
    parser.Constructor = _KeepText
    try:
        text = read_text(path, _SPEC_BYTES)
        _check_size(YAML(typ="safe", pure=True).parse(text), path)
        return parser.load(text)
    except MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise GinkakuError(f"{path}{line}: {str(error.problem).partition(' with value')[0]}") from None
    except (YAMLError, RecursionError, TypeError, ValueError) as error:
        raise GinkakuError(f"{path} is not a YAML file: {str(error).splitlines()[0]}") from None


def _check_size(events: Iterable[Any], path: Path) -> None:
    """Before anything is built. An alias counts as all that it stands for, since a few of them can make billions."""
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


def read_named_rows(path: Path) -> dict[str, dict[str, str]]:
    """A CSV table by its `name` column, without its empty cells. Lines above the header are passed over."""
    lines = [line.rstrip("\r\n") for line in io.StringIO(read_text(path, _TABLE_BYTES), newline=None)]
    start, delimiter = _find_header(lines, path)
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    # Only `name` may be in any case: in the other columns, omega and Omega differ.
    header = ["name" if cell.strip().lower() == "name" else cell.strip() for cell in next(reader)]
    if repeated := [key for key in header if key and header.count(key) > 1]:
        raise GinkakuError(f"{path}, line {start + 1}: the column '{repeated[0]}' appears twice")
    rows: dict[str, dict[str, str]] = {}
    for row in _rows(reader, path, start):
        place, cells = f"{path}, line {start + reader.line_num}", [cell.strip() for cell in row]
        if not any(cells) or cells[0].startswith("#"):
            continue
        if any(cells[len(header) :]) or any(header[len(cells) :]):
            raise GinkakuError(f"{place}: there are {len(cells)} cells, but the header has {len(header)}")
        values = {key: cell for key, cell in zip(header, cells, strict=False) if cell}
        name = values.pop("name", "")
        if not name or name in rows:
            raise GinkakuError(f"{place}: " + (f"the name '{name}' appears twice" if name else "the name is missing"))
        rows[name] = {
            key: cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell for key, cell in values.items()
        }
    return rows


def _rows(reader: Any, path: Path, start: int) -> Iterator[list[str]]:
    line = start + reader.line_num
    try:
        for row in reader:
            yield row
            line = start + reader.line_num
    except csv.Error as error:
        raise GinkakuError(f"{path}, line {line + 1}: {error}; a quote is probably not closed") from None


def _find_header(lines: list[str], path: Path) -> tuple[int, str]:
    for number, line in enumerate(lines):
        for delimiter in ",;\t":
            if not line.startswith("#") and "name" in (cell.strip(' "').lower() for cell in line.split(delimiter)):
                return number, delimiter
    raise GinkakuError(f"{path} has no header with a 'name' column")
