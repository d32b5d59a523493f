"""The stage that turns the power spectra of separate universes into growth-only responses."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.clustering.responses import responses
from ginkaku.cosmology.separate_universe import patch_tables
from ginkaku.cosmology.tables import read_tables
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.orders import Job
from ginkaku.files.products import read_product, write_product
from ginkaku.trust.rows import verdict

log = logging.getLogger(__name__)

_SMALL = (-0.1, -0.05, 0.0, 0.05, 0.1)  # contrasts that give the linear G_3 to 0.1%
_TOLERATED = (0.01, 0.03, 0.1)  # relative errors of G_1, G_2 and G_3
_TOLERANCE = 0.05  # of G_1 in the trusted shells
_REACH = {2: 0.5, 3: 0.25}  # of those shells, in which G_2 holds to 10% and G_3 to 30%
_NOISE = 1e-4  # in ln P on large scales, mostly since runs take a whole number of steps


def run(job: Job) -> None:
    spectra = [job.results / path for path in job.order.options["spectra"]]
    make_response(job.sources["tables"], spectra, job.out, job.settings, job.labels)


def make_response(
    tables_path: Path, spectra: Sequence[Path], out: Path, settings: dict[str, Any], labels: dict[str, Any]
) -> None:
    """`spectra` has a power product for each of the contrasts in `settings`."""
    (tables, _), contrasts = read_tables(tables_path), settings["delta_b"]
    measured, made = zip(*(read_product(path, "power") for path in spectra), strict=True)
    k, redshift = measured[0]["k"], made[0].labels["redshift"]

    def linear_power(delta_b: float) -> Array:
        patch = patch_tables(tables, delta_b, settings["delta_b_k"])
        return patch.power_cb(np.minimum(k, tables.k[-1]), patch.scale_factor(redshift))

    theory = {delta_b: linear_power(delta_b) for delta_b in {*_SMALL, *contrasts}}
    limits, fitted = (responses(some, np.array([theory[each] for each in some])) for some in (_SMALL, contrasts))
    bias = fitted[:, 0] / limits[:, 0] - 1
    noise = np.linalg.norm(responses(contrasts, np.exp(_NOISE * np.eye(len(contrasts)))), axis=1) / limits[:, 0]
    faults = []
    for errors, cause, advice in (
        (bias, "the polynomial", "use more values of delta_b, or closer ones"),
        (noise, "noise", "set the values of delta_b further apart"),
    ):
        for n in np.flatnonzero(abs(errors) > _TOLERATED):
            faults.append((n + 1, f"contrasts: {cause} puts G_{n + 1} off by {100 * errors[n]:.1f}%; {advice}"))
            log.warning("warning: %s", faults[-1][1])
    found = responses(contrasts, np.array([each["P_cb"] for each in measured]))
    columns = {"k": (k, "h/Mpc")} | {f"G_{n}": (values, "1") for n, values in enumerate(found, 1)}
    columns |= {f"G_{n}_linear": (values, "1") for n, values in enumerate(limits, 1)}
    # An error of P(k) changes with the contrast, and so reaches the response too.
    of_spectra = [(~each["trusted"], each["reason"].astype(str)) for each in measured]
    by_order = [
        verdict(len(k), _TOLERANCE, *((True, text) for n, text in faults if n == order), *of_spectra)
        for order in (1, 2, 3)
    ]
    columns |= {name: (values, "1") for name, values in ({"modes": measured[0]["modes"]} | by_order[0]).items()}
    for order in (2, 3):  # higher derivatives magnify the errors, so they hold on larger scales
        is_sound = by_order[order - 1]["trusted"] & np.isfinite(found[order - 1])
        columns[f"G_{order}_trusted"] = is_sound & (k <= _REACH[order] * k[by_order[0]["trusted"]].max(initial=0)), "1"
    provenance = Provenance(
        kind="response",
        settings=settings,
        inputs={f"power {index}": each.digest for index, each in enumerate(made)},
        labels=labels | {"redshift": redshift},
        notes={"fit_bias": bias[np.isfinite(bias)].tolist(), "noise": noise[np.isfinite(noise)].tolist()},
    )
    write_product(out, columns, provenance)
    log.info("wrote %s", out)
