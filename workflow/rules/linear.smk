tables = campaign.stage("tables", "tables/{name}.hdf5")
linear = campaign.stage("linear", "linear/{name}.hdf5")


rule tables:
    """Run CLASS for one cosmology, or check the user's own tables."""
    input:
        tables.inputs,
    output:
        tables.output,
    log:
        tables.log,
    group:
        tables.group
    threads: tables.cores
    resources:
        **tables.resources,
    params:
        command=tables.command,
    shell:
        "{params.command} 2>&1 | tee {log:q}"


rule linear:
    """Linear spectra, growth rate and boost at one redshift."""
    input:
        linear.inputs,
    output:
        linear.output,
    log:
        linear.log,
    group:
        linear.group
    threads: linear.cores
    resources:
        **linear.resources,
    params:
        command=linear.command,
    shell:
        "{params.command} 2>&1 | tee {log:q}"
