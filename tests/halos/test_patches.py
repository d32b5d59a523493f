"""In a separate universe, overdensities go by the global mean density."""

import numpy as np
import pytest

import ginkaku as package
from ginkaku.cosmology.separate_universe import patch_tables
from ginkaku.cosmology.tables import read_tables
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.snapshot_headers import Header
from ginkaku.files.snapshots import write_snapshot
from ginkaku.pipeline.linear_theory import theory_to_store
from ginkaku.pipeline.universe import at_redshift
from tests.support.mock_halos import MEAN_DENSITY, OMEGA, Mock
from tests.support.mocks import as_particles
from tests.support.products import make


@pytest.mark.parametrize("delta_b", [-1.0, 0.8])
def test_a_halo_has_its_own_mass_whatever_patch_it_lies_in(comm, eds_tables, tmp_path, delta_b):
    patch, mock = patch_tables(read_tables(eds_tables)[0], delta_b), Mock(box=40.0, count=40_000)
    mock.add_nfw((20, 20, 20), 2000, extent=1.6)
    (positions, velocities), a = mock.particles(), patch.scale_factor(1)
    # The mock was made at the global mean density. In the patch's frame it is larger by a / a_W, among more particles.
    positions = (positions - 20) / 40 * np.where(np.arange(mock.count) < len(mock.positions[1]), 0.5 / a, 1)[:, None]
    positions = positions[(np.arange(mock.count) < len(mock.positions[1])) | (abs(positions).max(axis=1) > 0.1)]
    mass = MEAN_DENSITY / OMEGA * 40**3 / mock.count
    header = Header(redshift=1, box=40, count=len(positions), particle_mass=mass, Omega_m=1.0, Omega_de=0.0, h=0.7)
    particles, made = (
        as_particles(positions, a * velocities[: len(positions)]),
        Provenance(kind="snapshot", settings={}),
    )
    write_snapshot(
        comm, tmp_path / "snap.hdf5", at_redshift(header, patch, 1), particles, made, extras=theory_to_store(patch, a)
    )
    make(comm, "halos", tmp_path / "halos.hdf5", snapshot=tmp_path / "snap.hdf5")

    halos = package.Halos(tmp_path / "halos.hdf5")
    heaviest, epoch = halos.table.loc[halos.table["M200m"].idxmax()], halos.table.attrs["notes"]["epoch"]
    assert heaviest["M200m_raw"] == pytest.approx(2000 * mass, rel=0.01)
    assert heaviest["R200m"] * a == pytest.approx(mock.radius(2000) * 0.5, rel=0.01)
    assert epoch["Delta_vir"] == pytest.approx(18 * np.pi**2, rel=0.01)
    assert halos.table.attrs["labels"]["redshift"] == 1
    assert halos.mass_function()["tinker"].isna().all()
