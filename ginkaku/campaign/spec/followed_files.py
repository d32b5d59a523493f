"""The files that a user's analysis depends on, as far as its text shows: local modules, and the data that it names."""

import ast
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

_WRITES = re.compile(r"save.*|to_.+|tofile|write.*|dump|touch|unlink|remove|mkdir|makedirs|FileHandler|basicConfig")
_LOOKS = re.compile("exists|is_?file|is_?dir")
_GLOBS = re.compile("i?glob")
_MODE = re.compile(r"[bt]?([wax][bt]?\+?|r[bt]?\+)[bt-]?")


def local_modules(path: Path, tree: ast.Module) -> dict[Path, ast.Module]:
    """Return an analysis's file and the files in its folder that it imports, directly or indirectly, parsed."""
    found, waiting, roots = {path: tree}, [path], [path.parent]
    while waiting:
        file = waiting.pop()
        roots += [path.parent / text for text in _added_to_path(found[file])]
        for module in _imported(file, found[file], roots):
            if module not in found and os.path.isfile(module):  # noqa: PTH113
                found[module] = ast.Module([], [])
                with suppress(OSError, SyntaxError, ValueError):  # the import will say what is wrong
                    found[module] = ast.parse(module.read_bytes())
                waiting.append(module)
    return found


def _added_to_path(tree: ast.Module) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("sys.path.insert", "sys.path.append"):
            yield from _texts_in(node)


def _imported(file: Path, tree: ast.Module, roots: list[Path]) -> Iterator[Path]:
    """Yield every path that could hold a module that `file` imports."""
    for node in ast.walk(tree):
        places, names = roots, []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            places = list(file.parents[node.level - 1 : node.level]) if node.level else roots
            names = [f"{node.module or ''}.{alias.name}".strip(".") for alias in node.names]
        elif isinstance(node, ast.Call) and _name_of(node) in ("import_module", "__import__"):
            names = list(_texts_in(node))[:1]
        for place in places:
            for parts in (name.split(".") for name in names):
                for end in range(1, len(parts) + 1):
                    yield place.joinpath(*parts[:end], "__init__.py")
                    yield place.joinpath(*parts[: end - 1], f"{parts[end - 1]}.py")


def named_files(trees: list[ast.Module], settings: Mapping[str, Any], folder: Path) -> list[Path]:
    """Return the paths that the code or its settings name, existing or not, except paths that the code writes.

    A file that the code only tests for existence does not count as data either.
    """
    nodes = [node for tree in trees for node in ast.walk(tree)]
    variables = defaultdict(set, {key: set(_texts_of(value)) for key, value in settings.items()})
    for node in nodes:
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value and _is_path(node.value):
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                variables[ast.unparse(target)] |= set(_paths_in(node.value, variables))
    named = {text for texts in variables.values() for text in texts}
    written, tested = set[str](), set[int]()
    for call in (node for node in nodes if isinstance(node, ast.Call)):
        owner, name = getattr(call.func, "value", call.func), _name_of(call)
        arguments = [*call.args, *(keyword.value for keyword in call.keywords)]
        modes = (each.value for each in arguments if isinstance(each, ast.Constant) and isinstance(each.value, str))
        is_opened = name in ("open", "File") and any(map(_MODE.fullmatch, modes))
        if is_opened or _WRITES.fullmatch(name):
            is_on_path = name in ("open", "touch", "unlink", "mkdir") or name.startswith("write_")
            for each in (*[owner] * (is_on_path and _is_path(owner)), *filter(_is_path, arguments[:1])):
                written |= set(_paths_in(each, variables))
        elif _LOOKS.fullmatch(name):
            tested |= set(map(id, ast.walk(call)))
        elif _GLOBS.fullmatch(name):
            pattern = str(Path(*_texts_in(owner), *_texts_in(call.args[0]))) if call.args else ""
            with suppress(OSError, ValueError, NotImplementedError):
                named |= {str(path) for path in folder.glob(pattern)}
    for node in (node for node in nodes if id(node) not in tested and isinstance(node, ast.expr)):
        if isinstance(node, ast.Constant | ast.BinOp | ast.Call) and _is_path(node):
            named |= set(_paths_in(node, variables))
    texts = (text for text in named - written if 0 < len(text) < 256 and text.isprintable())
    return sorted({folder / os.path.expanduser(text) for text in texts})  # noqa: PTH111


def _is_path(node: ast.expr) -> bool:
    """Tell whether an expression only joins variables and strings, as building a path does."""
    joins = ("Path", "join", "joinpath", "with_name", "dirname", "resolve", "absolute", "abspath", "expanduser", "str")
    return all(_name_of(each) in joins for each in ast.walk(node) if isinstance(each, ast.Call))


def _paths_in(node: ast.expr, variables: Mapping[str, set[str]]) -> Iterator[str]:
    """Yield the strings in an expression and in its variables, each alone and joined as a path to the earlier ones."""
    parts = [each for each in ast.walk(node) if isinstance(each, ast.Name | ast.Constant)]
    before = {""}
    for part in sorted(parts, key=lambda each: (each.lineno, each.col_offset))[:8]:
        own = variables.get(part.id, set()) if isinstance(part, ast.Name) else set(_texts_of(part.value))
        before = {os.path.join(start, text) for start in sorted(before)[:50] for text in own} or before  # noqa: PTH118
        yield from own | before


def _name_of(call: ast.Call) -> str:
    return str(getattr(call.func, "attr", getattr(call.func, "id", "")))


def _texts_in(node: ast.AST) -> Iterator[str]:
    return (text for each in ast.walk(node) if isinstance(each, ast.Constant) for text in _texts_of(each.value))


def _texts_of(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | dict):
        yield from (text for each in (value.values() if isinstance(value, dict) else value) for text in _texts_of(each))
