figure = campaign.stage("figure", "figures/{name}.png")


rule figure:
    """Plot the power spectra, the haloes, their shapes or the correlations."""
    input:
        figure.inputs,
        campaign.manifest,
    output:
        figure.output,
    log:
        figure.log,
    params:
        order=figure.order,
    shell:
        campaign.shell("figure")
