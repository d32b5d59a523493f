"""The campaign spec, as the user wrote it. docs/spec.md is the reference."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PrivateAttr,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    create_model,
    field_validator,
)

from ginkaku.base.errors import GinkakuError
from ginkaku.base.names import Name
from ginkaku.base.redshifts import OneOrMore, Redshifts, in_order
from ginkaku.base.settings import Settings, unknown
from ginkaku.campaign.kinds import BY_OUTPUT, SNAPSHOT_PRODUCTS
from ginkaku.campaign.spec.analyses import Analysis, AnalysisName
from ginkaku.campaign.spec.columns import Columns
from ginkaku.campaign.spec.cosmology_tables import read_cosmologies
from ginkaku.campaign.spec.derivatives import GROUP, Derivatives, Stencils
from ginkaku.campaign.spec.designs import Design
from ginkaku.campaign.spec.emulators import EmulatorKeys
from ginkaku.clustering.sample_settings import Samples, usual_samples
from ginkaku.cosmology import vocabulary
from ginkaku.cosmology.layers import check_keys
from ginkaku.cosmology.parameters import Cosmology
from ginkaku.cosmology.translation import cosmology_from
from ginkaku.dynamics.accuracy import DEFAULT_PRESET, PRESETS, Accuracy
from ginkaku.files.delimited import read_lines
from ginkaku.files.text import read_yaml
from ginkaku.initial.settings import InitialOptions, Seed
from ginkaku.pipeline.tasks import Resources

WORDS = (
    "linear",
    "snapshot",
    *dict.fromkeys(kind.word for kind in SNAPSHOT_PRODUCTS.values() if kind.word),
    "response",
)
_MOST_RUNS, _MOST_SNAPSHOTS = 200_000, 1_000_000


def _check_product(product: str) -> str:
    if product not in WORDS and product in BY_OUTPUT and BY_OUTPUT[product].word:
        raise ValueError(f"{product} comes with {BY_OUTPUT[product].word}, so name that")
    if product not in WORDS:
        raise ValueError(f"{unknown('product', product, WORDS)} (an analysis of your own is not listed here)")
    return product


def _schema_of(model: type[Settings], **more: Any) -> dict[str, Any]:
    return {
        "type": "object",
        "properties": model.model_json_schema()["properties"] | more,
        "additionalProperties": False,
    }


_Contrasts = Annotated[
    list[Annotated[float, Field(ge=-5, le=5)]], Field(min_length=1, max_length=15), OneOrMore, in_order(apart=1e-6)
]
_Names = Annotated[list[Name], Field(min_length=1), OneOrMore]
_Product = Annotated[str, AfterValidator(_check_product), WithJsonSchema({"enum": list(WORDS)})]


def _as_entry(given: Any) -> Any:
    """Expand a bare name into the entry of a preset cosmology, and None into an empty entry."""
    if isinstance(given, str):
        return {"preset": given}
    return {} if given is None else given


def _entry_schema() -> dict[str, Any]:
    preset = {"enum": list(vocabulary.PRESETS)}
    others = {
        name: {"description": vocabulary.FORMS[form].meaning}
        for name, form in vocabulary.FORM_OF.items()
        if name not in Cosmology.model_fields
    }
    tables = {"type": "string", "description": "your own tables file"}
    seed = {"type": "integer", "description": "of this cosmology's runs, in place of the spec's"}
    others["power_spectrum"] = {"type": "string", "description": "a file of k in h/Mpc and linear P(k) in (Mpc/h)^3"}
    others["z_power"] = {"type": "number", "description": "the redshift of that spectrum"}
    return {"anyOf": [preset, _schema_of(Cosmology, **others, preset=preset, tables=tables, seed=seed)]}


_Entry = Annotated[dict[str, Any], BeforeValidator(_as_entry), WithJsonSchema(_entry_schema())]
_Preset = {"enum": list(PRESETS)}
_AccuracyKeys = _schema_of(Accuracy, preset=_Preset | {"default": DEFAULT_PRESET})
for _key in Accuracy.model_fields:  # their defaults are the preset's
    del _AccuracyKeys["properties"][_key]["default"]
_Accuracy = Annotated[Accuracy, WithJsonSchema({"anyOf": [_Preset, _AccuracyKeys]})]


class Box(Settings):
    """A periodic cube."""

    size: Annotated[float, Field(ge=1, le=50_000, description="side in Mpc/h")]
    particles: Annotated[int, Field(ge=4, le=32_768, description="particles along a side")]
    resources: Resources = Field(default_factory=Resources)


def _keys_of_kinds() -> Any:
    """Return a Settings class with a key for each kind of product that has options."""
    options = {kind.key: kind.settings_class for kind in SNAPSHOT_PRODUCTS.values() if kind.has_key}
    fields: dict[str, Any] = {name: (model, Field(default_factory=model)) for name, model in options.items()}
    return create_model("KindKeys", __base__=Settings, **fields)


if TYPE_CHECKING:
    _KindKeys = Settings
else:
    _KindKeys = _keys_of_kinds()


class RunKeys(_KindKeys):
    """The keys that a grid may override."""

    realizations: Annotated[int, Field(ge=1, le=_MOST_RUNS, description="numbered from 0")] = 1
    seed: Seed = 1
    redshifts: Annotated[Redshifts, Field(description="of the snapshots")] = Field(default_factory=lambda: [0.0])
    delta_b: Annotated[_Contrasts, Field(description="linear contrasts today, each a separate universe")] = Field(
        default_factory=lambda: [0.0]
    )
    delta_b_k: Annotated[float | None, Field(ge=1e-4, le=10, description="in h/Mpc: where B acts on delta_b")] = None
    accuracy: _Accuracy = Field(default_factory=lambda: Accuracy.parse(DEFAULT_PRESET))
    initial: InitialOptions = Field(default_factory=InitialOptions)
    products: Annotated[list[_Product], Field(min_length=1), OneOrMore] = Field(default_factory=lambda: ["power"])
    samples: Annotated[Samples, Field(description="of all two-point products")] = Field(default_factory=usual_samples)
    analyses: Annotated[dict[AnalysisName, Analysis], Field(description="your own")] = Field(default_factory=dict)
    keep_snapshots: Annotated[bool | Redshifts, Field(description="all, none, or those at these redshifts")] = True
    checkpoint_minutes: Annotated[float, Field(ge=0, description="between checkpoints")] = 30.0

    @classmethod
    def explain_unknown(cls, key: object) -> str:
        fields = RunKeys.model_fields.items()
        if owners := [name for name, field in fields if key in getattr(field.annotation, "model_fields", ())]:
            return f"the key '{key}' belongs under {' or '.join(owners)}"
        if key in vocabulary.FORM_OF:
            return f"the key '{key}' belongs in a cosmology, or under cosmology_defaults"
        return super().explain_unknown(key)

    @field_validator("redshifts", "delta_b", "products", mode="before")
    @classmethod
    def _want_brackets(cls, given: Any) -> Any:
        if isinstance(given, str) and ", " in given:
            raise ValueError(f"a list goes in brackets: [{given}]")
        return given

    @field_validator("keep_snapshots", mode="wrap")
    @classmethod
    def _check_kept(cls, given: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        """Validate `keep_snapshots`, reading a lone 0 or 1 as a redshift and not as a boolean."""
        try:
            return handler([given] if str(given) in ("0", "1") else given != [] and given)
        except ValueError:
            raise ValueError(f"should be true, false or a list of redshifts, but is {given!r}") from None

    @property
    def kept_redshifts(self) -> list[float]:
        if isinstance(self.keep_snapshots, bool):
            return self.redshifts if self.keep_snapshots else []
        return self.keep_snapshots

    @property
    def has_responses(self) -> bool:
        """Whether responses are made. They are derivatives at delta_b = 0, so the contrasts must span zero."""
        has_spectra = bool({"power", "response"} & set(self.products))
        return has_spectra and len(self.delta_b) > 1 and self.delta_b[0] <= 0 <= self.delta_b[-1]


class Grid(RunKeys):
    """Some cosmologies times some boxes. Leaving either out means all."""

    cosmologies: _Names | None = None
    boxes: _Names | None = None

    def over(self, spec: RunKeys) -> RunKeys:
        """Return the spec's keys overridden by this grid's. Mappings of settings are overridden key by key."""
        keys = {}
        for key in RunKeys.model_fields:
            value, mine = getattr(spec, key), getattr(self, key)
            if key in self.model_fields_set and isinstance(mine, Settings):
                changed = {
                    name: getattr(mine if name in mine.model_fields_set else value, name)
                    for name in type(mine).model_fields
                }
                value = mine.model_construct(value.model_fields_set | mine.model_fields_set, **changed)
            elif key in self.model_fields_set:
                value = mine
            keys[key] = value
        return cast(RunKeys, RunKeys.model_construct(**keys))


class Spec(RunKeys):
    """A GINKAKU campaign."""

    name: Annotated[Name, Field(description="results go to results/<name>; the file's own name by default")]
    cosmology_defaults: _Entry = Field(default_factory=dict)
    cosmologies: dict[Name, _Entry] = Field(default_factory=dict)
    columns: Annotated[Columns, Field(description="what a table's own names mean")] = Field(default_factory=dict)
    ignore_columns: Annotated[list[str], Field(description="of the table of cosmologies"), OneOrMore] = Field(
        default_factory=list
    )
    design: Design | None = None
    derivatives: Derivatives | None = None
    emulators: dict[Name, EmulatorKeys] = Field(default_factory=dict)
    boxes: dict[Name, Box] = Field(default_factory=dict)
    grids: Annotated[list[Grid], Field(min_length=1, max_length=10_000)] = Field(default_factory=lambda: [Grid()])

    _table: str = ""  # the file that the cosmologies are from, for messages
    _warnings: list[str] = PrivateAttr(default_factory=list)

    @field_validator("accuracy", mode="before")
    @classmethod
    def _start_from_default_preset(cls, given: Any) -> Any:
        """Apply the spec's accuracy keys on top of the default preset. A grid's keys go on top of the spec's."""
        return {"preset": DEFAULT_PRESET, **given} if isinstance(given, Mapping) else given

    @property
    def warnings(self) -> list[str]:
        """The warnings from reading the spec's table and cosmologies."""
        return self._warnings

    @cached_property
    def stencils(self) -> Stencils:
        """The cosmologies that `derivatives` adds."""
        try:
            found = self.derivatives.stencils(self.cosmologies, self.cosmology_defaults) if self.derivatives else None
        except GinkakuError as error:
            raise GinkakuError(f"derivatives: {error}") from None
        for name in self.cosmologies.keys() & {*found.entries, GROUP} if found else ():
            raise GinkakuError(f"cosmologies.{name}: `derivatives` needs that name")
        return found or Stencils({}, {})

    @property
    def entries(self) -> dict[str, dict[str, Any]]:
        """All cosmologies but the design's."""
        return self.cosmologies | self.stencils.entries

    @property
    def has_table(self) -> bool:
        return bool(self._table)

    def check_size(self, named: int) -> None:
        """Refuse too many runs before any is expanded. `named` counts the cosmologies that are not the design's."""
        designed, runs, snapshots = self.design.count if self.design else 0, 0, 0
        for grid in self.grids:
            keys, names = grid.over(self), set(grid.cosmologies or ())
            has_design = self.design is not None and self.design.name in names
            models = len(names) + has_design * (designed - 1) if names else named + designed
            models += 2 * len(self.derivatives.steps) if self.derivatives and (not names or GROUP in names) else 0
            boxes = 0 if set(keys.products) == {"linear"} else len(set(grid.boxes or self.boxes))
            own = models * boxes * keys.realizations * (1 + keys.initial.paired) * len(keys.delta_b)
            runs, snapshots = runs + own, snapshots + max(own, models) * len(keys.redshifts)
        if runs > _MOST_RUNS:
            raise GinkakuError(f"the spec has {runs} runs, and the limit is {_MOST_RUNS}")
        if snapshots > _MOST_SNAPSHOTS:
            raise GinkakuError(f"the spec has {snapshots} runs x redshifts, and the limit is {_MOST_SNAPSHOTS}")

    def place_of(self, name: str) -> str:
        """Return where a cosmology is defined, for messages."""
        return f"{self._table}cosmologies.{name}" if name in self.cosmologies else f"cosmologies.{name}"

    def cosmology(self, name: str, entry: Mapping[str, Any], folder: Path) -> Cosmology | Path:
        """Return a cosmology with its defaults, or the path of the user's own tables. `folder` holds the spec."""
        words = {key: value for key, value in entry.items() if key != "seed"}
        if "tables" in words:
            if len(words) > 1 or not isinstance(words["tables"], str):
                raise GinkakuError(f"cosmologies.{name}: 'tables' is the path of a file, and goes with no other key")
            return folder / Path(words["tables"]).expanduser()
        defaults = {} if name in self.stencils.entries else self.cosmology_defaults  # those have all their words
        return cosmology_from(words, defaults, self.place_of(name))

    def seed_of(self, name: str, entry: Mapping[str, Any]) -> int | None:
        """Return a cosmology's own seed, or None if it has none."""
        return _OwnSeed.parse({"seed": entry["seed"]}, self.place_of(name)).seed if "seed" in entry else None


