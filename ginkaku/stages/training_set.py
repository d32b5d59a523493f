"""An emulator's training set: the sound runs, at the points that enough cosmologies have."""

from collections import defaultdict
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.names import listed
from ginkaku.campaign.reading.cosmologies import cosmology_row
from ginkaku.emulation.limits import Circumstances
from ginkaku.emulation.nodes import NodeSpline
from ginkaku.emulation.redshifts import longest_stretch
from ginkaku.emulation.scales import Scale
from ginkaku.emulation.space import FEWEST, Space, fewest_cosmologies
from ginkaku.emulation.theory import inputs_of
from ginkaku.emulation.training import Better, Further, TrainingSet
from ginkaku.files.hdf5 import read_provenance, reading
from ginkaku.files.orders import Order
from ginkaku.files.products import Datasets
from ginkaku.stages.emulated_curves import CurveReader, Point, Run

_MANY = 8  # realizations, whose scatter is a better estimate of the noise than theory is
_LEAST_SHARE = 0.75  # of the cosmologies that must have a point for it to be emulated
# At a fixed number density, the bias of haloes falls about as fast as matter grows.
_GROWTH_POWERS = {"cb-cb": 2, "halo-cb": 1, "halo-halo": 0, "cross": 0}
_TAKEN = ("point", "cosmology", "redshift", "value", "error", "simulated", "miss", "relative_miss", "covered")


