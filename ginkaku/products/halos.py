"""Haloes and subhaloes, with their profiles and members."""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.halos.settings import NOT_FOR_PATCHES, HaloSettings, MassDefinition
from ginkaku.pipeline.abundance import halos_of
from ginkaku.pipeline.costs import SNAPSHOT_BYTES, Cost
from ginkaku.pipeline.product import Product, Setup
from ginkaku.pipeline.tables import LENGTH, MASS, SPEED, Column, StreamedResult, Table
from ginkaku.pipeline.tasks import Task

if TYPE_CHECKING:
    from ginkaku.halos.epoch import Epoch
    from ginkaku.halos.found import Found
    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs
    from ginkaku.spatial.particles import Particles

log = logging.getLogger(__name__)

_CATALOGUE = Table(
    "a halo or a subhalo",
    {
        "id": Column("the row, in order of falling `M_vir`", dtype=int),
        "host_id": Column("the lightest heavier halo whose `R_vir` holds this one's centre, or -1", dtype=int),
        "x y z": Column("the mean position in the density peak", LENGTH),
        "vx vy vz": Column("the mean velocity within 0.1 `R_vir`, or of the innermost 100 particles if more", SPEED),
        "vmax": Column("the highest circular velocity of the bound particles", SPEED),
        "v_rms": Column("the three-dimensional velocity dispersion of the bound particles within `R_vir`", SPEED),
        "r_vmax": Column("the radius of `vmax`", LENGTH),
        "M_vir": Column("the virial mass of the bound particles, substructure included", MASS),
        "R_vir": Column("the radius of `M_vir`", LENGTH),
        "M200m": Column("the corrected mass of all particles, bound or not. A satellite's is mostly its host's", MASS),
        "R200m": Column("the radius of `M200m`", LENGTH),
        "central_200m": Column("whether the halo is no satellite at an overdensity of 200", dtype=bool),
        "M200m_raw M200m_bound": Column("`M200m` without the correction, and of the bound particles alone", MASS),
        "members": Column("the number of its own particles: bound or not, but without its subhaloes'", dtype=int),
    },
    arrays={
        "radii": Column("the 321 edges of the profiles' shells", LENGTH),
        "profiles": Column("for each halo, the number of particles within the first edge and then in each shell"),
        "member_ids": Column("the IDs of the members of all haloes in turn"),
        "linear": Column("rows of k, P_cb and P_total in linear theory, if the snapshot has them", ""),
    },
)

_ROCKSTAR_SECONDS, _ROCKSTAR_BYTES = 2.2e-6, 100  # for each particle
_ON_ONE_NODE = 64  # processes


class HaloCatalogue(Product[HaloSettings]):
    """Find haloes and subhaloes, and measure their profiles and masses."""

    name, settings_class, tables = "halos", HaloSettings, {"halos": _CATALOGUE}
    references = ("Behroozi, P. S., Wechsler, R. H. & Wu, H.-Y. 2013, ApJ 762, 109",)
    key_names, plot = {"softening": "halo_softening"}, None  # the mass function's figure shows them

    def resolve(self, setup: Setup[HaloSettings]) -> HaloSettings:
        if setup.has_patches and setup.settings.finder != "builtin":
            raise GinkakuError(f"halos.finder: {NOT_FOR_PATCHES}")
        return setup.settings

    def identity(self, settings: HaloSettings) -> dict[str, Any]:
        return settings.determining()

    def extras(self, setup: Setup[HaloSettings]) -> dict[str, Any]:
        return setup.settings.anchored(setup.folder).program()

    def measure(self, inputs: "SnapshotInputs", settings: HaloSettings) -> StreamedResult:
        from ginkaku.compute.messages import from_root
        from ginkaku.halos.finders import find_halos
        from ginkaku.pipeline.history import history_of

        comm, snapshot, settings = inputs.comm, inputs.snapshot, from_root(inputs.comm, settings.located)
        epoch = replace(snapshot.epoch, softening=settings.softening or snapshot.epoch.softening)
        particles = snapshot.particles()
        found = find_halos(comm, particles, epoch, settings, inputs.scratch)
        result = catalogue_of(
            comm, particles, found, epoch, settings, snapshot.theory.linear if snapshot.theory else None
        )
        result.notes |= {"particles": snapshot.fingerprint(), "history": history_of(snapshot.file.provenance)}
        result.notes["cosmology"] = {"h": snapshot.header.h, "Omega_de": snapshot.header.Omega_de}
        if given := snapshot.file.given.as_dict():
            result.notes["header"] = given  # so that the commands which take these haloes need not be told again
        return result

    def method(self, settings: Mapping[str, Any]) -> str:
        finder = "the built-in finder" if settings["finder"] == "builtin" else "ROCKSTAR"
        return (
            f"Haloes of at least {settings['min_particles']} particles were found in phase space by {finder}, with the "
            "method of Behroozi, Wechsler & Wu (2013)."
        )

    def cost(self, task: Task) -> Cost:
        """Estimate the cost. Profiles compress better where they have fewer particles."""
        halos, profile = halos_of(task), 97 * (task.run["size"] / task.run["particles"]) ** -0.5
        table = min(26e3 + 170 * halos.count, 90e3 + 52 * halos.count)  # a short column is not compressed
        disk = table + profile * halos.count + 0.95 * halos.members
        cost = Cost(
            1.3e-6 * task.particles + 2e-5 * halos.count,
            10e6 + 102 * task.particles,
            disk,
            serial_seconds=5e-6 * halos.largest,  # one thread divides a whole group
            exchanges=80,
            batch_bytes=6e3 * min(halos.count, 8192),
            file_bytes=disk,
            snapshot_bytes=SNAPSHOT_BYTES * task.particles,
        )
        settings = HaloSettings.parse({"finder": task.settings["finder"], "launcher": task.options.get("launcher")})
        return cost if settings.finder == "builtin" else _with_rockstar(cost, task.particles, settings.own_processes)

    def warnings(self, task: Task) -> Iterator[str]:
        if halos_of(task).count < 1:
            yield "the particles are too heavy, or the time too early, for any halo to be expected"

    def check_programs(self, tasks: list[Task]) -> None:
        for settings in {(("finder", task.settings["finder"]), *task.options.items()) for task in tasks}:
            HaloSettings.parse(dict(settings)).located()

    def can_run_in_memory(self, task: Task) -> bool:
        return bool(task.settings["finder"] == "builtin")


