"""The cells of a table in a text file, however it is laid out. No line that looks like a row is lost in silence."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ginkaku.base.errors import GinkakuError
from ginkaku.files.text import read_text

_MOST_BYTES = 64 * 2**20
_MOST_ROWS = 200_000
_HEADER_WITHIN = 1000  # lines
_LONGEST_HEADER = 10_000  # characters
_SPACES = " "  # as a delimiter: any run of spaces and tabs
_DELIMITERS = (",", ";", "\t", _SPACES)
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|###+\s*[,;\t]|[A-Z][A-Z/0_]+[!?])")
_UNIT_OF_MASS = re.compile(r"\s*[\[(]eV[\])]")


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class Table:
    header: list[str]  # an index that has no heading has an empty one here
    header_line: int
    rows: list[Row] = field(default_factory=list)  # each with as many cells as the header
    warnings: list[str] = field(default_factory=list)


def is_number(cell: str) -> bool:
    return len(cell) < 100 and _NUMBER.fullmatch(cell) is not None


def read_delimited(path: Path, is_known: Callable[[str], bool], is_note: Callable[[str], bool]) -> Table:
    """The header is the line, in a comment or not, that has the most known headings."""
    text = read_text(path, _MOST_BYTES)
    if "\0" in text:
        raise GinkakuError(f"{path} is not a text file: save a spreadsheet as CSV")
    lines = [line.rstrip("\n") for line in itertools.islice(io.StringIO(text, newline=None), 2 * _MOST_ROWS)]
    if len(lines) == 2 * _MOST_ROWS:
        raise GinkakuError(f"{path} is too long: the limit is {_MOST_ROWS} rows")
    start, delimiter = _find_header(lines, is_known, path)
    table = Table(_headings(lines[start], delimiter), start + 1)
    for number, line in enumerate(lines, 1):
        comment = line.lstrip().startswith("#")
        if number > start + 1 and _SPREADSHEET_ERROR.match(line.lstrip()):
            raise GinkakuError(f"{path}, line {number}: {line.strip()[:12]!r} begins with a spreadsheet's error")
        if (comment or number <= start) and _looks_like_row(line, delimiter, table.header):
            place = "is commented out" if comment else "is above the header"
            table.warnings.append(f"{path}, line {number} looks like a row, but {place}, so it is left out")
    table.rows = list(_rows(lines, start + 1, delimiter, table.header, path))
    if _has_unnamed_index(table):
        table.header.insert(0, "")
    width = len(table.header)
    for number, cells in table.rows:
        if delimiter == _SPACES and is_note(table.header[-1]) and len(cells) >= width - 1:
            cells[width - 1 :] = [" ".join(cells[width - 1 :])]
        if any(cells[width:]) or any(table.header[len(cells) :]):
            raise GinkakuError(f"{path}, line {number}: there are {len(cells)} cells, but the header has {width}")
        cells[:] = (cells + [""] * width)[:width]
    return table


def _split(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([_prepared(line, delimiter)], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _prepared(line: str, delimiter: str) -> str:
    """Between spaces, a # begins a comment unless it is in quotes, or is a spreadsheet's error."""
    if delimiter != _SPACES:
        return line
    line = line.replace("\t", " ").strip()
    before, mark, after = line.partition(" #")
    is_comment = before.count('"') % 2 == 0 and not _SPREADSHEET_ERROR.match(mark.strip() + after)
    return before.strip() if is_comment else line


def _headings(line: str, delimiter: str) -> list[str]:
    bare = _UNIT_OF_MASS.sub("", re.sub(r"^\s*#+ *", "", line))
    return [re.sub(r"[$\\]", "", cell) for cell in _split(bare, delimiter)]


def _find_header(lines: list[str], is_known: Callable[[str], bool], path: Path) -> tuple[int, str]:
    """Of equals, one that is no comment comes first, and then the last comment before the rows."""
    best: tuple[tuple[int, bool, bool, int], int, str] | None = None
    for number, line in enumerate(lines[:_HEADER_WITHIN]):
        if len(line) > _LONGEST_HEADER:
            continue
        comment = line.lstrip().startswith("#")
        for delimiter in _DELIMITERS:
            cells = _headings(line, delimiter)
            known = sum(map(is_known, cells))
            if known == 0 or any(map(is_number, cells)):
                continue
            following = next(filter(_has_cells, itertools.islice(lines, number + 1, None)), line)
            fits = 0 <= len(_split(following, delimiter)) - len(cells) <= 1
            # A header with a name column that is no comment wins outright, whatever the comments above it list.
            named = not comment and "name" in map(str.lower, cells) and (delimiter != _SPACES or fits)
            rank = known + _LONGEST_HEADER * named, fits, not comment, number if comment else -number
            if best is None or rank > best[0]:
                best = rank, number, delimiter
            if named and len(cells) > 1 and delimiter != "\t":
                return number, delimiter
    if best is None:
        raise GinkakuError(f"{path} has no header: add a line that names the columns, such as Omega_m,Omega_b,h")
    return best[1:]


def _has_cells(line: str) -> bool:
    return bool(line.strip()) and not line.lstrip().startswith("#")


def _looks_like_row(line: str, delimiter: str, header: list[str]) -> bool:
    cells = _split(line.lstrip("# "), delimiter)
    numbers = sum(map(is_number, cells))
    return numbers > 0 and len(cells) >= len(header) and (delimiter != _SPACES or 2 * numbers >= len(header))


def _rows(lines: list[str], start: int, delimiter: str, header: list[str], path: Path) -> Iterator[Row]:
    """A cell in quotes may go on over several lines, as notes from a spreadsheet do."""
    numbers = [number for number in range(start, len(lines)) if _has_cells(lines[number])]
    fed = (_prepared(lines[number], delimiter) + "\n" for number in numbers)
    reader, used = csv.reader(fed, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            own, used = numbers[used : reader.line_num], reader.line_num
            for number in own[1:]:
                if _looks_like_row(lines[number].replace('"', ""), delimiter, header):
                    raise GinkakuError(
                        f"{path}, line {own[0] + 1}: a quote is not closed, and would take in line {number + 1}"
                    )
            if any(cells := [cell.strip() for cell in cells]):
                yield Row(own[0] + 1, cells)
    except csv.Error as error:
        raise GinkakuError(f"{path}, line {numbers[used] + 1}: {error}; a quote is probably not closed") from None


def _has_unnamed_index(table: Table) -> bool:
    """As pandas and R write one between spaces: every row has one cell more, and they count upwards."""
    if not table.rows or any(len(cells) != len(table.header) + 1 or not cells[-1] for _, cells in table.rows):
        return False
    first = [cells[0] for _, cells in table.rows]
    return all(re.fullmatch("[0-9]{1,9}", cell) for cell in first) and all(
        int(one) < int(other) for one, other in itertools.pairwise(first)
    )
