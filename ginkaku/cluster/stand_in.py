"""The stand-in for a job that the Slurm plugin is given to submit."""

from pathlib import Path
from typing import Any


class _Resources(dict[str, Any]):
    """A dict of resources whose keys are attributes too, since the plugin reads them in both ways."""

    def __getattr__(self, name: str) -> Any:
        return self.get(name)


class StandIn:
    """A stand-in for one of Snakemake's jobs while the plugin submits it, which also keeps Slurm's answer."""

    def __init__(self, job: Any, resources: dict[str, Any], ticket: str, script: str, sign_of_success: Path) -> None:
        """Wrap a job. Without a `script` the job runs inside Snakemake, and then touches `sign_of_success`."""
        self.job, self.resources, self.script, self.sign_of_success = (
            job,
            _Resources(resources),
            script,
            sign_of_success,
        )
        first = next(iter(job)) if job.is_group() else job
        self.rule = first.rule  # which the plugin's error messages name, though a group has none
        self.wildcards = [*(first.wildcards or ()), ticket]  # these become the job's comment
        self.submitted: Any = None
        self.refusal = ""

    def __getattr__(self, name: str) -> Any:
        return getattr(self.job, name)
