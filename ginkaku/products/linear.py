"""Linear theory at one redshift."""

from typing import TYPE_CHECKING

import numpy as np

from ginkaku.base.settings import Settings
from ginkaku.pipeline.costs import Cost
from ginkaku.pipeline.product import Product, Scope
from ginkaku.pipeline.tables import POWER, TRUST, WAVENUMBER, Column, Curves, Result, Table, over
from ginkaku.pipeline.tasks import Task
from ginkaku.trust.matter import POWER_TOLERANCE
from ginkaku.trust.rows import verdict

if TYPE_CHECKING:
    from ginkaku.pipeline.inputs import Inputs

_POINTS_A_DECADE = 128
_MOST_BARYONS, _ACOUSTIC = 0.7, (0.015, 0.6)  # their share of cb, and the range of their waves in h/Mpc


class LinearSettings(Settings):
    redshift: float


class Linear(Product[LinearSettings]):
    """Tabulate the linear spectra, the growth rate and the boost."""

    name, scope, settings_class, needs = "linear", Scope.COSMOLOGY, LinearSettings, ("tables",)
    pattern, plot = "linear/{name}.hdf5", None
    tables = {
        "linear": Table(
            "a wavenumber",
            {
                "k": Column("the wavenumber", WAVENUMBER),
                "P_cb P_total": Column("the linear spectrum of cb, and of all matter", POWER),
                "f": Column("the growth rate of cb, d ln delta / d ln a"),
                "B": Column("the boost: the factor by which neutrinos, radiation and dark energy raise gravity"),
                **TRUST,
            },
            Curves("k", statistics=over("linear spectrum", "P_cb P_total") | over("none", "f B")),
        )
    }

    def measure(self, inputs: "Inputs", settings: LinearSettings) -> Result:
        tables = inputs.tables[0]
        first, last = np.log10(tables.k[[0, -1]]) * _POINTS_A_DECADE
        k = 10 ** (np.arange(np.ceil(first), np.floor(last) + 1) / _POINTS_A_DECADE)
        a = tables.scale_factor(settings.redshift)
        rows = {"k": k, "P_cb": tables.power_cb(k, a), "P_total": tables.power_total(k, a)}
        rows |= {"f": tables.growth_rate(k, a), "B": tables.boost(k, a)}
        # Near the zeros of a spectrum with very many baryons, the tables keep a floor.
        baryons = tables.parameters.get("omega_b", 0) / (tables.Omega_cb * tables.h**2)
        has_zeros = (baryons > _MOST_BARYONS) & (k > _ACOUSTIC[0]) & (k < _ACOUSTIC[1])
        reason = f"cosmology: baryons are over {_MOST_BARYONS:.0%} of cb"
        return Result(rows | verdict(len(k), POWER_TOLERANCE, (has_zeros, reason)))

    def cost(self, task: Task) -> Cost:
        return Cost(0, 0, 3.8e4)
