"""The kinds of product. Every declaration in a module of this package is found by itself."""

import pkgutil
from graphlib import TopologicalSorter
from importlib import import_module

from ginkaku.campaign.kinds.declaration import Kind, SnapshotKind


def _declared() -> dict[str, Kind]:
    modules = [import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)]
    return {each.name: each for module in modules for each in vars(module).values() if isinstance(each, Kind)}


def in_order(kinds: dict[str, SnapshotKind]) -> dict[str, SnapshotKind]:
    """Each comes after those that it needs, and those of the last snapshot alone come last."""
    graph = {name: [need for need in kind.needs if need != "snapshot"] for name, kind in kinds.items()}
    names = sorted(TopologicalSorter(graph).static_order(), key=lambda name: kinds[name].last_only)
    return {name: kinds[name] for name in names}


KINDS = _declared()
SNAPSHOT_KINDS = in_order({name: kind for name, kind in KINDS.items() if isinstance(kind, SnapshotKind)})
BY_OUTPUT = {output: kind for kind in SNAPSHOT_KINDS.values() for output in kind.outputs}
CURVES = {output: curves for kind in KINDS.values() for output, curves in kind.curves.items()}
