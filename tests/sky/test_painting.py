"""Shells against a count of every particle in every copy of the box."""

import itertools

import healpy
import numpy as np
import pytest
from scipy.special import spherical_jn

from ginkaku.compute import threads
from ginkaku.compute.messages import share_of
from ginkaku.dynamics.observing import Moment
from ginkaku.sky.painting import Slab, paint
from ginkaku.sky.pixels import Pixels
from ginkaku.sky.settings import Footprint
from ginkaku.spatial.particles import Particles, to_fixed, to_length
from tests.support.mocks import lattice
from tests.support.ranks import on_ranks

BOX, OBSERVER = 100.0, [131.5, -7.25, 60.0]
RANDOM = np.random.default_rng(0).random((5001, 3))
POSITIONS = to_fixed(RANDOM[np.lexsort((RANDOM * 4).astype(int).T)])
SPEED = np.array([900.0, -600, 300])  # km/s, with a drift of 1 / c for each Mpc/h that light goes


def painted(comm, sky, edges, positions=POSITIONS, speed=0.0, observer=OBSERVER):
    """The positions are those of the time when the cone ends."""
    own, counts = share_of(comm, len(positions)), share_of(comm, sky.stored.stop - sky.stored.start)
    counts, velocities = (
        np.zeros(counts.stop - counts.start, np.uint32),
        np.zeros((len(positions), 3), np.float32) + speed,
    )
    particles = Particles(positions[own], velocities[own].astype(np.float32), np.zeros(own.stop - own.start, np.uint64))
    for near, far in itertools.pairwise(edges):
        slab = Slab(near, far, (far - near) / 6e5, (near - far) / 6e5)
        paint(comm, Moment(0, particles, -(near + far) / 6e5 * 2**32 / BOX), BOX, observer, slab, sky, counts)
    return counts


def every_copy():
    corners = BOX * np.array(list(itertools.product(range(-3, 5), repeat=3))) - OBSERVER
    return (to_length(POSITIONS, BOX) + corners[:, None]).reshape(-1, 3)


@pytest.mark.parametrize(("ranks", "nside"), [(1, 1), (1, 512), (2, 16), (3, 64)])
def test_particles_at_rest_are_each_counted_once_in_healpys_pixel(comm, ranks, nside):
    places, arguments = every_copy(), (Pixels(nside), np.linspace(0, 230, 8).tolist())
    places = places[np.linalg.norm(places, axis=1) < 230]
    threads.set_count(2)
    counts = painted(comm, *arguments) if ranks == 1 else np.concatenate(on_ranks(ranks, painted, *arguments))
    assert (counts == np.bincount(healpy.vec2pix(nside, *places.T), minlength=12 * nside**2)).all()


def test_a_lattice_on_the_edges_and_on_the_observer_is_counted_once(comm):
    counts = painted(
        comm,
        Pixels(4),
        [0.0, 12.5, 25.0, 62.5, 125.0],
        to_fixed(np.indices((8, 8, 8)).reshape(3, -1).T / 8),
        observer=[0, 0, 0],
    )
    assert counts.sum() == (((np.indices((21, 21, 21)) - 10) ** 2).sum(axis=0) < 100).sum()


def test_moving_particles_are_counted_in_the_shell_where_they_cross(comm):
    places = every_copy()
    inside = [np.linalg.norm(places - SPEED * chi / 3e5, axis=1) < chi for chi in (60, 200)]
    counts = painted(comm, Pixels(8), np.linspace(60, 200, 6).tolist(), speed=SPEED)
    assert counts.sum() == (inside[1] & ~inside[0]).sum()
    north = healpy.pix2vec(8, np.arange(768))
    assert (SPEED @ north) @ (counts - painted(comm, Pixels(8), [60.0, 200.0]).astype(float)) > 0  # receding is denser


@pytest.mark.parametrize("disc", [{"radius": 20}, {"ra": 200, "dec": -15, "radius": 35}, {"dec": -80, "radius": 130}])
def test_a_footprint_has_the_full_skys_counts(comm, disc):
    sky, whole = Pixels(16, Footprint(**disc)), painted(comm, Pixels(16), [20.0, 90.0, 210.0])
    counts = np.zeros_like(whole)
    counts[sky.stored] = np.concatenate(on_ranks(2, painted, sky, [20.0, 90.0, 210.0]))
    pixels = healpy.query_disc(16, sky.footprint.axis, np.radians(disc["radius"]))
    assert list(np.flatnonzero(sky.inside())) == list(pixels)
    assert list(counts[pixels]) == list(whole[pixels])


def test_a_plane_wave_has_the_spectrum_of_its_bessel_functions(comm):
    """C_l = (4 pi / V) sum of P(k) W_l(k)^2, which for one cosine around the observer leaves the even l."""
    points, k, amplitude = lattice(64), 4 * np.pi / BOX, 0.1
    moves = -amplitude * np.sin(4 * np.pi * points) * [1, 0, 0] / (4 * np.pi)
    # The difference from the opposite wave is free of the lattice and of the second order.
    ahead, back = (
        painted(comm, Pixels(32), [100.0, 120.0], to_fixed(points + each), observer=[0, 0.3, 0.7])
        for each in (moves, -moves)
    )
    chi, ell = np.linspace(100, 120, 200), np.arange(2, 13, 2)
    windows = spherical_jn(ell[:, None], k * chi) @ chi**2 / (chi**2).sum()
    measured = healpy.anafast((ahead - 1.0 * back) / (ahead + back).mean(), lmax=12)[ell]
    assert measured == pytest.approx(4 * np.pi * (amplitude * windows) ** 2, rel=0.03, abs=0.01 * measured.max())
