"""What the Slurm plugin is given to submit."""

from pathlib import Path
from typing import Any


class _Resources(dict[str, Any]):
    """The plugin reads them as attributes too."""

    def __getattr__(self, name: str) -> Any:
        return self.get(name)


class StandIn:
    """Stands in for one of Snakemake's jobs while the plugin submits it, and takes the answer."""

    def __init__(self, job: Any, resources: dict[str, Any], ticket: str, script: str, sign_of_success: Path) -> None:
        """Without a `script` the job runs inside Snakemake, and then touches `sign_of_success`."""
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
