"""Prints docs/api.md from the docstrings of the public names. `make api` stores it."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import ginkaku

_INTRODUCTION = """# Python interface

`import ginkaku` gives these names, and they keep working in later releases. `help()` shows the same text.
[Commands and catalogue](usage.md#the-catalogue) is the guide, and the examples are for the results of the quickstart
and of [the emulators' tutorial](emulators.md#from-a-spec-to-a-fit).
"""


def page() -> str:
    names = sorted(set(ginkaku.__all__) - {"__version__"}, key=lambda name: (name.endswith("Error"), name))
    return "\n".join([_INTRODUCTION, *(section for name in names for section in _sections(name))])


def _sections(name: str) -> Iterator[str]:
    subject = getattr(ginkaku, name)
    yield _section("##", name, subject)
    for member in _members(subject) if inspect.isclass(subject) else getattr(subject, "__all__", ()):
        if not member.startswith("_"):
            yield _section("###", f"{name}.{member}", getattr(subject, member))


def _members(subject: type) -> dict[str, None]:
    """Return the names in a class and in our classes that it extends, the base's first."""
    ours = (each for each in reversed(subject.__mro__) if each.__module__.startswith("ginkaku"))
    return dict.fromkeys(name for each in ours for name in vars(each))


def _section(level: str, name: str, subject: Any) -> str:
    summary, *blocks = re.split(r"\n\n(Args|Attributes|Returns|Example):\n", inspect.getdoc(subject) or "")
    parts = [f"{level} `{name}{_signature(subject)}`", summary]
    for heading, text in zip(blocks[::2], map(textwrap.dedent, blocks[1::2]), strict=True):
        if heading == "Example":
            parts.append(f"```python\n{text}\n```")
        elif heading == "Returns":
            parts.append(f"**Returns:** {text}")
        else:
            parts.append(f"**{heading}:**\n\n" + re.sub(r"(?m)^(\S+):", r"- `\1`:", text))
    return "\n\n".join(parts) + "\n"


def _signature(subject: Any) -> str:
    """Without annotations, which the text explains better."""
    if not callable(subject) or subject is ginkaku.GinkakuError:
        return ""
    parameters = [each for each in inspect.signature(subject).parameters.values() if each.name != "self"]
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


if __name__ == "__main__":
    print(page(), end="")
