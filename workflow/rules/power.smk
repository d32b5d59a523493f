power = campaign.stage("power", "runs/{name}.hdf5")


rule power:
    """The power spectrum of one snapshot."""
    input:
        power.inputs,
    output:
        power.output,
    log:
        power.log,
    wildcard_constraints:
        name=r".+/power_[^/]+",
    threads: power.ranks
    resources:
        mpi=campaign.launcher,
        tasks=power.ranks,
        cpus_per_task=1,
    params:
        order=power.order,
    shell:
        "{resources.mpi} -n {resources.tasks} {campaign.command} job power {campaign.results:q} {params.order:q}"
        " --ranks {resources.tasks} --threads {resources.cpus_per_task} 2>&1 | tee {log:q}"
