"""Making one of a campaign's products from its task's order."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ginkaku.base.digests import is_analysis
from ginkaku.campaign.kinds import BY_OUTPUT, PRODUCTS, AnyProduct
from ginkaku.files.locks import was_locked
from ginkaku.files.names import kind_of
from ginkaku.files.orders import Order, logs_of
from ginkaku.files.remade import note_remaking
from ginkaku.pipeline import runner
from ginkaku.pipeline.analysis import UserAnalysis
from ginkaku.pipeline.inputs import Inputs
from ginkaku.pipeline.simulation import OTHER_KINDS

if TYPE_CHECKING:
    from ginkaku.pipeline.snapshot_data import SnapshotData


def product_of(order: Order) -> AnyProduct:
    if not is_analysis(order.settings):
        return PRODUCTS[order.kind]
    by_products = {role: BY_OUTPUT[role].outputs for role in order.sources if role in BY_OUTPUT}
    return UserAnalysis(order.kind, order.settings, order.options, by_products=by_products)


def follows_run(order: Order) -> bool:
    return order.kind in PRODUCTS and product_of(order).follows_run


def make_product(comm: Any, results: Path, order: Order, snapshot: "SnapshotData | None") -> None:
    """Make one product. `snapshot` holds the particles, if the product needs any."""
    product, paths = product_of(order), order.paths(results)
    fields, outs = product.settings_class.model_fields, {order.kind: order.out(results)}
    settings = product.settings_class.parse({k: v for k, v in (order.settings | order.options).items() if k in fields})
    outs |= {kind_of(path): results / path for path in order.outputs[:-1]}
    if product.is_of_snapshots:
        from ginkaku.pipeline.snapshot_inputs import SnapshotInputs  # which loads Numba

        runner.make(product, SnapshotInputs(comm, paths, snapshot=snapshot), settings, outs, order.labels)
    else:
        runner.make(product, Inputs(comm, paths), settings, outs, order.labels)


def note_if_again(results: Path, order: Order) -> None:
    """Mark a product as remade if it may have been made before, so that the planner checks what was made from it."""
    is_product = order.kind not in OTHER_KINDS or order.kind == "emulator"
    if is_product and (was_locked(results / logs_of(order.target)) or order.out(results).exists()):
        note_remaking(results, order.outputs)
