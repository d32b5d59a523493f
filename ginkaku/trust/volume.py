"""What a periodic box loses, by linear theory: its sum over modes in place of the integral over all k."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.trust.simulated import Simulated

_REACH, _TAPER = 14, 4.5  # in fundamental wavenumbers. Far above the first modes, the sum and the integral agree
_RESPONSE = 3.0  # d ln P(k) / d (variance of far longer modes); one-loop theory gives 2.3 to 2.9
_TYPICAL_BIAS = 1.5
_K = np.linspace(0, 4, 8001)[1:]  # h/Mpc

Window = Callable[[Array], Array]  # takes the products k r, or k R across the line of sight


def missing_variance(run: Simulated) -> float:
    """Return the variance of the linear contrast that the box lacks."""
    return float(_deficit(run, np.ones_like, np.ones(1), 3)[0])


def power_bias(run: Simulated, k: Array) -> Array:
    """Estimate by what share the mean P(k) of many such boxes is low. Haloes respond less than linear modes do."""
    return _RESPONSE * max(missing_variance(run), 0) / (1 + run.variance_below(k) / 4)


def propagator_bias(run: Simulated, k: Array) -> Array:
    """Estimate by how much a propagator over its bias is high, since the missing modes would displace the particles."""
    missing = _deficit(run, lambda x: 1 / (3 * x**2), np.ones(1), 3)[0]  # of the variance along one axis
    return abs(np.exp(-(k**2) * (run.displacement**2 - missing) / 2) - np.exp(-((k * run.displacement) ** 2) / 2))


def hides_bias(run: Simulated) -> bool:
    """Tell whether that bias is below half of the noise which the box's own longest modes cause in one run."""
    lengths, counts = _modes(3)
    variances = run.power(2 * np.pi / run.box * lengths) / run.box**3
    return missing_variance(run) < np.sqrt(2 * counts @ variances**2) / 2


def correlation_bias(run: Simulated, r: Array) -> Array:
    """Return the share of the linear xi that the box lacks."""
    return _share(run, lambda x: np.sinc(x / np.pi), r, 3)


def linear_size(run: Simulated, r: Array) -> Array:
    """Return the size of the linear xi, to which tolerances refer near its zeros."""
    return _envelope(_integral(run, lambda x: np.sinc(x / np.pi), r, 3))


def missing_projected(run: Simulated, R: Array, pi_max: float, bias: float) -> Array:
    """Return the wp that the box lacks, for a sample of that linear bias and by Kaiser's formula."""
    from scipy.special import j0  # which planning must not wait for

    fundamental, rate = 2 * np.pi / run.box, run.cosmology.growth_rate(run.redshift)

    def transform(across: Array, rings: Array, along: Array, depths: Array) -> Array:
        """Add up modes at these wavenumbers across and along the line of sight, with the weights of each."""
        squared = np.maximum(np.add.outer(across**2, along**2), 1e-12)
        power = _tapered(run, np.sqrt(squared)) * (bias + rate * along**2 / squared) ** 2 * (squared > 1e-12)
        window = 2 * pi_max * np.sinc(fundamental * along * pi_max / np.pi)
        return j0(np.outer(R, fundamental * across)) @ (rings * (power @ (depths * window))) / run.box**3

    (lengths, counts), planes = _modes(2), np.arange(-_REACH, _REACH + 1)
    summed = transform(np.append(0, lengths), np.append(1, counts), planes, np.ones(len(planes)))
    step = _REACH / 350
    n = (np.arange(350) + 0.5) * step
    return transform(n, 2 * np.pi * n * step, n, np.full(len(n), 2 * step)) - summed


def projected_bias(run: Simulated, R: Array, pi_max: float) -> Array:
    """Return the share of the linear wp that the box lacks, for a typical sample."""
    from scipy.special import j0

    missing = missing_projected(run, R, pi_max, _TYPICAL_BIAS) / _TYPICAL_BIAS**2
    return abs(missing) / _envelope(_integral(run, j0, R, 2))


def lensing_bias(run: Simulated, R: Array) -> Array:
    """Return the share of the linear Delta Sigma that the box lacks."""
    from scipy.special import jv

    return _share(run, lambda x: jv(2, x), R, 2)


def _share(run: Simulated, window: Window, r: Array, dimensions: int) -> Array:
    return abs(_deficit(run, window, r, dimensions)) / _envelope(_integral(run, window, r, dimensions))


def _envelope(values: Array) -> Array:
    """Return the largest size at each separation or beyond, which stands in for a statistic near its zeros."""
    return np.maximum.accumulate(abs(values)[::-1])[::-1]


def _integral(run: Simulated, window: Window, r: Array, dimensions: int) -> Array:
    return _transform(_K, run.power(_K) * np.exp(-(_K**2) / 2), window, r, dimensions)


def _transform(k: Array, power: Array, window: Window, r: Array, dimensions: int) -> Array:
    measure = k**2 / (2 * np.pi**2) if dimensions == 3 else k / (2 * np.pi)
    return window(np.outer(r, k)) @ (measure * power) * (k[1] - k[0])


def _deficit(run: Simulated, window: Window, r: Array, dimensions: int) -> Array:
    fundamental, (lengths, counts) = 2 * np.pi / run.box, _modes(dimensions)
    n = np.linspace(0, _REACH, 1401)[1:]
    summed = window(np.outer(r, fundamental * lengths)) @ (counts * _tapered(run, lengths)) / run.box**dimensions
    return _transform(fundamental * n, _tapered(run, n), window, r, dimensions) - summed


def _tapered(run: Simulated, n: Array) -> Array:
    """Return the power at multiples of the fundamental wavenumber, with a smooth end."""
    return run.power(2 * np.pi / run.box * n) * np.exp(-((n / _TAPER) ** 2))


@cache
def _modes(dimensions: int) -> tuple[Array, Array]:
    """Return the lengths of the integer wavevectors but zero, and how many have each."""
    squared = ((np.indices((2 * _REACH + 1,) * dimensions) - _REACH) ** 2).sum(axis=0)
    values, counts = np.unique(squared[(squared > 0) & (squared <= _REACH**2)], return_counts=True)
    return np.sqrt(values), counts
