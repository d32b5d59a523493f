"""Checks of a user's condition on the rows of a table, in the language of `DataFrame.query`."""

import ast

from ginkaku.base.errors import GinkakuError

_ROW_WISE = ("abs", "between", "isna", "notna")


def names_in(text: str) -> list[str]:
    """Return the names in a condition, and refuse one that looks beyond one row.

    `M > M.median()` would take another median in each batch of rows, and on each rank.
    """
    try:
        nodes = list(ast.walk(ast.parse(text.strip().replace("`", ""), mode="eval")))
    except (SyntaxError, ValueError, RecursionError) as error:
        raise GinkakuError(f"where={text!r}: {getattr(error, 'msg', error)}") from None
    for node in nodes:
        looks_further = isinstance(node, ast.Subscript) or (
            isinstance(node, ast.Attribute) and node.attr not in _ROW_WISE
        )
        if isinstance(node, ast.Compare):
            sets = [
                right
                for how, right in zip(node.ops, node.comparators, strict=True)
                if isinstance(how, ast.In | ast.NotIn)
            ]
            looks_further = any(isinstance(inner, ast.Name) for right in sets for inner in ast.walk(right))
        if looks_further:
            raise GinkakuError(
                f"where={text!r} may look only at one row at a time, and of methods use only {', '.join(_ROW_WISE)}. "
                "Read the column, work the value out first, and write it into the condition"
            )
    functions = {node.func for node in nodes if isinstance(node, ast.Call)}
    return list(dict.fromkeys(node.id for node in nodes if isinstance(node, ast.Name) and node not in functions))
