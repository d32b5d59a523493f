"""The kinds that a grid makes of each snapshot: those that it names, and those that they need."""

from graphlib import CycleError
from pathlib import Path
from typing import Any

from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import unknown
from ginkaku.campaign.kinds import BY_OUTPUT, SNAPSHOT_KINDS, in_order
from ginkaku.campaign.kinds.declaration import SnapshotKind
from ginkaku.campaign.spec.keys import RunKeys


def wanted_kinds(keys: RunKeys, folder: Path) -> list[SnapshotKind]:
    """Each comes after those that it needs."""
    own = _own_kinds(keys, folder)
    try:
        kinds = in_order(SNAPSHOT_KINDS | own)
    except CycleError as error:
        raise GinkakuError(f"analyses: {' and '.join(error.args[1][1:])} cannot wait for each other") from None
    words: set[str | None] = {None, *keys.products}
    if "response" in words:
        words.add("power")
    while True:
        wanted = [kind for kind in kinds.values() if kind.word in words]
        needs = {need for kind in wanted for need in kind.needs_with(options_of(kind, keys))} - {"snapshot"}
        further = {kinds[need].word for need in needs} - words
        if not further:
            return wanted
        words |= further


def options_of(kind: SnapshotKind, keys: RunKeys) -> Any:
    return getattr(keys, kind.word, None) if kind.word else None


def _own_kinds(keys: RunKeys, folder: Path) -> dict[str, SnapshotKind]:
    known = ["snapshot", *(name for name, kind in SNAPSHOT_KINDS.items() if not kind.last_only), *keys.analyses]
    kinds = {}
    for name, analysis in keys.analyses.items():
        try:
            for need in analysis.needs:
                if need in BY_OUTPUT and need not in SNAPSHOT_KINDS:
                    raise GinkakuError(f"needs: {need} comes with {BY_OUTPUT[need].name}, so name that")
                if need not in known:
                    raise GinkakuError(f"needs: {unknown('product', need, known)}")
            kinds[name] = analysis.declaration(name, folder)
        except GinkakuError as error:
            raise GinkakuError(f"analyses.{name}: {error}") from None
    return kinds
