"""The histories of a snapshot's haloes, and their means by mass."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ginkaku.base.arrays import Array, Curve
from ginkaku.base.errors import GinkakuError
from ginkaku.base.units import HUBBLE
from ginkaku.pipeline.abundance import halos_of
from ginkaku.pipeline.costs import Cost
from ginkaku.pipeline.product import Plot, Product
from ginkaku.pipeline.tables import MASS, MASS_BINS, TRUST, Column, Curves, Result, Table, over
from ginkaku.pipeline.tasks import Task
from ginkaku.products.trees import HISTORY
from ginkaku.trees.histories import fakhouri_growth, fakhouri_mergers
from ginkaku.trees.settings import MERGER_RATIOS, RECENT, TreeSettings
from ginkaku.trust import rows as trust
from ginkaku.trust.halos import MOST_TOO_EARLY, least_mass

if TYPE_CHECKING:
    from ginkaku.files.products import StoredProduct
    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs
    from ginkaku.report.canvas import Canvas

_RATES = ("accretion_rate", "major_merger_rate", "merger_rate")
_HALOS = {"halos": Column("the number of haloes that have no host", dtype=int)}
_MOST_DRAWN = 3  # bins of mass


class HaloHistories(Product[TreeSettings]):
    """Give each halo of a catalogue its history from the trees, and average the histories by mass."""

    name, comes_with, settings_class, needs = "halo_histories", "trees", TreeSettings, ("halos", "main_branches")
    plot = Plot("histories", "Halo histories")
    tables = {
        "halo_histories": Table(
            "a halo of the catalogue",
            {
                "id host_id": Column("as in `halos`", dtype=int),
                "tree_id": Column("its `id` in `trees`, or -1 if they lack it. Its history is then NaN", dtype=int),
                "M_vir": Column("as in `halos`", MASS),
                **HISTORY,
                "resolved": Column("whether `M_peak` has enough particles for a history", dtype=bool),
                "trusted": Column("whether it is resolved, and formed after the trees' first output", dtype=bool),
                "mergers_trusted": Column("whether it is heavy enough for its mergers to be found", dtype=bool),
            },
        ),
        "mass_histories": Table(
            "an output of the trees, for the haloes in half a decade of `M_vir`",
            {
                **MASS_BINS,
                "z_progenitor": Column("the output's redshift"),
                **_HALOS,
                "mass_share": Column("the mean of the main progenitor's `M_vir` over the halo's"),
                "scatter": Column("the standard deviation of that ratio between haloes"),
                **TRUST,
            },
            Curves("z_progenitor", ("M_lo",), statistics=over("none", "mass_share scatter")),
            option="means",
        ),
        "merger_rates": Table(
            "a quarter of a decade of `M_vir`",
            {
                **MASS_BINS,
                **_HALOS,
                "z_half": Column("the mean over those haloes"),
                **{name: Column("the mean over those haloes", HISTORY[name].unit) for name in _RATES},
                "accretion_fit": Column("`accretion_rate` by Fakhouri et al. (2010), if h is known", "Msun/yr"),
                "major_merger_fit": Column("`major_merger_rate` by the same paper"),
                **TRUST,
                "z_half_trusted": Column("whether the trees also begin early enough for `z_half`", dtype=bool),
            },
            Curves("M", statistics=over("none", " ".join([*_RATES, "z_half"])), flags={"z_half": "z_half_trusted"}),
            option="rates",
        ),
    }
    references = ("Fakhouri, O., Ma, C.-P. & Boylan-Kolchin, M. 2010, MNRAS 406, 2267",)

    def identity(self, settings: TreeSettings) -> dict[str, Any]:
        return {}  # the branches have the settings

    def measure(self, inputs: "SnapshotInputs", settings: TreeSettings) -> dict[str, Result]:
        from ginkaku.compute.messages import share_of, shared_errors

        comm, halos, branches = inputs.comm, inputs.halos, inputs.stored("main_branches")
        if branches.provenance.inputs["snapshot"] != halos.provenance.inputs["snapshot"]:
            raise GinkakuError(f"{branches.path} and {halos.path} are not of the same snapshot")
        with shared_errors(comm):
            rows = halos.read(["id", "host_id", "M_vir", "members"], share_of(comm, halos.rows))
        rows |= _matched(inputs, branches, rows["members"])
        is_resolved = rows["M_peak"] >= least_mass(inputs.simulated, "history")
        notes = branches.provenance.notes
        first = max(notes["redshifts"], default=0) * (1 - 1e-6)  # what happened earlier is dated to this output
        rows |= {"resolved": is_resolved, "trusted": is_resolved & (rows["z_half"] < first)}
        rows["mergers_trusted"] = rows["M_peak"] >= least_mass(inputs.simulated, "rates")
        is_counted = (rows["host_id"] < 0) & (rows["tree_id"] >= 0)
        hosts = {name: values[is_counted] for name, values in rows.items()}
        resolved = max(comm.allreduce(int(hosts["resolved"].sum())), 1)
        too_early = {
            name: comm.allreduce(int((hosts[name][hosts["resolved"]] >= first).sum())) / resolved
            for name in ("z_half", "z_found", "z_major_merger")
        }
        made_from = {"halos": halos.provenance.checksum}
        return {
            "halo_histories": Result(rows, made_from | {"too_early": too_early}, is_shared=True),
            "mass_histories": Result(_mass_histories(inputs, hosts, np.array(notes["redshifts"])), made_from),
            "merger_rates": Result(_merger_rates(inputs, hosts, notes, first), made_from),
        }

    def method(self, settings: Any) -> str:
        return "Rates of growth and merging are defined much as by Fakhouri, Ma & Boylan-Kolchin (2010)."

    def cost(self, task: Task) -> Cost:
        halos = halos_of(task)
        disk = 1e5 + 45 * halos.count
        memory = 30 * halos.members + 2500 * halos.count
        return Cost(1e-7 * halos.members + 2e-5 * halos.count, memory, disk, exchanges=60, file_bytes=5 * disk)

    def draw(self, canvas: "Canvas") -> None:
        shares, growth, mergers = canvas.panels(1, 3, (13.5, 4.4))[0]
        for series in canvas.series("mass_histories"):
            for low in series.rows.query("trusted")["M_lo"].unique()[::2][:_MOST_DRAWN]:
                curve = series.where(M_lo=low).mean("z_progenitor", "mass_share")
                series.draw(shares, curve, low * 10**0.25)
        for series in canvas.series("merger_rates"):
            for axes, column in ((growth, "accretion"), (mergers, "major_merger")):
                series.draw(axes, series.mean("M", f"{column}_rate"), marker=series.marker)
                if len(fit := series.mean("M", f"{column}_fit")):
                    axes.plot(fit["mean"], color=series.colour, linestyle=":", linewidth=1)
        lacking, by_mass = "too few resolved haloes", {"xlabel": "M_vir  [Msun/h]", "xscale": "log"}
        canvas.finish(shares, lacking, xlabel="z", ylabel="main progenitor's M_vir  [Msun/h]", yscale="log")
        canvas.finish(growth, lacking, ylabel="accretion rate  [Msun/yr]", yscale="log", **by_mass)
        canvas.finish(mergers, lacking, ylabel="major mergers for each unit of z", **by_mass)
        canvas.explain(
            f"Mean histories of haloes at z = {canvas.redshift:g} (dotted: Fakhouri et al. 2010)", markers=True
        )


def _matched(inputs: "SnapshotInputs", branches: "StoredProduct", members: Array) -> dict[str, Array]:
    """Return the branches' columns for this rank's stretch of the catalogue. They are matched by their particles."""
    from ginkaku.compute.messages import share_of, shared_errors
    from ginkaku.spatial.spread import place_at
    from ginkaku.trees.links import continuations, count_votes
    from ginkaku.trees.outputs import members_of

    comm = inputs.comm
    with shared_errors(comm):
        theirs = branches.read([*branches.columns, "masses", "tracers"], share_of(comm, branches.rows))
    ids, owners = members_of(comm, inputs.halos, members)
    votes = count_votes(comm, theirs.pop("tracers"), ids, share_of(comm, inputs.halos.rows).start + owners)
    known = {"id": theirs["tree_id"], "mass": theirs.pop("M_vir"), "is_lost": theirs["tree_id"] < 0}
    chosen, ours = continuations(comm, votes, known, len(members)), {}
    for name, values in theirs.items():
        ours[name] = np.full((len(members), *values.shape[1:]), -1 if name == "tree_id" else np.nan, values.dtype)
        place_at(comm, ours[name], chosen[chosen >= 0], values[chosen >= 0])
    return ours


def _mass_histories(inputs: "SnapshotInputs", hosts: dict[str, Array], redshifts: Array) -> list[Curve]:
    from ginkaku.halos.relations import MassBins

    bins = MassBins(inputs.comm, hosts["M_vir"], inputs.epoch, per_decade=2)
    shares = hosts["masses"][:, : len(redshifts)] / hosts["masses"][:, -1:]
    means, curves = np.array([bins.means(each) for each in shares.T]), []
    for number, edges in enumerate(zip(*bins.columns().values(), strict=True) if len(redshifts) else ()):
        counts, mean, scatter = means[::-1, :, number].T
        curve = dict(zip(bins.columns(), edges, strict=True)) | {"z_progenitor": redshifts[::-1]}
        curve |= {"halos": counts.astype(np.int64), "mass_share": mean, "scatter": scatter}
        curves.append(curve | trust.mass_history(inputs.simulated, curve))
    return curves


def _merger_rates(
    inputs: "SnapshotInputs", hosts: dict[str, Array], notes: dict[str, Any], first: float
) -> dict[str, Array]:
    from ginkaku.halos.relations import MassBins

    bins, run = MassBins(inputs.comm, hosts["M_vir"], inputs.epoch, per_decade=4), inputs.simulated
    rows = bins.columns() | {"halos": bins.means(hosts["M_vir"] * 0)[0]}
    rows |= {name: bins.means(hosts[name])[1] for name in ("z_half", *_RATES)}
    # The fits are taken half-way through the span of the rates.
    times, h, middle = -np.log1p(notes["redshifts"]), notes["h"] or np.nan, -np.log1p(run.redshift) - RECENT / 2
    E = np.interp(middle, times, [epoch["hubble"] for epoch in notes["epochs"]]) / HUBBLE if len(times) else np.nan
    rows["accretion_fit"] = fakhouri_growth(rows["M"], np.expm1(-middle), E, h)
    rows["major_merger_fit"] = fakhouri_mergers(rows["M"], np.expm1(-middle), h, MERGER_RATIOS[0])
    rows |= trust.merger_rates(run, rows, times)
    too_early = bins.means((hosts["z_half"] >= first).astype(float))[1]
    return rows | {"z_half_trusted": rows["trusted"] & (too_early <= MOST_TOO_EARLY)}
