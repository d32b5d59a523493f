"""The cells of a table in a text file. No line that looks like a row is lost in silence."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ginkaku.base.errors import GinkakuError
from ginkaku.files.text import read_text

_MOST_BYTES = 64 * 2**20
_MOST_ROWS = 200_000
_HEADER_WITHIN = 1000  # lines
_SPACES = " "  # as a delimiter: any run of spaces and tabs
_DELIMITERS = (",", ";", "\t", _SPACES)
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?")
SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|(DIV/0|VALUE|REF|NUM|NULL|SPILL|CALC|ERROR)!)")


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class Table:
    """A table of text. The rows are as they were written, and need not have as many cells as the header."""

    header: list[str]
    header_line: int
    rows: list[Row]
    warnings: list[str]
    is_spaced: bool  # whether spaces separate the cells, so that a note of several words is several cells


def is_number(cell: str) -> bool:
    return len(cell) < 100 and _NUMBER.fullmatch(cell) is not None


def read_lines(path: Path) -> tuple[list[str], int]:
    """Return a table's lines, and how many are neither blank nor comments. Refuse a table over the limits unparsed."""
    text = read_text(path, _MOST_BYTES)
    if "\0" in text:
        raise GinkakuError(f"{path} is not a text file: save a spreadsheet as CSV")
    lines = [line.strip(" \n") for line in itertools.islice(io.StringIO(text, newline=None), 2 * _MOST_ROWS)]
    if (count := sum(map(_has_cells, lines))) > _MOST_ROWS + 1 or len(lines) == 2 * _MOST_ROWS:
        raise GinkakuError(f"{path} is too long: the limit is {_MOST_ROWS} rows")
    return lines, count


def read_two_columns(path: Path, meaning: str) -> list[list[float]]:
    """Read the rows of a file that has two numbers on each line. `meaning` names them in an error."""
    rows: list[list[float]] = []
    for number, line in enumerate(read_lines(path)[0], 1):
        if error := SPREADSHEET_ERROR.search(line):  # which would pass for a comment
            raise GinkakuError(f"{path}, line {number} has a spreadsheet's error, {error[0]}")
        cells = [cell.strip('"') for cell in re.split(r"[\s,;]+", line.partition("#")[0].strip(",; \t")) if cell]
        if cells and (rows or any(map(is_number, cells))):  # a heading may come first
            if len(cells) != 2 or not all(map(is_number, cells)):
                raise GinkakuError(f"{path}, line {number} should have two numbers with decimal points: {meaning}")
            rows.append([float(cell.lower().replace("d", "e")) for cell in cells])  # Fortran writes 1.0D+03
    return rows


def split_table(lines: list[str], path: Path, is_known: Callable[[str], bool]) -> Table:
    """Find the header by the headings that are known, and split the rows below it."""
    start, header, delimiter = _find_header(lines, is_known, path)
    numbers, warnings = [], []
    for number, line in enumerate(lines):
        if number > start and SPREADSHEET_ERROR.match(line):
            raise GinkakuError(f"{path}, line {number + 1}: {line[:12]!r} begins with a spreadsheet's error")
        if line == lines[start]:  # which comes again where files were joined
            continue
        if number > start and _has_cells(line):
            numbers.append(number)
        elif _looks_like_row(line, delimiter, header):
            why = "is above the header" if _has_cells(line) else "is commented out"
            warnings.append(f"{path}, line {number + 1} looks like a row, but {why}, so it is left out")
        elif numbers and len(words := _split(line.lstrip("# "), delimiter)) > 1 and all(map(is_known, words)):
            raise GinkakuError(f"{path}, line {number + 1} is a second header, unlike that of line {start + 1}")
    return Table(
        header, start + 1, list(_rows(lines, numbers, delimiter, header, path)), warnings, delimiter == _SPACES
    )


def _find_header(lines: list[str], is_known: Callable[[str], bool], path: Path) -> tuple[int, list[str], str]:
    """Return the number and headings of the header that best fits the first row below it, and the rows' delimiter."""
    found: list[tuple[int, int, list[str], str]] = []  # known headings, line, all headings, delimiter
    row = ""
    for number, line in enumerate(lines[:_HEADER_WITHIN]):
        if re.match(r"[A-Za-z_][\w^{}*()]* *= *\S", line) and (words := line.split("=")) and is_known(words[0].strip()):
            raise GinkakuError(
                f"{path} is a parameter file of CLASS or CAMB, and not a table. Copy its cosmological parameters into "
                f"the spec under their own names, as in cosmologies: {{mine: {{{words[0].strip()}: ..., ...}}}}"
            )
        splits = ((_split(line[:10_000].lstrip("# "), each), each) for each in _DELIMITERS)
        own = [
            (sum(map(is_known, cells)), number, cells, each) for cells, each in splits if not any(map(is_number, cells))
        ]
        own = [each for each in own if each[0]]
        if found and not own and _has_cells(line) and re.search(r"\d", line):
            row = line
            break
        found += own
    if not found:
        raise GinkakuError(f"{path} has no header: add a line that names the columns, such as Omega_m,Omega_b,h")
    choices = []
    for known, number, headings, own_delimiter in found:
        # A header in a comment need not have the delimiter of the rows.
        for delimiter in [own_delimiter] if _has_cells(lines[number]) else [own_delimiter, *_DELIMITERS]:
            cells = _split(row, delimiter)
            fits = len(cells) >= len(headings) - 1 and not any(map(is_number, cells[len(headings) + 1 :]))
            rank = _has_cells(lines[number]) and known > 1, fits, known, len(cells) == len(headings), number
            choices.append((rank, (number, headings, delimiter)))
    return max(choices, key=lambda choice: choice[0])[1]


def _has_cells(line: str) -> bool:
    return line.lstrip()[:1] not in ("", "#")


def _split(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([_prepared(line, delimiter)], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _prepared(line: str, delimiter: str) -> str:
    """Drop the comment that ends a line of spaced cells. A # in quotes or in a spreadsheet's error is no comment."""
    if delimiter != _SPACES:
        return line
    line = line.replace("\t", " ").strip()
    before, mark, after = line.partition(" #")
    is_comment = mark and before.count('"') % 2 == 0 and not SPREADSHEET_ERROR.match("#" + after)
    return before.strip() if is_comment else line


def _looks_like_row(line: str, delimiter: str, header: list[str]) -> bool:
    cells = _split(line.lstrip("# "), delimiter)
    numbers = sum(map(is_number, cells))
    if delimiter == _SPACES:  # where an empty note leaves no cell, and a sentence has many
        return numbers > 0 and len(cells) >= len(header) - 1 and 2 * numbers >= min(len(header), len(cells))
    return numbers > 0 and len(cells) >= len(header)


def _rows(lines: list[str], numbers: list[int], delimiter: str, header: list[str], path: Path) -> Iterator[Row]:
    """Yield the rows on the lines `numbers`. A cell in quotes may span several lines, as a spreadsheet's notes do."""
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
