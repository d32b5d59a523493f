initial = campaign.stage("initial", "initial/{name}/record.json")


rule initial:
    """Initial conditions."""
    input:
        initial.inputs,
    output:
        temp(touch(initial.output)),
    log:
        initial.log,
    threads: initial.ranks
    resources:
        mpi=campaign.launcher,
        tasks=initial.ranks,
        cpus_per_task=1,
    params:
        order=initial.order,
    shell:
        campaign.shell("initial", on_ranks=True)
