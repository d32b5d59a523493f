"""The stages that measure what surveys observe."""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.units import CRITICAL_DENSITY
from ginkaku.clustering.multipoles import measure_multipoles
from ginkaku.clustering.projections import Matter, measure_projected
from ginkaku.clustering.redshift_pairs import correlation_multipoles
from ginkaku.clustering.shape_spectra import Shaped, measure_shape_spectra
from ginkaku.clustering.spectra import InterlacedMesh
from ginkaku.clustering.survey_settings import (
    AlignmentPowerSettings,
    CorrelationMultipoleSettings,
    MultipoleSettings,
    ProjectedSettings,
)
from ginkaku.clustering.tracers import Tracer
from ginkaku.compute.messages import from_root, shared_errors
from ginkaku.files.orders import Job
from ginkaku.files.products import Product
from ginkaku.halos.galaxies import Objects
from ginkaku.halos.samples import Chosen, too_few
from ginkaku.halos.shapes import tensors_of
from ginkaku.halos.stored import StoredHalos
from ginkaku.stages.observed import Observed
from ginkaku.trust import rows
from ginkaku.trust.halos import least_mass
from ginkaku.trust.volume import missing_projected

log = logging.getLogger(__name__)

_MOSTLY = 0.9  # of a sample must have shapes


def run_multipoles(job: Job) -> None:
    make_multipoles(*_with_matter(job), MultipoleSettings.parse(job.settings))


def run_projected(job: Job) -> None:
    make_projected(*_with_matter(job), ProjectedSettings.parse(job.settings))


def run_alignment_power(job: Job) -> None:
    make_alignment_power(*_with_matter(job), job.sources["shapes"], AlignmentPowerSettings.parse(job.settings))


def run_correlation_multipoles(job: Job) -> None:
    observed = Observed(job.comm, job.order.stage, job.out, job.sources["halos"])
    make_correlation_multipoles(observed, CorrelationMultipoleSettings.parse(job.settings))


def make_multipoles(observed: Observed, matter: Tracer, settings: MultipoleSettings) -> None:
    observed.check_expansion()
    mesh = InterlacedMesh(observed.comm, settings.side(observed.count), observed.epoch.box)
    samples, observed.notes["mesh"] = observed.tracers(settings.samples), mesh.fft.side
    tables = measure_multipoles(mesh, matter, samples, observed.count, cross_samples=settings.cross_samples)
    observed.write(tables, settings, partial(rows.spectrum, in_redshift_space=True))


def make_correlation_multipoles(observed: Observed, settings: CorrelationMultipoleSettings) -> None:
    observed.check_expansion()
    comm, box = observed.comm, observed.epoch.box
    edges, samples = np.array(settings.edges(box)), observed.tracers(settings.samples)
    tables = [table for each in samples for table in correlation_multipoles(comm, each, box, edges)]
    observed.write(tables, settings, rows.correlation_multipoles)


def make_projected(observed: Observed, particles: Tracer, settings: ProjectedSettings) -> None:
    observed.check_expansion()
    comm, epoch, halos = observed.comm, observed.epoch, observed.halos
    settings, density = settings.fitted_to(epoch.box), epoch.particle_mass * observed.count / epoch.box**3
    assert halos
    assert settings.pi_max
    with shared_errors(comm):
        gain = _gain_from_neutrinos(halos, density)
    run, pi_max = observed.simulated, settings.pi_max
    missing = None if halos.linear is None else lambda R, bias: missing_projected(run, R, pi_max, bias)
    matter = Matter(particles, observed.count, density, gain, missing)
    samples, edges = observed.tracers(settings.samples), np.array(settings.edges(epoch.box))
    observed.write(
        measure_projected(comm, matter, samples, epoch.box, edges, settings.pi_max), settings, rows.projected
    )


def make_alignment_power(
    observed: Observed, matter: Tracer, shapes_path: Path, settings: AlignmentPowerSettings
) -> None:
    if settings.space == "redshift":
        observed.check_expansion()
    shapes = from_root(observed.comm, lambda: Product(shapes_path, "shapes"))
    assert observed.halos
    if shapes.provenance.notes["halos"] != observed.halos.provenance.checksum:
        raise GinkakuError(f"{shapes_path} has the shapes of other haloes than those in {observed.halos.path}")
    chosen, observed.inputs["shapes"] = observed.choose(settings.samples), shapes.provenance.digest
    samples = [_with_shapes(observed, name, sample, shapes, settings) for name, sample in chosen.items()]
    mesh = InterlacedMesh(observed.comm, settings.side(observed.count), observed.epoch.box)
    observed.notes["mesh"], is_shifted = mesh.fft.side, settings.space == "redshift"
    tables = measure_shape_spectra(mesh, matter, samples, observed.count, in_redshift_space=is_shifted)
    observed.write(tables, settings, partial(rows.spectrum, in_redshift_space=is_shifted))


def _with_matter(job: Job) -> tuple[Observed, Tracer]:
    observed = Observed(job.comm, job.order.stage, job.out, job.sources.get("halos"))
    matter = observed.matter(job.sources[job.settings["matter"]], reader=job.reader)
    observed.labels |= job.labels
    return observed, matter


def _gain_from_neutrinos(halos: StoredHalos, density: float) -> Callable[[Array], Array] | None:
    """The excess density of all matter over that of cb, by linear theory. `density` is the mean one of cb."""
    if halos.linear is None:
        return None
    (k, cb, total), epoch = halos.linear.T, halos.epoch
    gains = epoch.Omega_m * CRITICAL_DENSITY / density * np.sqrt(total / cb)
    if np.allclose(gains, 1, rtol=0, atol=1e-4):
        return None
    return lambda wanted: np.interp(np.log(wanted), np.log(k), gains)


def _with_shapes(
    observed: Observed, name: str, sample: Chosen, shapes: Product, settings: AlignmentPowerSettings
) -> Shaped:
    """A central galaxy has the shape of its halo. Satellites have none, and are left out."""
    comm, centrals = observed.comm, np.flatnonzero(sample.objects.central)
    with shared_errors(comm):
        tensors = tensors_of(shapes, settings.tensor, settings.fraction, sample.objects.halo_ids[centrals])
    known = np.isfinite(tensors).all(axis=(1, 2))
    count, wanted = comm.allreduce(int(known.sum())), comm.allreduce(len(centrals))
    reason = too_few(count, "shapes")
    if count < _MOSTLY * wanted:
        reason = f"too few shapes: only {count} of its {wanted} haloes have enough particles for one"
    assert observed.halos
    least = least_mass(observed.simulated, "shape spectra") / settings.fraction
    with shared_errors(comm):
        light = int((observed.halos.masses_of(sample.objects.halo_ids[centrals]) < least).sum())
    if not reason and comm.allreduce(light) > (1 - _MOSTLY) * wanted:
        reason = rows.too_light(observed.simulated, least)
    if reason and not sample.reason:
        log.warning("warning: the rows of the sample '%s' are not to be trusted: %s", name, reason)
    objects = Objects(*(each[centrals[known]] for each in sample.objects))
    return Shaped(observed.tracer(name, objects, sample.reason or reason), tensors[known])
