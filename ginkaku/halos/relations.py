"""Means over haloes in bins of mass, which all runs share."""

from collections.abc import Mapping

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute.comm import Comm
from ginkaku.compute.sums import ExactSums
from ginkaku.halos.epoch import Epoch
from ginkaku.halos.mass_function import mass_bins
from ginkaku.trust.halos import least_mass
from ginkaku.trust.rows import by_mass
from ginkaku.trust.simulated import Simulated

_AVERAGED = ("concentration", "spin", "v_rms", "x_off", "T_over_U")


class MassBins:
    """The bins of the mass function or wider ones, and this rank's haloes in them."""

    def __init__(self, comm: Comm, masses: Array, epoch: Epoch, per_decade: int | None = None) -> None:
        self._comm, self.edges = comm, mass_bins(epoch, 0)
        if per_decade:
            low, high = np.ceil(per_decade * np.log10(self.edges[[0, -1]]) - 1e-9)
            self.edges = 10 ** (np.arange(low, max(high, low + 1) + 1) / per_decade)
        self._bins = np.searchsorted(self.edges, masses, side="right")

    def columns(self) -> dict[str, Array]:
        low, high = self.edges[:-1], self.edges[1:]
        return {"M_lo": low, "M_hi": high, "M": np.sqrt(low * high)}

    def means(self, values: Array) -> tuple[Array, Array, Array]:
        """In each bin: how many of the values of all ranks are finite, their mean and their standard deviation."""
        sums, finite = ExactSums(len(self.edges) + 1, 3), np.isfinite(values)
        sums.add(self._bins[finite], values[finite, None].astype(np.float64) ** np.arange(3))
        count, first, second = sums.total(self._comm)[1:-1].T
        mean = first / np.where(count > 0, count, np.nan)
        variance = np.maximum(second - count * mean**2, 0) / np.where(count > 1, count - 1, np.nan)
        return count.astype(np.int64), mean, np.sqrt(variance)


def scaling_relations(comm: Comm, halos: Mapping[str, Array], epoch: Epoch, run: Simulated) -> dict[str, Array]:
    """The geometric means of the properties of haloes that have no host, and their scatter in dex."""
    hosts = halos["host_id"] < 0
    bins = MassBins(comm, halos["M_vir"][hosts], epoch)
    columns = bins.columns() | {"halos": bins.means(halos["M_vir"][hosts] * 0)[0]}
    for name in _AVERAGED:
        values = halos[name][hosts]
        _, mean, scatter = bins.means(np.log10(np.where(values > 0, values, np.nan)))
        columns |= {name: 10**mean, f"{name}_scatter": scatter}
    verdict = by_mass(run, {"M_lo": bins.edges[:-1], "M_hi": bins.edges[1:]}, "properties")
    verdict["resolved"] = bins.edges[:-1] >= least_mass(run, "properties")
    return columns | verdict
