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
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|(DIV/0|VALUE|REF|NUM|NULL|SPILL|CALC|ERROR)!)")
_OUR_UNITS = re.compile(r"\s*[\[(](eV|km/s/Mpc|K)[\])]")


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
    """The header is the line before the rows, in a comment or not, that fits them and has the most known headings."""
    text = read_text(path, _MOST_BYTES)
    if "\0" in text:
        raise GinkakuError(f"{path} is not a text file: save a spreadsheet as CSV")
    lines = [line.rstrip("\n") for line in itertools.islice(io.StringIO(text, newline=None), 2 * _MOST_ROWS)]
    if len(lines) == 2 * _MOST_ROWS:
        raise GinkakuError(f"{path} is too long: the limit is {_MOST_ROWS} rows")
    start, header, delimiter = _find_header(lines, is_known, path)
    table, numbers = Table(header, start + 1), []
    for number, line in enumerate(lines):
        place = f"{path}, line {number + 1}"
        if number > start and _SPREADSHEET_ERROR.match(line.lstrip()):
            raise GinkakuError(f"{place}: {line.strip()[:12]!r} begins with a spreadsheet's error")
        if number == start or line.strip() == lines[start].strip():  # as in files that were joined
            continue
        if number > start and _has_cells(line):
            numbers.append(number)
        elif _looks_like_row(line, delimiter, header):
            why = "is above the header" if _has_cells(line) else "is commented out"
            table.warnings.append(f"{place} looks like a row, but {why}, so it is left out")
        elif numbers and not _has_cells(lines[start]) and _is_other_header(line, header, is_known):
            raise GinkakuError(f"{place} is a second header, which differs from that of line {start + 1}")
    table.rows = list(_rows(lines, numbers, delimiter, header, path))
    has_notes = delimiter == _SPACES and is_note(header[-1])
    if _has_unnamed_index(table, has_notes):
        table.header.insert(0, "")
    width = len(table.header)
    if has_notes and all(len(cells) >= width and is_number(cells[width - 1]) for _, cells in table.rows):
        has_notes = False  # a heading is missing, more likely than that every note begins with a number
    for number, cells in table.rows:
        if has_notes and len(cells) >= width - 1:
            cells[width - 1 :] = [" ".join(cells[width - 1 :])]
        if any(cells[width:]) or any(table.header[len(cells) :]):
            raise GinkakuError(
                f"{path}, line {number}: there are {len(cells)} cells, but the header has {width} (line {start + 1})"
            )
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
    bare = _OUR_UNITS.sub("", re.sub(r"^\s*#+ *", "", line))
    return [re.sub(r"[$\\]", "", cell) for cell in _split(bare, delimiter)]


def _find_header(lines: list[str], is_known: Callable[[str], bool], path: Path) -> tuple[int, list[str], str]:
    """Its place and headings, and the delimiter of the rows, which a header in a comment need not share."""
    candidates: list[_Candidate] = []
    for number, line in enumerate(lines[:_HEADER_WITHIN]):
        if len(line) > _LONGEST_HEADER:
            continue
        found = list(_candidates(lines, number, is_known))
        if named := [each for each in found if each.named]:
            candidates = named
            break
        if _has_cells(line) and not found and any(each.fits for each in candidates):
            break  # the rows have begun
        candidates += found
    if not candidates:
        raise GinkakuError(f"{path} has no header: add a line that names the columns, such as Omega_m,Omega_b,h")
    best = max(candidates, key=lambda each: (each.fits, each.known, _has_cells(lines[each.line]), each.line))
    return best.line, best.headings, best.delimiter


class _Candidate(NamedTuple):
    line: int
    headings: list[str]
    delimiter: str  # of the rows
    known: int  # of its headings
    fits: bool  # whether the next row has as many cells, or an index besides
    named: bool  # it is no comment and has a name column, which settles it


def _candidates(lines: list[str], number: int, is_known: Callable[[str], bool]) -> Iterator[_Candidate]:
    line = lines[number]
    for own in _DELIMITERS:
        headings = _headings(line, own)
        known = sum(map(is_known, headings))
        if known == 0 or any(map(is_number, headings)):
            continue
        row = next(filter(_has_cells, itertools.islice(lines, number + 1, None)), line)
        options = [own] if _has_cells(line) else [own, *_DELIMITERS]
        fitting = [each for each in options if _fits(_split(row, each), headings, each)]
        named = _has_cells(line) and "name" in map(str.lower, headings) and (own != _SPACES or bool(fitting))
        yield _Candidate(number, headings, (fitting or options)[0], known, bool(fitting), named)


def _fits(cells: list[str], headings: list[str], delimiter: str) -> bool:
    if delimiter == _SPACES and len(cells) > len(headings):  # notes of several words
        return not any(map(is_number, cells[len(headings) + 1 :]))
    return 0 <= len(cells) - len(headings) <= 1


def _is_other_header(line: str, header: list[str], is_known: Callable[[str], bool]) -> bool:
    options = (_headings(line, delimiter) for delimiter in _DELIMITERS)
    return any(len(cells) > 1 and cells != header and all(map(is_known, cells)) for cells in options)


def _has_cells(line: str) -> bool:
    return bool(line.strip()) and not line.lstrip().startswith("#")


def _looks_like_row(line: str, delimiter: str, header: list[str]) -> bool:
    cells = _split(line.lstrip("# "), delimiter)
    numbers = sum(map(is_number, cells))
    if delimiter == _SPACES:  # where an empty note leaves no cell, and a sentence has many
        return numbers > 0 and len(cells) >= len(header) - 1 and 2 * numbers >= min(len(header), len(cells))
    return numbers > 0 and len(cells) >= len(header)


def _rows(lines: list[str], numbers: list[int], delimiter: str, header: list[str], path: Path) -> Iterator[Row]:
    """From the lines of these numbers. A cell in quotes may go on over several, as a spreadsheet's notes do."""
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


def _has_unnamed_index(table: Table, has_notes: bool) -> bool:
    """As pandas and R write one: each row begins with a whole number or a word of its own that has no heading."""
    width, rows = len(table.header), [cells for _, cells in table.rows]
    if has_notes:  # then the cell that should begin them is still a value
        is_longer = all(len(cells) >= width and is_number(cells[width - 1]) for cells in rows)
    else:
        is_longer = all(len(cells) == width + 1 and cells[-1] for cells in rows)
    if not rows or not is_longer or len({cells[0] for cells in rows}) < len(rows):
        return False
    counts = all(re.fullmatch("[0-9]{1,9}", cells[0]) for cells in rows)
    if table.header[0].lower() == "name":
        return counts and not any(is_number(cells[1]) for cells in rows)
    return counts or not any(is_number(cells[0]) for cells in rows)
