drop = campaign.stage("drop", "runs/{name}/dropped.none")


rule drop:
    """Delete the snapshots that the spec does not keep, once all of the run's products exist."""
    input:
        drop.inputs,
    output:
        temp(touch(drop.output)),
    log:
        drop.log,
    localrule: True
    params:
        command=drop.command,
    shell:
        "{params.command} 2>&1 | tee {log:q}"
