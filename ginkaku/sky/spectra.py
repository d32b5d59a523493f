"""Angular power spectra in bands, with the mask's mixing of multipoles undone (Hivon et al. 2002)."""

from functools import cache, partial
from typing import Any, NamedTuple

import healpix
import numpy as np
from scipy.special import roots_legendre

from ginkaku.base.arrays import Array, Curve
from ginkaku.halos.samples import too_few
from ginkaku.sky.harmonics import Harmonics
from ginkaku.sky.lensing import Sources
from ginkaku.sky.stored import StoredCone
from ginkaku.sky.theory import ConeTheory, Expected, Field, lensing_field
from ginkaku.trust.halos import highest_wavenumber
from ginkaku.trust.sky import judged

_BANDS_AN_OCTAVE, _NARROWEST = 4, 2


def usual_edges(nside: int, sky_share: float) -> list[int]:
    """Return bands from l = 2 to 2 nside. None is narrower than a mask of this size can resolve."""
    edges, least = [2], max(_NARROWEST, round(2 / np.sqrt(sky_share)))
    while (following := max(round(edges[-1] * 2 ** (1 / _BANDS_AN_OCTAVE)), edges[-1] + least)) <= 2 * nside + 1:
        edges.append(following)
    return edges if len(edges) > 1 else [2, 3]


class SkyField(NamedTuple):
    """A map times its mask, as modes."""

    kind: str  # shell, kappa or galaxy
    name: str
    modes: Array
    mask: Array | None  # its modes, or None for the full sky
    sky_share: float
    theory: Field | None = None
    noise: float = 0.0  # the spectrum of Poisson points in `modes`
    reason: str = ""  # why it is not trusted, if so
    highest: float = np.inf  # the l up to which its haloes have converged


class Spectra:
    """The spectra of fields on one light cone's sky."""

    def __init__(self, cone: StoredCone, edges: list[int]) -> None:
        self._cone, self._harmonics, self._edges, self._theory = cone, cone.harmonics, np.array(edges), ConeTheory(cone)
        self._bands, self._window = Bands(cone.harmonics, edges), cone.sky.window(cone.harmonics.lmax)
        self._footprint = self._harmonics.analyse(cone.inside) if cone.sky.footprint else None
        self._share = float(cone.inside.mean())

    def of_shell(self, observer: int, shell: int) -> Curve:
        cone = self._cone
        field = self._in_footprint("shell", str(shell), cone.particle_contrast(observer, shell))
        expected = self._theory.at_every_ell(partial(self._theory.shell, shell), self._harmonics.lmax)
        # The noise of counts in pixels has no window, but C is divided by one.
        noise = cone.sky.area / cone.shells["expected"][shell] * self._bands.mean(1 / self._window)
        return self._curve(field, field, expected) | {"shot_noise": noise}

    def convergence(self, name: str, values: Array, sources: Sources) -> SkyField:
        theory = lensing_field(self._cone, sources)
        return self._in_footprint("kappa", name, np.nan_to_num(values))._replace(theory=theory, reason=theory.reason)

    def galaxies(self, name: str, ra: Array, dec: Array, mask: Array, n_of_z: Array, reason: str) -> SkyField:
        """Make the field of galaxies that a mask of completeness has thinned. Their mean is taken from themselves."""
        cone, (redshifts, numbers) = self._cone, n_of_z.T
        counts = np.bincount(healpix.ang2pix(cone.sky.nside, ra, dec, lonlat=True), minlength=cone.sky.count)
        mean, distances = max(len(ra), 1) / mask.sum(dtype=float), cone.background.distance(redshifts)
        by_distance = numbers * cone.background.E(redshifts)
        weight: Any = partial(
            np.interp, xp=distances, fp=by_distance / (np.trapezoid(by_distance, distances) or 1), left=0, right=0
        )
        typical = int(np.searchsorted(numbers.cumsum(), numbers.sum() / 4))
        highest = distances[typical] * highest_wavenumber(cone.simulated(redshifts[typical]), in_redshift_space=False)
        return SkyField(
            "galaxy",
            name,
            self._harmonics.analyse(counts / mean - mask),
            None if mask.min() == 1 else self._harmonics.analyse(mask),
            float(mask.mean() ** 2 / (mask**2).mean()),
            Field(weight, False),
            float(mask.mean()) * cone.sky.area / mean,
            reason or too_few(len(ra), "galaxies"),
            highest,
        )

    def between(self, first: SkyField, second: SkyField) -> Curve:
        assert first.theory
        assert second.theory
        expected = self._theory.at_every_ell(
            partial(self._theory.limber, first.theory, second.theory), self._harmonics.lmax
        )
        return self._curve(first, second, expected)

    def _in_footprint(self, kind: str, name: str, values: Array) -> SkyField:
        return SkyField(kind, name, self._harmonics.analyse(values), self._footprint, self._share)

    def _curve(self, first: SkyField, second: SkyField, expected: Expected) -> Curve:
        bands, low, high, nside = self._bands, self._edges[:-1], self._edges[1:], self._cone.sky.nside
        noise, share = first.noise * (first is second), min(first.sky_share, second.sky_share)
        totals = [
            abs(self._in_bands(each, each, expected.spectrum, 0))
            for each in ([first] if first is second else [first, second])
        ]
        spectrum = (
            self._in_bands(first, second, expected.spectrum, noise) if noise or first is not second else totals[0]
        )
        cross = totals[0] if first is second else spectrum
        curve: Curve = {
            "pair": f"{first.kind}-{second.kind}",
            "first": first.name,
            "second": second.name,
            "C": spectrum,
        }
        curve |= {"ell": bands.mean(np.arange(3.0 * nside)), "ell_lo": low, "ell_hi": high}
        curve["theory"] = bands.mean(expected.spectrum) * (np.nan if self._theory.is_rough else 1)
        curve["noise"] = np.sqrt((totals[0] * totals[-1] + cross**2) / (bands.modes * share))
        curve["shot_noise"] = noise / share
        faults = (
            (high > nside + 1, "mesh: the pixels alias smaller scales into l above nside"),
            (low < 2 / np.sqrt(share) * (share < 1), "counts: the footprint is too small for this l"),
            (
                low > min(first.highest, second.highest),
                "resolution: the haloes' clustering has not converged at this l",
            ),
        )
        errors = {name: bands.mean(each) for name, each in expected.errors.items()}
        return curve | judged(errors, *faults, given=first.reason or second.reason)

    def _in_bands(self, first: SkyField, second: SkyField, shape: Array, noise: float) -> Array:
        harmonics, masks = self._harmonics, None
        if first.mask is not None or second.mask is not None:
            whole = np.sqrt(4 * np.pi, dtype=np.float32) * (np.arange(len(harmonics.ell)) == 0)
            masks = harmonics.spectrum(*(whole if each.mask is None else each.mask for each in (first, second)))
        measured = harmonics.spectrum(first.modes, second.modes) - noise
        return self._bands.solved(measured, masks, np.maximum(shape, 1e-30), self._window)


