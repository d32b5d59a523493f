"""A task's *order*: all that its job needs, in a file beside its logs. So jobs do not read the spec, or plan."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, fields
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from ginkaku.base.errors import GinkakuError
from ginkaku.files.records import read_json, write_json

if TYPE_CHECKING:
    from ginkaku.files.snapshots import Reader

_ORDER = "order.json"


def logs_of(target: str) -> str:
    """The folder of a task's order, logs and lock."""
    return f"logs/{target.rpartition('.')[0]}"


def function_named(name: str) -> Callable[..., Any]:
    """From "module:function"."""
    module, _, function = name.partition(":")
    return getattr(import_module(module), function)


@dataclass(frozen=True, kw_only=True)
class Order:
    """Paths are relative to the results folder. The fields are those of a `Task`."""

    stage: str
    function: str
    target: str
    outputs: list[str]
    needs: list[str]  # targets
    sources: dict[str, str]
    settings: dict[str, Any]
    labels: dict[str, Any]
    options: dict[str, Any]

    def write(self, results: Path) -> None:
        write_json(results / logs_of(self.target) / _ORDER, asdict(self))

    @classmethod
    def read(cls, results: Path, target: str) -> Self:
        stored = read_json(results / logs_of(target) / _ORDER)
        if stored is None:
            raise GinkakuError(f"{results} has no order for {target}: a campaign writes that when it starts the task")
        return cls(**{entry.name: stored[entry.name] for entry in fields(cls)})


@dataclass(frozen=True, kw_only=True)
class Job:
    """What a kind's function is given."""

    order: Order
    results: Path
    comm: Any  # of MPI, or None if no task of the job needs that
    minutes: float | None  # that are left of its time limit
    reader: "Reader"  # of its snapshot, if it has one. The products of a snapshot share it.

    @property
    def settings(self) -> dict[str, Any]:
        return self.order.settings

    @property
    def labels(self) -> dict[str, Any]:
        return self.order.labels

    @property
    def out(self) -> Path:
        return self.results / self.order.outputs[-1]

    @property
    def outs(self) -> dict[str, Path]:
        """By kind, of a task that has by-products."""
        return {Path(path).name.rpartition("_")[0]: self.results / path for path in self.order.outputs}

    @property
    def sources(self) -> dict[str, Path]:
        """By role, such as `snapshot` or `halos`."""
        return {role: self.results / path for role, path in self.order.sources.items()}
