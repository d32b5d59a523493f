"""Write ROCKSTAR's input, run it, check how it ran, and read its haloes."""

import logging
import tempfile
from contextlib import ExitStack
from pathlib import Path

from ginkaku.base.errors import GinkakuError
from ginkaku.compute.comm import Comm
from ginkaku.compute.messages import from_root, shared_errors, wait_quietly
from ginkaku.files.atomic import write_errors
from ginkaku.halos.epoch import Epoch
from ginkaku.halos.found import Found
from ginkaku.halos.rockstar import inputs, launch, outputs
from ginkaku.halos.settings import HaloSettings
from ginkaku.spatial.particles import Particles

log = logging.getLogger(__name__)

_CAVEAT = (
    "M_vir is at the overdensity from spherical collapse. Unless it was patched, ROCKSTAR takes H(z) for unbinding "
    "from flat matter + w0-wa, and sizes its seeds and the range of V_max by Bryan & Norman's fit"
)


def find_with_rockstar(comm: Comm, particles: Particles, epoch: Epoch, settings: HaloSettings, scratch: Path) -> Found:
    """It works in a hidden folder inside `scratch`, which all ranks must see, and which is removed afterwards."""
    with ExitStack() as cleanup:
        folder = from_root(comm, lambda: _new_folder(scratch, cleanup))
        config = inputs.configuration(epoch, settings, inputs.write_particles(comm, folder, particles, epoch))
        with shared_errors(comm):
            try:
                writers = _run(folder, config, settings, comm.size) if comm.rank == 0 else 0
            finally:
                wait_quietly(comm)
        chunks = range(comm.rank, comm.bcast(writers), comm.size)
        with shared_errors(comm):
            found = outputs.read_chunks(folder, chunks, epoch)
    return found._replace(notes=found.notes | {"finder_caveat": _CAVEAT})


def _new_folder(scratch: Path, cleanup: ExitStack) -> Path:
    with write_errors(scratch):
        scratch.mkdir(parents=True, exist_ok=True)
        return Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix=".rockstar-", dir=scratch))).absolute()


def _run(folder: Path, config: inputs.Config, settings: HaloSettings, ranks: int) -> int:
    """Run ROCKSTAR in a job of some ranks, and return the number of its writers."""
    inputs.write_configuration(folder / launch.CONFIG, config)
    log.info("running %s", settings.executable)
    launch.run_rockstar(folder, settings, ranks)
    try:
        outputs.check_configuration(folder / "rockstar.cfg", config)
    except GinkakuError as error:
        raise launch.failure(folder, str(error).removeprefix("ROCKSTAR ").replace("ran", "it ran", 1)) from None
    return outputs.writers_of(folder / "rockstar.cfg")
