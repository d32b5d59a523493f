"""The guard against a second writer, on a file system whose locks do not reach it."""

import fcntl
import json
import os
import socket
import subprocess
import sys
import time

import pytest

from ginkaku import GinkakuError
from ginkaku.base import slurm
from ginkaku.files import locks
from ginkaku.files.atomic import atomic
from ginkaku.files.locks import is_locked, sole_writer

WRITER = """
import pathlib, sys
from ginkaku.files import locks
locks._BEAT_SECONDS = 0.05
with locks.sole_writer(pathlib.Path(sys.argv[1])):
    print(flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def writer(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    monkeypatch.setattr(locks, "_BEAT_SECONDS", 0.05)
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    environment = os.environ | {"SLURM_JOB_ID": "7"}
    with subprocess.Popen([sys.executable, "-c", WRITER, tmp_path], text=True, env=environment, **pipes) as process:
        process.stdout.readline()
        yield process
        process.kill()


def from_another_host(monkeypatch, state):
    monkeypatch.setattr(socket, "gethostname", lambda: "elsewhere")
    monkeypatch.setattr(slurm, "job_numbered", lambda number, _: state and slurm.SlurmJob(number, state))


def enter(folder):
    with sole_writer(folder):
        return True


def kill(writer, folder, silent_for=0):
    writer.kill()
    writer.wait()
    os.utime(folder / ".owner", (time.time() - silent_for,) * 2)


def test_on_the_same_host_its_process_tells(writer, tmp_path):
    assert is_locked(tmp_path)
    with pytest.raises(GinkakuError, match=f"already writing .*: process {writer.pid} on "):
        enter(tmp_path)
    kill(writer, tmp_path)
    assert not is_locked(tmp_path)
    assert enter(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == [".lock"]


@pytest.mark.parametrize("state", [None, "RUNNING", slurm.FORGOTTEN])
def test_on_another_host_its_heartbeat_tells(writer, tmp_path, monkeypatch, state):
    from_another_host(monkeypatch, state)
    assert is_locked(tmp_path)
    with pytest.raises(GinkakuError, match="already writing"):
        enter(tmp_path)
    kill(writer, tmp_path, silent_for=89)
    assert enter(tmp_path)  # after waiting for the last second


def test_a_suspended_job_keeps_its_folder_and_an_ended_one_does_not(writer, tmp_path, monkeypatch):
    kill(writer, tmp_path, silent_for=3600)
    from_another_host(monkeypatch, "SUSPENDED")
    assert is_locked(tmp_path)
    os.utime(tmp_path / ".owner")
    from_another_host(monkeypatch, "TIMEOUT")
    assert not is_locked(tmp_path)


def test_a_writer_whose_folder_was_taken_over_stops(writer, tmp_path):
    (tmp_path / "theirs").write_text(json.dumps({"token": "other", "host": "n2"}))
    (tmp_path / "theirs").replace(tmp_path / ".owner")
    assert writer.wait(60) == 1
    assert "a process on n2 has taken over" in writer.stderr.read()


@pytest.mark.parametrize(("cluster", "asked"), [("here", ""), ("there", "there")])
def test_the_owners_own_cluster_is_asked_about_its_job(monkeypatch, cluster, asked):
    monkeypatch.setattr(slurm, "local_cluster", lambda: "here")
    monkeypatch.setattr(slurm, "job_numbered", lambda *question: question)
    assert locks._job_of({"slurm_job": "7", "slurm_cluster": cluster}) == ("7", asked)


def test_a_file_is_flushed_before_its_rename_and_its_folder_after(tmp_path, monkeypatch):
    flushed, path = [], tmp_path / "file"
    monkeypatch.setattr(os, "fsync", lambda handle: flushed.append((os.fstat(handle).st_ino, path.exists())))
    with atomic(path) as draft:
        draft.write_text("x")
    assert flushed == [(path.stat().st_ino, False), (tmp_path.stat().st_ino, True)]
