"""GINKAKU: campaigns of cosmological N-body simulations.

The names in `__all__` are the public Python interface. The subpackages are the implementation, and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ginkaku.base.errors import GinkakuError
from ginkaku.base.version import __version__

if TYPE_CHECKING:
    from ginkaku.campaign.catalogue import Catalogue, read

__all__ = ["Catalogue", "GinkakuError", "__version__", "read"]


def __getattr__(name: str) -> Any:
    """Import pandas only for those who use it: every MPI rank, and Snakemake, imports this module too."""
    if name in __all__:
        return getattr(import_module("ginkaku.campaign.catalogue"), name)
    raise AttributeError(f"module 'ginkaku' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
