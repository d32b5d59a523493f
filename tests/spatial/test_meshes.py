import numpy as np
import pytest

from ginkaku.compute import threads
from ginkaku.spatial.assignment import GRADIENT_MARGIN, excess_counts, interpolate_gradient
from ginkaku.spatial.domains import Migration, balance
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.particles import to_fixed
from ginkaku.spatial.patches import Patches
from ginkaku.spatial.sizes import good_size
from tests.support.ranks import on_ranks

SIDES = (2, 12, 15)  # on three ranks, the first leaves one without planes
SHIFT = (0.3, 0.9, 0.0)


def noise(side):
    return np.random.default_rng(side).normal(size=(side,) * 3)


def points():
    edges = [[0, 0, 0], [1, 1, 1], [-1e-18, 0.5, np.nextafter(1, 0)]]
    return np.concatenate([edges, np.random.default_rng(0).random((200, 3))])


def clouds(side):
    """weights[particle, x, y, z], from the definition of the triangular-shaped cloud."""
    distance = abs(
        (points()[:, :, None] * side + np.array(SHIFT)[:, None] - np.arange(side) + side / 2) % side - side / 2
    )
    along = np.where(distance < 0.5, 0.75 - distance**2, 0.5 * np.maximum(1.5 - distance, 0) ** 2)
    return np.einsum("px,py,pz->pxyz", *along.swapaxes(0, 1))


def use_meshes(comm):
    results = {}
    for side in SIDES:
        fft = SlabFFT(comm, side)
        for _ in range(2):  # plans must survive being used
            slab = fft.empty_slab()
            fft.cells(slab)[:] = noise(side)[fft.planes]
            modes = fft.forward(slab)
            slab = fft.backward(modes.copy())
        positions, numbers = (
            to_fixed(points()[comm.rank :: comm.size]),
            np.arange(len(points()))[comm.rank :: comm.size],
        )
        domains = balance(comm, positions)
        move = Migration(comm, domains, positions, 4)
        positions, numbers = move(positions), move(numbers.copy())
        patches = Patches(fft, domains, SHIFT, GRADIENT_MARGIN)
        results[side] = {
            "modes": modes,
            "back": fft.cells(slab) / side**3,
            "counts": fft.cells(excess_counts(fft, domains, positions, len(points()), SHIFT)),
            "gradients": interpolate_gradient(patches, patches.from_slab(slab / side**3), positions),
            "numbers": numbers,
        }
    return results


@pytest.fixture(scope="module", params=[1, 3])
def meshes(request):
    shares = on_ranks(request.param, use_meshes)
    return {
        side: {key: np.concatenate([each[side][key] for each in shares]) for key in shares[0][side]} for side in SIDES
    }


@pytest.mark.parametrize("side", SIDES)
def test_transforms_match_numpy(meshes, side):
    np.testing.assert_allclose(meshes[side]["modes"], np.fft.rfftn(noise(side)).swapaxes(0, 1), atol=1e-4)
    np.testing.assert_allclose(meshes[side]["back"], noise(side), atol=1e-5)


@pytest.mark.parametrize("side", SIDES[1:])
def test_assignment_matches_the_definition(meshes, side):
    np.testing.assert_allclose(meshes[side]["counts"], clouds(side).sum(axis=0) - len(points()) / side**3, atol=1e-5)


@pytest.mark.parametrize("side", SIDES[1:])
def test_gradient_is_the_interpolated_four_point_difference(meshes, side):
    def difference(axis, cells):
        return np.roll(noise(side), -cells, axis) - np.roll(noise(side), cells, axis)

    gradient = np.stack([2 / 3 * difference(axis, 1) - difference(axis, 2) / 12 for axis in range(3)])
    expected = np.einsum("pxyz,axyz->pa", clouds(side), gradient)
    np.testing.assert_allclose(meshes[side]["gradients"], expected[meshes[side]["numbers"]], atol=1e-5)


def test_threads_lose_no_mass_in_one_crowded_cell(comm):
    positions, found = to_fixed(0.5 + np.random.default_rng(0).random((10**6, 3)) / 64), []
    for count in (1, 4):
        threads.set_count(count)
        fft = SlabFFT(comm, 64)
        found.append(fft.cells(excess_counts(fft, balance(comm, positions), positions, 0)))
    np.testing.assert_array_equal(*found)
    assert found[0].sum(dtype=float) == pytest.approx(1e6, rel=1e-4)


def test_good_sizes_have_only_small_factors():
    assert [good_size(least) for least in (11, 64, 97, 5999, 8191)] == [12, 64, 98, 6000, 8192]
