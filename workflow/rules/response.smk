response = campaign.stage("response", "runs/{run}/response_{name}.hdf5")


rule response:
    """The growth-only responses at one redshift, from the spectra of separate universes."""
    input:
        response.inputs,
    output:
        response.output,
    log:
        response.log,
    group:
        response.group
    threads: response.cores
    resources:
        **response.resources,
    params:
        command=response.command,
    shell:
        "{params.command} 2>&1 | tee {log:q}"
