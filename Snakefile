# snakemake --cores 2 --config campaign=SPEC [results=DIR] [ranks=N] [scratch_gb=GB]
# On Slurm, --profile cluster takes the place of --cores. With no campaign named, this runs campaigns/quickstart.yaml.

from ginkaku.campaign.workflow import Campaign

campaign = Campaign.load(config, workflow)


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
        campaign.wanted,


onstart:
    campaign.check_machine(workflow.dag.needrun_jobs())


onsuccess:
    campaign.remove_markers()
    campaign.index()
    print(campaign.summary())


onerror:
    campaign.remove_markers()
    campaign.index()
    print(f"For what failed and why: ginkaku status {campaign.spec} --results {campaign.plan.results.resolve()}")
