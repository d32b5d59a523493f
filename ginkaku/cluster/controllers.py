"""Freeing the lock that Snakemake leaves in its working folder when it is killed or logged out."""

import atexit
import shutil
import uuid
from contextlib import ExitStack, suppress
from pathlib import Path

from ginkaku.base.digests import SHORT, digest_of
from ginkaku.base.errors import GinkakuError
from ginkaku.files.locks import is_locked, sole_writer

_STATE = Path(".snakemake")


def take_over(results: Path, *, ignores_locks: bool = False) -> None:
    """Free the locks of a dead controller of these results, and mark this controller as alive until it exits."""
    controllers = (_STATE / "ginkaku" / digest_of(str(results.resolve()))[:SHORT]).absolute()
    if _has_live_controller(controllers) and not ignores_locks:
        raise GinkakuError(
            f"this campaign is running already, in {results.resolve()}: wait until that ends, or stop it with Ctrl-C. "
            "`ginkaku status` shows how far it is"
        )
    with suppress(OSError, GinkakuError):  # Snakemake will say what it cannot lock
        if any((_STATE / "locks").glob("*.lock")):
            _free_locks(results, controllers)
        mine, presence = controllers / uuid.uuid4().hex, ExitStack()
        presence.callback(shutil.rmtree, mine, ignore_errors=True)
        presence.enter_context(sole_writer(mine))
        atexit.register(presence.close)


def _has_live_controller(controllers: Path) -> bool:
    """Tell whether another controller works on these results. On another host, its heartbeat is watched."""
    return any(is_locked(each, wait=True) for each in controllers.glob("*") if is_locked(each))


def _free_locks(results: Path, controllers: Path) -> None:
    earlier = list(controllers.glob("*"))
    # Each lock lists its files. One that has only a user's own is ours too, unless another campaign runs from here.
    all_are_ours = results == Path() or (earlier and not any(map(is_locked, controllers.parent.glob("*/*"))))
    for lock in (_STATE / "locks").glob("*.lock"):
        if all_are_ours or any(line.startswith(f"{results}/") for line in lock.read_text().splitlines()):
            lock.unlink(missing_ok=True)
    for each in earlier:
        shutil.rmtree(each, ignore_errors=True)
