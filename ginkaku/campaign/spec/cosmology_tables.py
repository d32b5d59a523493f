"""A table of cosmologies: what each of its columns means."""

import re
from collections import Counter
from collections.abc import Collection
from decimal import Decimal
from pathlib import Path

from ginkaku.base.errors import GinkakuError
from ginkaku.campaign.spec.columns import OTHER_KEYS, Column, Columns, is_scaled_amplitude, suggestion
from ginkaku.cosmology.vocabulary import FORM_OF, PRESETS
from ginkaku.files.delimited import Table, is_number, split_table

_NAMES = ("name", "root", "cosmology", "model", "label", "simulation", "sim", "id")  # in any case, and by preference
_NOTES = ("notes", "note", "comments", "comment", "description", "remarks", "reference", "source")
_INDEXES = ("", "unnamed: 0", "index")
_SEEDS = ("seed", "random_seed")
_OUR_WORDS = {"ppf", "fluid", "linear_response", "back_scaling", *PRESETS}


def read_cosmologies(
    lines: list[str], path: Path, given: Columns, run_keys: Collection[str]
) -> tuple[dict[str, dict[str, str]], list[str]]:
    """Return the table's entries by name, without their empty cells, and a list of warnings.

    `given` is the spec's `columns`, with None for a column to leave out. `run_keys` are keys that no row may set.
    """
    table = split_table(lines, path, lambda heading: heading in given or bool(_own_meaning(heading)))
    place = f"{path}, line {table.header_line}"
    for heading in given.keys() - set(table.header):
        raise GinkakuError(f"{path} has no column '{heading}', only {', '.join(table.header)}")
    if not table.rows:
        raise GinkakuError(f"{path} has no rows below its header, which is line {table.header_line}")
    _line_up(table, given, path)
    headings = {index: heading for index, heading in enumerate(table.header) if given.get(heading, True)}
    columns = {index: column for index, name in headings.items() if (column := given.get(name) or _own_meaning(name))}
    for heading, count in Counter(columns[at].key if at in columns else name for at, name in headings.items()).items():
        if heading and count > 1:
            raise GinkakuError(f"{place}: the column '{heading}' appears twice")
    names = _names(table, headings, columns)
    _check_unknown(table, headings, columns, run_keys, place)
    entries: dict[str, dict[str, str]] = {}
    for name, (line, cells) in zip(names, table.rows, strict=True):
        if not name or name in entries:
            problem = f"the name '{name}' appears twice" if name else "the name is missing"
            raise GinkakuError(f"{path}, line {line}: {problem}")
        if name.lower() in ("total", "sum") and line == table.rows[-1].line:
            raise GinkakuError(f"{path}, line {line}: '{name}' looks like a spreadsheet's total: delete or rename it")
        own = ((column, cells[index]) for index, column in columns.items() if cells[index])
        entries[name] = {column.key: _value(column, cell, f"{path}, line {line}") for column, cell in own}
    return entries, table.warnings


def _own_meaning(heading: str) -> Column | None:
    """Return what a heading means without `columns`. Case matters only for parameters, as omega and Omega differ."""
    if heading in FORM_OF or heading in OTHER_KEYS:
        return Column(key=heading)
    if heading.lower() in ("name", *_SEEDS):
        return Column(key="seed" if heading.lower() in _SEEDS else "name")
    return None


def _line_up(table: Table, given: Columns, path: Path) -> None:
    """Give every row as many cells as the header has, or say why that cannot be done."""
    header, rows, place = table.header, [row.cells for row in table.rows], f"{path}, line {table.header_line}"
    has_notes = table.is_spaced and header[-1].lower() in _NOTES
    values = len(header) - has_notes
    if all(len(cells) == len(header) - 1 for cells in rows) and not has_notes:
        first = header[0]
        if not (_own_meaning(first) or given.get(first)):
            if first not in given and not any(given.values()):
                raise GinkakuError(
                    f"{place}: the header has one word more than the rows have cells. If '{first}' names no column, "
                    f"delete it, or add to the spec: ignore_columns: ['{first}']"
                )
            table.warnings += [f"{place}: '{first}' is taken for a spare word of the header"] * (first not in given)
            del header[0]
    elif all(
        len(cells) > values and (is_number(cells[values]) if has_notes else len(cells) == values + 1 and cells[-1])
        for cells in rows
    ):
        # pandas and R write an index with no heading. It counts the rows, or names them.
        counts = all(re.fullmatch("[0-9]{1,9}", cells[0]) for cells in rows)
        names = header[0].lower() != "name" and not any(is_number(cells[0]) for cells in rows)
        if (counts or names) and len({cells[0] for cells in rows}) == len(rows):
            header.insert(0, "")
        else:
            has_notes = False  # a heading is missing, more likely than that every note begins with a number
    width = len(header)
    for line, cells in table.rows:
        if has_notes and len(cells) >= width - 1:
            cells[width - 1 :] = [" ".join(cells[width - 1 :])]
        if any(cells[width:]) or any(header[len(cells) :]):
            raise GinkakuError(
                f"{path}, line {line}: there are {len(cells)} cells, but the header has {width} "
                f"(line {table.header_line})"
            )
        cells[:] = (cells + [""] * width)[:width]


