figure = campaign.stage("figure", "figures/{name}.png")


rule figure:
    """Plot the power spectra, their responses, the haloes, their shapes or the correlations."""
    input:
        figure.inputs,
        campaign.manifest,
    output:
        report(figure.output, caption="../report/figure.rst", category="Figures"),
    log:
        figure.log,
    group:
        figure.group
    threads: figure.cores
    resources:
        **figure.resources,
    params:
        command=figure.command,
    shell:
        "{params.command} 2>&1 | tee {log:q}"
