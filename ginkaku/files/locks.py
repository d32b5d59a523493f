"""A lock that gives a folder one writer, also where `flock` does not reach from one node to another.

The writer holds a `flock` on .lock, which the system frees when the writer dies. The writer also names itself in
.owner, and touches that file every few seconds as a heartbeat. Where the lock seems free, the owner is judged by its
process if it is on this host, by its Slurm job if the job's state decides it, and otherwise by its heartbeat.
"""

import errno
import fcntl
import json
import os
import socket
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

import psutil

from ginkaku.base import slurm
from ginkaku.base.errors import GinkakuError
from ginkaku.files.atomic import write_errors
from ginkaku.files.versions import FORMAT_VERSION

_LOCK, OWNER = ".lock", ".owner"
_TRIES = 10
_BEAT_SECONDS = 5.0
_SILENCE_SECONDS = 90.0  # without a beat, after which the owner counts as dead


class _Owner(NamedTuple):
    said: dict[str, Any]  # empty if the file is only just being written
    beat: float  # the time of its last sign of life


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Lock a folder for the block, or refuse to go on if another process is writing the folder."""
    with write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / _LOCK).open("a")
    with lock:
        for _ in range(_TRIES):  # `is_locked` holds the lock for an instant
            if _take(lock, fcntl.LOCK_EX):
                break
            time.sleep(0.05)
        else:
            raise _taken(folder)
        me, finished = _describe_self(), threading.Event()
        with write_errors(folder):
            _claim(folder, me)
        heart = threading.Thread(target=_beat, args=(folder, me, finished), name="heartbeat", daemon=True)
        heart.start()
        try:
            yield
        finally:
            finished.set()
            heart.join()
            with suppress(OSError):
                (folder / OWNER).unlink()


def is_locked(folder: Path, *, wait: bool = False) -> bool:
    """Tell whether a process is inside `sole_writer` for this folder.

    A process that has just died on another host may pass for alive, unless we `wait` to watch its heartbeat.
    """
    with suppress(OSError), (folder / _LOCK).open() as lock:
        if not _take(lock, fcntl.LOCK_SH):
            return True
    return _has_live_owner(folder, wait)


def was_locked(folder: Path) -> bool:
    """Tell whether any process has ever been inside `sole_writer` for this folder."""
    return (folder / _LOCK).exists()


def _claim(folder: Path, me: dict[str, Any]) -> None:
    if _has_live_owner(folder, wait=True):
        raise _taken(folder)
    (folder / OWNER).unlink(missing_ok=True)
    try:
        with (folder / OWNER).open("x") as file:
            json.dump(me, file)
    except FileExistsError:
        raise _taken(folder) from None


def _has_live_owner(folder: Path, wait: bool) -> bool:
    first = _read_owner(folder)
    if first is None:
        return False
    if (known := _is_alive(first.said)) is not None:
        return known
    if not wait:
        return time.time() - first.beat < _SILENCE_SECONDS
    # Watching for two beats at least makes this right even if the hosts' clocks differ.
    end = time.time() + min(max(first.beat + _SILENCE_SECONDS - time.time(), 2 * _BEAT_SECONDS), _SILENCE_SECONDS)
    while time.time() < end:
        time.sleep(_BEAT_SECONDS / 10)
        if (now := _read_owner(folder)) != first:
            return now is not None
    return False


def _is_alive(owner: dict[str, Any]) -> bool | None:
    """Tell whether a lock's owner is alive, by its process or Slurm job. Return None if only its heartbeat can tell."""
    if owner.get("host") == socket.gethostname():
        try:
            process = psutil.Process(owner["pid"])
            return process.status() != psutil.STATUS_ZOMBIE and abs(process.create_time() - owner["started"]) < 2
        except psutil.NoSuchProcess:
            return False
        except psutil.Error:
            return None
    job = _job_of(owner)
    if job is None:
        return None
    if job.state in ("SUSPENDED", "STOPPED"):
        return True
    # A job that this cluster does not know may be alive on another that shares the file system.
    return False if job.has_ended and job.state != slurm.FORGOTTEN else None


def _job_of(owner: dict[str, Any]) -> slurm.SlurmJob | None:
    """Ask the owner's cluster about its job. Another cluster that shares the disk has the same job numbers."""
    if not owner.get("slurm_job"):
        return None
    cluster = owner.get("slurm_cluster", "")
    return slurm.job_numbered(owner["slurm_job"], cluster if cluster and cluster != slurm.local_cluster() else "")


def _beat(folder: Path, me: dict[str, Any], finished: threading.Event) -> None:
    while not finished.wait(_BEAT_SECONDS):
        owner = _read_owner(folder)
        if owner and owner.said and owner.said.get("token") != me["token"]:
            # This process was held up for so long that it passed for dead.
            print(f"error: a process on {owner.said.get('host')} has taken over {folder}", file=sys.stderr, flush=True)
            os._exit(1)
        with suppress(OSError):
            if owner is None:
                with (folder / OWNER).open("x") as file:
                    json.dump(me, file)
            os.utime(folder / OWNER)


def _describe_self() -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "token": uuid.uuid4().hex,
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "started": psutil.Process().create_time(),
        "slurm_job": os.environ.get("SLURM_JOB_ID", ""),
        "slurm_cluster": os.environ.get("SLURM_CLUSTER_NAME", ""),
    }


def _read_owner(folder: Path) -> _Owner | None:
    try:
        with (folder / OWNER).open("rb") as file:  # opening it makes NFS look again, which `stat` does not
            text, beat = file.read(), os.fstat(file.fileno()).st_mtime
    except OSError:
        return None
    try:
        return _Owner(dict(json.loads(text)), beat)
    except (ValueError, TypeError):
        return _Owner({}, beat)


def _taken(folder: Path) -> GinkakuError:
    owner = _read_owner(folder)
    where = f": process {owner.said.get('pid')} on {owner.said.get('host')}" if owner and owner.said else ""
    return GinkakuError(f"another process is already writing {folder}{where}")


def _take(lock: IO[str], kind: int) -> bool:
    try:
        fcntl.flock(lock, kind | fcntl.LOCK_NB)
    except OSError as error:  # any other error means a file system without locks, which is no reason to stop
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True
