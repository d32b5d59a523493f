correlation = campaign.stage("correlation", "runs/{run}/correlation_{name}.hdf5")


rule correlation:
    """The correlation functions of one snapshot, with its propagators and cleaned spectra."""
    input:
        correlation.inputs,
    output:
        correlation.output,
        campaign.path("runs/{run}/propagator_{name}.hdf5"),
        campaign.path("runs/{run}/clean_power_{name}.hdf5"),
    log:
        correlation.log,
    threads: correlation.ranks
    resources:
        mpi=campaign.launcher,
        tasks=correlation.ranks,
        cpus_per_task=1,
    params:
        order=correlation.order,
    shell:
        campaign.shell("correlation", on_ranks=True)
