"""The `campaign` of the Snakefile. Its `products` and `cosmologies` are for users' own rules, and are public."""

import atexit
import difflib
import gc
import os
import re
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from snakemake.logging import logger

from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import unknown
from ginkaku.campaign.planning.notices import warn
from ginkaku.campaign.planning.resources import ANYWHERE, check_memory, check_site, local_memory
from ginkaku.campaign.planning.upgrades import check_upgrade
from ginkaku.campaign.spec.keys import read_spec
from ginkaku.campaign.workflow import workflow_folder
from ginkaku.campaign.workflow.console import Console
from ginkaku.campaign.workflow.emulators import train_incomplete
from ginkaku.campaign.workflow.naming import product_paths
from ginkaku.campaign.workflow.rules import rules_of
from ginkaku.campaign.workflow.summary import summary_of
from ginkaku.campaign.workflow.work import MARKED, MARKER, Work
from ginkaku.cluster import patches
from ginkaku.cluster.controllers import take_over
from ginkaku.cluster.dispatcher import Dispatcher
from ginkaku.cluster.profiles import site_of, snakemake_arguments
from ginkaku.cluster.sbatch import options_for_all_jobs
from ginkaku.cluster.site import Site
from ginkaku.files.names import RECORD
from snakemake_logger_plugin_ginkaku import LogHandler

_CONFIG_KEYS = ("campaign", "results", "ranks", "scratch_gb", "runs_per_job", "simulate_again", "lose_products")


