"""A task's *order*: all that is needed to do the task, in a file beside its logs, so that jobs need no spec or plan."""

from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

from ginkaku.base.errors import GinkakuError
from ginkaku.files.records import read_json, write_json

_ORDER = "order.json"


def logs_of(target: str) -> str:
    """Return the folder of a task's order, logs and lock."""
    return f"logs/{target.rpartition('.')[0]}"


@dataclass(frozen=True, kw_only=True)
class Order:
    """A task's description for its job, with the fields of a `Task`. Paths are relative to the results folder."""

    kind: str
    target: str
    outputs: list[str]
    needs: list[str]  # targets
    sources: dict[str, str]
    settings: dict[str, Any]
    labels: dict[str, Any]
    options: dict[str, Any]
    core_seconds: float  # by the cost model
    in_memory: dict[str, list["Order"]]
    observed: list["Order"]

    def write(self, results: Path) -> None:
        write_json(results / logs_of(self.target) / _ORDER, asdict(self))

    def note_done(self, results: Path, slurm_job: str) -> None:
        """Store with the order that a Slurm job has carried it out, for that job to see if it is requeued."""
        write_json(results / logs_of(self.target) / _ORDER, asdict(self) | {"done_by": slurm_job})

    def is_done_by(self, results: Path, slurm_job: str) -> bool:
        return (read_json(results / logs_of(self.target) / _ORDER) or {}).get("done_by") == slurm_job

    @classmethod
    def read(cls, results: Path, target: str) -> Self:
        stored = read_json(results / logs_of(target) / _ORDER)
        if stored is None or "observed" not in stored:
            raise GinkakuError(f"{results} has no order for {target}: a campaign writes that when it starts the task")
        return cls._from_json(stored)

    @classmethod
    def _from_json(cls, stored: dict[str, Any]) -> Self:
        inner: Any = {name: list(map(cls._from_json, orders)) for name, orders in stored["in_memory"].items()}
        plain = cls(**{entry.name: stored[entry.name] for entry in fields(cls)})
        return replace(plain, in_memory=inner, observed=list(map(cls._from_json, stored["observed"])))

    def out(self, results: Path) -> Path:
        return results / self.outputs[-1]

    def paths(self, results: Path) -> dict[str, Path]:
        """Return the paths of the task's inputs by role, such as `snapshot` or `halos`."""
        return {role: results / path for role, path in self.sources.items()}

    def has_outputs(self, results: Path) -> bool:
        return all((results / path).exists() for path in self.outputs)
