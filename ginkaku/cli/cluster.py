"""The command that tries a cluster before a campaign does."""

import shutil
from pathlib import Path
from typing import Annotated

from typer import Option

from ginkaku.base.errors import GinkakuError
from ginkaku.cli.campaigns import Results, SpecFile, profile_path
from ginkaku.cli.failures import on_all_ranks


def check_cluster(
    spec: SpecFile,
    profile: Annotated[str, Option(metavar="DIR", help="The Snakemake profile to try.")] = "cluster",
    results: Results = None,
    wait_minutes: Annotated[float, Option(min=0, help="How long the job may wait in the queue.")] = 60,
) -> None:
    """Try the launcher, MPI, the placement of ranks, locks and the results folder, in one short job on two nodes."""
    from ginkaku.campaign.planning.plan import Plan
    from ginkaku.campaign.planning.resources import check_site
    from ginkaku.campaign.planning.scratch import Schedule
    from ginkaku.cluster.profiles import read_profile
    from ginkaku.cluster.trial import Finding, check_partitions, try_two_nodes

    plan, chosen, faults = Plan(spec, results), read_profile(profile_path(profile)), []

    def show(finding: Finding) -> None:
        print(f"{finding.level:8} {finding.subject}: {finding.text}", flush=True)
        if finding.level == "fault":
            faults.append(finding.subject)

    schedule = Schedule(plan, chosen.site.scratch_gb)
    try:
        plan.check_programs()
        check_site(plan.remaining_tasks(), chosen.site)
        schedule.check()
        show(Finding("ok", "campaign", f"{len(plan.by_run)} runs, and no job exceeds what the profile describes"))
    except GinkakuError as error:
        show(Finding("fault", "campaign", str(error)))
    for finding in check_partitions(chosen):
        show(finding)
    if "Slurm" not in faults:
        for finding in try_two_nodes(chosen, plan.results, wait_minutes):
            show(finding)
    if plan.results.is_dir() and (free := shutil.disk_usage(plan.results).free) < schedule.peak_bytes:
        sizes = f"the campaign may take {schedule.peak_bytes / 1e9:.3g} GB at its peak, and {free / 1e9:.3g} are free"
        show(Finding("warning", "disk", f"{sizes}. Set scratch_gb in site.yaml, or keep fewer snapshots"))
    if faults:
        raise GinkakuError(f"the cluster is not ready: see {', '.join(dict.fromkeys(faults))} above")
    print("The cluster is ready.")


def probe(folder: Path, ranks: int = 2, threads: int = 1, allocation: str = "") -> None:
    """What `check-cluster` runs on the nodes."""
    with on_all_ranks(ranks, threads, allocation) as comm:
        from ginkaku.stages import probe as stage

        stage.probe(comm, folder, threads)
