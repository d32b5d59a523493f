rule register:
    """Note which products belong to the spec as it now stands."""
    output:
        temp(touch(campaign.registered)),
    priority: 1
    shell:
        "{campaign.command} job register {campaign.results:q} {campaign.spec:q}"


localrules:
    register,
