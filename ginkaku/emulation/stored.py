"""An emulator's file: a product whose rows are the points of its curves, and whose arrays are the model."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.emulation.epochs import Epochs
from ginkaku.emulation.model import Level, Model
from ginkaku.emulation.offsets import Offset
from ginkaku.emulation.redshifts import RedshiftSpline
from ginkaku.emulation.regression import Regression
from ginkaku.emulation.scales import Scale
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.products import Datasets, StoredProduct, write_product
from ginkaku.files.versions import check_version

KIND = "emulator"
# Of what the arrays mean, and of the closed forms in theory.py. Version 1 lacks the parts `nodes` and `points`.
_MODEL_VERSION = 2


def write_emulator(
    path: Path, points: Datasets, model: Model, others: Mapping[str, Mapping[str, Array]], provenance: Provenance
) -> None:
    """Write an emulator. `others` has further arrays, by the part that `read_part` knows them as."""
    parts = {"model": model, "scale": model.scale, "spline": model.spline, "offset": model.offset}
    for number, level in enumerate(model.levels):
        parts |= {f"level{number}": level, f"regression{number}": level.regression}
        if level.epochs:
            parts[f"epochs{number}"] = level.epochs
    arrays = {f"{prefix}_{name}": values for prefix, part in parts.items() for name, values in _arrays_of(part)}
    arrays |= {f"{prefix}_{name}": values for prefix, part in others.items() for name, values in part.items()}
    scale = {"form": model.scale.form, "one_halo": model.scale.one_halo, "is_positive": model.scale.is_positive}
    notes = provenance.notes | {"model_version": _MODEL_VERSION, "scale": scale, "levels": len(model.levels)}
    write_product(path, points, replace(provenance, notes=notes), {name: (each, "") for name, each in arrays.items()})


def read_model(product: StoredProduct) -> Model:
    notes = product.provenance.notes
    check_version(product.path, notes.get("model_version"), _MODEL_VERSION)
    return Model(
        scale=Scale(**notes["scale"], **read_part(product, "scale")),
        spline=RedshiftSpline(**read_part(product, "spline")),
        offset=Offset(**read_part(product, "offset")),
        levels=tuple(_read_level(product, number) for number in range(notes["levels"])),
        **read_part(product, "model"),
    )


def _read_level(product: StoredProduct, number: int) -> Level:
    epochs = read_part(product, f"epochs{number}")
    return Level(
        epochs=Epochs(**epochs) if epochs else None,
        regression=Regression(**read_part(product, f"regression{number}")),
        **read_part(product, f"level{number}"),
    )


def read_part(product: StoredProduct, prefix: str) -> dict[str, Any]:
    names = [name for name in product.layouts if name.startswith(f"{prefix}_") and name not in product.columns]
    return {name.removeprefix(f"{prefix}_"): values for name, values in product.read(names).items()}


def _arrays_of(part: Any) -> Iterator[tuple[str, Array]]:
    for field in fields(part):
        if isinstance(values := getattr(part, field.name), np.ndarray):
            yield field.name, values
