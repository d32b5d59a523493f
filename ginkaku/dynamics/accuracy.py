"""The accuracy settings of a run, and their presets."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from ginkaku.base.settings import Settings, unknown
from ginkaku.spatial.sizes import good_size

PRESETS: dict[str, dict[str, Any]] = {
    "fast": {
        "timesteps": "individual",
        "softening": 0.018,
        "eta_tree": 0.12,
        "theta": 0.4,
        "eta_pm": 0.2,
        "max_step": 0.05,
        "mesh_factor": 1.5,
        "split_cells": 3.4,
        "mesh_shift": True,
    },
    "fiducial": {},
    "accurate": {"softening": 0.0171, "eta_tree": 0.23},
    "reference": {"softening": 0.0043, "eta_global": 0.1, "precision": "double"},
}


class Accuracy(Settings):
    """A preset's name, or a mapping of these keys that may start from a `preset`. The defaults are `fiducial`."""

    softening: Annotated[float, Field(ge=1e-4, le=0.25, description="Plummer length, in particle spacings")] = 0.0214
    eta_tree: Annotated[float, Field(gt=0, le=4, description="sets the short-range steps")] = 0.7
    eta_pm: Annotated[float, Field(gt=0, le=2, description="RMS displacement in a mesh step, in cells")] = 0.125
    eta_global: Annotated[float, Field(gt=0, le=2, description="multiplies all steps")] = 1.0
    max_step: Annotated[float, Field(gt=0, le=0.25, description="longest step in ln a")] = 0.03
    theta: Annotated[float, Field(ge=0, le=1, description="opening angle of the tree")] = 0.5
    mesh_factor: Annotated[float, Field(ge=0.25, le=8, description="mesh cells per particle spacing")] = 2.0
    split_cells: Annotated[float, Field(ge=1.5, le=16, description="cut-off of the short-range force, in cells")] = 3.0
    mesh_shift: Annotated[bool, Field(description="move the mesh by part of a cell at every step")] = False
    timesteps: Annotated[Literal["global", "individual"], Field(description="of the short-range force")] = "global"
    precision: Annotated[Literal["single", "double"], Field(description="of the pair kernel")] = "single"

    @model_validator(mode="before")
    @classmethod
    def _expand_preset(cls, given: Any) -> Any:
        if isinstance(given, str):
            given = {"preset": given}
        if not isinstance(given, Mapping) or "preset" not in given:
            return given
        changes = dict(given)
        preset = changes.pop("preset")
        if not isinstance(preset, str) or preset not in PRESETS:
            raise ValueError(unknown("preset", preset, PRESETS))
        return {key: field.default for key, field in cls.model_fields.items()} | PRESETS[preset] | changes

    @classmethod
    def explain_unknown(cls, key: object) -> str:
        return unknown("key", key, ["preset", *cls.model_fields])

    @cached_property
    def preset(self) -> str:
        """The name of the preset with exactly these values, or "custom"."""
        return next((name for name in PRESETS if Accuracy.parse(name).as_dict() == self.as_dict()), "custom")

    def mesh_side(self, count: int) -> int:
        """Cells along a side for `count` particles in all."""
        return good_size(round(self.mesh_factor * count ** (1 / 3)))


def snapshot_settings(accuracy: Accuracy, redshifts: Sequence[float], index: int) -> dict[str, Any]:
    """What determines one snapshot of a run. Steps end on outputs, so the earlier redshifts are part of it."""
    return {"accuracy": accuracy.as_dict(), "redshifts": list(map(float, redshifts[: index + 1]))}
