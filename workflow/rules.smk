# A rule for each kind of task that the spec uses, and for each of its analyses.
for stage in campaign.stages:

    rule:
        name:
            stage.name
        input:
            stage.inputs,
        output:
            *stage.outputs,
        log:
            stage.log,
        wildcard_constraints:
            **stage.constraints,
        localrule: stage.is_local
        conda:
            campaign.environment
        threads: stage.cores
        resources:
            **stage.resources,
        params:
            command=stage.command,
        shell:
            "{params.command}"

    workflow.get_rule(stage.name).docstring = stage.summary


rule register:
    """Note which products belong to the spec as it now stands."""
    output:
        temp(touch(campaign.registered)),
    priority: 1


rule snapshot:
    """Lets a snapshot, or a part of one, be a target or an input. Its simulation writes it."""
    input:
        campaign.simulation_of,
    output:
        campaign.snapshots,
    wildcard_constraints:
        number=r"\d+(\.\d+)?",
