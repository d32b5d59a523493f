"""The expansion of a spec into runs."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ginkaku.base.digests import file_digest
from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import unknown
from ginkaku.campaign.spec import MOST_RUNS, Box, Resources, RunKeys, Spec
from ginkaku.clustering.settings import power_settings
from ginkaku.cosmology.parameters import Cosmology, TableRange
from ginkaku.gravity.law import check_cut_off
from ginkaku.initial.settings import HIGHEST_REDSHIFT, InitialSettings, floor_for

_MOST_SNAPSHOTS = 1_000_000
_START_BOUND = 45.0  # Mpc/h: (1 + z_start) H_p by the paper's rule is 31 for Planck's amplitude


@dataclass(frozen=True)
class Model:
    """A named cosmology: parameters for CLASS, or the user's own tables."""

    name: str
    source: Cosmology | Path

    @cached_property
    def parameters(self) -> dict[str, Any]:
        if isinstance(self.source, Cosmology):
            return self.source.resolved()
        try:
            return {"tables": file_digest(self.source)}
        except OSError as error:
            raise GinkakuError(f"cosmologies.{self.name}: cannot read {self.source}: {error.strerror}") from None


@dataclass(frozen=True, kw_only=True)
class Run:
    """One simulation."""

    model: Model
    box: str
    initial: InitialSettings
    keys: RunKeys
    resources: Resources
    table_range: TableRange


@dataclass(frozen=True)
class Grid:
    """Cosmologies and boxes that share all other keys."""

    models: list[Model]
    boxes: dict[str, Box]  # empty if only linear theory is wanted
    keys: RunKeys

    def __len__(self) -> int:
        return len(self.models) * len(self.boxes) * self.keys.realizations * (1 + self.keys.initial.paired)

    def runs(self) -> Iterator[Run]:
        keys, options = self.keys, self.keys.initial
        start = {"z_floor": floor_for(keys.redshifts[0])} if options.z_start == "auto" else {"z_start": options.z_start}
        ranges = {name: table_range(keys, box) for name, box in self.boxes.items()}
        pair = (False, True)[: 1 + options.paired]
        for model, box, realization, flipped in itertools.product(
            self.models, self.boxes, range(keys.realizations), pair
        ):
            phases = {"seed": keys.seed, "realization": realization, "fixed": options.fixed, "flipped": flipped}
            yield Run(
                model=model,
                box=box,
                initial=InitialSettings.parse(
                    {"size": self.boxes[box].size, "particles": self.boxes[box].particles}
                    | phases
                    | start
                    | {"order": options.order}
                ),
                keys=keys,
                resources=self.boxes[box].resources,
                table_range=ranges[box],
            )


def expand(spec: Spec, folder: Path) -> list[Grid]:
    """The spec's grids, with names resolved and everything checked that can be without running."""
    designed = spec.design.cosmologies() if spec.design else {}
    for name in spec.cosmologies.keys() & {*designed, spec.design and spec.design.name}:
        raise GinkakuError(f"cosmologies.{name}: the design has that name too")
    entries = spec.cosmologies | designed
    if not entries:
        raise GinkakuError("cosmologies: this key is required, unless there is a design")
    models, grids = {name: Model(name, spec.cosmology(name, entry, folder)) for name, entry in entries.items()}, []
    for index, entry in enumerate(spec.grids):
        place, keys = f"grids.{index}: " if "grids" in spec.model_fields_set else "", entry.over(spec)
        boxes = _pick(spec.boxes, entry.boxes, f"{place}", "box")
        if set(keys.products) == {"linear"}:
            boxes = {}
        elif not boxes:
            raise GinkakuError(f"{place}there are no boxes: add some, or ask for 'products: [linear]' alone")
        if boxes and keys.needs_halos:
            keys = keys.model_copy(update={"halos": keys.halos.anchored(folder)})
        for name, box in boxes.items():
            _check(keys, box, f"{place}boxes.{name}")
        for redshift in set(keys.kept_redshifts) - set(keys.redshifts) if boxes else ():
            raise GinkakuError(f"{place}keep_snapshots: {redshift:g} is not among the redshifts")
        names = [
            each
            for name in entry.cosmologies or ()
            for each in (designed if spec.design and name == spec.design.name else [name])
        ]
        grids.append(Grid(list(_pick(models, names, place, "cosmology").values()), boxes, keys))
    if (total := sum(map(len, grids))) > MOST_RUNS:
        raise GinkakuError(f"the spec has {total} runs, and the limit is {MOST_RUNS}")
    if (total := sum(max(len(grid), len(grid.models)) * len(grid.keys.redshifts) for grid in grids)) > _MOST_SNAPSHOTS:
        raise GinkakuError(f"the spec has {total} runs x redshifts, and the limit is {_MOST_SNAPSHOTS}")
    return grids


def table_range(keys: RunKeys, box: Box | None = None) -> TableRange:
    """The standard range, doubled as often as a run needs.

    It does not follow the boxes closely, because then adding a box would change the tables under finished runs.
    """
    standard, k_needed, z_needed = TableRange(), 0.0, keys.redshifts[0]
    if box is not None:
        count, start = box.particles**3, keys.initial.z_start
        finest = max(keys.accuracy.mesh_side(count), box.particles)
        k_needed = math.pi / box.size * max(math.sqrt(3) * finest, power_settings(count)["mesh"])
        z_needed = max(floor_for(z_needed), _START_BOUND * box.particles / box.size) if start == "auto" else start

    def doubled(least: float, needed: float) -> float:
        return least * 2.0 ** math.ceil(math.log2(max(needed / least, 1)))

    return TableRange(
        k_max=doubled(standard.k_max, k_needed), z_max=min(doubled(standard.z_max, z_needed), HIGHEST_REDSHIFT)
    )


def _pick(known: Mapping[str, Any], names: list[str] | None, place: str, what: str) -> dict[str, Any]:
    for name in names or ():
        if name not in known:
            raise GinkakuError(place + unknown(what, name, known))
    return {name: known[name] for name in names or known}


def _check(keys: RunKeys, box: Box, place: str) -> None:
    try:
        check_cut_off(keys.accuracy.mesh_side(box.particles**3), keys.accuracy.split_cells)
        if "correlation" in keys.products:
            keys.correlation.layout(box.size, box.particles**3)
    except GinkakuError as error:
        raise GinkakuError(f"{place}: {error}") from None
    if "snapshot" in keys.products and not keys.kept_redshifts:
        raise GinkakuError(f"{place}: the products include snapshot, but keep_snapshots drops them all")
    if keys.initial.z_start != "auto" and keys.initial.z_start < keys.redshifts[0]:
        raise GinkakuError(
            f"{place}: z_start = {keys.initial.z_start:g} is later than the first snapshot, z = {keys.redshifts[0]:g}"
        )
