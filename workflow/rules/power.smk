power = campaign.stage("power", "runs/{run}/power_{name}.hdf5")


rule power:
    """The power spectrum of one snapshot."""
    input:
        power.inputs,
    output:
        power.output,
    log:
        power.log,
    group:
        power.group
    threads: power.cores
    resources:
        **power.resources,
    params:
        command=power.command,
    shell:
        "{params.command} 2>&1 | tee {log:q}"
