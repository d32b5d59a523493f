"""Choosing the haloes of a sample, or drawing its galaxies. Each rank does so in its own stretch of the catalogue."""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.overdensities import parse_overdensity
from ginkaku.base.units import GRAVITY
from ginkaku.clustering.halo_columns import SOURCE_OF, STORED_RANKINGS
from ginkaku.clustering.occupation import Occupation
from ginkaku.clustering.sample_settings import Sample
from ginkaku.compute.comm import Comm
from ginkaku.compute.messages import largest, share_of, shared_errors
from ginkaku.files.products import StoredProduct
from ginkaku.halos import vicinity
from ginkaku.halos.galaxies import OF_SAMPLES, Hosts, Objects, hosts_among, objects_at, populate
from ginkaku.halos.masses import Masses, split, stored_masses
from ginkaku.halos.narrowing import halves, narrowed
from ginkaku.halos.occupation import Thresholds, missing_galaxies
from ginkaku.halos.stored import StoredHalos
from ginkaku.spatial.ranking import falling, places_in_order
from ginkaku.trust.halos import MOST_TOO_EARLY, least_mass
from ginkaku.trust.rows import too_light

_FEWEST = 100  # objects whose statistics are more than noise


class Chosen(NamedTuple):
    objects: Objects  # those of this rank's haloes
    total: int  # on all ranks
    threshold: float | None  # the least value among some haloes of what ranks them
    obstacle: str  # why their correlations cannot be cleaned, if so
    reason: str  # why their statistics cannot be trusted: that, or that the haloes have too few particles
    is_filled: bool  # whether the catalogue has enough haloes for them to be the sample that was asked for
    model: Occupation | None = None  # of galaxies, with the logM_min that a fixed number density has given it


