"""The density grids of many runs, as one array that is read only where it is indexed."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.names import listed
from ginkaku.files.products import StoredProduct


class Grids:
    """The grids of one tracer in many runs, as [run, x, y, z] in single precision. `Catalogue.grids` makes it.

    Indexing reads only the runs that are asked for, and `np.asarray` reads all. It holds no open file, so the workers
    of a PyTorch `DataLoader` can share it.

    Attributes:
        parameters: A row for each grid, with its run's keys, its `redshift` and all the parameters of `Catalogue.runs`.
        shape: The number of grids, and then the cells along each side.

    Example:
        grids = catalogue.grids(box="small", redshift=0)
        grids.shape, grids[0].std(), grids[:, 0].shape, grids.parameters["sigma8"]
    """

    dtype, ndim = np.dtype(np.float32), 4

    def __init__(self, paths: Sequence[Path], name: str, parameters: pd.DataFrame) -> None:
        self._paths, self._name, self.parameters = list(paths), name, parameters
        made = (self._opened(number).provenance for number in range(len(paths)))
        kinds = {(each.notes["mesh"], each.settings["assignment"], each.notes["box"]) for each in made}
        if len(kinds) > 1:
            described = [f"{side}^3 {window} cells in {box:g} Mpc/h" for side, window, box in sorted(kinds)]
            raise GinkakuError(f"those grids are not of one kind, so select one of: {listed(described)}")
        for key in (key for key in ("particles", "accuracy") if parameters[key].nunique() > 1):
            raise GinkakuError(f"those runs differ in {key}, and a model would learn that: select one value of it")
        self.shape = (len(paths), *self._opened(0).layouts[name].shape)

    def __repr__(self) -> str:
        return f"Grids({self._name.removeprefix('delta.')!r}: {len(self)} of {self.shape[1]}^3 cells)"

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Array:
        runs, *cells = index if isinstance(index, tuple) else (index,)
        if runs is Ellipsis:
            runs, cells = slice(None), [Ellipsis, *cells]
        chosen, within = np.arange(len(self))[runs], tuple(cells)
        result = np.empty(chosen.shape + np.broadcast_to(0, self.shape[1:])[within].shape, self.dtype)
        for place, number in np.ndenumerate(chosen):
            result[place] = self._opened(int(number)).array(self._name)[within]
        return result

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def _opened(self, number: int) -> StoredProduct:
        product = StoredProduct(self._paths[number], "grids")
        if self._name not in product.layouts:
            known = [name.removeprefix("delta.") for name in product.layouts if name.startswith("delta.")]
            raise GinkakuError(
                f"{product.path} has no grid {self._name.removeprefix('delta.')}, only {', '.join(known)}: see the "
                "keys samples, spaces and linear under density_grids"
            )
        return product
