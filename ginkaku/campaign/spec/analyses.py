"""A user's own analysis, and the kind of product that it declares. Its file is read, but never imported."""

import ast
import glob
import hashlib
import os
import re
from importlib.util import decode_source
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, JsonValue, field_validator

from ginkaku.base.digests import canonical_json, digest_of, file_digest
from ginkaku.base.errors import GinkakuError
from ginkaku.base.redshifts import OneOrMore
from ginkaku.base.settings import Settings, unknown
from ginkaku.campaign.spec.followed_files import local_modules, named_files
from ginkaku.files.text import with_types
from ginkaku.pipeline.analysis import UserAnalysis
from ginkaku.pipeline.simulation import OTHER_KINDS

# The names of GINKAKU's own files, tables and rules, which are not products.
_TAKEN = {*OTHER_KINDS, "linear", "response", "emulators", "snapshot", "snap", "checkpoint", "runs", "cosmologies"}
_TAKEN |= {"all", "register", "campaign"}


def _check_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", name):
        raise ValueError(f"{name!r} cannot name an analysis: use letters, digits and _, and begin with a letter")
    if name.lower() in _TAKEN:
        raise ValueError(f"GINKAKU has a use for the name '{name}': choose another, such as my_{name}")
    return name


AnalysisName = Annotated[str, AfterValidator(_check_name)]


class Analysis(Settings):
    """A function of your own, which makes a table or arrays from each snapshot."""

    function: Annotated[str, Field(description="FILE.py:NAME, with the file's path counted from the spec")]
    needs: Annotated[list[str], Field(description="products of the same snapshot"), OneOrMore] = Field(
        default_factory=list
    )
    settings: Annotated[
        dict[str, JsonValue], BeforeValidator(with_types), Field(description="its keyword arguments")
    ] = Field(default_factory=dict)
    files: Annotated[
        list[str] | None, Field(description="data that it reads; by default, those that it names"), OneOrMore
    ] = None
    all_ranks: Annotated[bool, Field(description="call it on every MPI rank, with a share of the particles")] = False
    memory_gb: Annotated[float | None, Field(gt=0, description="that it needs, on all ranks together")] = None
    core_hours: Annotated[float | None, Field(gt=0, description="that it needs for one snapshot")] = None

    @field_validator("function")
    @classmethod
    def _check_form(cls, given: str) -> str:
        file, _, name = given.rpartition(":")
        if not file.endswith(".py") or not name.isidentifier():
            raise ValueError(f"should be a file and a function in it, such as mine.py:slabs, but is {given!r}")
        return given

    @field_validator("settings")
    @classmethod
    def _check_finite(cls, given: dict[str, Any]) -> dict[str, Any]:
        try:
            canonical_json(given)
        except ValueError:
            raise ValueError("numbers should be finite") from None
        return given

    def declaration(self, name: str, folder: Path) -> UserAnalysis:
        """Return the product that this analysis declares, with the text of its source file.

        Jobs run that text, which the digest covers, so the file may be edited while they wait.
        """
        file, _, function = self.function.rpartition(":")
        path = (folder / Path(file).expanduser()).absolute()
        text = _checked_source(path, function, self.settings)
        source = hashlib.sha256(text.encode()).hexdigest()
        settings = {"function": function, "source": source, "all_ranks": self.all_ranks, "settings": self.settings}
        modules = local_modules(path, ast.parse(text))
        named = (
            self._listed_files(folder)
            if self.files is not None
            else named_files(list(modules.values()), self.settings, path.parent)
        )
        followed = _digests({*modules, *named} - {path}, path.parent)
        if followed:  # an analysis that has none keeps the digest that it had in earlier releases
            settings["files"] = digest_of(followed)
        absent = [os.path.relpath(each, path.parent) for each in named if not os.path.lexists(each)]
        return UserAnalysis(
            name,
            settings,
            {"file": str(path), "text": text, "followed": followed, "absent": absent},
            needs=("snapshot", *dict.fromkeys(need for need in self.needs if need != "snapshot")),
            memory_gb=self.memory_gb,
            core_hours=self.core_hours,
        )

    def _listed_files(self, folder: Path) -> list[Path]:
        found: list[Path] = []
        for pattern in self.files or ():
            whole = (folder / Path(pattern).expanduser()).absolute()
            paths = [whole] if whole.exists() else list(map(Path, glob.glob(pattern, root_dir=folder, recursive=True)))  # noqa: PTH207
            if not paths:
                raise GinkakuError(f"files: there is no file like {whole}")
            for path in ((folder / each).absolute() for each in paths):
                found += path.rglob("*") if path.is_dir() else [path]
        return found


def _digests(paths: set[Path], folder: Path) -> dict[str, str]:
    """Return the digest of each path that is a file, keyed by its path relative to `folder`."""
    try:
        return {os.path.relpath(path, folder): file_digest(path) for path in sorted(filter(os.path.isfile, paths))}
    except OSError as error:
        raise GinkakuError(f"cannot read {error.filename}: {error.strerror}") from None


def _checked_source(path: Path, name: str, settings: dict[str, Any]) -> str:
    """Return an analysis's source, refusing now any visible fault that would only fail after the simulations."""
    try:
        text = decode_source(path.read_bytes())
        tree = ast.parse(text)
    except OSError as error:
        raise GinkakuError(f"cannot read {path}: {error.strerror}") from None
    except SyntaxError as error:
        raise GinkakuError(f"{path}, line {error.lineno or 1}: {error.msg}") from None
    except ValueError as error:
        raise GinkakuError(f"{path} is not Python's text: {error}") from None
    functions = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}
    others = {word for node in ast.walk(tree) if node is not functions.get(name) for word in _names_bound_by(node)}
    if name in others or "*" in others:  # what it ends up as shows only when it runs
        return text
    if name not in functions:
        raise GinkakuError(f"{path}: {unknown('function', name, functions) if functions else 'it has no function'}")
    if not functions[name].decorator_list:
        _check_arguments(name, functions[name].args, settings)
    return text


def _names_bound_by(node: ast.AST) -> list[str]:
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return [node.name]
    if isinstance(node, ast.alias):
        return [node.asname or node.name]
    return [node.id] if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store) else []


def _check_arguments(name: str, arguments: ast.arguments, settings: dict[str, Any]) -> None:
    positional = [each.arg for each in (*arguments.posonlyargs, *arguments.args)]
    if not positional and not arguments.vararg:
        raise GinkakuError(f"{name} should take the snapshot as its first argument")
    keywords = dict(zip((each.arg for each in arguments.kwonlyargs), arguments.kw_defaults, strict=True))
    known = [*positional[1:], *keywords]
    for key in settings:
        if key not in known and not arguments.kwarg:
            raise GinkakuError(f"settings: {unknown('argument', key, known) if known else f'{name} takes none'}")
    required = positional[1 : len(positional) - len(arguments.defaults)]
    for key in (*required, *(key for key, default in keywords.items() if default is None)):
        if key not in settings:
            raise GinkakuError(f"settings: {name} needs a value for '{key}'")