def _with_rockstar(cost: Cost, particles: int, processes: int | None) -> Cost:
    """Add ROCKSTAR's time, memory and files. A small fixed number of its processes all run on one node."""
    seconds, memory, copy = _ROCKSTAR_SECONDS * particles, _ROCKSTAR_BYTES * particles, SNAPSHOT_BYTES * particles
    cost = cost._replace(file_bytes=cost.file_bytes + 2 * copy)
    if processes is None:
        cost = cost._replace(core_seconds=cost.core_seconds + seconds)
    else:
        cost = cost._replace(serial_seconds=cost.serial_seconds + seconds / processes)
    if processes and processes <= _ON_ONE_NODE:
        return cost._replace(node_bytes=memory)
    return cost._replace(data_bytes=max(cost.data_bytes, copy + memory))  # our own arrays come after it has ended


def catalogue_of(
    comm: Any, particles: "Particles", found: "Found", epoch: "Epoch", settings: HaloSettings, linear: Array | None
) -> StreamedResult:
    """Turn what a finder gives into the catalogue. `linear` is the snapshot's linear spectrum."""
    from ginkaku.halos.assembly import Assembly
    from ginkaku.halos.masses import profile_radii

    assembly, radii = Assembly(comm, found, particles.ids), profile_radii(settings.profile_radius, epoch.box)
    once, rows = slice(None if comm.rank == 0 else 0), len(assembly.structures)
    arrays = {"radii": radii[once], "member_ids": assembly.members} | (
        {} if linear is None else {"linear": linear[once]}
    )
    shapes: dict[str, Any] = {name: (column.dtype, (rows,)) for name, column in _CATALOGUE.by_name.items()}
    shapes["profiles"] = np.uint32, (rows, len(radii))
    shapes |= {name: (values.dtype, values.shape) for name, values in arrays.items()}

    def fill(append: Callable[[str, Array], None]) -> None:
        raw = assembly.measure_profiles(particles.positions, radii, epoch, partial(append, "profiles"))
        definition = MassDefinition(correction=settings.correction, satellites=settings.satellites)
        table = assembly.table(raw, epoch, definition, radii[-1])
        for name, values in (table | arrays).items():
            append(name, values)
        kinds = table["host_id"] < 0, table["host_id"] >= 0, np.isnan(table["M200m"])
        hosts, subhalos, beyond = comm.allreduce(np.array([chosen.sum() for chosen in kinds]))
        log.info("found %d haloes and %d subhaloes", hosts, subhalos)
        if beyond:
            log.warning(
                "warning: M200m is NaN for %d haloes that reach past %g Mpc/h: raise profile_radius", beyond, radii[-1]
            )

    return StreamedResult(shapes, fill, found.notes | {"epoch": asdict(epoch)})
