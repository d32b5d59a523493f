"""The catalogue of a results folder, as pandas tables."""

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ginkaku.base.errors import GinkakuError
from ginkaku.base.names import listed
from ginkaku.base.settings import unknown
from ginkaku.campaign.reading.grids import Grids
from ginkaku.campaign.reading.statistics import Statistics
from ginkaku.files.names import RUN_KEYS, incomplete_emulator
from ginkaku.files.products import StoredProduct
from ginkaku.files.tables import Columns, read_table
from ginkaku.halos.catalogue import Halos

if TYPE_CHECKING:
    from ginkaku.emulation.emulator import Emulator
    from ginkaku.pipeline.snapshot import Snapshot
    from ginkaku.sky.reader import LightCone
    from ginkaku.trees.reader import Trees


def read(
    path: str | os.PathLike[str], columns: Columns = None, *, rows: slice | None = None, where: str | None = None
) -> pd.DataFrame:
    """Read one product.

    Args:
        path: A product's file, from a results folder or from a command such as `ginkaku power`.
        columns: The names of those to read. By default, all.
        rows: A slice of the rows to read. By default, all.
        where: A condition on one row, as for `DataFrame.query`. Only the rows for which it holds are kept.

    Returns:
        A table whose index is the number of each row in the product. Its `attrs` have the `units` of each column,
        the `settings` and the rest of the provenance.

    Example:
        path = catalogue.folder / catalogue.products.query("kind == 'power'").path.iloc[0]
        ginkaku.read(path, ["k", "P_cb"], where="trusted")
    """
    return read_table(StoredProduct(Path(path)), columns, rows, where)


class Catalogue(Statistics):
    """What a results folder holds, read from the files themselves.

    Lengths are comoving, in Mpc/h. Masses are in Msun/h, and velocities are peculiar, in km/s.

    Args:
        folder: A campaign's results, such as `results/quickstart`.
        superseded: Whether to list every product in the folder, also those of other specs and earlier versions.
        spec: Which spec's products to list, if several have run in the folder: its path, or its name in `specs`. By
            default, the one that ran last.

    Attributes:
        folder: Its full path.
        specs: The names of the specs that have run in it.
        emulators: The names of the spec's emulators.
        cosmologies: A row for each cosmology, simulated or not, with all its parameters, `sigma8` and `Omega_m`.
        runs: A row for each simulation, with its parameters and whether it is `done`.
        products: A row for each product, with its `kind` and `path`. A snapshot in several parts goes by its first.

    Example:
        catalogue = ginkaku.Catalogue("results/quickstart")
        catalogue.runs[["cosmology", "box", "realization", "sigma8", "done"]]
    """

    def __repr__(self) -> str:
        return f"Catalogue({str(self.folder)!r}: {len(self.runs)} runs, {len(self.products)} products)"

    def snapshot(self, **selection: Any) -> "Snapshot":
        """Open one snapshot, with its haloes and other products.

        Args:
            **selection: As for `load`. It must leave exactly one.

        Returns:
            A `Snapshot`.

        Example:
            catalogue.snapshot(cosmology="Nu1", box="small", realization=0, redshift=0).velocities.std()
        """
        from ginkaku.pipeline.snapshot import Snapshot  # which loads Numba

        row = self._only("snapshot", "snapshots", selection)
        same = self.products.merge(row[[*RUN_KEYS, "redshift"]]).drop_duplicates("kind", keep=False)
        products = {kind: self.folder / path for kind, path in zip(same["kind"], same["path"], strict=True)}
        return Snapshot._with_products(Snapshot(self.folder / row["path"].iloc[0])._data, products)

    def halos(self, **selection: Any) -> Halos:
        """Open one halo catalogue, with its profiles and members.

        Args:
            **selection: As for `load`. It must leave exactly one.

        Returns:
            A `Halos`.

        Example:
            halos = catalogue.halos(cosmology="Nu1", box="small", realization=0, redshift=0)
        """
        return Halos(self.folder / self._only("halos", "halo catalogues", selection)["path"].iloc[0])

    def trees(self, **selection: Any) -> "Trees":
        """Open the merger trees of one run.

        Args:
            **selection: As for `load`. It must leave exactly one run.

        Returns:
            A `Trees`.

        Example:
            trees = catalogue.trees(cosmology="Nu1", box="small", realization=0)
        """
        from ginkaku.trees.reader import Trees

        return Trees(self.folder / self._only("trees", "sets of trees", selection)["path"].iloc[0])

    def lightcone(self, observer: int = 0, **selection: Any) -> "LightCone":
        """Open the light cone of one run.

        Args:
            observer: The number of the observer, if there are several.
            **selection: As for `load`. It must leave exactly one run.

        Returns:
            A `LightCone`.

        Example:
            cone = catalogue.lightcone(cosmology="Nu1", box="small", realization=0)
        """
        from ginkaku.sky.reader import LightCone

        return LightCone(self.folder / self._only("shells", "light cones", selection)["path"].iloc[0], observer)

    def grids(self, tracer: str = "cb", space: str = "real", **selection: Any) -> Grids:
        """Open the density grids of many runs as one array, without reading them.

        Args:
            tracer: `cb`, `linear`, or the name of a sample.
            space: `real` or `redshift`.
            **selection: As for `load`. It must leave grids of one kind, from runs of one resolution.

        Returns:
            A `Grids`.

        Example:
            catalogue.grids(box="small", redshift=0)[:2].shape
        """
        with self._pointing_to_superseded("grids", selection):
            products, _ = self._choose("grids", selection)
        parameters = products[[*RUN_KEYS, "redshift", *self.runs.columns.drop(RUN_KEYS)]].reset_index(drop=True)
        return Grids([self.folder / path for path in products["path"]], f"delta.{tracer}.{space}", parameters)

    def emulator(self, name: str) -> "Emulator":
        """Open one of the spec's emulators. It warns if any runs were left out of it.

        Args:
            name: Its name under `emulators`.

        Returns:
            An `Emulator`.

        Example:
            emulator = ginkaku.Catalogue("results/emulator_tutorial").emulator("pk")
        """
        from ginkaku.emulation.emulator import Emulator

        if name not in self._emulators:
            cause = unknown("emulator", name, self.emulators) if self.emulators else "its spec had no `emulators`"
            raise GinkakuError(f"{self.folder}: {cause}")
        for path in (self._emulators[name], incomplete_emulator(self._emulators[name])):
            if path in self._stale:
                raise GinkakuError(f"the emulator '{name}' is stale, since its runs have changed: run the campaign")
            if (self.folder / path).exists():
                emulator = Emulator(self.folder / path)
                if emulator.left_out:
                    causes = listed([f"{each} ({reason})" for each, reason in emulator.left_out.items()], 4)
                    warnings.warn(f"the emulator '{name}' leaves out {causes}", stacklevel=2)
                return emulator
        raise GinkakuError(f"the emulator '{name}' has not been trained: run the campaign, or see `ginkaku status`")
