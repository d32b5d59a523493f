"""The option that names a sample on the command line."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ginkaku.base.errors import GinkakuError
from ginkaku.cli.snapshots import key_values, settings_of

Samples = Annotated[
    list[str] | None,
    Option(
        metavar="KEY=VALUE,...",
        help="A sample, such as mass=1e13,by=200c, or logM_min=13.1,sigma_logM=0.4,logM_1=14.2,alpha=1,kappa=0.5.",
    ),
]


def with_samples(samples: list[str] | None, changes: list[str] | None, halos: Path | None) -> dict[str, Any]:
    """The keys of --set, and the samples under the names sample0, sample1, ... There are none without haloes."""
    from ginkaku.clustering.sample_settings import Occupation, Sample, with_seeds

    if samples and not halos:
        raise GinkakuError("--sample needs --halos")
    named = {}
    for number, text in enumerate(samples or ()):
        keys: dict[str, Any] = key_values(text.split(","))
        if hod := {key: keys.pop(key) for key in Occupation.model_fields if key in keys}:
            keys["hod"] = hod
        named[f"sample{number}"] = keys
    parsed = {name: Sample.parse(keys, f"samples.{name}") for name, keys in named.items()}
    return ({"samples": with_seeds(parsed, [parsed])} if samples or not halos else {}) | settings_of(changes)
