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
    threads: shapes.ranks
    resources:
        mpi=campaign.launcher,
        tasks=shapes.ranks,
        cpus_per_task=1,
    params:
        order=shapes.order,
    shell:
        campaign.shell("shapes", on_ranks=True)


rule alignments:
    """The statistics of those shapes."""
    input:
        alignments.inputs,
    output:
        alignments.output,
    log:
        alignments.log,
    params:
        order=alignments.order,
    shell:
        campaign.shell("alignments")
