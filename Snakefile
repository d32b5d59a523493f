# snakemake --cores 2 --config campaign=SPEC [results=DIR] [ranks=N] [scratch_gb=GB] [runs_per_job=N]
# On Slurm, --profile cluster takes the place of --cores. With no campaign named, this runs campaigns/quickstart.yaml.

from ginkaku.campaign.workflow.campaign import Campaign

campaign = Campaign.load(config, workflow)


include: "workflow/rules.smk"


rule all:
    default_target: True
    input:
        campaign.wanted,


onstart:
    campaign.start(workflow.dag.needrun_jobs())


onsuccess:
    campaign.finish()


onerror:
    campaign.finish()
