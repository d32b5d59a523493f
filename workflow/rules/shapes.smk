shapes = campaign.stage("shapes", "runs/{run}/shapes_{name}.hdf5")
alignments = campaign.stage("alignments", "runs/{run}/alignments_{name}.hdf5")


rule shapes:
    """The shapes of one snapshot's haloes."""
    input:
        shapes.inputs,
    output:
        shapes.output,
    log:
        shapes.log,
    group:
        shapes.group
    threads: shapes.cores
    resources:
        **shapes.resources,
    params:
        command=shapes.command,
    shell:
        "{params.command} 2>&1 | tee {log:q}"


rule alignments:
    """The statistics of those shapes."""
    input:
        alignments.inputs,
    output:
        alignments.output,
    log:
        alignments.log,
    group:
        alignments.group
    threads: alignments.cores
    resources:
        **alignments.resources,
    params:
        command=alignments.command,
    shell:
        "{params.command} 2>&1 | tee {log:q}"
