"""A theory class for Cobaya, which must be installed. docs/constraints.md has an example."""

from typing import Any, ClassVar

import pandas as pd
from cobaya.log import LoggedError
from cobaya.theory import Theory

from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import unknown
from ginkaku.emulation.emulator import Emulator

__all__ = ["Emulators"]


class Emulators(Theory):
    """Give Cobaya's likelihoods the predictions of some emulators. A point outside their ranges is rejected.

    A likelihood requires `emulated`, and calls `provider.get_emulated(name, redshift, bins)`.
    """

    files: ClassVar[dict[str, str]] = {}  # the option: the path of each emulator, by a name of your choice

    def initialize(self) -> None:
        self._emulators = {name: Emulator(path) for name, path in self.files.items()}
        if not self._emulators:
            raise GinkakuError("give the theory `files`: the path of each emulator, by a name")

    def get_requirements(self) -> list[str]:
        return list(dict.fromkeys(key for emulator in self._emulators.values() for key in emulator.parameters))

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **values: float) -> bool:
        state["point"] = point = {
            key: values[key] if key in values else self.provider.get_param(key) for key in self.get_requirements()
        }
        try:
            for emulator in self._emulators.values():
                emulator._table(emulator._ranges["redshift"][0], {key: point[key] for key in emulator.parameters})
        except GinkakuError:
            return False
        return True

    def get_emulated(self, name: str, redshift: float, bins: list[float] | None = None) -> pd.DataFrame:
        """Return what `Emulator.predict` gives at the current point."""
        try:
            if name not in self._emulators:
                raise GinkakuError(unknown("emulator", name, self._emulators))
            emulator, point = self._emulators[name], self.current_state["point"]
            return emulator.predict(redshift=redshift, bins=bins, **{key: point[key] for key in emulator.parameters})
        except GinkakuError as error:  # Cobaya would take any other error for an unlikely point
            raise LoggedError(self.log, "%s", error) from None
