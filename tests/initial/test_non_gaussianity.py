"""Local f_NL in the linear field."""

import numpy as np
import pytest
from scipy.signal import fftconvolve

from ginkaku.initial.field import linear_field
from ginkaku.initial.settings import InitialSettings
from ginkaku.spatial.fft import SlabFFT
from tests.support.ranks import on_ranks

BOX, A_S = 500.0, 2e-9


def potential_power(k):
    return 9 / 25 * 2 * np.pi**2 * A_S / k**3


def potential(comm, side=20, **keys):
    """The field whose transfer function is 1."""
    settings = InitialSettings(**{"size": BOX, "particles": 20, "seed": 1, "realization": 0, "fixed": True} | keys)
    return linear_field(SlabFFT(comm, side, np.float64), potential_power, lambda k: A_S + 0 * k, settings)


def test_the_field_is_the_gaussian_one_plus_its_convolution_with_itself(comm):
    def whole(modes):
        cells = np.fft.irfftn(modes.swapaxes(0, 1), (20,) * 3, (0, 1, 2))
        return np.fft.fftshift(np.fft.fftn(cells))[1:, 1:, 1:]  # with the mean density in the middle

    gaussian = whole(potential(comm))
    expected = 100 * fftconvolve(gaussian, gaussian, mode="same")
    expected[9, 9, 9] = 0
    assert abs(gaussian[9, 9, 10]) ** 2 * BOX**3 == pytest.approx(potential_power(2 * np.pi / BOX))
    assert whole(potential(comm, f_NL=100)) - gaussian == pytest.approx(expected, abs=1e-5 * abs(expected).max())


def test_a_pair_flips_the_potential_before_it_is_squared(comm):
    gaussian, plain, flipped = potential(comm), potential(comm, f_NL=100), potential(comm, f_NL=100, flipped=True)
    assert abs(plain - gaussian).max() > 1e-4 * abs(gaussian).max()
    assert flipped + gaussian == pytest.approx(plain - gaussian, abs=1e-9 * abs(gaussian).max())
    assert plain[0, 0, 0] == 0


def coarse(comm):
    return potential(comm, 7, f_NL=1000)


def test_the_field_is_the_same_on_any_mesh_and_ranks(comm):
    fine, kept = potential(comm, f_NL=1000), np.fft.fftfreq(7, 1 / 7).round().astype(int)
    expected = fine[kept][:, kept, :4]
    assert np.concatenate(on_ranks(3, coarse)) == pytest.approx(expected, abs=1e-6 * abs(fine).max())
