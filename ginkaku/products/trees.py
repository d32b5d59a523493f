"""Merger trees, and the main branches of each snapshot's haloes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ginkaku.pipeline.abundance import ExpectedHalos, halos_of
from ginkaku.pipeline.costs import Cost
from ginkaku.pipeline.product import Product, Scope, Setup
from ginkaku.pipeline.tables import LENGTH, MASS, SPEED, Column, Table
from ginkaku.pipeline.tasks import Task
from ginkaku.trees.settings import MERGER_RATIOS, RECENT, TreeSettings

if TYPE_CHECKING:
    from ginkaku.pipeline.observer import ObservedRun, Outs, RunObserver

_WHEN = {"output": Column("the number of its output, from 0", dtype=np.int16), "redshift": Column("of that output")}
HISTORY = {
    "M_peak": Column("the highest `M_vir` on the main branch", MASS),
    "vmax_peak": Column("the highest `vmax` on it", SPEED),
    "z_peak": Column("the redshift of `M_peak`"),
    "z_half": Column("the formation redshift, at which the branch first had half of `M_peak`; at most `z_found`"),
    "z_found": Column("the redshift at which the branch was first found"),
    "z_first_infall": Column("the redshift at which it was first inside another halo, or NaN"),
    "z_infall": Column("the redshift at which a subhalo last entered a host; NaN if it has no host"),
    "z_major_merger": Column(
        f"the redshift of the last merger with a mass ratio above {MERGER_RATIOS[0]}, or `z_found`"
    ),
    "accretion_rate": Column(f"the mean growth of `M_vir` over the last {RECENT} in ln a", "Msun/yr"),
    "major_merger_rate": Column("the major mergers in that time, for each unit of redshift"),
    "merger_rate": Column(f"the same of all mergers with a ratio above {MERGER_RATIOS[1]}"),
}


class MergerTrees(Product[TreeSettings]):
    """Find haloes at many outputs during the run, and link them into merger trees."""

    name, settings_class, scope, needs, follows_run = "trees", TreeSettings, Scope.LAST_SNAPSHOT, (), True
    key_names, plot = {"min_particles": "tree_min_particles"}, None  # the histories' figure shows them
    tables = {
        "trees": Table(
            "a halo or a subhalo at one output. A tree is one stretch of rows, and so is each of its branches",
            {
                "id": Column("its number among those of all outputs", dtype=int),
                **_WHEN,
                "x y z": Column("as in `halos`", LENGTH),
                "vx vy vz": Column("as in `halos`", SPEED, np.float32),
                "M200m M_vir": Column("the masses that were found, without their passing spikes", MASS, np.float32),
                "M200c": Column("the same at 200 times the critical density, at most `M200m`", MASS, np.float32),
                "M200m_found": Column("as in `halos` for a central, and a satellite's bound mass", MASS, np.float32),
                "M_vir_found": Column("as in `halos`", MASS, np.float32),
                "R_vir r_vmax": Column("as in `halos`", LENGTH, np.float32),
                "vmax v_rms": Column("as in `halos`", SPEED, np.float32),
                "Jx Jy Jz": Column("as in `halo_properties`", "(Msun/h) (Mpc/h) km/s", np.float32),
                "host_id": Column("the halo that it is inside, or -1", dtype=int),
                "descendant_id": Column("the halo at the next output that it becomes or joins, or -1", dtype=int),
                "progenitor_id": Column("its main progenitor at the output before, or -1", dtype=int),
                "branch_id": Column("the first halo of its main branch", dtype=int),
                "root_id": Column("its last descendant, which names its tree", dtype=int),
                "phantom": Column("whether it was not found, but interpolated across a gap", dtype=bool),
            },
            arrays={"rows": Column("the row of each `id`")},
        ),
        "orphans": Table(
            "the most bound particle of a halo that has merged, at a later output",
            {
                "halo_id": Column("the `id` that the halo last had in `trees`", dtype=int),
                "particle_id": Column("the particle's ID", dtype=int),
                **_WHEN,
                "x y z": Column("its position", LENGTH),
                "vx vy vz": Column("its peculiar velocity", SPEED, np.float32),
                "host_id": Column("the halo that has it as a member, or -1", dtype=int),
            },
        ),
    }

    def resolve(self, setup: Setup[TreeSettings]) -> TreeSettings:
        setup.settings.redshifts(setup.size / setup.count ** (1 / 3), setup.redshifts)
        return setup.settings

    def observer(self, run: "ObservedRun", settings: TreeSettings, outs: "Outs") -> "RunObserver":
        from ginkaku.pipeline.tree_building import TreeObserver

        return TreeObserver(run, self, MainBranches(), settings, outs)

    def method(self, settings: Mapping[str, Any]) -> str:
        return (
            f"Merger trees link haloes at {settings['outputs']} outputs by their most bound particles, and bridge gaps "
            f"of up to {settings['longest_gap']} outputs."
        )

    def cost(self, task: Task) -> Cost:
        """Estimate the time and the memory that the simulation takes besides its own."""
        count, outputs = task.run["particles"] ** 3, halos_by_output(task)
        rows, members = sum(each.count for each in outputs), sum(each.members for each in outputs)
        disk = 1e5 + 95 * rows
        return Cost(
            3.5e-8 * count * len(outputs) + 1.1e-6 * members + 1.5e-5 * rows,
            10 * count + 45 * outputs[-1].members + 2500 * outputs[-1].count,
            disk,
            serial_seconds=0.04 * len(outputs) + 2e-6 * outputs[-1].largest * members / max(outputs[-1].members, 1),
            exchanges=200 * len(outputs),
            file_bytes=3 * disk,
            passing_disk_bytes=disk,
        )


class MainBranches(Product[TreeSettings]):
    """Store the main branch of each halo that the trees have at a snapshot's time."""

    name, comes_with, settings_class, needs, follows_run = "main_branches", "trees", TreeSettings, (), True
    key_names, plot = MergerTrees.key_names, None
    tables = {
        "main_branches": Table(
            "a halo of the trees at this redshift",
            {"tree_id": Column("its `id` in `trees`", dtype=int), "M_vir": Column("as in `trees`", MASS), **HISTORY},
            arrays={
                "masses": Column("for each halo, `M_vir` at the `redshifts` in the notes, or 0", MASS),
                "tracers": Column("for each halo, the IDs of its most bound particles, and -1 if it has too few"),
            },
        )
    }

    def cost(self, task: Task) -> Cost:
        halos = halos_of(task).count
        return Cost(5e-6 * halos, 0, 4e4 + (130 + task.settings["outputs"]) * halos)


def halos_by_output(task: Task) -> list[ExpectedHalos]:
    """Estimate the haloes at each output of the trees that a task makes."""
    run = task.run
    redshifts = TreeSettings.parse(task.settings).redshifts(run["size"] / run["particles"], run["redshifts"])
    return [halos_of(replace(task, redshift=round(redshift, 1))) for redshift in redshifts]
