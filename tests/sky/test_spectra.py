"""Harmonics, masks and theory against healpy and pyccl."""

import healpy
import numpy as np
import pytest

from ginkaku import GinkakuError
from ginkaku.cosmology.expansion import Expansion
from ginkaku.cosmology.halofit import halofit
from ginkaku.sky.background import Background
from ginkaku.sky.fits import read_healpix
from ginkaku.sky.harmonics import Harmonics
from ginkaku.sky.pixels import Pixels
from ginkaku.sky.settings import Footprint, LightConeSettings, with_file_read
from ginkaku.sky.spectra import Bands, usual_edges


def gaussian_modes(harmonics, spectrum, random):
    modes = random.normal(size=(len(harmonics.ell), 2)) @ [1, 1j] / np.sqrt(2)
    modes[: harmonics.lmax + 1] = np.sqrt(2) * modes[: harmonics.lmax + 1].real
    return modes * np.sqrt(spectrum[harmonics.ell])


def test_bands_are_free_of_a_mask_and_of_the_pixels():
    """The maps are averages of four times finer ones, so the pixel window is a real one."""
    fine, coarse, random = Harmonics(128), Harmonics(32), np.random.default_rng(0)
    spectrum = (np.arange(fine.lmax + 1) + 5.0) ** -2.5
    mask = Pixels(32, Footprint(dec=20, radius=70)).inside() * (1 + np.cos(healpy.pix2ang(32, np.arange(12288))[1]) / 2)
    bands, window, found = Bands(coarse, usual_edges(32, 0.3)), Pixels(32).window(coarse.lmax), []
    masks = coarse.spectrum(*[coarse.analyse(mask)] * 2)
    for _ in range(60):
        values = healpy.ud_grade(fine.synthesise(gaussian_modes(fine, spectrum, random)).astype(float), 32)
        found.append([coarse.spectrum(*[coarse.analyse(each)] * 2) for each in (values, values * mask)])
    for measured, own in zip(np.mean(found, axis=0), (None, masks), strict=True):
        ratios = bands.solved(measured, own, spectrum[:96], window) / bands.mean(spectrum[:96])
        noise = np.sqrt(2 / (60 * bands.modes * (1 if own is None else 0.2)))
        assert (abs(ratios - 1) < 0.015 + 3 * noise)[:-1].all(), ratios
    assert window[50] < 0.85


def test_a_point_mass_shears_tangentially_with_the_signs_of_the_manual():
    harmonics, sigma = Harmonics(128), np.radians(1.0)
    ra, dec = np.radians(healpy.pix2ang(128, np.arange(12 * 128**2), lonlat=True))
    east, north = (ra - 1) * np.cos(dec), dec
    angles = np.hypot(east, north)
    shear = harmonics.shear(harmonics.analyse(np.exp(-(angles**2) / (2 * sigma**2))))
    ring = (angles > 5 * sigma) & (angles < 6 * sigma)
    tangential = 2 * sigma**2 / angles[ring] ** 4
    assert shear[0, ring] == pytest.approx(tangential * (north**2 - east**2)[ring], abs=1e-3)  # east-west in the north
    assert shear[1, ring] == pytest.approx(tangential * (-2 * east * north)[ring], abs=1e-3)


@pytest.mark.parametrize(("w0", "redshift"), [(-1, 0), (-0.8, 1.0)])
def test_halofit_and_distances_are_pyccls(w0, redshift):
    ccl = pytest.importorskip("pyccl")
    keys = {"Omega_c": 0.25, "Omega_b": 0.05, "h": 0.7, "sigma8": 0.8, "n_s": 0.96, "w0": w0}
    theirs, k, a = (
        ccl.Cosmology(**keys, transfer_function="eisenstein_hu"),
        np.geomspace(1e-4, 1e3, 512),
        1 / (1 + redshift),
    )
    matter, dark = (theirs.omega_x(a, name) for name in ("matter", "dark_energy"))
    ours = halofit(k, theirs.linear_matter_power(k * 0.7, a) * 0.7**3, matter, dark * (1 + w0), 0)
    assert ours[k < 10] == pytest.approx(theirs.nonlin_matter_power(k * 0.7, a)[k < 10] * 0.7**3, rel=0.005)
    radiation = theirs["Omega_g"] + theirs["Omega_nu_rel"]
    background = Background.of(Expansion.friedmann(0.3, 0.7 - radiation, 0.01, 1, radiation, w0), 0.3)
    z = np.array([0.01, 1, 1090])
    assert background.distance(z) == pytest.approx(0.7 * theirs.comoving_radial_distance(1 / (1 + z)), rel=5e-5)


def test_masks_are_read_in_either_order_and_wrong_ones_are_refused(tmp_path):
    values = np.random.default_rng(0).random(768).astype(np.float32)
    values[:5] = healpy.UNSEEN
    healpy.write_map(tmp_path / "ring.fits", values)
    healpy.write_map(tmp_path / "nest.fits.gz", healpy.reorder(values, r2n=True), nest=True)
    for name in ("ring.fits", "nest.fits.gz"):
        assert list(read_healpix(tmp_path / name)) == list(np.maximum(values, 0))
    healpy.write_map(tmp_path / "galactic.fits", values, coord="G")
    healpy.write_map(tmp_path / "depth.fits", values + 24)
    (tmp_path / "text.fits").write_text("1 0 1")
    for name, message in (("galactic", "rotate it"), ("depth", "from 0 to 1"), ("text", "cannot read")):
        with pytest.raises(GinkakuError, match=message):
            read_healpix(tmp_path / f"{name}.fits")


@pytest.mark.parametrize(
    "text", ["0.1 0\n0.5 2\n", "\ufeffz,n\r\n0.1,0\r\n.5,2e0,\r\n\r\n", "# mine\n 0.1\t0 # low\n0.5;2"]
)
def test_a_file_of_n_of_z_is_read_as_people_save_it(tmp_path, text):
    (tmp_path / "nz.txt").write_bytes(text.encode())
    assert with_file_read("nz.txt", tmp_path).as_dict() == {"z": [0.1, 0.5], "n": [0, 2]}
    (tmp_path / "nz.txt").write_text("0,1;0\n0,5;2,5\n")
    with pytest.raises(GinkakuError, match="line 1 should have two numbers"):
        with_file_read("nz.txt", tmp_path)
    (tmp_path / "nz.txt").write_text("#DIV/0!,0\n0.3,1\n0.5,2\n")
    with pytest.raises(GinkakuError, match="line 1 has a spreadsheet's error"):
        with_file_read("nz.txt", tmp_path)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"nside": 100}, "such as 128"),
        ({"edges": [0, 50, 40]}, "must rise"),
        ({"edges": [0, 50], "z_max": 1}, "either edges"),
        ({"observer": [0, 0]}, "at least 3"),
        ({"nside": 8, "footprint": {"radius": 5}}, "two pixels"),
    ],
)
def test_wrong_keys_are_refused(keys, message):
    with pytest.raises(GinkakuError, match=message):
        LightConeSettings.parse(keys)
