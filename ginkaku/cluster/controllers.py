"""Freeing the lock that Snakemake leaves in its working folder when it is killed or logged out."""

import atexit
import shutil
import sys
import uuid
from contextlib import ExitStack, suppress
from pathlib import Path

from ginkaku.base.digests import SHORT, digest_of
from ginkaku.base.errors import GinkakuError
from ginkaku.files.locks import is_locked, sole_writer

_STATE = Path(".snakemake")


def take_over(results: Path) -> None:
    """Unlock these results unless a controller of theirs is alive, and show until the exit that this one is."""
    controllers = (_STATE / "ginkaku" / digest_of(str(results.resolve()))[:SHORT]).absolute()
    with suppress(OSError, GinkakuError):  # Snakemake will say what it cannot lock
        locks, others = _locks_on(results), list(controllers.glob("*"))
        if locks and any(map(is_locked, others)):
            print("Another Snakemake may be at work on these results. Making sure...", file=sys.stderr)
        if locks and not any(is_locked(other, wait=True) for other in others):
            for lock in locks:
                lock.unlink(missing_ok=True)
            for other in others:
                shutil.rmtree(other, ignore_errors=True)
        mine, presence = controllers / uuid.uuid4().hex, ExitStack()
        presence.callback(shutil.rmtree, mine, ignore_errors=True)
        presence.enter_context(sole_writer(mine))
        atexit.register(presence.close)


def _locks_on(results: Path) -> list[Path]:
    """Each of Snakemake's locks lists the files that it covers."""
    prefix = "" if results == Path() else f"{results}/"
    locks = (_STATE / "locks").glob("*.lock")
    return [lock for lock in locks if any(line.startswith(prefix) for line in lock.read_text().splitlines())]
