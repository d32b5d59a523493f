"""The stage that stores the galaxies of a halo catalogue, and how many of them haloes of each mass have."""

import logging
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ginkaku.base.arrays import Array
from ginkaku.clustering.sample_settings import Occupation
from ginkaku.clustering.survey_settings import GalaxySettings
from ginkaku.compute.messages import from_root
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.orders import Job
from ginkaku.files.products import Datasets, refuse_to_replace_others, write_product
from ginkaku.files.shared_products import write_shared
from ginkaku.halos.epoch import Epoch
from ginkaku.halos.galaxies import Hosts, Objects, galaxy_columns, mean_occupation
from ginkaku.halos.relations import MassBins
from ginkaku.halos.samples import Sampler
from ginkaku.halos.stored import StoredHalos
from ginkaku.stages.observed import sample_notes
from ginkaku.trust.rows import by_mass

log = logging.getLogger(__name__)


def run(job: Job) -> None:
    make_galaxies(job.comm, job.sources["halos"], job.outs, GalaxySettings.parse(job.settings))


def make_galaxies(comm: MPI.Comm, halos_path: Path, outs: Mapping[str, Path], settings: GalaxySettings) -> None:
    """`outs` names the file for galaxies, and perhaps one for occupation."""
    settings = settings.of_galaxies()
    from_root(comm, lambda: refuse_to_replace_others(outs))
    halos = from_root(comm, lambda: StoredHalos(halos_path))
    sampler, epoch, made = Sampler(comm, halos), halos.epoch, halos.provenance
    chosen, galaxies, occupations = sampler.choose_all(settings.samples), [], []
    for name, drawn in chosen.items():
        sample, objects = settings.samples[name], drawn.objects
        assert sample.hod
        trusted = np.array(not drawn.reason), "1"
        galaxies.append(
            {"sample": (np.array(name, "S"), "1"), **galaxy_columns(objects, epoch.box), "trusted": trusted}
        )
        counted = _occupation(comm, sample.hod, sampler.hosts(sample), objects, epoch)
        bins = {key: counted[key][0] for key in ("M_lo", "M_hi")} | {"reason": drawn.reason}
        verdict = {key: (values, "1") for key, values in by_mass(halos.simulated, bins, "found").items()}
        occupations.append({"sample": (np.array(name), "1"), **counted, **verdict})

    provenance = partial(
        Provenance,
        settings=settings.as_dict(),
        inputs={"halos": made.digest},
        labels=made.labels,
        notes={"halos": made.checksum, "samples": sample_notes(chosen)},
    )
    if out := outs.get("occupation"):
        from_root(comm, lambda: write_product(out, _stacked(occupations), provenance(kind="occupation")))
    columns = _stacked(galaxies)
    order = np.argsort(columns["halo_id"][0], kind="stable")  # which does not depend on where the ranks' stretches end
    columns = {name: (values[order], unit) for name, (values, unit) in columns.items()}
    write_shared(comm, outs["galaxies"], columns, provenance(kind="galaxies"))
    log.info("wrote %s: %s", outs["galaxies"], ", ".join(f"{each.total} of {name}" for name, each in chosen.items()))


def _occupation(comm: MPI.Comm, model: Occupation, hosts: Hosts, galaxies: Objects, epoch: Epoch) -> Datasets:
    bins, rows = MassBins(comm, hosts.masses, epoch), np.searchsorted(hosts.ids, galaxies.halo_ids)
    columns = bins.columns()
    kinds = {"N_cen": galaxies.central, "N_sat": ~galaxies.central}
    for (name, which), expected in zip(kinds.items(), mean_occupation(model, hosts.masses), strict=True):
        count, mean, _ = bins.means(np.bincount(rows[which], minlength=len(hosts.ids)))
        columns |= {"halos": (count, "1"), name: (mean, "1"), f"{name}_model": (bins.means(expected)[1], "1")}
    return columns


def _stacked(tables: list[dict[str, tuple[Array, str]]]) -> dict[str, tuple[Array, str]]:
    """A column of a table may be a single value."""
    whole = [np.broadcast_arrays(*(values for values, _ in table.values())) for table in tables]
    return {
        name: (np.concatenate(parts), unit) for (name, (_, unit)), *parts in zip(tables[0].items(), *whole, strict=True)
    }
