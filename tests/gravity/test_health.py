"""The health checks see what they are meant to."""

import shutil

import numpy as np
import pytest

import ginkaku as package
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.dynamics.simulation import force_law
from ginkaku.files.snapshot_headers import open_snapshot
from ginkaku.files.snapshots import read_particles, write_snapshot
from ginkaku.gravity.exact import exact_accelerations
from ginkaku.initial.settings import InitialSettings
from ginkaku.pipeline.linear_theory import LinearTheory
from ginkaku.spatial.domains import balance
from ginkaku.spatial.particles import BOX, to_fixed
from ginkaku.stages.evolve import evolve
from ginkaku.stages.initial import make_initial
from tests.support import mocks
from tests.support.ewald import ewald_accelerations
from tests.support.products import make


@pytest.mark.parametrize("shape", ["plummer", "compact"])
def test_the_sampled_exact_force_equals_the_tests_own_ewald_sum(comm, shape):
    positions, targets = to_fixed(mocks.clump_in_field(0.0)), np.arange(0, 4096, 100)
    law = force_law(Accuracy(softening_shape=shape), 50.0, 0.3, len(positions))
    found = exact_accelerations(comm, law, balance(comm, positions), positions, positions[targets])
    expected = ewald_accelerations(positions / BOX, targets, law.softening / 50, shape) * law.particle_strength / 50**2
    assert (np.linalg.norm(found - expected, axis=1) < 1e-3 * np.linalg.norm(expected, axis=1)).all()


def test_a_sound_run_passes_and_each_fault_fails_its_check(comm, eds_tables, tmp_path):
    def failures(**accuracy):
        evolve(comm, tmp_path / "ic.hdf5", tmp_path / "out", [2], Accuracy.parse(accuracy), eds_tables)
        return checked(tmp_path / "out" / "snap_000.hdf5")

    def checked(path):
        make(comm, "health", tmp_path / "health.hdf5", snapshot=path)
        return set(package.read(tmp_path / "health.hdf5").query("not passed").check)

    make_initial(
        comm,
        eds_tables,
        tmp_path / "ic.hdf5",
        InitialSettings(size=1500, particles=32, seed=1, realization=0, z_start=4),
        {},
    )
    assert failures(split_cells=4.5) == set()
    snapshot = open_snapshot(tmp_path / "out" / "snap_000.hdf5")
    particles, carried = read_particles(comm, snapshot)[0], LinearTheory.from_snapshot(snapshot)
    particles.velocities += 0.01 * particles.velocities.std()
    carried.linear[:, 1] *= 1.2
    write_snapshot(
        comm,
        tmp_path / "edited.hdf5",
        snapshot.header,
        particles,
        snapshot.provenance,
        extras={"linear": carried.linear, "expansion": carried.expansion},
    )
    assert checked(tmp_path / "edited.hdf5") == {"growth", "momentum"}
    shutil.rmtree(tmp_path / "out")
    assert failures(preset="rapid") == set()  # though these particles are still near their lattice
    shutil.rmtree(tmp_path / "out")
    assert "median force error" in failures(split_cells=1.5, mesh_factor=0.5)
