"""The `columns` key of a spec: what a table's own names mean, and the lines to suggest for those that are unknown."""

import json
import re
from decimal import Decimal
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from ginkaku.base.settings import Settings
from ginkaku.cosmology.vocabulary import FORM_OF, FORMS, advice_on, explain_unknown, forms_like

OTHER_KEYS = ("name", "seed", "tables", "preset")  # that a column can have, beside the parameters


def _check_key(key: str) -> str:
    if key not in FORM_OF and key not in OTHER_KEYS:
        raise ValueError(explain_unknown(key))
    return key


class Column(Settings):
    """What a column of the table of cosmologies holds."""

    key: Annotated[str, AfterValidator(_check_key), Field(description="our name for it")]
    times: Annotated[float, Field(ge=-1e30, le=1e30, description="its numbers times this are that parameter")] = 1.0

    def scaled(self, cell: str) -> str:
        """Multiply a number in decimal digits, so that it keeps the precision that it was written with."""
        return cell if self.times == 1 else str(Decimal(repr(float(cell))) * Decimal(repr(self.times)))


def _as_column(given: Any) -> Any:
    return {"key": given} if isinstance(given, str) else given


Columns = dict[str, Annotated[Column | None, BeforeValidator(_as_column, json_schema_input_type=Column | str | None)]]


def suggestion(heading: str, cell: str) -> str:
    """Return an entry of `columns` for an unknown heading, with a ? wherever only the user knows what it holds."""
    quoted = heading if re.fullmatch(r"[A-Za-z]\w*", heading) else json.dumps(heading)
    forms = [FORM_OF[heading]] if heading in FORM_OF else forms_like(heading)
    if forms == ["A_s"] and is_scaled_amplitude(cell):
        return f"{quoted}: {{key: A_s, times: 1e-9}}"
    if len(forms) > 1:  # a capital Omega is a fraction in every code, and a small one is not always Omega h^2
        forms = [form for form in forms if form[0] == heading.lstrip("$\\")[0] == "O"] or forms
    if len(forms) == 1 and not heading.lstrip("$\\").startswith("omega"):
        return f"{quoted}: {forms[0]}"
    advice = advice_on(heading) or " or ".join(f"{form} ({FORMS[form].meaning})" for form in forms)
    return f"{quoted}: ?" + f"  # {advice}" * bool(advice)


def is_scaled_amplitude(cell: str) -> bool:
    """Tell whether a value of A_s is more likely 1e9 A_s."""
    return bool(re.fullmatch(r"\d[.,]\d*", cell)) and cell[0] in "0123456"
