"""Initial conditions for benchmarks."""

from pathlib import Path

import h5py
from mpi4py import MPI

from ginkaku.cosmology.parameters import Cosmology, TableRange
from ginkaku.initial.settings import InitialSettings, floor_for
from ginkaku.stages.initial import make_initial
from ginkaku.stages.tables import make_tables

_COSMOLOGY = Cosmology(omega_b=0.02225, omega_cdm=0.1198, ln10As=3.094, n_s=0.9645, Omega_de=0.6843)


def initial_conditions(folder: Path, particles: int, spacing: float) -> Path:
    """2LPT in the paper's model without neutrino mass, whose header every code can evolve as matter + Lambda."""
    tables, path = folder / "tables.hdf5", folder / f"initial-{particles}-{spacing:g}" / "initial.hdf5"
    if not tables.exists():
        make_tables(tables, {"cosmology": _COSMOLOGY.resolved(), "range": TableRange().as_dict()}, {})
    if not path.exists():
        settings = InitialSettings(
            size=particles * spacing, particles=particles, seed=1, realization=0, z_floor=floor_for(0)
        )
        make_initial(MPI.COMM_SELF, tables, path, settings, {})
        with h5py.File(path, "r+") as file:
            del file["Provenance"]  # or we would use the tables, which the other codes cannot
    return path
