# snakemake --cores 2 --config campaign=SPEC [results=DIR] [ranks=N], or --profile cluster in place of --cores
# With no campaign named, this runs campaigns/quickstart.yaml.

from ginkaku.campaign.workflow import Campaign

campaign = Campaign.load(config, workflow.resource_settings)


include: "workflow/rules/register.smk"
include: "workflow/rules/linear.smk"
include: "workflow/rules/initial.smk"
include: "workflow/rules/evolve.smk"
include: "workflow/rules/health.smk"
include: "workflow/rules/power.smk"
include: "workflow/rules/response.smk"
include: "workflow/rules/halos.smk"
include: "workflow/rules/shapes.smk"
include: "workflow/rules/correlation.smk"
include: "workflow/rules/drop.smk"
include: "workflow/rules/figure.smk"


rule all:
    default_target: True
    input:
        campaign.wanted(),


onsuccess:
    campaign.remove_markers()
    campaign.index()
    print(campaign.summary())


onerror:
    campaign.remove_markers()
    campaign.index()
    print(f"For what failed and why: ginkaku status {campaign.spec} --results {campaign.plan.results.resolve()}")
