"""What theory expects of a light cone's angular spectra, and how far the box's limits can move them."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from ginkaku.base.arrays import Array
from ginkaku.cosmology.halofit import halofit
from ginkaku.sky.lensing import Sources, efficiency
from ginkaku.sky.stored import StoredCone
from ginkaku.trust.sky import cone_errors

_K = np.geomspace(1e-4, 1e3, 512)  # h/Mpc
_POINTS = 1024  # along the line of sight

Weight = Callable[[Array], Array]  # of the contrast at each distance, for each Mpc/h


class Field(NamedTuple):
    weight: Weight
    is_lensing: bool  # it then sees all that gravitates, and otherwise cb
    reason: str = ""  # why its statistics are not trusted, if so


def lensing_field(cone: StoredCone, sources: Sources) -> Field:
    reason = "volume: the CMB's map lacks the lenses beyond the cone, as `theory` does" if sources == "cmb" else ""
    return Field(partial(efficiency, cone, sources), True, reason)


class Expected(NamedTuple):
    """A value for each l."""

    spectrum: Array  # of the matter in the cone; it has the right shape but not the right size if `is_rough`
    errors: dict[str, Array]  # the relative error that the `resolution` and the `volume` may cause


class ConeTheory:
    """Projections of Halofit's spectrum."""

    def __init__(self, cone: StoredCone) -> None:
        self._cone, self.is_rough, end = cone, not cone.linear, cone.shells["z_hi"][-1]
        redshifts = cone.linear["linear_redshifts"] if cone.linear else np.geomspace(1, 51, 24) - 1
        rows = [self._at(float(redshift), redshift <= 1.5 * end + 0.1) for redshift in redshifts]
        grid = np.log1p(redshifts), np.log(_K)
        self._lookup = RegularGridInterpolator(grid, np.transpose(rows, (0, 2, 1)))

    def limber(self, first: Field, second: Field, ell: Array, *, beyond: bool = False) -> Expected:
        """Project by Limber's formula, within the cone or else from its end back to the CMB."""
        cone = self._cone
        ends = (cone.edges[-1], cone.background.rows[-1, 1]) if beyond else cone.edges[[0, -1]]
        edges = np.linspace(ends[0], ends[1], _POINTS + 1)
        chi = (edges[1:] + edges[:-1]) / 2
        weights = first.weight(chi) * second.weight(chi) / chi**2 * (edges[1] - edges[0])
        k = (ell[:, None] + 0.5) / chi
        return self._summed(k, cone.background.redshift(chi), weights, first.is_lensing + second.is_lensing)

    def at_every_ell(self, project: Callable[[Array], Expected], lmax: int) -> Expected:
        """Interpolate a projection from some multipoles to all."""
        some, every = np.geomspace(1, lmax + 1, 96) - 0.5, np.log(np.arange(lmax + 1) + 1.0)
        spectrum, errors = project(some - 0.5)
        spread: Callable[[Array], Any] = partial(np.interp, every, np.log(some + 0.5))
        return Expected(
            np.exp(spread(np.log(np.maximum(spectrum, 1e-300)))), {name: spread(each) for name, each in errors.items()}
        )

    def shell(self, shell: int, ell: Array) -> Expected:
        """Project the particles of one shell. Modes along the line of sight count too, since a shell is thin."""
        low, high = self._cone.edges[shell : shell + 2]
        chi, width = (0.75 * (high**4 - low**4) / (high**3 - low**3)), high - low
        edges = np.append(0, np.geomspace(0.02, 400, 600)) / width
        along = (edges[1:] + edges[:-1]) / 2
        weights = np.sinc(along * width / (2 * np.pi)) ** 2 * np.diff(edges) / np.pi
        # For a thick shell that gives Limber's formula exactly.
        weights *= 3 * width * (high**3 - low**3) ** -1
        return self._summed(
            np.hypot((ell[:, None] + 0.5) / chi, along), self._cone.background.redshift(chi), weights, 0
        )

    def _summed(self, k: Array, redshifts: Array, weights: Array, lensed: int) -> Expected:
        (times, wavenumbers), time = self._lookup.grid, np.broadcast_to(np.log1p(redshifts), k.shape)
        places = np.minimum(time, times[-1]), np.clip(np.log(k), wavenumbers[0], wavenumbers[-1])
        log_power, gain, *errors = np.moveaxis(self._lookup(places), -1, 0)
        terms = np.exp(log_power - 2 * (time - places[0])) * gain**lensed * weights
        total = terms.sum(axis=1)
        shares = [(terms * each).sum(axis=1) / np.where(total > 0, total, np.nan) for each in errors]
        return Expected(total, dict(zip(("resolution", "volume"), shares, strict=True)))

    def _at(self, redshift: float, is_in_cone: bool) -> Array:
        """Return rows over `_K`: ln P_cb, the source of gravity over cb, and the two errors of the box."""
        cone, run = self._cone, self._cone.simulated(redshift)
        Omega_m, share = cone.notes["Omega_m"], cone.notes["Omega_cb"] / cone.notes["Omega_m"]
        of_all, gain = np.ones(len(_K)), np.full(len(_K), share)
        if cone.linear:
            ratio = cone.linear_at("P_total", redshift) / cone.linear_at("P_cb", redshift)
            of_all, boost = (
                np.interp(np.log(_K), np.log(cone.linear["k"]), each)
                for each in (ratio, cone.linear_at("boost", redshift))
            )
            gain *= boost
        # Omega_de (1 + w) follows from the slope of H, since matter has w = 0.
        now, earlier = cone.background.E([redshift, 1.01 * (1 + redshift) - 1])
        matter = Omega_m * (1 + redshift) ** 3 / now**2
        dark_pull = 2 / 3 * np.log(earlier / now) / np.log(1.01) - matter * 1.005**3 * now / earlier
        power = halofit(_K, run.power(_K) * of_all, matter, dark_pull, 1 - share) / of_all
        errors = cone_errors(run, _K, power) if is_in_cone else np.zeros((2, len(_K)))
        return np.array([np.log(power), gain, *errors])
