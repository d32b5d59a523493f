figure = campaign.stage("figure", "figures/{name}.png")


rule figure:
    """Plot the power spectra against linear theory."""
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
        "{campaign.command} job figure {campaign.results:q} {params.order:q} 2>&1 | tee {log:q}"
