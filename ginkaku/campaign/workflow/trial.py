"""The tiny campaign by which `check-cluster` tries a cluster. It has a run for each shape of job that a spec needs."""

import json
import math
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ginkaku.campaign.planning.chains import Steps
from ginkaku.campaign.planning.plan import Plan
from ginkaku.campaign.planning.scratch import Schedule
from ginkaku.campaign.planning.stages import RunTasks
from ginkaku.campaign.planning.status import Status, run_status
from ginkaku.cluster import findings, sbatch
from ginkaku.cluster.batches import Step, fits, slurm_resources
from ginkaku.cluster.findings import Finding
from ginkaku.cluster.partitions import Offer
from ginkaku.cluster.profiles import Profile
from ginkaku.cluster.site import Site
from ginkaku.files.atomic import write_errors

_MOST_RANKS, _MOST_SIDE_BY_SIDE = 8, 4  # on a node
_LEAST_MB = 1000  # of a rank, which may have to compile its kernels
_HOURS = 0.25
_MPI_START_SECONDS = 90  # after which the launcher counts as hung
_COSMOLOGY = {"Omega_m": 0.31, "Omega_b": 0.049, "h": 0.68, "n_s": 0.96, "ln10As": 3.0}


class Shape(NamedTuple):
    """A tiny job. Its partition, its threads and its memory on a node are those of a real job."""

    partition: str | None
    nodes: int | None  # none where Slurm alone places the ranks
    ranks: int
    threads: int
    megabytes: int  # of one run, on all nodes
    runs: int = 1  # side by side

    def __str__(self) -> str:
        work = f"{self.runs} runs side by side" if self.runs > 1 else f"{self.ranks} rank(s)"
        nodes = f" on {self.nodes} node(s)" if self.nodes else ""
        partition = f" in {self.partition}" if self.partition else ""
        return f"{work} of {self.threads} thread(s) with {self.runs * self.megabytes / 1000:.3g} GB{nodes}{partition}"


def requests_of(plan: Plan, profile: Profile, offer: Offer) -> Iterator[tuple[dict[str, Any], int]]:
    """Yield what each of a plan's jobs would ask of Slurm, with the number of runs that share the job."""
    site = profile.site
    for chain in Steps(plan, Schedule(plan, site.scratch_gb), on_cluster=True).chains(site):
        chain = [_with_profile(step, profile, plan.tasks[step.target].kind) for step in chain]
        can_share = chain[0].ranks == 1 and any(step.is_simulation for step in chain)
        runs = min(site.runs_per_job, len(plan.by_run)) if can_share else 1
        while runs > 1 and not fits([chain] * runs, site):
            runs -= 1
        yield slurm_resources([chain] * runs, site, offer), runs


def _with_profile(step: Step, profile: Profile, rule: str) -> Step:
    own = {name: value for name, value in step.resources.items() if value is not None}
    return step._replace(resources=profile.resources | own | profile.by_rule.get(rule, {}))


def shapes_of(plan: Plan, profile: Profile, offer: Offer) -> dict[Shape, dict[str, Any] | None]:
    """Return a tiny job for each kind of request, with the largest real request of that kind.

    A job of two nodes is added even if the spec needs none, provided that the site has room for it.
    """
    kinds: dict[Any, list[tuple[Shape, dict[str, Any]]]] = {}
    for resources, runs in requests_of(plan, profile, offer):
        shape = _shrunk(resources, runs, _site_for(resources.get("slurm_partition"), profile, offer))
        kinds.setdefault(shape._replace(ranks=shape.ranks > 1, megabytes=0), []).append((shape, resources))
    shapes: dict[Shape, dict[str, Any] | None] = {}
    for alike in kinds.values():
        largest = max((resources for _, resources in alike), key=lambda each: (each["tasks"], each["runtime"]))
        shapes[max((shape for shape, _ in alike), key=lambda each: each.megabytes)] = largest
    if all(shape.nodes == 1 for shape in shapes):
        named = profile.resources.get("slurm_partition")
        wide = [each for each in _site_for(named, profile, offer).partitions if each.max_nodes > 1]
        for partition in sorted(wide, key=lambda each: each.min_nodes)[:1]:
            nodes = max(partition.min_nodes, 2)
            shapes[Shape(partition.name or named, nodes, nodes, min(partition.cores, 2), nodes * _LEAST_MB)] = None
    return shapes


def _site_for(partition: str | None, profile: Profile, offer: Offer) -> Site:
    described = profile.site.only(partition)
    return described if described.partitions else offer.site_of(partition)


