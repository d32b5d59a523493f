"""Measuring a product and storing it, for campaigns, commands and the running simulation alike."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.logs import kept_warnings
from ginkaku.base.settings import Settings
from ginkaku.base.units import for_astropy
from ginkaku.files.datasets import ARRAYS, COLUMNS, Layout
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.products import Datasets, refuse_to_replace_others, write_product
from ginkaku.pipeline.inputs import Inputs, on_root
from ginkaku.pipeline.product import Product
from ginkaku.pipeline.tables import Result, StreamedResult, Table

log = logging.getLogger(__name__)


def make(
    product: Product[Any],
    inputs: Inputs,
    settings: Settings,
    outs: Mapping[str, Path],
    labels: Mapping[str, Any] | None = None,
) -> None:
    """Measure a product, and write each of its tables for which `outs` names a file."""
    on_root(inputs.comm, lambda: refuse_to_replace_others(outs))
    inputs.scratch = outs[product.name].parent
    with kept_warnings() as warned:
        measured = product.measure(inputs, settings)  # type: ignore[arg-type]
        results = measured if isinstance(measured, Mapping) else {product.name: measured}
        digests = {role: inputs.digest(role) for role in product.digested(inputs.paths)}
        for name in (name for name in product.outputs if name in outs):
            provenance = Provenance(
                kind=name,
                settings=product.identity(settings),
                inputs=digests,
                labels=inputs.labels() | dict(labels or {}),
                notes=results[name].notes | {"warnings": warned},  # which a streamed result may still add to
            )
            write(inputs.comm, outs[name], product.tables.get(name), results[name], provenance)
            log.info("wrote %s", outs[name])


def write(comm: Any, path: Path, table: Table | None, result: Result | StreamedResult, provenance: Provenance) -> None:
    """Write one file, with the columns and the units that its table declares."""

    def unit_of(name: str) -> str:
        given = getattr(result, "units", None)
        return for_astropy(given[name] if given or not table else table.column(name).unit)  # type: ignore[index]

    if isinstance(result, StreamedResult):
        from ginkaku.files.shared_products import shared_product  # which loads Numba

        assert table
        layouts = {
            name: Layout(
                COLUMNS if name in table.by_name else ARRAYS, np.dtype(dtype), shape, unit_of(name), result.compresses
            )
            for name, (dtype, shape) in result.shapes.items()
        }
        with shared_product(comm, path, layouts, provenance) as append:
            result.fill(append)
        return

    def with_units(datasets: Mapping[str, Any]) -> Datasets:
        return {name: (values, unit_of(name)) for name, values in datasets.items()}

    columns, arrays = with_units(columns_of(table, result.rows)), with_units(result.arrays)
    if result.is_shared:
        from ginkaku.files.shared_products import write_shared

        write_shared(comm, path, columns, provenance, arrays)
    else:
        on_root(comm, lambda: write_product(path, columns, provenance, arrays, compressed=result.compresses))


def columns_of(table: Table | None, rows: Mapping[str, Any] | Sequence[Mapping[str, Any]]) -> dict[str, Array]:
    """Return a table's columns in their order, from whole columns or from curves to stack."""
    if isinstance(rows, Mapping):
        return {name: rows[name] for name in (table.by_name if table else rows)}
    assert table
    lengths = [max(map(np.size, curve.values())) for curve in rows]
    return {
        name: np.concatenate(
            [np.empty(0, column.dtype), *map(np.broadcast_to, (curve[name] for curve in rows), lengths)]
        )
        for name, column in table.by_name.items()
    }
