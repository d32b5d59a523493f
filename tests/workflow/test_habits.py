"""What Snakemake's users expect, and the console. The folder's name has a # in it."""

import os
import pty
import re
import shutil
import signal
import subprocess
import time

import pytest

import ginkaku as package
from ginkaku.campaign.planning.plan import Plan
from ginkaku.files import snapshots
from tests.support.commands import SCRIPTS, ginkaku, run
from tests.support.mocks import write_eds_tables
from tests.support.specs import do_orders, write_spec
from tests.workflow.test_campaign import jobs

SPEC = {
    "name": "trial",
    "cosmologies": {"A": {"tables": "eds.hdf5"}},
    "boxes": {"box": {"size": 32, "particles": 16}},
    "redshifts": [1, 0],
    "accuracy": "rapid",
    "products": ["power", "shapes", "correlation"],
}
OWN_RULES = """

rule mine:
    input:
        spectra=campaign.products("power", cosmology="{name}", redshift=config["when"]),
        snapshots=campaign.products("snapshot", redshift=1),
    output:
        "mine_{name}.txt",
    shell:
        "ls {input} > {output}"


rule every:
    input:
        expand("mine_{name}.txt", name=campaign.cosmologies),
"""


def set_up(folder, **changes):
    ginkaku("init", folder)
    write_eds_tables(folder / "eds.hdf5", amplitude=5)
    write_spec(folder, SPEC, **changes).replace(folder / "campaign.yaml")
    return folder


def snakemake(folder, *options):
    done = run(SCRIPTS / "snakemake", "--cores", 2, *options, cwd=folder)
    return done.stdout + done.stderr


@pytest.fixture
def fresh(tmp_path):
    return set_up(tmp_path / "run #2")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = set_up(tmp_path_factory.mktemp("habits") / "run #1")
    return folder, ginkaku("run", "campaign.yaml", cwd=folder)


@pytest.fixture
def copied(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "copy #1")


def test_a_log_gets_a_few_lines_with_the_jobs_warnings(finished):
    folder, done = finished
    assert len((done.stdout + done.stderr).splitlines()) < 25
    assert "1 of 1 runs done after" in done.stdout
    assert done.stdout.count("is not cleaned") == 1
    full = re.search("full log: (.*)", done.stdout)[1]
    assert jobs((folder / full).read_text())["halos"] == 2


def test_a_run_is_one_process_whose_products_are_those_that_each_would_make_alone(copied, comm, monkeypatch):
    results = copied / "results" / "trial"
    (log,) = results.glob("logs/tables/*/2*.log")
    assert len(re.findall(r"^\w+ took", log.read_text(), re.M)) == 18
    plan = Plan(copied / "campaign.yaml", results)
    orders = [task.order() for task in plan.tasks.values() if task.redshift == 0]
    before, read, usual = package.Catalogue(results).products, [], snapshots._read
    monkeypatch.setattr(snapshots, "_read", lambda *given: read.append(given[2]) or usual(*given))
    do_orders(comm, results, orders)
    assert read == ["Coordinates", "Velocities", "ParticleIDs"]
    for order in orders:
        do_orders(comm, results, [order])
    assert len(read) > 10
    assert list(package.Catalogue(results).products.checksum) == list(before.checksum)


def test_a_task_can_be_run_again_by_the_command_that_snakemake_prints(copied):
    (power,) = copied.glob("results/trial/runs/*/*/*/power_001*")
    power.unlink()
    (command,) = re.findall(r"^Shell command: (.* job .*power_001.*)", snakemake(copied, "--dry-run", "-p"), re.M)
    assert len(command.partition(" -m ")[2]) < 120
    run("bash", "-c", command, cwd=copied)
    assert power.exists()


def test_a_snapshot_is_a_target_and_until_stops_there(fresh):
    plan = Plan(fresh / "campaign.yaml")
    snapshot = plan.results / plan.of_kind("evolve")[0].product
    assert jobs(snakemake(fresh, "--config", "ranks=2", "--", snapshot)).keys() == {
        "tables",
        "initial",
        "evolve",
        "snapshot",
    }
    assert package.Snapshot(fresh / snapshot).redshift == 0
    assert jobs(snakemake(fresh, "--until", "halos")) == {"halos": 2}
    assert set(package.Catalogue(fresh / plan.results).products.kind) == {"tables", "initial", "snapshot", "halos"}
    snakemake(fresh, "--report", "part-way.html")
    assert (fresh / "part-way.html").exists()


