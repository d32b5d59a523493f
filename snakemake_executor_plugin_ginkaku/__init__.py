"""Snakemake's `--executor ginkaku`, which runs a campaign on Slurm. Snakemake finds this package by its name."""

from snakemake_interface_executor_plugins.settings import CommonSettings

from ginkaku.cluster.executor import Executor

__all__ = ["Executor", "common_settings"]

common_settings = CommonSettings(
    non_local_exec=True,
    implies_no_shared_fs=False,
    job_deploy_sources=False,
    pass_envvar_declarations_to_cmd=False,  # sbatch exports the whole environment
    auto_deploy_default_storage_provider=False,
)
