"""A campaign through a real Slurm: .ci/private-slurm .venv/bin/pytest tests/cluster"""

import json
import os
import re
import subprocess
import time

import pytest

import ginkaku as package
from tests.support.commands import SCRIPTS, ginkaku, run
from tests.support.models import MODELS, SHARED
from tests.support.specs import write_spec

pytestmark = pytest.mark.skipif("PRIVATE_SLURM" not in os.environ, reason="needs .ci/private-slurm")

SPEC = {
    "name": "trial",
    "cosmologies": {"Nonu": SHARED | MODELS["Nonu"]},
    "boxes": {
        "big": {"size": 64, "particles": 48, "resources": {"ranks": 2, "hours": 12, "memory_gb": 2}},
        "tiny": {"size": 32, "particles": 16},
    },
    "accuracy": "fast",
    "products": ["halos"],
    "keep_snapshots": False,
}


def jobs_of(rule):
    """Slurm's own record of each job, in order."""
    lines = run("scontrol", "--oneliner", "show", "job").stdout.splitlines()
    records = [dict(re.findall(r"(\S+?)=(\S*)", line)) for line in lines]
    return [record for record in records if record.get("Comment", "").startswith(rule)]


def test_a_cancelled_job_resumes_unaided(tmp_path):
    ginkaku("init", tmp_path)
    write_spec(tmp_path, SPEC).replace(tmp_path / "campaign.yaml")
    command = [
        SCRIPTS / "snakemake",
        "--profile",
        "cluster",
        "--slurm-init-seconds-before-status-checks",
        "2",
        "--seconds-between-status-checks",
        "2",
    ]
    environment = os.environ | {"PATH": f"{os.environ['PATH']}:{SCRIPTS}"}
    with (
        (tmp_path / "log.txt").open("w") as log,
        subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=log, stderr=log) as campaign,
    ):
        try:
            deadline = time.monotonic() + 600
            while not list(tmp_path.glob("results/trial/runs/Nonu/big/*/progress.json")):
                assert campaign.poll() is None, (tmp_path / "log.txt").read_text()
                assert time.monotonic() < deadline
                time.sleep(0.1)
            (first,) = jobs_of("rule_evolve_wildcards_Nonu/big") or jobs_of("rule_evolve_wildcards_Nonu_big")
            assert re.search(
                r"big .* running +evolve at z = .* left", ginkaku("status", "campaign.yaml", cwd=tmp_path).stdout
            )
            run("scancel", first["JobId"])
            assert campaign.wait(900) == 0, (tmp_path / "log.txt").read_text()
        finally:
            campaign.kill()

    assert [first[key] for key in ("NumTasks", "CPUs/Task", "TimeLimit", "MinMemoryCPU")] == [
        "2",
        "1",
        "12:00:00",
        "1000M",
    ]
    assert [job["JobState"] for job in jobs_of(first["Comment"])] == ["CANCELLED", "COMPLETED"]
    assert jobs_of("group_analysis") or jobs_of("rule_analysis")
    catalogue = package.Catalogue(tmp_path / "results" / "trial")
    assert catalogue.runs.done.all()
    assert catalogue.load("health").passed.all()
    assert len(catalogue.load("halos", box="big")) > 100
    (path,) = catalogue.folder.glob("runs/Nonu/big/*/record.json")
    record = json.loads(path.read_text())
    assert record["ranks"] == 2
    assert 0 < record["from_redshift"] < catalogue.runs.z_start[0]
    assert not list(catalogue.folder.glob("runs/**/snap_*"))
    assert "2 done" in ginkaku("status", "campaign.yaml", cwd=tmp_path).stdout
