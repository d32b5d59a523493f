"""The products that were made more than once, and whether the products that were made from them are stale.

A digest says how a product is made, and a checksum what came out. A user's analysis or an outside program can give
another result the second time. So each product notes the checksums of the products that it was made from.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ginkaku.base.errors import GinkakuError
from ginkaku.files.atomic import write_errors
from ginkaku.files.names import INPUT_CHECKSUMS

_FOLDER = ".remade"  # with an empty file for each product's name, so that planning need open no others


def note_remaking(results: Path, paths: Iterable[str]) -> None:
    """Note that these products are about to be made again."""
    with write_errors(results / _FOLDER):
        (results / _FOLDER).mkdir(exist_ok=True)
        for path in paths:
            (results / _FOLDER / Path(path).name.removesuffix(".hdf5")).touch()


def remade_names(results: Path) -> set[str]:
    """Return the file names of the products that may have changed since they were first made."""
    with suppress(OSError):
        return {f"{name}.hdf5" for name in os.listdir(results / _FOLDER)}  # noqa: PTH208
    return set()


def has_outlived(product: Path, source: Path) -> bool:
    """Tell whether a product is stale: its source's content has changed since the product was made."""
    from ginkaku.files.products import StoredProduct  # most plans need no h5py

    with suppress(GinkakuError, OSError):
        if product.suffix != ".hdf5":  # a figure has no notes
            return product.stat().st_mtime < source.stat().st_mtime
        now = StoredProduct(source).provenance
        return (
            StoredProduct(product).provenance.notes.get(INPUT_CHECKSUMS, {}).get(now.digest, now.checksum)
            != now.checksum
        )
    return False
