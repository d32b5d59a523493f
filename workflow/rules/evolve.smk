evolve = campaign.stage("evolve", "runs/{name}/record.json")


rule evolve:
    """One simulation. It keeps the snapshots of an earlier try, and goes on from the last."""
    input:
        evolve.inputs,
    output:
        temp(touch(evolve.output)),
    log:
        evolve.log,
    threads: evolve.ranks
    resources:
        mpi=campaign.launcher,
        tasks=evolve.ranks,
        cpus_per_task=1,
    params:
        order=evolve.order,
    shell:
        campaign.shell("evolve", on_ranks=True)
