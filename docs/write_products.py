"""Prints docs/products.md from the products' declarations. `make api` stores it."""

from collections.abc import Iterator, Mapping

from ginkaku.campaign.kinds import PRODUCTS, SNAPSHOT_PRODUCTS, AnyProduct
from ginkaku.pipeline.tables import TRUST, Column

_INTRODUCTION = """# Products and their columns

This page is generated from the products' declarations. A product is one measurement, and has one or more tables. Each
table is a file, and `catalogue.load(NAME)` reads it. Lengths are comoving. Units are shown as people write them, and
files have them [as astropy reads them](conventions.md#units).

Every table that has curves has these three columns, which the tables below leave out. [What can be trusted](trust.md)
explains them.
"""


def page() -> str:
    products = [PRODUCTS["linear"], *SNAPSHOT_PRODUCTS.values()]
    products += [product for product in PRODUCTS.values() if product not in products]
    products.sort(key=lambda product: product.name)
    return "\n".join([_INTRODUCTION, _columns(TRUST), *(part for each in products for part in _sections(each))])


def _sections(product: AnyProduct) -> Iterator[str]:
    facts = {"made for": product.scope.value, "needs": ", ".join(f"`{need}`" for need in product.needs)}
    if product.follows_run:
        facts["needs"] = "the running simulation"
    if "subsample" in product.needs:
        facts["needs"] = facts["needs"].replace(", `subsample`", " or `subsample`")
    facts["under `products`"] = f"`{product.word}`" if product.word else "nothing: every run has it"
    if product.has_key:
        facts[f"keys under `{product.key}`"] = ", ".join(f"`{key}`" for key in product.settings_class.model_fields)
    if product.has_command:
        facts["command"] = f"`ginkaku {product.command or product.name.replace('_', '-')}`"
    yield f"## `{product.name}`\n\n{product.summary}\n"
    yield "".join(f"- **{name[0].upper()}{name[1:]}:** {fact}\n" for name, fact in facts.items())
    for name, table in product.tables.items():
        yield f"A row of `{name}` is {table.summary}.\n"
        yield _columns({names: column for names, column in table.columns.items() if TRUST.get(names) is not column})
        if table.arrays:
            yield "`catalogue.load_arrays` reads these arrays of the same file.\n"
            yield _columns(table.arrays, "array")


def _columns(columns: Mapping[str, Column], heading: str = "column") -> str:
    lines = [f"| {heading} | unit | meaning |", "|---|---|---|"]
    for names, column in columns.items():
        listed, unit = ", ".join(f"`{name}`" for name in names.split()), "" if column.unit == "1" else column.unit
        lines.append(f"| {listed} | {unit} | {column.meaning} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(page(), end="")
