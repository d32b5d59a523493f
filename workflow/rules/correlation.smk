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
    group:
        correlation.group
    threads: correlation.cores
    resources:
        **correlation.resources,
    params:
        command=correlation.command,
    shell:
        "{params.command} 2>&1 | tee {log:q}"