class Sampler:
    """All ranks must make the same calls."""

    def __init__(self, comm: Comm, halos: StoredHalos, further: Mapping[str, StoredProduct] | None = None) -> None:
        """`further` has the other products with a row for each halo, by their kind."""
        self._sources = {"halos": halos, **(further or {})}
        self._comm, self._halos, self.rows = comm, halos, share_of(comm, halos.rows)
        with shared_errors(comm):
            self._table = halos.read(OF_SAMPLES, self.rows)
        self._masses: dict[str, Masses] = {}
        self._hosts: dict[str, Hosts] = {}  # by the column of their mass. Tagging them reads all their members

    def choose_all(self, samples: Mapping[str, Sample]) -> dict[str, Chosen]:
        """In order of name."""
        return {name: self.choose(samples[name]) for name in sorted(samples)}

    def choose(self, sample: Sample) -> Chosen:
        """A sample that the catalogue is too coarse for gets the haloes that there are, and a reason that says so."""
        threshold, heavy = None, 0
        if sample.hod:
            hosts = self.hosts(sample)
            model = Thresholds(self._comm, hosts.masses, self._halos.epoch.box).solved(sample.hod)
            sample = sample.model_copy(update={"hod": model})
            with shared_errors(self._comm):
                objects = populate(model, hosts, self._halos)
        else:
            rows, values = self._heaviest(sample)
            heavy, least = self._comm.allreduce(len(rows)), -largest(self._comm, -values.min(initial=np.inf))[0]
            threshold = least if heavy else None
            objects = objects_at(self._table, rows[self._narrowed(sample, rows, values)], self._halos.epoch.box)
        count = self._comm.allreduce(len(objects.positions))
        shortage = self._shortage(sample, heavy)
        obstacle = shortage or too_few(count, "galaxies" if sample.hod else "haloes")
        reason = obstacle or self._unresolved(sample, threshold) or self._undated(sample)
        return Chosen(objects, count, threshold, obstacle, reason, not shortage, sample.hod)

    def reason_against(self, sample: Sample, model: Occupation) -> str:
        """Return why the haloes cannot be trusted to hold a sample's galaxies by some model, if there is a reason."""
        assert sample.hod
        own = sample.model_copy(update={"hod": model.model_copy(update={"ranges": sample.hod.ranges})})
        return self._shortage(own, 0) or self._unresolved(own, None) or self._undated(own)

    def hosts(self, sample: Sample) -> Hosts:
        """The haloes that a sample's galaxies may be in."""
        if (column := sample.column) not in self._hosts:
            masses = self._masses_by(column)
            with shared_errors(self._comm):
                self._hosts[column] = hosts_among(self._halos, self._table, masses, column.removeprefix("M"))
        hosts = self._hosts[column]
        hosts = hosts.only(self._narrowed(sample, hosts.ids - self.rows.start, hosts.masses))
        if not (sample.hod and sample.hod.has_assembly_bias):
            return hosts
        values = self._properties(sample, hosts.ids - self.rows.start)[sample.hod.assembly_by]
        return hosts._replace(signs=halves(self._comm, values, hosts.masses, hosts.ids))

    def _narrowed(self, sample: Sample, rows: Array, masses: Array) -> Array:
        """Tell for some rows of this rank whether they pass the sample's `where` and `percentiles`."""
        return narrowed(self._comm, sample, self._properties(sample, rows), self._table["id"][rows], masses)

    def _properties(self, sample: Sample, rows: Array) -> dict[str, Array]:
        for source in sorted(sample.sources - self._sources.keys()):
            raise GinkakuError(f"a sample by {', '.join(sample.properties)} needs --{source.replace('_', '-')}")
        with shared_errors(self._comm):
            return {name: self._sources[SOURCE_OF[name]].array(name, self.rows)[rows] for name in sample.properties}

    def _heaviest(self, sample: Sample) -> tuple[Array, Array]:
        """Return the rows of this rank that a sample's mass or density takes, and the values that rank them."""
        comm, table = self._comm, self._table
        if sample.column in STORED_RANKINGS:
            values, central = table[sample.column], table["central_200m"]
        else:
            _, values, _, central = self._masses_by(sample.column)
        rows = np.flatnonzero(central | (not sample.centrals))
        values = np.nan_to_num(values[rows], nan=np.finfo(float).max)  # too large for their profiles
        if sample.mass:
            kept = np.flatnonzero((values >= sample.mass_range[0]) & (values < sample.mass_range[1]))
        else:
            kept = np.flatnonzero(places_in_order(comm, falling(values)) < self._wanted(sample))
        return rows[kept], values[kept]

    def _masses_by(self, column: str) -> Masses:
        halos, table = self._halos, self._table
        if column == "M200m":
            return stored_masses(table)
        if column not in self._masses:
            definition = halos.definition(parse_overdensity(column))
            with shared_errors(self._comm):
                (raw,) = halos.raw_masses([definition.delta], self.rows)
            outranked = partial(vicinity.outranked, self._comm)
            self._masses[column] = split(table, raw, halos.epoch, definition, halos.radii[-1], outranked)
        return self._masses[column]

    def _wanted(self, sample: Sample) -> int:
        return round((sample.density or 0) * self._halos.epoch.box**3)

    def _shortage(self, sample: Sample, count: int) -> str:
        if count < (wanted := self._wanted(sample)):
            return f"too few haloes: a density of {sample.density:g} needs {wanted}, but there are only {count}"
        if sample.mass and sample.mass_range[0] < self._halos.lightest:
            return f"too few haloes: none is found with under {self._halos.lightest:.3g} Msun/h of particles"
        return missing_galaxies(sample.hod, self._halos.simulated, self._halos.lightest) if sample.hod else ""

    def _unresolved(self, sample: Sample, threshold: float | None) -> str:
        """Return the reason not to trust a sample whose lightest haloes have too few particles, if there is one."""
        epoch, run = self._halos.epoch, self._halos.simulated
        purposes = ["mass sample" if sample.mass or sample.hod else "sample", *map(_purpose_of, sample.properties)]
        mass = least = max(self._halos.lightest, *(least_mass(run, purpose) for purpose in purposes))
        if sample.hod and sample.hod.logM_min:
            threshold = 10**sample.hod.logM_min
        elif sample.column == "vmax" and math.isfinite(mass):  # the circular speed at the edge of such a halo
            least = math.sqrt(GRAVITY * mass / (epoch.a * epoch.sphere_radius(mass, epoch.Delta_vir)))
        return too_light(run, mass) if threshold is not None and threshold < least else ""

    def _undated(self, sample: Sample) -> str:
        """Return the reason not to trust a sample by a date that often lies before the trees begin, if there is one."""
        for name in sample.properties:
            share = self._sources[SOURCE_OF[name]].provenance.notes.get("too_early", {}).get(name, 0)
            if share > MOST_TOO_EARLY:
                return f"resolution: the trees begin too late to give {name} for {share:.0%} of the haloes"
        return ""


def _purpose_of(name: str) -> str:
    """Return the key in `trust.halos.PARTICLES` for haloes that are chosen by a property."""
    if SOURCE_OF[name] == "halo_properties" or name == "r_vmax":
        return "properties"
    if SOURCE_OF[name] == "halo_histories":
        return "rates" if "merger" in name else "history"
    return "mass function" if name in ("vmax", "v_rms") else "sample"


def too_few(count: int, what: str) -> str:
    """The reason not to trust the statistics of so many, if there is one."""
    return f"too few {what}: there are {count}, and it takes {_FEWEST} to be more than noise" if count < _FEWEST else ""
