health = campaign.stage("health", "runs/{run}/health_{name}.hdf5")


rule health:
    """Checks of a run's last snapshot, and a slice through it."""
    input:
        health.inputs,
    output:
        health.output,
    log:
        health.log,
    group:
        health.group
    threads: health.cores
    resources:
        **health.resources,
    params:
        command=health.command,
    shell:
        "{params.command} 2>&1 | tee {log:q}"
