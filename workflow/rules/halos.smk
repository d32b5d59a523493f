halos = campaign.stage("halos", "runs/{run}/halos_{name}.hdf5")
mass_function = campaign.stage("mass_function", "runs/{run}/mass_function_{name}.hdf5")


rule halos:
    """The haloes of one snapshot, with their profiles and members."""
    input:
        halos.inputs,
    output:
        halos.output,
    log:
        halos.log,
    group:
        halos.group
    threads: halos.cores
    resources:
        **halos.resources,
    params:
        command=halos.command,
    shell:
        "{params.command} 2>&1 | tee {log:q}"


rule mass_function:
    """Their mass functions."""
    input:
        mass_function.inputs,
    output:
        mass_function.output,
    log:
        mass_function.log,
    group:
        mass_function.group
    threads: mass_function.cores
    resources:
        **mass_function.resources,
    params:
        command=mass_function.command,
    shell:
        "{params.command} 2>&1 | tee {log:q}"
