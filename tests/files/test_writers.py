"""More ranks than parts: here five ranks share two writers."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np

from ginkaku.base.errors import GinkakuError
from ginkaku.dynamics.state import State
from ginkaku.files import names, shared_products, snapshots, writers
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.products import StoredProduct
from ginkaku.files.snapshot_headers import Header
from ginkaku.spatial.particles import Particles
from ginkaku.stages.checkpoints import load_checkpoint, save_checkpoint
from tests.support.ranks import on_ranks

EDGES = [0, 900, 1000, 1000, 3000, 20_000]  # rank 2 writes for others, and has nothing of its own
HEADER = Header(box=50.0, redshift=1.0, particle_mass=1e10, count=EDGES[-1], Omega_m=0.3, Omega_de=0.7, h=0.7)
MADE = Provenance(kind="snapshot", settings={})
OUTPUTS = [SimpleNamespace(provenance=MADE)]


def particles_of(rows):
    random, count = np.random.default_rng(1), EDGES[-1]
    positions, velocities = random.integers(2**32, size=(count, 3), dtype=np.uint32), random.random((count, 3), "f4")
    return Particles(positions[rows], velocities[rows], np.arange(count, dtype=np.uint64)[rows])


def write_all(comm, folder):
    names.MOST_PARTS, writers._PIECE_BYTES, shared_products.LARGEST_SINGLE_FILE = 2, 5000, 100
    own = particles_of(slice(*EDGES[comm.rank : comm.rank + 2]))
    snapshots.write_snapshot(comm, folder / "snap.hdf5", HEADER, own, MADE)
    shared_products.write_shared(comm, folder / "ids.hdf5", {"id": (own.ids, "1")}, replace(MADE, kind="shapes"))
    save_checkpoint(comm, folder, State.at_start(own, 0.5), OUTPUTS, 0)
    resumed = load_checkpoint(comm, folder, OUTPUTS, 0)[0].particles
    try:
        snapshots.write_snapshot(comm, Path("/proc/nowhere/snap.hdf5"), HEADER, own, MADE)
    except GinkakuError as error:
        return resumed, str(error)


def test_every_row_is_stored_in_its_place_and_a_failed_writer_stops_all(comm, tmp_path):
    for rank, (resumed, error) in enumerate(on_ranks(5, write_all, tmp_path, fresh=True)):
        for name, values in vars(particles_of(slice(*EDGES[rank : rank + 2]))).items():
            np.testing.assert_array_equal(getattr(resumed, name), values)
        assert "cannot write /proc/nowhere" in error
    every, counts = particles_of(slice(None)), []
    for path in sorted(tmp_path.glob("snap.*")):
        with h5py.File(path) as file:
            counts.append((file["Header"].attrs["NumPart_ThisFile"][1], len(file["PartType1/ParticleIDs"])))
    assert counts == [(1000, 1000), (19_000, 19_000)]
    read = snapshots.read_particles(comm, snapshots.open_on_ranks(comm, tmp_path / "snap.hdf5"))[0]
    np.testing.assert_allclose(read.velocities, every.velocities, rtol=1e-6)
    product = StoredProduct(tmp_path / "ids.hdf5")
    assert len(product.files) == len(list(tmp_path.glob("checkpoint-*/part*"))) == 2
    for ids in (read.ids, product.array("id"), load_checkpoint(comm, tmp_path, OUTPUTS, 0)[0].particles.ids):
        np.testing.assert_array_equal(ids, every.ids)
