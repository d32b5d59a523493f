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
    threads: halos.ranks
    resources:
        mpi=campaign.launcher,
        tasks=halos.ranks,
        cpus_per_task=1,
    params:
        order=halos.order,
    shell:
        campaign.shell("halos", on_ranks=True)


rule mass_function:
    """Their mass functions."""
    input:
        mass_function.inputs,
    output:
        mass_function.output,
    log:
        mass_function.log,
    params:
        order=mass_function.order,
    shell:
        campaign.shell("mass_function")
