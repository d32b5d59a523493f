"""The accuracy settings of a run, and their presets."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from ginkaku.base.settings import Settings, unknown
from ginkaku.spatial.sizes import good_size

DEFAULT_PRESET = "rapid"
_SHARED = {
    "timesteps": "individual",
    "exact_growth": True,
    "softening_shape": "compact",
    "split": "biweight",
    "mesh_factor": 1.5,
    "mesh_shift": True,
}
PRESETS: dict[str, dict[str, Any]] = {
    # The mesh's mean error on a lattice swings about zero as the cut-off grows. These `split_cells` lie near its zeros.
    "draft": {
        **_SHARED,
        "softening": 0.06,
        "eta_tree": 1.4,
        "eta_crowding": 0.65,
        "eta_pm": 0.48,
        "max_step": 0.27,
        "theta": 0.9,
        "split_cells": 2.42,
    },
    "rapid": {
        **_SHARED,
        "softening": 0.02,
        "eta_tree": 0.28,
        "eta_crowding": 0.195,
        "eta_pm": 0.19,
        "max_step": 0.13,
        "theta": 0.8,
        "split_cells": 2.38,
    },
    "precise": {
        **_SHARED,
        "softening": 0.0214,
        "eta_tree": 0.1,
        "eta_crowding": 0.1,
        "eta_pm": 0.1,
        "max_step": 0.05,
        "theta": 0.4,
        "split_cells": 4.5,
    },
    "fiducial": {},
    "accurate": {"softening": 0.0171, "eta_tree": 0.23},
    "reference": {"softening": 0.0043, "eta_global": 0.1, "precision": "double"},
}


class Accuracy(Settings):
    """A preset's name, or a mapping of these keys that may start from a `preset`.

    The fields' own defaults are the paper's `fiducial`. Specs and commands start from `DEFAULT_PRESET`.
    """

    softening: Annotated[float, Field(ge=1e-4, le=0.25, description="Plummer-equivalent, in spacings")] = 0.0214
    eta_tree: Annotated[float, Field(gt=0, le=4, description="sets the short-range steps")] = 0.7
    eta_pm: Annotated[float, Field(gt=0, le=2, description="RMS displacement in a mesh step, in cells")] = 0.125
    eta_global: Annotated[float, Field(gt=0, le=2, description="multiplies all steps")] = 1.0
    max_step: Annotated[float, Field(gt=0, le=0.5, description="longest step in ln a")] = 0.03
    theta: Annotated[float, Field(ge=0, le=1, description="opening angle of the tree")] = 0.5
    mesh_factor: Annotated[float, Field(ge=0.25, le=8, description="mesh cells per particle spacing")] = 2.0
    split_cells: Annotated[float, Field(ge=1.5, le=16, description="cut-off of the short-range force, in cells")] = 3.0
    mesh_shift: Annotated[bool, Field(description="move the mesh by part of a cell at every step")] = False
    timesteps: Annotated[Literal["global", "individual"], Field(description="of the short-range force")] = "global"
    precision: Annotated[Literal["single", "double"], Field(description="of the pair kernel")] = "single"
    split: Annotated[Literal["S2", "biweight"], Field(description="the cloud that the mesh sees")] = "S2"
    softening_shape: Annotated[Literal["plummer", "compact"], Field(description="of a softened particle")] = "plummer"
    eta_crowding: Annotated[float, Field(ge=0, le=4, description="longest step in times of free fall; 0 for any")] = 0.0
    exact_growth: Annotated[bool, Field(description="choose the kicks so that growing modes are exact")] = False

    silent_defaults = ("split", "softening_shape", "eta_crowding", "exact_growth")

    @model_validator(mode="before")
    @classmethod
    def _expand_preset(cls, given: Any) -> Any:
        if isinstance(given, str):
            given = {"preset": given}
        if not isinstance(given, Mapping) or "preset" not in given:
            return given
        changes = dict(given)
        preset = changes.pop("preset")
        if preset == "fast":
            raise ValueError("the preset 'fast' is gone: take rapid, or see CHANGELOG.md to keep its finished runs")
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
