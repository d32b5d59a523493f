"""Reading a Snakemake profile, and the site.yaml beside its config.yaml."""

import argparse
import ast
import glob
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ginkaku.base.errors import GinkakuError
from ginkaku.cluster.site import Site
from ginkaku.files.text import read_yaml

SITE = "site.yaml"


class Profile(NamedTuple):
    folder: Path
    resources: dict[str, str]  # its default-resources
    site: Site
    precommand: str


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
    given = settings.get("default-resources", [])
    pairs = (str(entry).partition("=") for entry in ([given] if isinstance(given, str) else given))
    resources = {key: _unquoted(value) for key, _, value in pairs}
    profile = Profile(folder, resources, _read_site(folder / SITE), settings.get("precommand", ""))
    if "slurm_partition" in profile.resources and any(partition.name for partition in profile.site.partitions):
        raise GinkakuError(f"{folder / SITE} names partitions, so take slurm_partition out of {config}")
    return profile


def site_of_command(arguments: Sequence[str], started_in: Path, *, is_local: bool = False) -> Site:
    """Return the site of the profiles on Snakemake's command line, since Snakemake hides them from a Snakefile."""
    parser = argparse.ArgumentParser(add_help=False, exit_on_error=False)
    parser.add_argument("--profile", action="append")
    names = parser.parse_known_args(arguments)[0].profile or [os.environ.get("SNAKEMAKE_PROFILE") or "none"]
    paths = [started_in / name if (started_in / name).exists() else name for name in names if name != "none"]
    profiles = list(map(read_profile, paths))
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


def _unquoted(value: str) -> str:
    """Remove the quotes that users put around text, which Snakemake would otherwise take for a Python expression."""
    with suppress(ValueError, SyntaxError):
        return str(ast.literal_eval(value))
    return value
