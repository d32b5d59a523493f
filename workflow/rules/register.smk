rule register:
    output:
        temp(touch(campaign.registered)),
    priority: 1
    """Note which products belong to the spec as it now stands."""
    localrule: True
    shell:
        "{campaign.command} job register {campaign.results:q} {campaign.spec:q}"
