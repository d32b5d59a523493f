"""Snakemake finds `--logger ginkaku` by this package's name, and imports it at every start."""

from ginkaku.campaign.workflow.console import Console as LogHandler

__all__ = ["LogHandler"]
