"""The observers of one simulation, from a campaign's orders or from a command's options."""

import shutil
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ginkaku.base.digests import canonical_json
from ginkaku.base.errors import GinkakuError
from ginkaku.campaign.kinds import PRODUCTS, AnyProduct
from ginkaku.compute.messages import from_root
from ginkaku.files.names import OBSERVED, index_of, kind_of
from ginkaku.files.orders import Order
from ginkaku.files.products import StoredProduct
from ginkaku.pipeline.product import Scope

if TYPE_CHECKING:
    from ginkaku.pipeline.observer import ObservedRun, RunObserver


class Observation(NamedTuple):
    """What one observer is to make."""

    product: AnyProduct
    settings: Any
    outs: Mapping[tuple[str, int], Path]  # by table and snapshot


def observations_of(results: Path, orders: Sequence[Order]) -> list[Observation]:
    """Group the orders of the products that follow a run by their observer."""
    outs: defaultdict[tuple[str, str], dict[tuple[str, int], Path]] = defaultdict(dict)
    settings = {}
    for order in orders:
        key = PRODUCTS[order.kind].comes_with or order.kind, canonical_json(order.settings)
        outs[key] |= {(kind_of(path), index_of(path)): results / path for path in order.outputs}
        settings[key] = PRODUCTS[key[0]].settings_class.parse(order.settings)
    return [Observation(PRODUCTS[key[0]], settings[key], own) for key, own in outs.items()]


def observation_in(folder: Path, name: str, keys: Any, snapshots: int) -> Observation:
    """Return what an option of `ginkaku evolve` asks for. Its files go to `folder`, under plain names."""
    product = PRODUCTS[name]
    outs = {
        (table, snapshots - 1): folder / f"{product.key if table == name else table}.hdf5" for table in product.tables
    }
    for other in (each for each in PRODUCTS.values() if each.follows_run and each.comes_with == name):
        assert other.scope is Scope.SNAPSHOT
        outs |= {(other.name, index): folder / f"{other.name}_{index:03d}.hdf5" for index in range(snapshots)}
    return Observation(product, product.settings_class.parse(keys, f"--{product.key}"), outs)


def observers_for(run: "ObservedRun", observations: Sequence[Observation]) -> "list[RunObserver]":
    """Return the observers that have a file left to write. Refuse to replace a file from other settings."""
    observers = [each.product.observer(run, each.settings, each.outs) for each in observations]
    return [observer for observer in observers if from_root(run.comm, lambda: _has_work(observer))]  # noqa: B023


def remove_working_folders(run: Path) -> None:
    for folder in run.glob(f"{OBSERVED}*"):
        shutil.rmtree(folder, ignore_errors=True)


def _has_work(observer: "RunObserver") -> bool:
    for (table, index), path in observer.outs.items():
        if path.exists() and StoredProduct(path).provenance.digest != observer.provenance(table, index).digest:
            raise GinkakuError(f"{path} comes from other settings or redshifts: move it away, or choose another --out")
    return not all(path.exists() for path in observer.outs.values())
