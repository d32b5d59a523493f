"""The named cosmologies of a campaign."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ginkaku.base.digests import file_digest
from ginkaku.base.errors import GinkakuError
from ginkaku.cosmology.estimates import RoughCosmology
from ginkaku.cosmology.own_spectrum import OwnSpectrum
from ginkaku.cosmology.parameters import Cosmology, TableRange

if TYPE_CHECKING:
    from ginkaku.cosmology.tables import Tables

_FITS_ERROR = 0.25  # in sigma8; more than the fits of planning ever miss it by


@dataclass(frozen=True)
class Model:
    """A named cosmology: parameters for CLASS, or the user's own tables."""

    name: str
    source: Cosmology | Path
    seed: int | None = None  # of its runs, in place of the spec's
    origin: str = ""  # "design", "derivatives" or "table", unless it was written by hand
    spectrum: OwnSpectrum | None = None  # in place of CLASS's
    z_power: float = 0.0  # of that spectrum

    @cached_property
    def parameters(self) -> dict[str, Any]:
        if isinstance(self.source, Cosmology):
            own = {"power_spectrum": self.spectrum.digest, "z_power": self.z_power} if self.spectrum else {}
            return self.source.resolved() | own
        try:
            return {"tables": file_digest(self.source)}
        except OSError as error:
            raise GinkakuError(f"cosmologies.{self.name}: cannot read {self.source}: {error.strerror}") from None

    @cached_property
    def described(self) -> dict[str, Any]:
        """The parameters, plus the treatment of neutrinos, which stays out of digests."""
        return self.parameters | ({"neutrinos": self.source.neutrinos} if isinstance(self.source, Cosmology) else {})

    @property
    def file(self) -> Path | None:
        """The user's own tables or spectrum, if the cosmology has either."""
        return self.source if isinstance(self.source, Path) else self.spectrum and self.spectrum.path

    @cached_property
    def rough_sigma8(self) -> float:
        if self.spectrum and self.own_tables:
            return self.own_tables.sigma8(self.own_tables.power_cb)
        return RoughCosmology.of(self.parameters).sigma8()

    @cached_property
    def own_tables(self) -> "Tables | None":
        """The tables, if they need no CLASS."""
        if isinstance(self.source, Cosmology):
            if self.spectrum is None:
                return None
            from ginkaku.cosmology.back_scaling import tables_from_spectrum

            return tables_from_spectrum(self.spectrum, self.z_power, self.source, TableRange())
        from ginkaku.cosmology.tables import read_tables  # other campaigns are planned without h5py

        try:
            return read_tables(self.source)[0]
        except GinkakuError as error:
            raise GinkakuError(f"cosmologies.{self.name}: {error}") from None

    def check(self) -> None:
        """Refuse a file that holds no tables, and amplitudes that disagree widely. CLASS finds any other fault."""
        if self.own_tables is not None:
            return
        given = {key: self.parameters[key] for key in ("sigma8", "sigma8_cb") if key in self.parameters}
        if len(given) + ("ln10As" in self.parameters) < 2:
            return
        rough, source = self.rough_sigma8, "A_s" if "ln10As" in self.parameters else "sigma8"
        for key, value in given.items():
            if abs(value / rough - 1) > _FITS_ERROR:
                raise GinkakuError(
                    f"cosmologies.{self.name}: its {source} means {key} of about {rough:.2f}, not {value:g}: "
                    "give only one"
                )