class Bands:
    """The bands [edge, next edge). Every l outside them is in a further band, which is solved for and left out."""

    def __init__(self, harmonics: Harmonics, edges: list[int]) -> None:
        ell = np.arange(harmonics.lmax + 1)
        every = np.unique([0, *edges, *range(edges[-1], harmonics.lmax, max(edges[-1] // 4, 1)), harmonics.lmax + 1])
        self._members = (ell >= every[:-1, None]) & (ell < every[1:, None])
        self._modes = self._members * (2 * ell + 1)
        self._means = self._modes / self._modes.sum(axis=1, keepdims=True)
        self._kept = np.isin(every[:-1], edges[:-1])

    def mean(self, values: Array) -> Array:
        """Average a function of l over the modes of each band."""
        return (self._means @ values)[self._kept]

    @property
    def modes(self) -> Array:
        return self._modes.sum(axis=1)[self._kept]

    def solved(self, measured: Array, masks: Array | None, shape: Array, window: Array) -> Array:
        """Turn a measured spectrum of each l into bands, free of the masks and the pixels' `window`.

        `masks` is the cross spectrum of the two masks, or None on the full sky. Within a band the true spectrum is
        taken to go as `shape`.
        """
        if masks is None:
            return self.mean(measured / window)
        # The masks multiply the correlation function. Gauss's rule is exact for that product of three polynomials.
        cosines, weights = _gauss_rule(3 * len(masks) // 2 + 1)
        templates = self._members * shape * window / (self._means @ shape)[:, None]
        factors = (2 * np.arange(len(masks)) + 1) / (4 * np.pi)
        sums = _legendre_sums(np.vstack([self._means, templates * factors, masks * factors]), cosines)
        seen, true, of_masks = np.split(sums, [len(self._means), -1])
        return np.linalg.solve(2 * np.pi * (seen * weights * of_masks) @ true.T, self._means @ measured)[self._kept]


_gauss_rule = cache(roots_legendre)


def _legendre_sums(coefficients: Array, cosines: Array) -> Array:
    """Return the sum over l of each row's coefficients times P_l, at each cosine."""
    sums, earlier, current = np.zeros((len(coefficients), len(cosines))), np.zeros(len(cosines)), np.ones(len(cosines))
    for ell, column in enumerate(coefficients.T):
        rows = np.flatnonzero(column)
        sums[rows] += column[rows, None] * current
        earlier, current = current, ((2 * ell + 1) * cosines * current - ell * earlier) / (ell + 1)
    return sums
