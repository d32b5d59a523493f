"""The runs that an emulator is trained on, and the role of each."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from ginkaku.base.digests import canonical_json
from ginkaku.base.errors import GinkakuError
from ginkaku.base.names import listed
from ginkaku.campaign.planning.selection import Row
from ginkaku.cosmology.parameters import Cosmology
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.emulation.space import FEWEST

Phases = tuple[int, int, bool]  # the seed, the realization, and whether it is flipped
Runs = dict[Phases, dict[float, Row]]  # of one cosmology at one accuracy, each with its products by redshift

_ACCURACY = ("accuracy", *Accuracy.model_fields)
_MAY_DIFFER = {*Cosmology.model_fields, *_ACCURACY, "tables", "cosmology", "seed", "realization", "flipped"}
_MAY_DIFFER |= {"run", "redshift", "redshifts", "parameters", "task", "path", "core seconds"}


class TrainingRuns(NamedTuple):
    redshifts: list[float]  # rising
    levels: list[dict[str, Runs]]  # by cosmology: the runs of all, and then perhaps better ones of a few
    shares_phases: bool
    further: tuple[int, str, Runs] | None  # the level and cosmology that have the most realizations, and those
    unused: list[str]  # runs that seem to be meant for it, and why they are of no use


def training_runs(rows: list[Row], names: Collection[str], check_place: Callable[[str], object]) -> TrainingRuns:
    """Sort product rows into an emulator's levels of accuracy, and find further realizations to remove noise with.

    `names` are the cosmologies to train on. Any other can give further realizations, unless `check_place` raises.
    """
    own = [row for row in rows if row["cosmology"] in names]
    if "matter" in (differing := _differing(own)):
        raise GinkakuError(
            "some of its runs have lost their snapshots and use the subsample, and others would use all particles: "
            "give that product `matter: subsample`"
        )
    if differing:
        key, values = min(differing.items(), key=lambda each: each[0] != "box")
        advice = f"choose one with select: {{{key}: ...}}" if " " not in key else "give their grids the same"
        raise GinkakuError(f"its runs differ in {key} ({listed(values, 4)}): {advice}")
    redshifts, by_accuracy = sorted({row["redshift"] for row in own}), _grouped(own)
    accuracies = _cheapest_first(by_accuracy)
    first, *better = (by_accuracy[accuracy] for accuracy in accuracies)
    shared = set.intersection(*map(set, first.values()))
    levels = [{name: {each: runs[each] for each in sorted(shared or runs)} for name, runs in first.items()}]
    levels += [_twins(level, levels[0]) for level in better]
    for name, runs in (each for level in levels for each in level.items()):
        if (lacking := _lacking(runs, redshifts)) is not None:
            raise GinkakuError(
                f"{name} has no product at z = {lacking:g}: choose common ones with select: {{redshift: ...}}"
            )
    unused = _dearer_elsewhere(rows, own, by_accuracy)
    if not shared:
        _check_independent(first)
        return TrainingRuns(redshifts, levels, False, None, unused)
    candidates, causes = [], []
    alike = _grouped([row for row in rows if not _differing([own[0], row])])
    for accuracy, by_name in _grouped(rows).items():
        for name in (name for name, runs in by_name.items() if _realizations(runs) > _realizations(shared)):
            try:
                runs = alike.get(accuracy, {}).get(name, {})
                if accuracy not in accuracies or _realizations(runs) < 2 or _lacking(runs, redshifts) is not None:
                    raise GinkakuError(f"those of {name} have other settings or redshifts than the design's runs")
                check_place(name)
                candidates.append((accuracies.index(accuracy), name, runs))
            except GinkakuError as error:
                causes.append(f"further realizations to take its sample noise out, since {error}")
    best = max(candidates, key=lambda each: (_realizations(each[2]), each[0]), default=None)
    return TrainingRuns(redshifts, levels, True, best, unused if best else unused + causes[:1])


def _check_independent(level: dict[str, Runs]) -> None:
    """Refuse phases shared by most but not all cosmologies: the others' noise would mimic a trend with cosmology."""
    phases, count = Counter(phases for runs in level.values() for phases in runs).most_common(1)[0]
    if count > len(level) / 2:
        odd = listed([name for name, runs in level.items() if phases not in runs])
        raise GinkakuError(f"most cosmologies share their phases, but not {odd}: use one seed, or one for each")


