"""Reading a Snakemake profile, and the site.yaml beside its config.yaml."""

import ast
import glob
import io
from argparse import Namespace
from collections import defaultdict
from collections.abc import Sequence
from contextlib import chdir, redirect_stderr, suppress
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ginkaku.base.errors import GinkakuError
from ginkaku.cluster.partitions import Offer
from ginkaku.cluster.sbatch import options_for_all_jobs
from ginkaku.cluster.site import Site
from ginkaku.files.atomic import atomic
from ginkaku.files.text import read_yaml

SITE = "site.yaml"
_NUMBERS = ("mem", "mem_mb", "mem_mb_per_cpu", "runtime", "nodes", "tasks", "cpus_per_task")


class Profile(NamedTuple):
    folder: Path
    resources: dict[str, Any]  # its default-resources, but for those that our rules set
    by_rule: dict[str, dict[str, Any]]  # its set-resources
    sbatch_options: list[str]  # for all jobs
    site: Site


def read_profile(name: str | Path) -> Profile:
    """Read a profile, found as Snakemake finds it: by its path, or by name among the user's and the system's."""
    from snakemake.cli import get_profile_dir
    from snakemake.profiles import ProfileConfigFileParser

    found = get_profile_dir(str(name))
    if found is None:
        raise GinkakuError(f"there is no profile at {name}: it is a folder with a config.yaml, as `ginkaku init` makes")
    folder, config = found
    try:
        with config.open() as file:
            settings = ProfileConfigFileParser().parse(file)
    except Exception as error:  # the parser's own classes say no more
        raise GinkakuError(f"cannot read {config}: {' '.join(str(error).split())}") from None
    by_rule = defaultdict[str, dict[str, Any]](dict)
    for key, value in _pairs(settings.get("set-resources", [])).items():
        rule, _, name = key.partition(":")
        if isinstance(value, int) or name not in _NUMBERS:  # only Snakemake can evaluate an expression
            by_rule[rule][name] = value
    resources = {
        key: value for key, value in _pairs(settings.get("default-resources", [])).items() if key not in _NUMBERS
    }
    flags = Namespace(**{key.replace("-", "_"): value for key, value in settings.items() if value != "False"})
    profile = Profile(folder, resources, dict(by_rule), options_for_all_jobs(flags), _read_site(folder / SITE))
    if "slurm_partition" in profile.resources and any(partition.name for partition in profile.site.partitions):
        raise GinkakuError(f"{folder / SITE} names partitions, so take slurm_partition out of {config}")
    return profile


def with_partitions(profile: Profile, offer: Offer) -> Profile:
    """Add the profile's partition, or else Slurm's default one, to a site.yaml that describes none."""
    path, named = profile.folder / SITE, profile.resources.get("slurm_partition")
    if "partitions" in profile.site.model_fields_set:
        raise GinkakuError(f"{path} has partitions already, which are not replaced: take them out first")
    if not (found := offer.site_of(named).partitions):
        raise GinkakuError("Slurm has no such partition, or no default one: set slurm_partition in the profile")
    rows = [each.model_dump(exclude_unset=True, exclude={"name"} if named else set()) for each in found]
    before = path.read_text("utf-8-sig").rstrip() + "\n\n" if path.exists() else ""
    with atomic(path) as draft:
        draft.write_text(
            before + yaml.safe_dump({"partitions": rows}, default_flow_style=None, sort_keys=False), "utf-8"
        )
        site = _read_site(draft)
    return profile._replace(site=site)


def snakemake_arguments(words: Sequence[str], started_in: Path) -> Namespace:
    """Parse Snakemake's command line with its profiles, since Snakemake hides most of that from a Snakefile."""
    from snakemake.cli import parse_args

    with chdir(started_in), redirect_stderr(io.StringIO()):  # it has said once which profiles it uses
        return parse_args(list(words))[1]


def site_of(names: Sequence[str], started_in: Path, *, is_local: bool = False) -> Site:
    """Return the site of the last of some profiles that describes one."""
    profiles = [read_profile(started_in / name if (started_in / name).exists() else name) for name in names]
    for profile in profiles if is_local else ():
        if "launcher" in profile.resources and glob.escape(str(profile.folder)) != str(profile.folder):
            raise GinkakuError(
                f"Snakemake takes the path {profile.folder} for a pattern, and so has ignored that profile: start the "
                "campaign with `ginkaku run`, or move the profile to a path without [, * and ?"
            )
    described = [profile.site for profile in profiles if profile.site.model_fields_set]
    return described[-1] if described else Site()


def _read_site(path: Path) -> Site:
    given = read_yaml(path) if path.exists() else None
    try:
        return Site.parse({} if given is None else given)
    except GinkakuError as error:
        raise GinkakuError(f"{path}: {error}") from None


def _pairs(given: str | list[str]) -> dict[str, Any]:
    """Return a profile's resources by name, as numbers or as text without the quotes that users put around it."""
    pairs: dict[str, Any] = {}
    for key, _, value in (str(entry).partition("=") for entry in ([given] if isinstance(given, str) else given)):
        pairs[key] = value
        with suppress(ValueError, SyntaxError):
            pairs[key] = ast.literal_eval(value)
    return pairs