def _shrunk(resources: dict[str, Any], runs: int, site: Site) -> Shape:
    partition, nodes, threads = resources.get("slurm_partition"), resources.get("nodes"), resources["cpus_per_task"]
    if nodes is None:
        ranks = min(resources["tasks"], _MOST_RANKS)
        return Shape(partition, None, ranks, threads, ranks * threads * resources["mem_mb_per_cpu"])
    on_a_node = math.ceil(resources["tasks"] / nodes)
    if runs > 1:
        return Shape(partition, 1, 1, threads, resources["mem_mb"] // on_a_node, min(runs, _MOST_SIDE_BY_SIDE))
    nodes = min(nodes, max(2, min((each.min_nodes for each in site.partitions), default=2)))
    return Shape(partition, nodes, nodes * min(on_a_node, _MOST_RANKS), threads, nodes * resources["mem_mb"])


def try_full_sizes(shapes: dict[Shape, dict[str, Any] | None], profile: Profile) -> Iterator[Finding]:
    """Ask sbatch whether it would take the real requests. That finds limits on nodes and time, but starts nothing."""
    for resources in filter(None, shapes.values()):
        options = sbatch.options_of(resources)
        if refusal := sbatch.submit(["--test-only", *profile.sbatch_options, *options], "#!/bin/sh\n").refusal:
            yield Finding("fault", "submission", f"a job with {' '.join(options[1:])} would be refused: {refusal}")


def try_campaign(shapes: list[Shape], profile: Profile, results: Path, wait_minutes: float) -> Iterator[Finding]:
    """Run a tiny campaign with the profile, in a hidden folder among the results, and yield what came of it."""
    with write_errors(results):
        results.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".check-", dir=results, ignore_cleanup_errors=True)
    with scratch:
        folder = Path(scratch.name).absolute()
        plan = Plan(_write_spec(folder, shapes, profile.site), folder / "check")
        late = _run(plan, folder, profile, wait_minutes)
        if not (plan.results / "logs").exists():
            said = "".join(f"\n    {line}" for line in (folder / "log.txt").read_text().splitlines()[-8:])
            yield Finding("fault", "profile", f"Snakemake started no job:{said}")
            return
        plan = Plan(folder / "check.yaml", plan.results)
        for number, shape in enumerate(shapes):
            runs = [run for run in plan.by_run.values() if run.evolve.labels["box"] == f"shape{number}"]
            yield from _of_shape(shape, plan, runs, profile, late)


def _write_spec(folder: Path, shapes: list[Shape], site: Site) -> Path:
    boxes, grids = {}, []
    for number, shape in enumerate(shapes):
        hours = min(_HOURS, max((each.hours for each in site.only(shape.partition).partitions), default=_HOURS))
        resources: dict[str, Any] = {
            "partition": shape.partition,
            "nodes": shape.nodes,
            "ranks": shape.ranks,
            "threads": shape.threads,
        }
        resources |= {"memory_gb": shape.megabytes / 1000, "hours": hours, "analysis_hours": hours}
        boxes[f"shape{number}"] = {"size": 32 + number, "particles": 16, "resources": resources}
        grids.append({"boxes": [f"shape{number}"], "realizations": shape.runs})
    probe = {"function": "check.py:probe", "all_ranks": True, "files": [], "settings": {"folder": str(folder)}}
    spec = {"name": "check", "cosmologies": {"A": _COSMOLOGY}, "boxes": boxes, "grids": grids, "redshifts": [0]}
    spec |= {"accuracy": "draft", "products": ["power"], "analyses": {"probe": probe}}
    with write_errors(folder):
        (folder / "check.py").write_text("from ginkaku.stages.probe import probe\n")
        (folder / "check.yaml").write_text(json.dumps(spec))
    return folder / "check.yaml"


def _run(plan: Plan, folder: Path, profile: Profile, wait_minutes: float) -> dict[str, Status]:
    """Run the campaign. If it takes too long, cancel it, and return the status that each run had at that time."""
    command = [sys.executable, "-m", "ginkaku", "run", str(folder / "check.yaml"), "--results", str(plan.results)]
    command += ["--profile", str(profile.folder.absolute()), "--retries", "0", "--seconds-between-status-checks", "2"]
    variables = os.environ | findings.VERBOSE_MPI | {"GINKAKU_MPI_START_SECONDS": str(_MPI_START_SECONDS)}
    with (folder / "log.txt").open("w") as log, subprocess.Popen(command, env=variables, stdout=log, stderr=log) as run:
        with suppress(subprocess.TimeoutExpired):
            run.wait(60 * wait_minutes)
            return {}
        now = Plan(folder / "check.yaml", plan.results)
        late = {each.evolve.target: run_status(now, each) for each in now.by_run.values()}
        run.send_signal(signal.SIGINT)
    return late


def _of_shape(
    shape: Shape, plan: Plan, runs: list[RunTasks], profile: Profile, late: dict[str, Status]
) -> Iterator[Finding]:
    from ginkaku.files.products import StoredProduct
    from ginkaku.files.tables import read_table

    launcher = profile.resources["launcher"] if shape.ranks > 1 else ""
    for run in runs:
        status = late.get(run.evolve.target) or run_status(plan, run)
        if status.state == "done":
            continue
        if late and status.state != "failed":
            advice = "It is cancelled: try again with a longer --wait-minutes"
            yield Finding("fault", "submission", f"{shape}: {status.detail or status.state}. {advice}")
        else:
            reason, _, path = status.detail.partition("; see ")
            log = Path(path).read_text(errors="replace") if path else ""
            is_own = not reason.startswith("tables")  # all shapes wait for CLASS, which has a job of one rank
            yield findings.of_failure(str(shape) if is_own else "the job of CLASS", reason, log, launcher * is_own)
        return
    yield Finding("ok", "job", f"{shape} simulated and analysed")
    (task,) = (task for task in runs[0].later if task.kind == "probe")
    ranks: Any = read_table(StoredProduct(plan.results / task.product)).to_dict("records")
    log = "".join(each.read_text(errors="replace") for each in (plan.results / task.logs).glob("*.log"))
    yield from findings.of_ranks(ranks, shape.threads, log, launcher)
