initial = campaign.stage("initial", "initial/{name}/record.json")


rule initial:
    """Initial conditions."""
    input:
        initial.inputs,
    output:
        temp(touch(initial.output)),
    log:
        initial.log,
    group:
        initial.group
    threads: initial.cores
    resources:
        **initial.resources,
    params:
        command=initial.command,
    shell:
        "{params.command} 2>&1 | tee {log:q}"
