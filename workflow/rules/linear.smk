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
    params:
        order=tables.order,
    shell:
        campaign.shell("tables")


rule linear:
    """Linear spectra, growth rate and boost at one redshift."""
    input:
        linear.inputs,
    output:
        linear.output,
    log:
        linear.log,
    params:
        order=linear.order,
    shell:
        campaign.shell("linear")
