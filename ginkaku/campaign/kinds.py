"""All kinds of task. The products in the modules of `ginkaku.products` are discovered automatically."""

import pkgutil
from graphlib import TopologicalSorter
from importlib import import_module
from typing import Any

from ginkaku import products
from ginkaku.pipeline.product import Kind, Product, Scope
from ginkaku.pipeline.simulation import OTHER_KINDS

AnyProduct = Product[Any]


def _declared() -> dict[str, AnyProduct]:
    modules = [import_module(f"{products.__name__}.{found.name}") for found in pkgutil.iter_modules(products.__path__)]
    classes = (each for module in modules for each in vars(module).values() if isinstance(each, type))
    return {each.name: each() for each in classes if issubclass(each, Product) and each is not Product}


def in_order(kinds: dict[str, AnyProduct]) -> dict[str, AnyProduct]:
    """Sort products so that each follows its inputs, and products of only the last snapshot come last."""
    graph = {
        name: [need for need in (*kind.needs, *kind.may_need) if need != "snapshot"] for name, kind in kinds.items()
    }
    names = sorted(TopologicalSorter(graph).static_order(), key=lambda name: kinds[name].scope is Scope.LAST_SNAPSHOT)
    return {name: kinds[name] for name in names}


PRODUCTS = _declared()
SNAPSHOT_PRODUCTS = in_order({name: product for name, product in PRODUCTS.items() if product.is_of_snapshots})
KINDS: dict[str, Kind | AnyProduct] = {**OTHER_KINDS, **PRODUCTS}
BY_OUTPUT = {output: product for product in SNAPSHOT_PRODUCTS.values() for output in product.outputs}
CURVES = {name: table.curves for product in PRODUCTS.values() for name, table in product.tables.items() if table.curves}
