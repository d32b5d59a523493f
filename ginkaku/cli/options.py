"""The options that the commands on snapshots share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ginkaku.base.errors import GinkakuError
from ginkaku.clustering.occupation import Occupation
from ginkaku.clustering.sample_settings import Sample, with_seeds
from ginkaku.files.snapshot_settings import GivenHeader

Ranks = Annotated[int | None, Option(min=1, help="Stop unless the launcher started this many MPI ranks.")]
Threads = Annotated[int | None, Option(min=1, help="Threads for each rank. By default, its share of the cores.")]
Tables = Annotated[Path | None, Option(metavar="FILE", help="Linear theory, in place of the snapshot's own cosmology.")]
Header = Annotated[
    list[str] | None,
    Option(metavar="KEY=VALUE", help=f"What another code's file leaves out: {', '.join(GivenHeader.model_fields)}."),
]
Samples = Annotated[
    list[str] | None,
    Option(
        metavar="KEY=VALUE,...",
        help="A sample, such as mass=1e13,by=200c, or logM_min=13.1,sigma_logM=0.4,logM_1=14.2,alpha=1,kappa=0.5, or "
        "in braces as in a spec.",
    ),
]


def given_header(words: list[str] | None) -> GivenHeader:
    return GivenHeader.parse(key_values([pair for word in words or () for pair in word.split(",")]), "--header")


def settings_of(changes: list[str] | None) -> dict[str, Any]:
    """Return the keys of --set. Each value is YAML, as in a spec."""
    from ginkaku.files.text import parse_yaml

    return {key: parse_yaml(text, f"--set {key}") for key, text in key_values(changes).items()}


def samples_of(texts: list[str]) -> dict[str, Sample]:
    """Return the samples of --sample, under the names sample0, sample1, ..."""
    from ginkaku.files.text import parse_yaml

    samples = {}
    for number, text in enumerate(texts):
        is_yaml = text.lstrip().startswith("{")
        keys: dict[str, Any] = parse_yaml(text, "--sample") if is_yaml else key_values(text.split(","))
        if hod := {key: keys.pop(key) for key in Occupation.model_fields if key in keys}:
            keys["hod"] = hod
        samples[f"sample{number}"] = Sample.parse(keys, f"samples.sample{number}")
    return with_seeds(samples, [samples])


def key_values(changes: list[str] | None) -> dict[str, str]:
    values: dict[str, str] = {}
    for change in changes or ():
        key, equals, value = (part.strip() for part in change.partition("="))
        if not equals or key in values:
            raise GinkakuError(f"{change}: " + (f"{key} is set twice" if equals else "write it as KEY=VALUE"))
        values[key] = value
    return values
