"""The commands that make a product of any code's snapshot. Each follows from the product's declaration."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ginkaku.base.errors import GinkakuError
from ginkaku.campaign.kinds import PRODUCTS, AnyProduct
from ginkaku.cli.failures import on_all_ranks
from ginkaku.cli.options import Header, Ranks, Samples, Tables, Threads, given_header, samples_of, settings_of
from ginkaku.cli.outputs import out_option
from ginkaku.files.snapshot_settings import GivenHeader
from ginkaku.pipeline.product import Setup

_REQUIRED = inspect.Parameter.empty
_ANY_SNAPSHOT = "A snapshot of ours, GADGET's, AREPO's or SWIFT's."


def command_of(product: AnyProduct) -> Callable[..., None]:
    """Return a product's command, with the signature from which Typer makes its arguments and options."""

    def command(**given: Any) -> None:
        with on_all_ranks(given["ranks"], given["threads"]) as comm:
            keys = {key: given[key] for key in product.options if given[key] is not None}
            if "samples" in product.settings_class.model_fields and (given["sample"] or not given.get("halos")):
                if given["sample"] and not given.get("halos"):
                    raise GinkakuError("--sample needs --halos")
                keys["samples"] = samples_of(given["sample"] or [])
            paths = {role: given[role] for role in (*product.needs, *product.may_need, "tables") if given.get(role)}
            outs = {name: given[name] for name in product.outputs[:-1] if given[name]} | {product.name: given["out"]}
            make_files(
                comm, product, paths, outs, keys | settings_of(given.get("changes")), given_header(given.get("header"))
            )

    parameters = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
        for name, annotation, default in _parameters(product)
    ]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in parameters}
    command.__doc__ = product.summary
    return command


def make_files(
    comm: Any,
    product: AnyProduct,
    paths: Mapping[str, Path],
    outs: Mapping[str, Path],
    keys: dict[str, Any],
    header: GivenHeader,
) -> None:
    """Make a product from the files at `paths`, by role. `keys` are its settings, as a spec would give them."""
    from ginkaku.compute.messages import from_root
    from ginkaku.files.products import refuse_to_replace_others
    from ginkaku.pipeline import runner
    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs

    from_root(comm, lambda: refuse_to_replace_others(outs))
    where = product.word or product.name
    settings = product.settings_class.parse(keys, where)
    if "subsample" in product.needs:
        used = "subsample" if from_root(comm, lambda: _is_subsample(paths["snapshot"])) else "snapshot"
        if keys.get("matter", used) != used:
            raise GinkakuError(f"matter is {settings.matter}, but the file that was given is a {used}")
        paths, keys = (
            {used if role == "snapshot" else role: path for role, path in paths.items()},
            keys | {"matter": used},
        )
    inputs = SnapshotInputs(comm, paths, header)
    settings = product.settings_class.parse(product.command_defaults(inputs) | keys, where)
    runner.make(product, inputs, product.resolve(Setup(settings, inputs.box, inputs.count)), outs)


def _parameters(product: AnyProduct) -> Iterator[tuple[str, Any, Any]]:
    """Yield the name, annotation and default of each parameter of a command. The first input is the argument."""
    first, *others = (need for need in product.needs if need != "subsample" or "snapshot" not in product.needs)
    fields, text = product.settings_class.model_fields, _origin(first) if first != "snapshot" else ""
    if first == "snapshot":
        text = _ANY_SNAPSHOT + " It can also be a `ginkaku subsample` of one." * ("subsample" in product.needs)
    yield first, Annotated[Path, Argument(metavar=first.upper(), help=text)], _REQUIRED
    for need in others:
        text = _origin(need)
        if need == "halos" and product.works_without_samples:
            yield need, Annotated[Path | None, Option(metavar="FILE", help=f"{text} Or there is only cb-cb.")], None
        else:
            yield need, Annotated[Path, Option(metavar="FILE", help=text)], _REQUIRED
    for need in product.may_need:
        yield (
            need,
            Annotated[Path | None, Option(metavar="FILE", help=f"{_origin(need)} Only some settings need it.")],
            None,
        )
    yield "out", Annotated[Path, out_option("The product, to open with ginkaku.read.")], _REQUIRED
    for name in product.outputs[:-1]:
        flag = f"--{(product.tables[name].option or name).replace('_', '-')}"
        yield name, Annotated[Path | None, out_option(f"Write `{name}` too.", "FILE", flag)], None
    for key in product.options:
        yield (
            key,
            Annotated[str | None, Option(metavar="VALUE", help=f"As in a spec: {fields[key].description}.")],
            None,
        )
    if "samples" in fields:
        yield "sample", Samples, None
    if keys := [key for key in fields if key != "samples" and product.has_key]:
        text = f"Change a key, as under a spec's `{product.name}`: {', '.join(keys)}."
        yield "changes", Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help=text)], None
    if first == "snapshot":
        if "halos" not in others or product.works_without_samples:
            yield "tables", Tables, None
        yield "header", Header, None
    yield "ranks", Ranks, None
    yield "threads", Threads, None


def _origin(kind: str) -> str:
    return f"From `ginkaku {kind.replace('_', '-')}`." if PRODUCTS[kind].has_command else f"A run's `{kind}` product."


def _is_subsample(path: Path) -> bool:
    from ginkaku.files.hdf5 import read_provenance, reading

    with suppress(GinkakuError), reading(path) as file:
        made = read_provenance(file, path)
        return made is not None and made.kind == "subsample"
    return False
