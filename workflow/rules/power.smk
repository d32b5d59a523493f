power = campaign.stage("power", "runs/{run}/power_{name}.hdf5")


rule power:
    """The power spectrum of one snapshot."""
    input:
        power.inputs,
    output:
        power.output,
    log:
        power.log,
    threads: power.ranks
    resources:
        mpi=campaign.launcher,
        tasks=power.ranks,
        cpus_per_task=1,
    params:
        order=power.order,
    shell:
        campaign.shell("power", on_ranks=True)
