"""GINKAKU: campaigns of cosmological N-body simulations.

The names in `__all__` are the public Python interface. The other subpackages are the implementation, and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ginkaku.base.errors import GinkakuError
from ginkaku.base.version import __version__

if TYPE_CHECKING:
    from ginkaku import estimators
    from ginkaku.campaign.reading.catalogue import Catalogue, read
    from ginkaku.campaign.reading.grids import Grids
    from ginkaku.emulation.emulator import Emulator
    from ginkaku.halos.catalogue import Halos
    from ginkaku.inference.constraints import Constraints
    from ginkaku.inference.data_vector import DataVector
    from ginkaku.inference.forecast import Forecast
    from ginkaku.inference.likelihood import Likelihood
    from ginkaku.pipeline.snapshot import Snapshot
    from ginkaku.sky.reader import LightCone
    from ginkaku.trees.reader import Trees

__all__ = [
    "Catalogue",
    "Constraints",
    "DataVector",
    "Emulator",
    "Forecast",
    "GinkakuError",
    "Grids",
    "Halos",
    "LightCone",
    "Likelihood",
    "Snapshot",
    "Trees",
    "__version__",
    "estimators",
    "read",
]

_MODULES = {
    "Catalogue": "campaign.reading.catalogue",
    "Constraints": "inference.constraints",
    "DataVector": "inference.data_vector",
    "Forecast": "inference.forecast",
    "Likelihood": "inference.likelihood",
    "Emulator": "emulation.emulator",
    "Grids": "campaign.reading.grids",
    "Halos": "halos.catalogue",
    "LightCone": "sky.reader",
    "Snapshot": "pipeline.snapshot",
    "Trees": "trees.reader",
    "read": "campaign.reading.catalogue",
}


def __getattr__(name: str) -> Any:
    """Import pandas only for those who use it: every MPI rank, and Snakemake, imports this module too."""
    if name == "estimators":
        return import_module("ginkaku.estimators")
    if name in _MODULES:
        return getattr(import_module(f"ginkaku.{_MODULES[name]}"), name)
    raise AttributeError(f"module 'ginkaku' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
