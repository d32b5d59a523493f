"""Designs: cosmologies spread over ranges of parameters, for training emulators.

The random part is a hash of the seed, and not a library's generator, whose stream an upgrade could change.
"""

import hashlib
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ginkaku.base.names import Name
from ginkaku.base.settings import Settings
from ginkaku.cosmology.vocabulary import FORM_OF, explain_unknown
from ginkaku.initial.settings import Seed

_BITS = 30  # of a Sobol point
_MOST_POINTS = 100_000


class Design(Settings):
    """The `design` key of a spec."""

    name: Annotated[Name, Field(max_length=56, description="its cosmologies are <name>-0000, <name>-0001, ...")] = (
        "design"
    )
    method: Literal["sobol", "latin_hypercube"] = "sobol"
    count: Annotated[int, Field(ge=1, le=_MOST_POINTS)]
    seed: Seed = 1
    own_phases: Annotated[bool, Field(description="give each point random numbers of its own")] = False
    ranges: Annotated[dict[str, tuple[float, float]], Field(min_length=1, description="[lowest, highest] by parameter")]

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        for key, (low, high) in self.ranges.items():
            if key not in FORM_OF:
                raise ValueError(f"ranges: {explain_unknown(key)}")
            if not low < high:
                raise ValueError(
                    f"ranges.{key}: {low:g} is not below {high:g}; a fixed value goes in cosmology_defaults"
                )
        return self

    def cosmologies(self) -> dict[str, dict[str, float]]:
        keys = sorted(self.ranges)
        columns = self._sobol(keys) if self.method == "sobol" else list(map(self._strata, keys))
        spans = [self.ranges[key] for key in keys]
        return {
            f"{self.name}-{point:04d}": {
                key: float(f"{low + (high - low) * share:.10g}")
                for key, (low, high), share in zip(keys, spans, shares, strict=True)
            }
            for point, shares in enumerate(zip(*columns, strict=True))
        }

    def seed_of(self, name: str, seed: int) -> int | None:
        """Return the seed of a point's runs in a spec with this `seed`, or None if the points share their phases."""
        return self._random("phases", seed, name.rpartition("-")[2], bits=62) if self.own_phases else None

    def _random(self, *words: object, bits: int = _BITS) -> int:
        return int.from_bytes(hashlib.sha256(repr((self.seed, *words)).encode()).digest()[:8]) >> (64 - bits)

    def _sobol(self, keys: list[str]) -> list[list[float]]:
        """Return the Sobol points in the unit cube, as one list for each parameter.

        A random digital shift keeps the sequence balanced. Adding points never changes the earlier ones.
        """
        from scipy.stats import qmc  # slow to import

        points = qmc.Sobol(len(keys), scramble=False, bits=_BITS).random_base2((self.count - 1).bit_length())
        return [
            [((int(value * 2**_BITS) ^ shift) + 0.5) / 2**_BITS for value in column[: self.count]]
            for shift, column in zip(map(self._random, keys), points.T, strict=True)
        ]

    def _strata(self, key: str) -> list[float]:
        """Return one point in each of `count` equal parts of the unit interval, in a random order."""
        order = sorted(range(self.count), key=lambda part: self._random(key, "order", part))
        return [(part + (self._random(key, "place", part) + 0.5) / 2**_BITS) / self.count for part in order]