class Campaign:
    def __init__(self, config: Mapping[str, Any], cores: int | None, site: Site = ANYWHERE) -> None:
        """Read the spec that Snakemake's `config` names, and set up its rules. `cores` is None on a cluster."""
        if not re.fullmatch(r"[1-9]\d*", str(config.get("ranks", 1))):
            raise GinkakuError(f"--config: ranks should be a positive whole number, but is {config['ranks']!r}")
        self.spec = Path(str(config.get("campaign", workflow_folder() / "campaigns" / "quickstart.yaml")))
        spec = read_spec(self.spec)
        self.results = Path(str(config.get("results", Path("results", spec.name))))
        site = site.changed(scratch_gb=config.get("scratch_gb"), runs_per_job=config.get("runs_per_job"))
        self._work = Work(self.spec, self.results, cores, int(config.get("ranks", 0)), site)
        self._work.simulates_again, self._work.may_lose = (_is_set(config, key) for key in _CONFIG_KEYS[-2:])
        self._dispatcher = Dispatcher(self._work, logger)
        self.stages = rules_of(self._work, spec)
        self.registered = self._work.path(MARKER)  # the output of the rule that writes the manifest
        self.snapshots = self._work.path("runs/{run}/snap_{number}.hdf5")
        self.environment: str | None = None
        self._only_reports = False

    @classmethod
    def load(cls, config: Mapping[str, Any], workflow: Any) -> "Campaign":
        """Read the spec, or exit with one message. A profile with a `launcher` among its resources means a cluster."""
        # Snakemake's own objects need not be searched for garbage, now or at the exit.
        gc.freeze()
        atexit.register(gc.freeze)
        settings = workflow.resource_settings
        cores = None if "launcher" in (settings.default_resources or {}) else settings.cores or 1
        for key, _, typed in (word.partition("=") for word in sys.argv):
            if key in ("campaign", "results") and re.search(" #|: ", typed):  # which Snakemake has read as YAML
                config = {**config, key: typed}
        with _one_message():
            if not workflow.is_main_process:  # on a node, where a job of a rule of the user's has no use for the plan
                campaign = cls(config, cores)
            else:
                _check_keys(config, has_own_snakefile=Path(workflow.main_snakefile).parent != workflow_folder())
                arguments = snakemake_arguments(sys.argv[1:], Path(workflow.rundir))
                site = site_of(arguments.profile or (), Path(workflow.rundir), is_local=cores is not None)
                campaign = cls(config, cores, site)
                campaign._take_control(workflow, arguments)
        Dispatcher.active = campaign._dispatcher
        patches.install(campaign._dispatcher)
        return campaign

    def products(self, kind: str, **selection: Any) -> Callable[[Any], list[str]]:
        """Return an input function that gives the files of a kind. Text in the selection may have wildcards."""

        def paths(wildcards: Any = None) -> list[str]:
            filled = {
                key: value.format(**wildcards or {}) if isinstance(value, str) else value
                for key, value in selection.items()
            }
            with _one_message():
                return product_paths(self._work, kind, filled)

        return paths

    @property
    def cosmologies(self) -> list[str]:
        """The names of the campaign's cosmologies."""
        return list(self._work.plan.models)

    def wanted(self, wildcards: Any = None) -> list[str]:
        """Return the target rule's inputs. For `snakemake --report`, which runs nothing, only finished figures."""
        work, plan = self._work, self._work.plan
        if self._only_reports:
            return [work.output(task) for task in plan.figures.values() if plan.is_done(task)]
        tasks = (task for task in plan.tasks.values() if task.kind != "initial" and work.is_in_dag(task))
        if plan.results.exists() and not os.access(plan.results, os.W_OK):  # even a dry run replaces no figure there
            tasks = (task for task in tasks if task.kind != "figure")
        return [work.manifest, *map(work.output, tasks)]

    def simulation_of(self, wildcards: Any) -> list[str]:
        """Return the input of the snapshot rule: the marker of the run's simulation, unless that is done."""
        task = self._work.plan.tasks.get(f"runs/{wildcards.run}/{RECORD}")
        if task is None:
            return [f"(that is no run of {self.spec} as it now stands)"]
        return [] if self._work.is_done(task) else [self._work.output(task)]

    def start(self, jobs: Iterable[Any]) -> None:
        """Check, before Snakemake's first job starts, that each job fits in the memory of a local machine."""
        work = self._work
        with _one_message():
            tasks = [task for job in jobs if job.name in work.patterns and (task := work.task(job.name, job.wildcards))]
            if work.cores is not None:
                check_memory(tasks, work.cores, work.ranks)

    def finish(self) -> None:
        """End a campaign: train held-up emulators, refresh the catalogue's index, and print the summary.

        First delete the markers that the target rule itself asked for, which Snakemake keeps.
        """
        from ginkaku.campaign.reading.index import scan

        work = self._work
        marked = (task for task in work.plan.tasks.values() if task.target.endswith(MARKED))
        for marker in [work.path(work.marker), *map(work.output, marked)]:
            Path(marker).unlink(missing_ok=True)
        if not (self._dispatcher.is_cancelled or self._dispatcher.disk_is_full):
            work.untrained = train_incomplete(work.plan, self._dispatcher)
        with suppress(GinkakuError):  # so that the catalogue opens quickly for the user
            scan(self.results.absolute(), work.plan.manifest["products"])
        if self._dispatcher.echoes:  # otherwise the console prints the summary
            print("\n".join(summary_of(work, self._dispatcher)))

    def _take_control(self, workflow: Any, arguments: Namespace) -> None:
        work, self._only_reports = self._work, bool(arguments.report)
        # Our rules run in Snakemake's own environment, which may not be conda's. Snakemake would try to activate and
        # export one that a rule names, so only its linter is told.
        self.environment = sys.prefix if arguments.lint else None
        work.shows_all = bool(arguments.rulegraph or arguments.filegraph)
        work.is_forcing = bool(arguments.forceall or arguments.forcerun)
        self._dispatcher.sbatch_options = options_for_all_jobs(arguments)
        if not (arguments.dryrun or arguments.report or arguments.dag or arguments.summary or work.shows_all):
            take_over(self.results, ignores_locks=arguments.nolock)  # first, since it may wait while jobs go on
        check_upgrade(work.plan)
        # If the plan is already registered, perhaps no job runs, but the folder should still learn the spec's name.
        if not workflow.output_settings.dryrun and work.plan.is_registered():
            with suppress(GinkakuError):
                work.plan.register()
        work.plan.check_programs()
        work.schedule.check()
        if work.cores is None:
            check_site(work.plan.remaining_tasks(), work.site, work.ranks)
        elif "memory_mb" not in workflow.global_resources:
            workflow.register_resource("memory_mb", local_memory() // 10**6)  # so that jobs side by side fit too
        warn(work.plan)
        for handler in workflow.logger_manager.get_log_handlers():
            if isinstance(handler, LogHandler):
                handler.console = Console(work, self._dispatcher, workflow.logger_manager.get_logfile)
                self._dispatcher.echoes = False


def _check_keys(config: Mapping[str, Any], *, has_own_snakefile: bool) -> None:
    """Refuse unknown config keys. A user's Snakefile may have keys of its own, so there only warn of near misses."""
    for key in config.keys() - set(_CONFIG_KEYS):
        if not has_own_snakefile:
            raise GinkakuError(f"--config: {unknown('key', key, _CONFIG_KEYS)}")
        for close in difflib.get_close_matches(str(key).lower(), _CONFIG_KEYS, n=1, cutoff=0.8):
            print(
                f"warning: the config key '{key}' is left to your own rules: did you mean '{close}'?", file=sys.stderr
            )


def _is_set(config: Mapping[str, Any], key: str) -> bool:
    value = str(config.get(key, False)).lower()
    if value not in ("true", "false"):
        raise GinkakuError(f"--config: {key} should be true or false, but is {config[key]!r}")
    return value == "true"


@contextmanager
def _one_message() -> Iterator[None]:
    try:
        yield
    except GinkakuError as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(1) from None