def test_own_rules_have_their_own_keys_and_name_products_that_are_then_left_alone(fresh):
    with (fresh / "Snakefile").open("a") as file:
        file.write(OWN_RULES)
    options = "--config", "when=0", "ranks=2", "--", "every"
    assert jobs(snakemake(fresh, *options))["power"] == 1
    names = [line.rpartition("/")[2][:10] for line in (fresh / "mine_A.txt").read_text().splitlines()]
    assert names == ["power_001-", "snap_000.0"]
    assert "Nothing to be done" in snakemake(fresh, *options)
    (fresh / "mine_A.txt").unlink()
    assert jobs(snakemake(fresh, *options)) == {"mine": 1, "every": 1}
    assert "did you mean 'ranks'" in snakemake(fresh, "--dry-run", "--config", "when=0", "rank=2")


def test_products_that_a_checkpoint_asks_for_are_made(fresh):
    rules = """
checkpoint choose:
    input: campaign.products("power", redshift=0)
    output: "choice.txt"
    shell: "touch {output}"

rule later:
    input: lambda _: checkpoints.choose.get() and campaign.products("halos", redshift=1)()
    output: touch("later.txt")
"""
    with (fresh / "Snakefile").open("a") as file:
        file.write(rules)
    snakemake(fresh, "--", "later.txt")
    assert len(list(fresh.glob("results/trial/runs/*/*/*/halos_*"))) == 1


def test_the_rules_pass_the_linter_and_their_graph_is_whole_when_all_is_done(copied):
    assert "Congratulations" in snakemake(copied, "--lint")
    graph = run(SCRIPTS / "snakemake", "--rulegraph", cwd=copied).stdout
    assert graph.startswith("digraph")
    assert {"tables", "evolve", "halos", "alignments", "figure"} <= set(re.findall(r'label = "(\w+)"', graph))


def in_own_mounts(folder, script):
    if run("unshare", "--map-root-user", "--mount", "true", check=False).returncode:
        pytest.skip("needs a mount namespace")
    return run(
        "unshare",
        "--map-root-user",
        "--mount",
        "sh",
        "-c",
        script,
        cwd=folder,
        check=False,
        env={"PATH": f"{SCRIPTS}:{os.environ['PATH']}"},
    )


def test_a_dry_run_works_on_results_that_are_read_only(copied):
    next(copied.glob("results/trial/runs/*/*/*/power_001*")).unlink()
    script = "mount --bind -o ro results results && ginkaku run campaign.yaml -n && snakemake -n"
    done = in_own_mounts(copied, script)
    assert (done.returncode, jobs(done.stdout + done.stderr)) == (0, {"register": 1, "power": 1}), done.stdout


def test_a_full_disk_is_named_once(fresh):
    write_spec(fresh, SPEC, realizations=6)
    done = in_own_mounts(fresh, "mkdir results && mount -t tmpfs -o size=1500k none results && ginkaku run spec.yaml")
    said = done.stdout + done.stderr
    assert (done.returncode, said.count("is full"), said.count("No space"), said.count("Traceback")) == (1, 1, 0, 0), (
        said
    )
    assert "give the same command again" in said


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_terminal_shows_the_redshift_and_ctrl_c_saves_the_run(fresh, ranks):
    write_spec(fresh, SPEC, accuracy={"preset": "rapid", "eta_global": 0.01})  # too long to end
    screen, terminal = pty.openpty()
    command = [
        "env",
        "--default-signal",
        "TERM=xterm",
        SCRIPTS / "ginkaku",
        "run",
        "spec.yaml",
        "--config",
        f"ranks={ranks}",
    ]
    shown, deadline = b"", time.monotonic() + 300
    with subprocess.Popen(command, cwd=fresh, stdout=terminal, stderr=terminal, start_new_session=True) as process:
        os.close(terminal)
        try:
            while not re.search(rb"A box r0 +simulating, z = \d", shown):
                shown += os.read(screen, 4096)
                assert time.monotonic() < deadline, shown
            os.killpg(process.pid, signal.SIGINT)
            while b"same command again" not in shown:
                shown += os.read(screen, 4096)
        finally:
            if b"same command again" not in shown:
                os.killpg(process.pid, signal.SIGKILL)
    assert b"Stopped." in shown
    assert b"Traceback" not in shown
    assert b"failed" not in shown
    assert list(fresh.glob("results/trial/runs/*/*/*/checkpoint-*/record.json"))
    assert re.search("waiting +evolve stopped on", ginkaku("status", "spec.yaml", cwd=fresh).stdout)


def test_a_results_folder_that_would_lie_inside_another_is_pointed_out(tmp_path):
    write_spec(tmp_path)
    said = ginkaku("run", "spec.yaml", "--dry-run", "--config", "results=mine", cwd=tmp_path).stderr
    assert "/mine: use --results mine" in said
