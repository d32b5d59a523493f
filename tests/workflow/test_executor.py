"""The executor against a mock Slurm. tests/cluster has what needs a real one."""

import json
import re
import signal
import sys

import pytest

from tests.support.commands import ROOT
from tests.support.slurm import SMALL, Folder

LINEAR = "--until", "linear"  # one job, for the tables and linear theory


class Mocked(Folder):
    def __init__(self, path):
        super().__init__(path)
        self.slurm = path / "slurm"
        self.slurm.mkdir()
        for name in ("sbatch", "squeue", "scancel", "sinfo", "scontrol", "sacct", "srun"):
            self.add_command(
                name, f'exec {sys.executable} -SI {ROOT}/tests/support/mock_slurm.py "{self.slurm}" {name} "$@"'
            )
        self.write_spec(SMALL, products=["linear"])

    def submit(self, *plan, options=LINEAR):
        (self.slurm / "plan.json").write_text(json.dumps(plan or [{}]))
        self.start("--retries", "0", *options)

    def calls(self, command):
        calls = map(json.loads, (self.slurm / "calls.jsonl").read_text().splitlines())
        return [rest for name, *rest in calls if name == command]

    def queued(self):
        return len(list(self.slurm.glob("*.job")))


@pytest.fixture
def folder(tmp_path):
    made = Mocked(tmp_path)
    yield made
    made.close()


def test_a_full_queue_an_outage_and_a_lost_answer_cost_no_retry_and_no_duplicate(folder):
    (folder.slurm / "down").touch()
    folder.submit({}, {"refuse": "QOSMaxSubmitJobPerUserLimit"}, {"lose": True})
    folder.wait_until(lambda: "waits, since Slurm does not answer" in folder.log)
    assert "waiting tables could not be submitted yet: Unable to contact" in folder.status()
    (folder.slurm / "down").unlink()
    folder.finish()
    assert "does not take it now: QOSMaxSubmitJobPerUserLimit" in folder.log
    assert (len(folder.calls("sbatch")), folder.queued()) == (3, 1)


def test_a_banner_with_numbers_a_hold_and_a_federation_do_not_lose_the_job(folder):
    states = [["PENDING", "AssocMaxWallDurationPerJobLimit"], ["PENDING", "JobHoldMaxRequeue"], ["REVOKED", "None"]]
    folder.submit(
        {"before": "Project 4711 has 99 hours left\n2026\n", "after": "\nMaintenance in\n14", "states": states}
    )
    folder.finish()
    assert "waits as Slurm job 1, perhaps for ever: AssocMaxWallDurationPerJobLimit" in folder.log
    assert "waits as Slurm job 1: JobHoldMaxRequeue" in folder.log
    assert len(folder.calls("sbatch")) == 1


def test_preemptions_that_slurm_records_as_failures_cost_no_retry(folder):
    folder.submit(*[{"ends": ["FAILED", "2026-01-01T00:00:00"]}] * 7, {})
    folder.finish()
    assert folder.log.count("at no cost of a retry: it was preempted") == 7


@pytest.mark.parametrize(
    ("words", "is_final"), [("Requested reservation is invalid", True), ("Your group is out of credit", False)]
)
def test_a_lasting_refusal_ends_in_slurms_own_words(folder, words, is_final):
    folder.submit({"refuse": words, "before": "Welcome!\n"}, options=("--latency-wait", "1", *LINEAR))
    folder.finish(1)
    assert f"failed tables: Slurm does not take it: {words}" in folder.status()
    assert (len(folder.calls("sbatch")) == 1) == is_final


def test_the_controller_outlives_a_file_that_cannot_be_read_for_a_while(folder):
    stale = (
        "import errno, pathlib\nusual = pathlib.Path.open\n"
        "def stale(path, *rest, **named):\n"
        "    if path.suffix == '.log' and not rest and not named.get('mode') and pathlib.Path('stale').exists():\n"
        "        raise OSError(errno.ESTALE, 'Stale file handle')\n"
        "    return usual(path, *rest, **named)\n"
        "pathlib.Path.open = stale\n"
    )
    snakefile = folder.path / "Snakefile"
    snakefile.write_text(f"exec({stale!r}, {{}})\n{snakefile.read_text()}")
    (folder.path / "stale").touch()
    folder.submit()
    folder.wait_until(lambda: re.search("waits for the file system: cannot read .*Stale file handle", folder.log))
    (folder.path / "stale").unlink()
    folder.finish()
    assert folder.queued() == 1


def test_ctrl_c_cancels_on_the_cluster_that_took_the_job(folder):
    options = "--set-resources", "tables:clusters='a,b'", *LINEAR
    folder.submit({"after": ";b", "states": [["PENDING", "Priority"]] * 600}, options=options)
    folder.wait_until(lambda: "submitted as Slurm job 1" in folder.log)
    folder.controller.send_signal(signal.SIGINT)
    folder.finish(1)
    assert [words for words, _ in folder.calls("scancel")] == [["--clusters=b", "1"]]


def test_a_released_profile_runs_simulations_and_users_rules_from_inside_an_interactive_job(folder):
    """That profile names the Slurm plugin, and no scheduler of ours."""
    folder.edit_profile("executor", "slurm\nslurm-status-command: squeue\nslurm-reservation: ours")
    folder.edit_profile("launcher", "srun\n  slurm_extra: \"'--qos=long --mail-type=NONE'\"")
    (folder.path / "profiles" / "default" / "config.yaml").write_text("keep-going: true\n")
    snakefile = folder.path / "Snakefile"
    rule = 'rule mine:\n    input: campaign.products("power")\n    output: "mine.txt"\n    threads: 2\n'
    rule += '    resources: gpu=1, runtime="2h"\n    shell: "echo $SLURM_JOB_ID {threads} > {output}"\n'
    snakefile.write_text(f'workdir: "work"\n{snakefile.read_text()}\n\n{rule}')
    folder.write_spec(SMALL, boxes={"box": {"size": 32, "particles": 12}}, realizations=2, products=["power"])
    folder.environment |= {"SLURM_JOB_ID": "99", "SLURM_MEM_PER_CPU": "1", "SLURM_CONF": "site.conf"}
    config = "--config", f"campaign={folder.path / 'campaign.yaml'}", "runs_per_job=2"
    folder.submit(options=(*config, "--", "mine"))
    folder.finish()
    (_, (runs, variables), (mine, _)) = folder.calls("sbatch")
    assert {"--ntasks=2", "--qos=long", "--reservation=ours"} <= set(runs)
    assert {"--gpus=1", "--time=120", "--cpus-per-task=2", "--qos=long"} <= set(mine)
    assert variables == ["SLURM_CONF"]
    assert (folder.path / "work" / "mine.txt").read_text() == "3 2\n"