def _names(table: Table, headings: dict[int, str], columns: dict[int, Column]) -> list[str]:
    """Return the rows' names, numbering unnamed rows. Drop the name and index columns from `headings` and `columns`."""
    names = [f"row-{number:04d}" for number in range(len(table.rows))]
    if 0 in headings and headings[0].lower() in _INDEXES and 0 not in columns:
        first = [row.cells[0] for row in table.rows]
        if all(re.fullmatch("[0-9]{1,9}", cell) for cell in first):
            names = [f"row-{int(cell):04d}" for cell in first]
            del headings[0]
        elif all(cell and not is_number(cell) for cell in first):
            names = first
            del headings[0]
    places = {columns[index].key if index in columns else name.lower(): index for index, name in headings.items()}
    if heading := next((heading for heading in _NAMES if heading in places), None):
        names = [row.cells[places[heading]] for row in table.rows]
        if all(re.fullmatch(r"\d\.\d{9,}e\+0\d", name) for name in names):  # whole numbers from numpy.savetxt
            names = [f"{float(name):.10g}" for name in names]
        del headings[places[heading]]
        columns.pop(places[heading], None)
    return names


def _check_unknown(
    table: Table, headings: dict[int, str], columns: dict[int, Column], run_keys: Collection[str], place: str
) -> None:
    """Refuse, in one error, all numeric columns of unknown meaning. A column of words is taken for notes."""
    unknown = {}
    for index, heading in headings.items():
        cells = [row.cells[index] for row in table.rows if row.cells[index]]
        if not cells or (index not in columns and heading.lower() in (*_NOTES, *_NAMES, "index")):
            continue
        advice = f"To leave the column out, add to the spec: ignore_columns: ['{heading}']"
        if column := columns.get(index):
            if FORM_OF.get(column.key) == "A_s" and column.times == 1 and is_scaled_amplitude(cells[0]):
                unknown[heading] = cells[0]
        elif not heading:
            raise GinkakuError(f"{place}: column {index + 1} has no heading: give it one")
        elif heading in run_keys:
            raise GinkakuError(f"{place}: '{heading}' cannot differ by row: set it in the spec or its grids. {advice}")
        elif any(all(map(is_number, cell.split(","))) or cell in _OUR_WORDS for cell in cells) or all(
            re.match(r"[+-]?\d*\.\d", cell) for cell in cells
        ):
            unknown[heading] = cells[0]
        else:
            table.warnings.append(f"{place}: the column '{heading}' is taken for notes. {advice}")
    if unknown:
        lines = "".join(f"\n  {suggestion(heading, cell)}" for heading, cell in unknown.items())
        raise GinkakuError(
            f"{place}: the meaning of these columns is not known: {', '.join(unknown)}. Check the lines below, and add "
            "them to the spec. Replace each ? by a key from docs/spec.md, or by null to leave the column out."
            f"\ncolumns:{lines}"
        )


def _value(column: Column, cell: str, place: str) -> str:
    """Return a cell scaled, without a decimal comma or Fortran exponent. A seed saved as a float becomes an integer."""
    key = column.key
    if cell.startswith("#") or (column.times != 1 and not is_number(cell)):
        raise GinkakuError(f"{place}: {key} is {cell[:20]!r}, which is no {'value' if cell[0] == '#' else 'number'}")
    if not is_number(cell) or key == "tables" or (key.endswith("_ncdm") and cell.endswith(",0")):  # the last is a list
        return cell
    if key != "seed":
        return column.scaled(re.sub("[dD]", "e", cell.replace(",", ".")))
    # A spreadsheet shows a long seed as 1.23457E+11, which has lost its last digits.
    is_exact = re.fullmatch(r"\d+\.\d*([eE][+]?\d\d?)?", cell) and int(Decimal(cell).as_tuple().exponent) <= 0
    return str(int(float(cell))) if is_exact and float(cell) < 2**53 and float(cell).is_integer() else cell
