"""The command that tries a cluster before a campaign does."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ginkaku.base.errors import GinkakuError
from ginkaku.cli.campaigns import Results, SpecFile, profile_path

if TYPE_CHECKING:
    from ginkaku.cluster.findings import Finding


def check_cluster(
    spec: SpecFile,
    profile: Annotated[str, Option(metavar="DIR", help="The Snakemake profile to try.")] = "cluster",
    results: Results = None,
    wait_minutes: Annotated[float, Option(min=0, help="How long the tiny campaign may take, with its waits.")] = 60,
    write_site: Annotated[
        bool, Option("--write-site", help="First put the partition that Slurm describes into site.yaml.")
    ] = False,
) -> None:
    """Send a tiny campaign through Slurm, with a job of each shape that the spec needs, and say what to change."""
    shown: dict[Finding, None] = {}
    for finding in _findings(spec, profile_path(profile), results, wait_minutes, write_site):
        if finding not in shown:
            print(f"{finding.level:8} {finding.subject}: {finding.text}", flush=True)
        shown[finding] = None
    if faults := dict.fromkeys(finding.subject for finding in shown if finding.level == "fault"):
        raise GinkakuError(f"the cluster is not ready: see {', '.join(faults)} above")
    print("The cluster is ready.")


def _findings(spec: Path, name: str, results: Path | None, minutes: float, write_site: bool) -> Iterator["Finding"]:
    from ginkaku.campaign.planning.plan import Plan
    from ginkaku.campaign.planning.resources import check_site
    from ginkaku.campaign.planning.scratch import Schedule
    from ginkaku.campaign.workflow import trial, workflow_folder
    from ginkaku.cluster.findings import Finding, of_site
    from ginkaku.cluster.partitions import ask_for_offer
    from ginkaku.cluster.profiles import read_profile, with_partitions
    from ginkaku.cluster.sbatch import cluster_of

    plan, profile = Plan(spec, results), read_profile(name)
    if "launcher" not in profile.resources:
        yield Finding("fault", "launcher", "the profile's default-resources need one, such as `srun --mpi=pmi2`")
        return
    try:
        offer = ask_for_offer(cluster_of(profile.resources))
    except GinkakuError as error:
        yield Finding("fault", "Slurm", f"{error}. Run this on a login node of the cluster")
        return
    if write_site:
        if profile.folder.resolve() == workflow_folder() / "cluster" != Path("cluster").resolve():
            raise GinkakuError("there is no profile here to write to: make one with `ginkaku init`")
        profile = with_partitions(profile, offer)
    yield from of_site(profile, offer)
    schedule = Schedule(plan, profile.site.scratch_gb)
    try:
        plan.check_programs()
        schedule.check()
        with tempfile.TemporaryDirectory() as empty:  # so that the jobs that are done count too
            fresh = Plan(spec, Path(empty))
            check_site(fresh.remaining_tasks(), profile.site)
            shapes = trial.shapes_of(fresh, profile, offer)
    except GinkakuError as error:
        yield Finding("fault", "campaign", str(error))
        return
    yield Finding("ok", "campaign", f"{len(plan.by_run)} runs, in jobs of {len(shapes)} shape(s), which are now tried")
    yield from trial.try_full_sizes(shapes, profile)
    yield from trial.try_campaign(list(shapes), profile, plan.results, minutes)
    if (free := shutil.disk_usage(plan.results).free) < schedule.peak_bytes:
        sizes = f"the campaign may take {schedule.peak_bytes / 1e9:.3g} GB at its peak, and {free / 1e9:.3g} are free"
        yield Finding("warning", "disk", f"{sizes}. Set scratch_gb in site.yaml, or keep fewer snapshots")
