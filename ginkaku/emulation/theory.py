"""Closed forms of linear theory and of the mass function, which an emulator divides out of its statistic.

They need to be smooth and quick, but not accurate: whatever they miss is emulated. They are part of the emulator's
file format, since a stored one predicts its ratio to them. **Any change needs a new model version in stored.py.**

The spectra are those of Eisenstein & Hu (1998), whose equations are given by number.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.special import spherical_jn

from ginkaku.base.arrays import Array
from ginkaku.base.units import CRITICAL_DENSITY
from ginkaku.cosmology.parameters import dark_density

_K = np.geomspace(1e-3, 3e2, 120)  # h/Mpc
_LOG_RADII = np.log(8) + 0.25 * np.arange(-20, 15)  # from 0.05 to 265 Mpc/h
_AT_8 = 20
_PHASES = np.outer(_K, np.exp(_LOG_RADII))
# A top hat's square. It gives way to its mean where it rings faster than these wavenumbers can follow.
_RINGING = np.exp(-((_PHASES / 8) ** 4))
_WINDOWS = _RINGING * (3 * spherical_jn(1, _PHASES) / _PHASES) ** 2 + (1 - _RINGING) * 4.5 / (1 + _PHASES**4)
_LOG_STEPS = np.linspace(np.log(0.02), 0, 24)  # in a over its final value, for the integral of growth
_CMB = (2.7255 / 2.7) ** 2
_COLLAPSE = 1.686


def inputs_of(row: Mapping[str, float]) -> list[float]:
    """What `Theory` takes of one cosmology. Logarithms keep positive what must be, when they are interpolated."""
    omega_cb = row["omega_b"] + row["omega_cdm"]
    positive = row["h"], omega_cb, row["omega_b"] / row["omega_cdm"], row["Omega_m"], row["sigma8_cb"]
    return [*np.log(positive), row["n_s"], row["Omega_k"], row["w0"], row["wa"]]


class Theory:
    """Of several cosmologies, each at a redshift of its own. Results have a row for each."""

    def __init__(self, inputs: Array, redshifts: Array) -> None:
        """`inputs` has a row of `inputs_of` for each."""
        columns = inputs.T[:, :, None]
        self._h, self._omega, baryons_over_cdm, self._Omega_m, self._sigma8 = np.exp(columns[:5])
        self._n_s, self._Omega_k, self._w0, self._wa = columns[5:]
        self._baryons = baryons_over_cdm / (1 + baryons_over_cdm)  # their share of cb
        self.a = 1 / (1 + redshifts[:, None])

    @cached_property
    def growth(self) -> Array:
        """D(z) / D(0), from f = Omega_m(a)^0.55."""
        a = np.stack([self.a, np.ones_like(self.a)]) * np.exp(_LOG_STEPS)
        matter = self._Omega_m / a**3
        others = self._Omega_k / a**2 + (1 - self._Omega_m - self._Omega_k) * dark_density(a, self._w0, self._wa)
        lag = (matter / np.maximum(matter + others, 0.1 * matter)) ** 0.55 - 1
        then, today = (lag.sum(axis=-1) - (lag[..., 0] + lag[..., -1]) / 2) * (_LOG_STEPS[1] - _LOG_STEPS[0])
        return self.a * np.exp(then - today)[:, None]

    def power(self, k: Array, *, damped: bool) -> Array:
        """P(k) at z = 0. Bulk flows of about 10 sigma8(z) Mpc/h have `damped` its acoustic waves by the redshift."""
        smooth = self._smooth_transfer(k) ** 2
        waves = self._transfer(k) ** 2 - smooth
        if damped:
            waves *= np.exp(-((10 * self._sigma8 * self.growth * k) ** 2) / 2)
        return 2 * np.pi**2 * self._variances[0] * k**self._n_s * (smooth + waves)

    def sigma(self, radii: Array) -> tuple[Array, Array]:
        """The RMS contrast at z = 0 in spheres of these radii in Mpc/h, and -d ln sigma / d ln R."""
        places = np.broadcast_to((np.log(radii) - _LOG_RADII[0]) / 0.25, (len(self.a), radii.shape[-1]))
        places = np.clip(places, 0, len(_LOG_RADII) - 1)
        nearest = np.clip(np.rint(places).astype(int), 1, len(_LOG_RADII) - 2)
        rows, table, step = np.arange(len(self.a))[:, None], self._variances[1], places - nearest
        below, at, above = table[rows, nearest - 1], table[rows, nearest], table[rows, nearest + 1]
        slope, curvature = (above - below) / 2, above - 2 * at + below
        return np.exp(at + step * slope + step**2 * curvature / 2), np.maximum(-(slope + step * curvature) / 0.25, 1e-3)

    def mass_function(self, masses: Array) -> Array:
        """dn / d ln M at the redshift, in the form of Sheth & Tormen (1999)."""
        density = CRITICAL_DENSITY * self._omega / self._h**2
        sigma, slope = self.sigma(np.cbrt(3 * masses / (4 * np.pi * density)))
        peak = 0.707 * (_COLLAPSE / (sigma * self.growth)) ** 2
        share = 0.3222 * np.sqrt(2 * peak / np.pi) * (1 + peak**-0.3) * np.exp(-peak / 2)
        return share * density / masses * slope / 3

    @cached_property
    def sound_horizon(self) -> Array:
        """In Mpc/h (26)."""
        omega_b = self._omega * self._baryons
        return 44.5 * self._h * np.log(9.83 / self._omega) / np.sqrt(1 + 10 * omega_b**0.75)

    @cached_property
    def _variances(self) -> tuple[Array, Array]:
        """The amplitude that gives sigma8, and ln sigma at each radius."""
        variances = (_K ** (3 + self._n_s) * self._smooth_transfer(_K) ** 2) @ _WINDOWS * np.log(_K[1] / _K[0])
        amplitude = self._sigma8**2 / variances[:, _AT_8, None]
        return amplitude, np.log(amplitude * variances) / 2

    def _smooth_transfer(self, k: Array) -> Array:
        """Without acoustic waves (28 to 31)."""
        omega, baryons = self._omega, self._baryons
        alpha = 1 - 0.328 * np.log(431 * omega) * baryons + 0.38 * np.log(22.3 * omega) * baryons**2
        alpha = np.maximum(alpha, 0.05)
        q = k * self._h * _CMB / (omega * (alpha + (1 - alpha) / (1 + (0.43 * k * self.sound_horizon) ** 4)))
        logarithm = np.log(2 * np.e + 1.8 * q)
        return logarithm / (logarithm + (14.2 + 731 / (1 + 62.5 * q)) * q**2)

    def _transfer(self, k: Array) -> Array:
        """With them (3 to 24)."""
        omega, baryons, cold = self._omega, self._baryons, 1 - self._baryons
        omega_b, ks = omega * baryons, k * self.sound_horizon
        z_equality, k_equality = 2.5e4 * omega / _CMB**2, 0.0746 * omega / _CMB / self._h
        z_drag = 1291 * omega**0.251 / (1 + 0.659 * omega**0.828)
        z_drag *= 1 + 0.313 * omega**-0.419 * (1 + 0.607 * omega**0.674) * omega_b ** (0.238 * omega**0.223)
        k_silk = 1.6 * omega_b**0.52 * omega**0.73 * (1 + (10.4 * omega) ** -0.95) / self._h
        q = k / (13.41 * k_equality)
        q_squared, falling = q**2, 386 / (1 + 69.9 * q**1.08)

        def pressureless(alpha: Array | float, beta: Array | float) -> Array:
            logarithm = np.log(np.e + 1.8 * beta * q)
            return logarithm / (logarithm + (14.2 / alpha + falling) * q_squared)

        a_1 = (46.9 * omega) ** 0.67 * (1 + (32.1 * omega) ** -0.532)
        a_2 = (12 * omega) ** 0.424 * (1 + (45 * omega) ** -0.582)
        beta_c = 1 / (1 + 0.944 / (1 + (458 * omega) ** -0.708) * (cold ** ((0.395 * omega) ** -0.0266) - 1))
        outside = 1 / (1 + (ks / 5.4) ** 4)  # of the sound horizon
        dark = outside * pressureless(1, beta_c)
        dark += (1 - outside) * pressureless(a_1**-baryons * a_2 ** -(baryons**3), beta_c)

        y = (1 + z_equality) / (1 + z_drag)
        root, inertia = np.sqrt(1 + y), 3.15e4 * omega_b / _CMB**2 / z_drag
        suppression = y * ((2 + 3 * y) * np.log((root + 1) / (root - 1)) - 6 * root)
        alpha_b = 2.07 * k_equality * self.sound_horizon * (1 + inertia) ** -0.75 * suppression
        beta_b = 0.5 + baryons + (3 - 2 * baryons) * np.sqrt((17.2 * omega) ** 2 + 1)
        phase = ks / np.cbrt(1 + (8.41 * omega**0.435 / ks) ** 3)
        envelope = pressureless(1, 1) / (1 + (ks / 5.2) ** 2)
        envelope += alpha_b / (1 + (beta_b / ks) ** 3) * np.exp(-((k / k_silk) ** 1.4))
        return cold * dark + baryons * envelope * np.sin(phase) / phase