def _dearer_elsewhere(rows: list[Row], own: list[Row], used: Collection[str]) -> list[str]:
    dearest = max(row.get("core seconds", 0) for row in own)
    others = (level for accuracy, level in _grouped(rows).items() if accuracy not in used)
    return [
        f"the {_any_row(level)['accuracy']} runs of {listed(list(level))}: a second level needs the design's points"
        for level in others
        if len(level) >= FEWEST and _any_row(level)["core seconds"] > dearest
    ]


def _differing(rows: list[Row]) -> dict[str, list[str]]:
    """Return the keys that must be the same in all rows but are not, with their values."""
    keys = [key for key in dict.fromkeys(key for row in rows for key in row) if key not in _MAY_DIFFER]
    unlike = [key for key in keys if any(row.get(key) != rows[0].get(key) for row in rows)]
    return {key: list(dict.fromkeys(str(row.get(key))[:40] for row in rows)) for key in unlike}


def _grouped(rows: list[Row]) -> dict[str, dict[str, Runs]]:
    """Group product rows by accuracy, cosmology, phases and redshift."""
    groups: Any = defaultdict(lambda: defaultdict(lambda: defaultdict(dict)))
    for row in rows:
        accuracy = canonical_json([row.get(key) for key in _ACCURACY])
        phases = row.get("seed", 0), row.get("realization", 0), row.get("flipped", False)  # linear theory has none
        groups[accuracy][row["cosmology"]][phases][row["redshift"]] = row
    return dict(groups)


def _any_row(level: dict[str, Runs]) -> Row:
    return next(row for runs in level.values() for products in runs.values() for row in products.values())


def _cheapest_first(by_accuracy: dict[str, dict[str, Runs]]) -> list[str]:
    """Return the accuracies, cheapest first. Two make two levels, but only if fewer cosmologies have the costlier."""
    if len(by_accuracy) == 1:
        return list(by_accuracy)
    order = sorted(by_accuracy, key=lambda accuracy: _any_row(by_accuracy[accuracy])["core seconds"])
    counts = [len(by_accuracy[accuracy]) for accuracy in order]
    if len(order) > 2 or counts[1] >= counts[0]:
        names = (_any_row(by_accuracy[accuracy])["accuracy"] for accuracy in order)
        found = " and ".join(f"{count} with {name}" for count, name in zip(counts, names, strict=True))
        raise GinkakuError(
            f"its cosmologies are {found}, where two levels need many cheap runs and fewer dear ones: choose with "
            "select: {accuracy: ...}"
        )
    return order


def _twins(better: dict[str, Runs], first: dict[str, Runs]) -> dict[str, Runs]:
    """Return the high-accuracy runs that have the first level's phases, so that the difference has no sample noise."""
    for name, runs in better.items():
        if name not in first or not first[name].keys() <= runs.keys():
            raise GinkakuError(
                f"{name} has {_any_row(better)['accuracy']} runs, which need {_any_row(first)['accuracy']} twins with "
                "the same seed, realizations and pairing"
            )
    if len(better) < FEWEST:
        raise GinkakuError(
            f"a second level needs at least {FEWEST} cosmologies, and {len(better)} have "
            f"{_any_row(better)['accuracy']} runs: add some, or choose one level with "
            "select: {accuracy: ...}"
        )
    return {name: {phases: runs[phases] for phases in first[name]} for name, runs in better.items()}


def _lacking(runs: Runs, redshifts: list[float]) -> float | None:
    return next((redshift for products in runs.values() for redshift in redshifts if redshift not in products), None)


def _realizations(phases: Collection[Phases]) -> int:
    return len({(seed, realization) for seed, realization, _ in phases})
