rule register:
    """Note which products belong to the spec as it now stands."""
    localrule: True
    priority: 1
    output:
        campaign.manifest,
    shell:
        "{campaign.command} job register {campaign.results:q} {campaign.spec:q}"
