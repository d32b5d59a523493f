"""A table of cosmologies: what each of its columns means."""

import re
from collections.abc import Collection
from decimal import Decimal
from pathlib import Path

from ginkaku.base.errors import GinkakuError
from ginkaku.cosmology.vocabulary import FORM_OF, PRESETS, explain_unknown
from ginkaku.files.delimited import Table, is_number, read_delimited

_NAMES = ("name", "root", "cosmology", "model", "label", "simulation", "sim", "id")  # in any case, and by preference
_NOTES = ("notes", "note", "comments", "comment", "description", "remarks", "reference", "source")
_INDEXES = ("", "unnamed: 0", "index")
_SEEDS = ("seed", "random_seed")
_OTHER_KEYS = ("tables", "preset")
_OUR_WORDS = {"ppf", "fluid", "linear_response", "back_scaling", *PRESETS}


def read_cosmologies(
    path: Path, ignored: Collection[str], run_keys: Collection[str]
) -> tuple[dict[str, dict[str, str]], list[str]]:
    """The entries by name, without their empty cells, and warnings. `run_keys` are those that no row can have."""
    table = read_delimited(path, _is_known, lambda heading: heading.lower() in _NOTES)
    place = f"{path}, line {table.header_line}"
    for heading in set(ignored) - set(table.header):
        raise GinkakuError(f"ignore_columns: {path} has no column '{heading}', only {', '.join(table.header)}")
    columns = {index: heading for index, heading in enumerate(table.header) if heading not in ignored}
    seen = set()
    for heading in filter(None, columns.values()):
        if heading in seen:
            raise GinkakuError(f"{place}: the column '{heading}' appears twice")
        seen.add(heading)
    if not table.rows:
        raise GinkakuError(f"{path} has no rows below its header, which is line {table.header_line}")
    names = _names(table, columns)
    keys = {}
    for index, heading in columns.items():
        if heading in FORM_OF or heading in _OTHER_KEYS:
            keys[index] = heading
        elif heading.lower() in _SEEDS and "seed" not in keys.values():
            keys[index] = "seed"
        elif heading.lower() not in (*_NOTES, *_NAMES, "index"):
            _check_unknown(table, index, run_keys, place)
    entries: dict[str, dict[str, str]] = {}
    for name, (line, cells) in zip(names, table.rows, strict=True):
        if not name or name in entries:
            problem = f"the name '{name}' appears twice" if name else "the name is missing"
            raise GinkakuError(f"{path}, line {line}: {problem}")
        entries[name] = {key: _plain(key, cells[index]) for index, key in keys.items() if cells[index]}
        for key, cell in entries[name].items():
            if cell.startswith("#"):
                raise GinkakuError(f"{path}, line {line}: {key} is {cell[:20]!r}, which is no value")
    return entries, table.warnings


def _is_known(heading: str) -> bool:
    """Only our own keys go by their case, since omega and Omega differ."""
    return heading in FORM_OF or heading in _OTHER_KEYS or heading.lower() in ("name", *_SEEDS)


def _names(table: Table, columns: dict[int, str]) -> list[str]:
    """Takes the columns of names and of an index out of `columns`. Rows with no name are numbered."""
    names = [f"row-{number:04d}" for number in range(len(table.rows))]
    if 0 in columns and columns[0].lower() in _INDEXES:
        first = [row.cells[0] for row in table.rows]
        if all(re.fullmatch("[0-9]{1,9}", cell) for cell in first):
            names = [f"row-{int(cell):04d}" for cell in first]
            del columns[0]
        elif all(cell and not is_number(cell) for cell in first):
            names = first
            del columns[0]
    by_heading = {heading.lower(): index for index, heading in reversed(columns.items())}
    if heading := next((heading for heading in _NAMES if heading in by_heading), None):
        names = [row.cells[by_heading[heading]] for row in table.rows]
        if all(re.fullmatch(r"\d\.\d{9,}e\+0\d", name) for name in names):  # whole numbers from numpy.savetxt
            names = [f"{float(name):.10g}" for name in names]
        del columns[by_heading[heading]]
    return names


def _check_unknown(table: Table, index: int, run_keys: Collection[str], place: str) -> None:
    """A column of words is taken for notes. One of numbers could be a parameter that would be lost."""
    heading, cells = table.header[index], [row.cells[index] for row in table.rows if row.cells[index]]
    if not cells:
        return
    if not heading:
        raise GinkakuError(f"{place}: column {index + 1} has no heading: give it one")
    advice = f"To leave the column out, add to the spec: ignore_columns: ['{heading}']"
    if heading in run_keys:
        raise GinkakuError(f"{place}: '{heading}' cannot differ by row: set it in the spec, or in its grids. {advice}")
    has_values = any(all(map(is_number, cell.split(","))) or is_number(cell) or cell in _OUR_WORDS for cell in cells)
    if has_values or all(re.match(r"[+-]?\d*\.\d", cell) for cell in cells):
        problem = explain_unknown(heading)
        raise GinkakuError(
            f"{place}: {problem}{'' if problem.endswith('?') else '.'} If it is a parameter, rename it. {advice}"
        )
    table.warnings.append(f"{place}: the column '{heading}' is taken for notes. {advice}")


def _plain(key: str, cell: str) -> str:
    """Without a decimal comma or Fortran's exponent. A seed that was saved as a float is whole again."""
    if not is_number(cell) or key == "tables" or (key.endswith("_ncdm") and cell.endswith(",0")):  # the last is a list
        return cell
    if key != "seed":
        return re.sub("[dD]", "e", cell.replace(",", "."))
    # A spreadsheet shows a long seed as 1.23457E+11, which has lost its last digits.
    is_exact = re.fullmatch(r"\d+\.\d*([eE][+]?\d\d?)?", cell) and int(Decimal(cell).as_tuple().exponent) <= 0
    return str(int(float(cell))) if is_exact and float(cell) < 2**53 and float(cell).is_integer() else cell
