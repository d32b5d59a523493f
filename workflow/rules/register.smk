rule register:
    """Note which products belong to the spec as it now stands."""
    output:
        temp(touch(campaign.registered)),
    priority: 1
    localrule: True
    shell:
        "{campaign.register}"