class Gathered:
    def __init__(self, results: Path, order: Order, inputs: dict[str, str]) -> None:
        self._results, self._settings, self._options = results, order.settings, order.options
        self._space = Space({key: (low, high) for key, low, high in order.settings["parameters"]}, {})
        first = self._options["levels"][0]
        is_paired = all(len(pair) == 2 for runs in first.values() for pair in _by_realization(runs))
        self.reader = CurveReader(results, order.settings, inputs, is_paired=is_paired)
        self.left_out: dict[str, str] = {}
        self._cosmologies = [
            each for each in self._options["cosmologies"] if self._is_sound(each["name"], first[each["name"]])
        ]
        self._check_count()
        self._points = self.reader.points_of([run for name in self.names for run in first[name]])
        values = np.array([self.reader.mean(first[name], self._points) for name in self.names])
        has_values = ~np.isnan(values).all(axis=(1, 2))
        if has_values.any():
            self.left_out |= {
                name: self._why_empty() for name, has in zip(self.names, has_values, strict=True) if not has
            }
            self._cosmologies = [each for each in self._cosmologies if each["name"] not in self.left_out]
            self._check_count()
            values = values[has_values]
        self._better = self._better_runs()
        self._further = self._further_realizations()
        self._values = self._at_known_points(values)

    @property
    def names(self) -> list[str]:
        return [each["name"] for each in self._cosmologies]

    @property
    def knows_noise(self) -> bool:
        """Whether there is any estimate of the sample noise that the runs share."""
        return bool(np.isfinite(self._shared_noise).any())

    def training_set(self) -> TrainingSet:
        curves = [point[:-1] for point in self._points]
        numbers = {curve: number for number, curve in enumerate(dict.fromkeys(curves))}
        better = Better(np.array(list(map(self.names.index, self._better))), self._means(list(self._better.values())))
        further = None
        if self._further:
            given = self._options["further"]
            further = Further(
                self._space.coordinates(np.array(given["point"])), self._means(self._further), given["level"] > 0
            )
        return TrainingSet(
            coordinates=self._space.coordinates(np.array([each["point"] for each in self._cosmologies])),
            theory_inputs=np.array([self._theory_inputs(each) for each in self._cosmologies]),
            redshifts=np.array(self._settings["redshifts"]),
            curves=np.array([numbers[curve] for curve in curves]),
            scale=self._scale(),
            values=self._values,
            better=better if self._better else None,
            further=further,
            doubt=self._doubt,
        )

    @cached_property
    def _shared_noise(self) -> Array:
        """The standard deviation of the sample noise that all cosmologies share, or NaN where it is not known."""
        first = self._options["levels"][0]
        sets = [first[name] for name in self.names]
        if self._further or not self._options["shares_phases"] or self._settings["kind"] == "linear":
            return np.zeros_like(self._values)
        noise, count = self._means(sets, "noise"), len(_by_realization(sets[0]))
        if count > 1 and self._settings["sample_noise"] == "remove":
            scatter = np.array([self._means(_by_realization(runs)).std(axis=0, ddof=1) for runs in sets])
            noise = scatter if count >= _MANY else np.where(np.isnan(noise), scatter, noise)
        return noise / np.sqrt(count)

    @cached_property
    def _doubt(self) -> Array:
        """The standard deviation of the error common to all runs: their shared sample noise and the box's bias."""
        bias = self._means([self._options["levels"][0][name] for name in self.names], "bias")
        return np.hypot(np.nan_to_num(self._shared_noise), np.nan_to_num(bias))

    def columns(self) -> Datasets:
        """Return the points' keys and x as columns. A name that the emulator itself uses gets the kind as a prefix."""
        names, kind = [*self.reader.curves.keys, self.reader.curves.x], self._settings["kind"]
        return {
            f"{kind}_{name}" if name in _TAKEN else name: (np.array(values), self.reader.units[name])
            for name, values in zip(names, zip(*self._points, strict=True), strict=True)
        }

    def other_parts(self) -> dict[str, dict[str, Array]]:
        """Return the arrays of the points' bins and of their scatter, and those between an occupation's nodes."""
        points = {"edges": np.array([self.reader.edges.get(point, (np.nan, np.nan)) for point in self._points]).T}
        if self._further:
            values = np.ma.masked_invalid(self._means(self._further))
            points["scatter"] = ((values - values.mean(axis=0)) / values.std(axis=0)).filled(0).astype(np.float32)
        if "occupation" not in self._settings:
            return {"points": points}
        ranges = {key: (low, high) for key, low, high in self._settings["occupation"]}
        nodes = self.reader.nodes[self._settings["select"]["sample"][0]]
        if len(self._points) != len(nodes) * len({point[1:] for point in self._points}):
            raise GinkakuError("a part of the occupation's ranges has no galaxies in these boxes: narrow them")
        coordinates = Space(ranges, {}).coordinates(np.array([[node[key] for key in ranges] for node in nodes]))
        return {"points": points, "nodes": vars(NodeSpline.through(coordinates, self._values))}

    @property
    def further_realizations(self) -> list[str]:
        return [runs[0]["realization"] for runs in self._further]

    def circumstances(self) -> Circumstances:
        options, first = self._options, self._options["levels"][0]
        return Circumstances(
            box=options["box"],
            accuracies=options["accuracies"],
            shared_realizations=len(_by_realization(first[self.names[0]])) if options["shares_phases"] else 0,
            keeps_noise=self._settings["sample_noise"] == "keep",
            knows_noise=self.knows_noise,
            further=(options["further"]["name"], len(self._further)) if self._further else None,
            unused=options["unused"],
            distrust=list(self.reader.reasons.values()),
            gaps=[name for name, own in zip(self.names, self._values, strict=True) if np.isnan(own[self._known]).any()],
        )

    def _is_sound(self, label: str, runs: list[Run]) -> bool:
        if fault := self.reader.fault_of(runs):
            self.left_out[label] = fault
        return not fault

    def _check_count(self) -> None:
        if len(self.names) < (fewest := fewest_cosmologies(len(self._space.ranges))):
            causes = listed([f"{name}: {reason}" for name, reason in self.left_out.items()], 3)
            raise GinkakuError(f"it needs {fewest} cosmologies, and only {len(self.names)} are left ({causes})")

    def _why_empty(self) -> str:
        reasons = f" ({listed(list(self.reader.reasons.values()), 2)})" if self.reader.reasons else ""
        advice = "; xi_raw needs a sound sample, but no cleaning" if self._settings["column"] == "xi" else ""
        return f"it has no value of {self._settings['column']} that is trusted or resolved{reasons}{advice}"

    def _better_runs(self) -> dict[str, list[Run]]:
        if len(self._options["levels"]) == 1:
            return {}
        level, accuracy = self._options["levels"][1], self._options["accuracies"][1]
        sound = {
            name: level[name]
            for name in self.names
            if name in level and self._is_sound(f"{name} ({accuracy})", level[name])
        }
        if len(sound) < FEWEST:
            raise GinkakuError(
                f"a second level needs {FEWEST} cosmologies, and only {len(sound)} are left without "
                f"{listed(list(self.left_out))}"
            )
        return sound

    def _at_known_points(self, values: Array) -> Array:
        """Keep only the points that enough cosmologies have at some redshift, and return `values` at those points."""
        known = (~np.isnan(values)).sum(axis=0) >= max(_LEAST_SHARE * len(values), FEWEST)
        if self._better:
            better = np.array([self.reader.mean(runs, self._points) for runs in self._better.values()])
            twins = values[list(map(self.names.index, self._better))]
            known &= (~np.isnan(better + twins)).sum(axis=0) >= max(_LEAST_SHARE * len(better), FEWEST)
        if self._further:  # or a point would keep its sample noise, with an error that says it had not
            further = np.array([self.reader.mean(runs, self._points) for runs in self._further])
            known &= (~np.isnan(further)).sum(axis=0) >= max(_LEAST_SHARE * len(further), 2)
        known = longest_stretch(known)
        kept = known.sum(axis=0) > 0
        if self._scale().one_halo:  # a bin in which no run ever has a halo says nothing
            kept &= (np.where(known, values, 0) > 0).any(axis=(0, 1))
        if self._settings["kind"] == "mass_function" and known.any() and not np.any(values[:, known] > 0):
            raise GinkakuError("there is nothing to emulate: no run has a halo that is resolved. Use more particles")
        if not kept.any():
            cause = (
                f"its runs have too few values of {self.reader.curves.x} in common. That column is its x, so it should "
                "hold the bins' centres and not their measured means"
            )
            cause = cause if self._points else self._why_empty()
            raise GinkakuError(f"there is nothing to emulate: {cause}")
        self._points = [point for point, is_kept in zip(self._points, kept, strict=True) if is_kept]
        self._known = known[:, kept]
        return np.where(self._known, values[..., kept], np.nan)

    def _further_realizations(self) -> list[list[Run]]:
        further = self._options.get("further", {"name": "", "runs": []})
        sound = []
        for runs in _by_realization(further["runs"]):
            label = f"{further['name']} (realization {runs[0]['realization'].split()[1]})"
            if not self._is_sound(label, runs):
                continue
            if np.isnan(self.reader.mean(runs, self._points)).all():
                self.left_out[label] = self._why_empty()
            else:
                sound.append(runs)
        shared = _by_realization(self._options["levels"][0][self.names[0]])
        return sound if len(sound) > len(shared) else []

    def _means(self, sets: list[list[Run]], field: str = "value") -> Array:
        means = [self.reader.mean(runs, self._points, field) for runs in sets]
        return np.where(self._known, np.reshape(means, (len(sets), *self._known.shape)), np.nan)

    def _scale(self) -> Scale:
        curves, count = self.reader.curves, len(self._points)
        form = curves.statistics.get(self._settings["column"], "none")
        if form == "none":
            return Scale(form=form, x=np.zeros(count), growth_power=np.zeros(count), knee=np.ones(count))
        return Scale(
            form=form,
            x=np.array([point[-1] for point in self._points]),
            growth_power=np.array([self._growth_power(point) for point in self._points]),
            knee=np.ones(count),
            one_halo=self.reader.one_halo if form == "mass function" else 0.0,
        )

    def _growth_power(self, point: Point) -> int:
        keys = self.reader.curves.keys
        return _GROWTH_POWERS[point[keys.index("pair")] if "pair" in keys else "cb-cb"]

    def _theory_inputs(self, cosmology: dict[str, Any]) -> list[float]:
        path = self._results / cosmology["tables"]
        with reading(path) as file:
            made = read_provenance(file, path)
        if made is None:
            raise GinkakuError(f"{path} is not the file that the campaign made: delete it, and run again")
        return inputs_of(cosmology_row("", made.settings["cosmology"], {"sigma8_cb": made.notes["sigma8_cb"]}))


def _by_realization(runs: list[Run]) -> list[list[Run]]:
    """Group runs by realization, so that two paired runs count as one."""
    groups = defaultdict(list)
    for each in runs:
        groups[each["realization"]].append(each)
    return list(groups.values())