class _OwnSeed(Settings):
    seed: Seed


def read_spec(path: Path) -> Spec:
    given = read_yaml(path)
    if not isinstance(given, Mapping):
        raise GinkakuError(f"{path} is not a spec: it should be a mapping with keys such as cosmologies and boxes")
    given = {"name": path.stem, **given}
    table = given.get("cosmologies")
    if isinstance(table, str) and table in vocabulary.PRESETS and not (path.parent / table).is_file():
        table = given["cosmologies"] = {table: table}
    try:
        if isinstance(table, str):
            spec = _with_table(given, path.parent / Path(table).expanduser())
        else:
            spec = Spec.parse(given)
            spec.check_size(len(spec.cosmologies))
            for key in (key for key in ("columns", "ignore_columns") if getattr(spec, key)):
                raise GinkakuError(f"{key} does nothing unless cosmologies is the path of a table")
    except GinkakuError as error:
        raise GinkakuError(f"{path}: {error}") from None
    try:
        check_keys(spec.cosmology_defaults)
    except GinkakuError as error:
        raise GinkakuError(f"{path}: cosmology_defaults: {error}") from None
    return spec


def _with_table(given: dict[str, Any], path: Path) -> Spec:
    bare, (lines, count) = Spec.parse(given | {"cosmologies": {}}), read_lines(path)
    bare.check_size(count - 1)  # of which one may be the header
    columns = bare.columns | dict.fromkeys(bare.ignore_columns)
    rows, warnings = read_cosmologies(lines, path, columns, {*Grid.model_fields, *Box.model_fields})
    bare.check_size(len(rows))
    spec = Spec.parse(given | {"cosmologies": rows})
    spec._table, spec._warnings = f"{given['cosmologies']}: ", warnings
    return spec


def json_schema() -> dict[str, Any]:
    """Return the spec's JSON schema, for editors. A copy is kept in workflow/spec.schema.json."""
    schema = Spec.model_json_schema()
    table = {"type": "string", "description": "the path of a table, with a row for each"}
    schema["properties"]["cosmologies"] = {"anyOf": [schema["properties"]["cosmologies"], table]}
    return schema | {"required": []}
