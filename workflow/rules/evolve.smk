evolve = campaign.stage("evolve", "runs/{name}/record.json")


rule evolve:
    """One simulation. It keeps the snapshots of an earlier try, and goes on from its checkpoint."""
    input:
        evolve.inputs,
    output:
        temp(touch(evolve.output)),
    log:
        evolve.log,
    group:
        evolve.group
    threads: evolve.cores
    resources:
        **evolve.resources,
    params:
        command=evolve.command,
    shell:
        "{params.command} 2>&1 | tee {log:q}"
