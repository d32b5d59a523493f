"""Propagators and cleaning, on Zel'dovich displacements, whose propagator is known: exp(-k^2 sigma^2 / 2)."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from mpi4py import MPI
from scipy.signal import find_peaks
from scipy.special import spherical_jn

import ginkaku as package
from ginkaku.campaign.planning.plan import Plan
from ginkaku.clustering.acoustic import acoustic_bump
from ginkaku.clustering.correlations import Correlator
from ginkaku.clustering.fftlog import continued, to_xi
from ginkaku.clustering.propagators import Fit, FitError, Propagator, fit_propagator
from ginkaku.clustering.sample_settings import Sample
from ginkaku.clustering.settings import CorrelationSettings
from ginkaku.cosmology.boltzmann import compute_tables
from ginkaku.cosmology.parameters import TableRange
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.snapshot_headers import open_snapshot
from ginkaku.files.snapshots import read_positions
from ginkaku.halos.epoch import Epoch
from ginkaku.halos.galaxies import OF_SAMPLES
from ginkaku.halos.samples import Sampler
from ginkaku.initial.settings import InitialSettings
from ginkaku.pipeline.linear_field import linear_field_of
from ginkaku.pipeline.linear_theory import LinearTheory
from ginkaku.spatial.domains import balance
from ginkaku.spatial.fft import SlabFFT
from ginkaku.stages.initial import make_initial
from tests.support import mock_halos
from tests.support.commands import ginkaku, refusal
from tests.support.models import tables_of
from tests.support.products import make
from tests.support.ranks import on_ranks
from tests.support.specs import CASES

KINDS = ("correlation", "propagator", "clean_power")
BOX, SIDE, REDSHIFT = 400.0, 48, 0.0
SETTINGS = {"samples": {}, "mesh_cb_cb": 96}


def zeldovich(comm, folder, realization=0, **changes):
    if not (folder / "tables.hdf5").exists():
        tables_of("Nu1").write(folder / "tables.hdf5", Provenance(kind="tables", settings={}))
    given = {"size": BOX, "particles": SIDE, "seed": 1, "realization": realization, "order": 1, "z_start": REDSHIFT}
    make_initial(comm, folder / "tables.hdf5", folder / "snap.hdf5", InitialSettings(**given | changes), {})
    return folder / "snap.hdf5"


def run_of(epoch):
    return epoch.simulated(Provenance(kind="halos", settings={}), None)


def correlate(comm, snapshot, settings=SETTINGS):
    outs = {kind: snapshot.with_name(f"{kind}.hdf5") for kind in KINDS}
    make(comm, "correlation", outs, settings, snapshot=snapshot)
    return [package.read(out) for out in outs.values()]


def test_the_propagator_of_zeldovich_is_gaussian(comm, tmp_path):
    _, propagator, _ = correlate(comm, zeldovich(comm, tmp_path, flipped=True))
    positions = read_positions(comm, open_snapshot(tmp_path / "snap.hdf5"))[0]
    lattice = np.indices([SIDE] * 3).reshape(3, -1).T / SIDE
    variance = ((((positions / 2**32 - lattice + 0.5) % 1 - 0.5) * BOX) ** 2).mean()
    expected = np.exp(-(propagator.k**2) * variance / 2)
    assert expected.iloc[-1] < 0.75
    assert (abs(propagator.G - expected) < 4 * propagator.error + 0.003).all()
    np.testing.assert_allclose(propagator.G_fit, expected, atol=0.02)


def test_cleaning_removes_most_of_the_scatter_and_keeps_the_mean(comm, tmp_path):
    runs = [correlate(comm, zeldovich(comm, tmp_path, realization)) for realization in range(8)]
    spectra = pd.concat(run[2] for run in runs).query("k < 0.1").groupby("k")
    assert (spectra.P_fft.std() / spectra.P.std()).loc[:0.05].min() > 10
    error = spectra.P.mean() * np.sqrt(2 / spectra.modes.first() / 8)
    assert (abs(spectra.P.mean() - spectra.P_fft.mean()) < 3 * error).all()
    k = spectra.k.first().to_numpy()
    damped = tables_of("Nu1").power_cb(k, 1.0) * np.exp(-((6.015 * k) ** 2))  # Zel'dovich's, on the largest scales
    np.testing.assert_allclose((spectra.P.mean() / damped).loc[:0.04], 1, atol=0.03)
    shells = pd.concat(run[0] for run in runs).query("r > 30").groupby("r")
    assert (shells.xi_raw.std() / shells.xi.std()).min() > 3

    table = runs[0][0]
    assert set(table.not_cleaned) == {""}
    far, near = table.query("r > 10"), table.query("r < 10")
    assert np.interp(table.attrs["notes"]["x_2"], far.r, far.T2) == pytest.approx(0.5, abs=0.01)
    np.testing.assert_allclose(
        far.xi, (1 - far.T2) * (far.xi_raw - far.xi_linear_run + far.xi_linear) + far.T2 * far.xi_tree
    )
    np.testing.assert_allclose(near.T1, np.exp(-(np.log10(near.r / 10) ** 2) / 2))
    ratio = np.interp(10, table.r, table.xi_linear / table.xi_linear_run)
    np.testing.assert_allclose((near.xi / near.xi_raw - 1) / near.T1, ratio - 1, rtol=0.1)


def test_ranks_bins_and_the_power_product_all_agree(comm, tmp_path):
    snapshot = zeldovich(comm, tmp_path)
    alone = correlate(comm, snapshot)
    for one, other in zip(alone, on_ranks(3, correlate, snapshot)[0], strict=True):
        pd.testing.assert_frame_equal(one, other, rtol=1e-3, atol=1e-6)
    few, _, spectra = correlate(comm, snapshot, SETTINGS | {"bins": [0, 25, 50]})
    np.testing.assert_allclose(spectra.P, alone[2].P)
    volumes = alone[0].r_hi ** 3 - alone[0].r_lo ** 3
    assert few.xi_raw[1] == pytest.approx(np.average(alone[0].xi_raw, weights=volumes * alone[0].r.between(25, 50)))
    make(comm, "power", tmp_path / "power.hdf5", {"mesh": 96}, snapshot=snapshot)
    np.testing.assert_allclose(
        spectra.query("k < 0.15").P_fft, package.read(tmp_path / "power.hdf5").query("k < 0.15").P_cb, rtol=0.01
    )


def test_tracers_of_known_bias(comm, tmp_path):
    """Particles that began where delta_L > 0 have the bias 1 + sqrt(2 / pi) / sigma."""
    snapshot = open_snapshot(zeldovich(comm, tmp_path))
    positions, theory, fft = (
        read_positions(comm, snapshot)[0],
        linear_field_of(snapshot, LinearTheory.from_snapshot(snapshot)),
        SlabFFT(comm, SIDE),
    )
    delta = fft.cells(fft.backward(theory.field(fft))).ravel()
    kept, bias = delta > 0, 1 + np.sqrt(2 / np.pi) / delta.std()
    correlator = Correlator(
        comm,
        balance(comm, positions),
        CorrelationSettings.parse(SETTINGS | {"mesh_halo_cb": 96, "mesh_halo_halo": 96}).layout(BOX, SIDE**3),
        theory,
    )
    matter = correlator.add_matter(positions, None)
    correlator.add_halos("biased", positions[kept], matter)
    correlator.add_halos("sparse", positions[::3001].copy(), matter)
    correlator.add_halos("none", positions[:0], matter, obstacle="too few haloes", reason="too few haloes")
    assert correlator.notes["fits"]["biased"]["a"] == pytest.approx(bias, rel=0.02)
    cb, cross, auto = (
        table["xi"][(table["r"] > 25) & (table["r"] < 50)].sum() for table in correlator.correlations[:3]
    )
    assert (cross / cb, auto / cb) == pytest.approx((bias, bias**2), rel=0.05)
    assert "the propagator of sparse cannot be used" in correlator.notes["not_cleaned"]["halo-cb sparse"]
    assert np.isfinite(correlator.correlations[3]["xi_raw"]).all()
    assert np.isnan([correlator.correlations[3]["xi"], correlator.correlations[-1]["xi_raw"]]).all()


def test_the_fit_returns_its_four_parameters_or_says_why_not():
    k, truth = np.linspace(0.006, 0.4, 66), Fit(2.1, 60.0, 4.0, 2.2)
    found = fit_propagator(Propagator(k, truth(k), k * 0 + 1e-3, k), 6.0, unbiased=False)
    assert (found.a, found.c, found.d) == pytest.approx((2.1, 4, 2.2), rel=0.02)
    np.testing.assert_allclose(found(k), truth(k), atol=0.003)
    for values, error, message in [(np.cos(60 * k) + 2, 0.01, "form|converge"), (truth(k), 5, "too uncertain")]:
        with pytest.raises(FitError, match=message):
            fit_propagator(Propagator(k, values, k * 0 + error, k), 6.0, unbiased=False)
    with pytest.raises(FitError, match="fewer than 4 shells"):
        fit_propagator(Propagator(k[:3], k[:3], k[:3], k[:3]), 6.0, unbiased=True)


def test_samples_by_density_or_mass_with_or_without_satellites():
    epoch = Epoch(a=1, box=10, spacing=1, particle_mass=1e10, softening=0.1, Omega_m=1, hubble=100, Delta_vir=178)
    halos = dict.fromkeys("xyz", np.arange(4.0)) | {"central_200m": np.array([True, False, True, True])}
    halos |= {
        "M200m": np.array([9, 9.5, 2, 4]) * 1e12,
        "M_vir": np.array([8, 1, 2, 3]) * 1e12,
        "vmax": np.array([5, 4, 3, 2.0]),
    }

    halos |= {name: np.zeros(4) for name in OF_SAMPLES if name not in halos} | {"id": np.arange(4)}
    stored = SimpleNamespace(
        rows=4, epoch=epoch, simulated=run_of(epoch), lightest=20 * epoch.particle_mass, read=lambda *_: halos
    )

    def chosen(**sample):
        found = Sampler(MPI.COMM_SELF, stored).choose(Sample(**sample))
        return found.objects.halo_ids.tolist(), found.obstacle

    assert chosen(density=0.002) == ([0, 3], "too few haloes: there are 2, and it takes 100 to be more than noise")
    assert chosen(density=0.002, by="vmax")[0] == [0, 2]
    assert chosen(mass=2e12)[0] == [0, 2, 3]
    assert chosen(mass=2.5e12, centrals=False)[0] == [0, 3]
    assert chosen(density=0.004, centrals=False)[0] == [0, 1, 2, 3]
    assert "needs 4, but there are only 3" in chosen(density=0.004)[1]
    assert "none is found with under 2e+11" in chosen(mass=1e11)[1]


@pytest.mark.parametrize(
    ("by", "lightest", "reason"), [(None, 1e11, ""), (None, 2e12, "2e+12"), ("vmax", 2e12, "2e+12")]
)
def test_a_density_that_reaches_below_the_lightest_haloes_is_not_trusted(by, lightest, reason):
    epoch = Epoch(a=1, box=10, spacing=1, particle_mass=1e10, softening=0.1, Omega_m=1, hubble=100, Delta_vir=178)
    halos = dict.fromkeys(OF_SAMPLES, np.arange(200)) | {"central_200m": np.ones(200, bool)}
    halos |= {"M200m": np.geomspace(1e14, 1e11, 200), "vmax": np.geomspace(800, 80, 200)}
    stored = SimpleNamespace(rows=200, epoch=epoch, lightest=lightest, read=lambda *_: halos, simulated=run_of(epoch))
    found = Sampler(MPI.COMM_SELF, stored).choose(Sample(density=0.15, by=by))
    assert (found.total, found.obstacle) == (150, "")
    assert f"haloes need 200 particles, or {reason}" in found.reason if reason else found.reason == ""


def test_a_small_box_gets_the_raw_estimate_and_the_reason(comm, tmp_path, caplog):
    table, _, spectra = correlate(comm, zeldovich(comm, tmp_path, size=128, particles=16, z_start=5), {"samples": {}})
    assert np.isfinite(table.xi_raw).all()
    assert table.xi.isna().all()
    assert (spectra.P.isna() & ~spectra.trusted).all()
    assert "the box is too small for the acoustic scale" in table.not_cleaned[0]
    assert table.not_cleaned[0] in caplog.text


def test_a_lattice_that_still_shows_is_not_cleaned(comm, tmp_path):
    """Here that would make P(k) 40% too high."""
    table, propagator, _ = correlate(comm, zeldovich(comm, tmp_path, size=600, z_start=1))
    assert "still show their lattice" in table.not_cleaned[0]
    assert np.isfinite(propagator.G_fit).all()


def test_the_command_on_another_codes_snapshot(comm, tmp_path):
    snapshot, here = mock_halos.crowd().write(tmp_path / "snap.hdf5"), {"cwd": tmp_path}
    make(comm, "halos", tmp_path / "h.hdf5", snapshot=snapshot)
    options = (
        "--halos",
        "h.hdf5",
        "--sample",
        "mass=1e13,centrals=false",
        "--set",
        "bins=0,1,5,20",
        "--propagator",
        "g.hdf5",
    )
    assert "from another code" in ginkaku("correlate", snapshot, "--out", "c.hdf5", *options, ranks=2, **here).stdout
    table = package.read(tmp_path / "c.hdf5").set_index("pair")
    count = (package.read(tmp_path / "h.hdf5").M_vir >= 1e13).sum()
    assert list(table.index.unique()) == ["cb-cb", "halo-cb", "halo-halo"]
    np.testing.assert_allclose(table.density["halo-cb"], count / 40**3)
    assert np.isfinite(table.xi_raw).all()
    assert package.read(tmp_path / "g.hdf5").empty
    assert "beyond half the box, 20" in refusal("correlate", snapshot, "--out", "c.hdf5", "--set", "bins=1,21", **here)


def zeldovich_xi(power, k_max, radii):
    """Exactly, from the Gaussian distribution of the relative displacement of two points (Bond & Couchman 1988)."""
    k, q, mu = np.linspace(1e-3, k_max, 1500), np.arange(0.125, 130, 0.25)[:, None], np.cos(np.linspace(np.pi, 0, 2000))
    x = k * q
    across = np.trapezoid(power(k) * (1 / 3 - spherical_jn(1, x) / x), k)[:, None] / np.pi**2
    along = across + np.trapezoid(power(k) * spherical_jn(2, x), k)[:, None] / np.pi**2
    found = []
    for r in radii:
        exponent = (r * mu - q) ** 2 / along + r**2 * (1 - mu**2) / across
        density = np.exp(-exponent / 2) / np.sqrt((2 * np.pi) ** 3 * along) / across
        found.append(2 * np.pi * 0.25 * (q[:, 0] ** 2 * np.trapezoid(density, mu)).sum() - 1)
    return np.array(found)


@pytest.mark.parametrize("name", ["A", "B"])
def test_a_weak_acoustic_peak_leaves_the_measurement_in_place(comm, tmp_path, name):
    model = Plan(CASES / "weak_acoustic_peak.yaml").models[name]
    tables = compute_tables(model.source, TableRange(k_max=5, z_max=20))
    tables.write(tmp_path / "tables.hdf5", Provenance(kind="tables", settings={}))
    box = {"size": 256.0, "particles": 96, "modes_of": 48, "fixed": True}
    pair = [correlate(comm, zeldovich(comm, tmp_path, flipped=sign, **box))[0] for sign in (False, True)]
    shells = pd.concat(pair).query("7 < r < 25").groupby("r")[["xi", "xi_tree"]].mean()
    # A sphere of the volume of the cube of modes.
    exact = zeldovich_xi(lambda k: tables.power_cb(k, 1.0), 1.24 * np.pi * 47 / 256, shells.index)
    np.testing.assert_allclose(shells.xi, exact, rtol=0.04)
    assert abs(shells.xi_tree / exact - 1).max() > 0.15


@pytest.mark.parametrize("model", ["Nonu", "DE0"])
def test_the_acoustic_bump_is_scipys_most_prominent_peak(model):
    tables, r = tables_of(model), np.arange(30, 250, 0.05)
    power = continued(tables.k, tables.power_cb(tables.k, 1.0))
    peaks, found = find_peaks(to_xi(power)(r), prominence=0)
    best = found["prominences"].argmax()
    assert acoustic_bump(power) == (r[found["left_bases"][best]], r[peaks[best]])
