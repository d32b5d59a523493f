"""Snakemake's `--scheduler ginkaku`, which takes the runs in order. Snakemake finds this package by its name."""

from ginkaku.cluster.scheduler import Scheduler

__all__ = ["Scheduler"]
