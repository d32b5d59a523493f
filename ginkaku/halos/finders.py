"""The one interface to the halo finders."""

from pathlib import Path

from ginkaku.base.errors import GinkakuError
from ginkaku.compute.comm import Comm
from ginkaku.halos.builtin.finder import find_builtin
from ginkaku.halos.epoch import Epoch
from ginkaku.halos.found import Found
from ginkaku.halos.rockstar.finder import find_with_rockstar
from ginkaku.halos.settings import NOT_FOR_PATCHES, HaloSettings
from ginkaku.spatial.particles import Particles


def find_halos(comm: Comm, particles: Particles, epoch: Epoch, settings: HaloSettings, scratch: Path) -> Found:
    """`particles` is this rank's share in the snapshot's order. An outside program keeps its files in `scratch`."""
    if settings.finder == "builtin":
        return find_builtin(comm, particles, epoch, settings)
    if epoch.contrast:
        raise GinkakuError(NOT_FOR_PATCHES)
    return find_with_rockstar(comm, particles, epoch, settings, scratch)
