"""What follows from main branches: peaks, times of formation, infall and merging, and rates of growth."""

from collections.abc import Sequence

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.units import MPC_OVER_KM_S_IN_YEARS
from ginkaku.trees.settings import RECENT
from ginkaku.trees.spikes import without_spikes

_BATCH = 1024  # branches


def branch_properties(branches: Array, redshifts: Sequence[float], hubbles: Sequence[float]) -> dict[str, Array]:
    """Return the properties of branches at the last of some outputs, and their `masses` at all of them.

    `hubbles` has H at each output, in km/s per Mpc/h.
    """
    times, now, rows = -np.log1p(redshifts), len(redshifts) - 1, np.arange(len(branches))
    masses, is_alone, mergers = (branches[name][:, : now + 1] for name in ("masses", "is_alone", "mergers"))
    batches = np.array_split(rows, len(rows) // _BATCH + 1)
    masses = np.concatenate([without_spikes(masses[each], is_alone[each], redshifts) for each in batches], dtype=float)
    of_output, peak = np.append(redshifts, np.nan), masses.max(axis=1)  # the output -1 stands for never
    reached = (masses >= peak[:, None] / 2).argmax(axis=1)
    earlier = np.maximum(reached - 1, 0)
    below, above = masses[rows, earlier], masses[rows, reached]
    share = np.divide(peak / 2 - below, above - below, out=np.ones(len(peak)), where=(reached > 0) & (below > 0))
    found = (masses > 0).argmax(axis=1)
    columns = {
        "masses": masses.astype(np.float32),
        "tree_id": branches["last"]["id"].copy(),
        "M_vir": masses[:, now],
        "M_peak": peak,
        "vmax_peak": branches["vmax_peak"].astype(np.float64),
        "z_peak": of_output[masses.argmax(axis=1)],
        "z_half": np.expm1(-(times[earlier] + share * (times[reached] - times[earlier]))) + 0.0,
        "z_found": of_output[found],
        "z_first_infall": of_output[branches["first_infall"]],
        "z_infall": of_output[np.where(branches["last"]["host_id"] >= 0, branches["last_infall"], -1)],
        "z_major_merger": of_output[np.where(mergers[..., 0] > 0, np.arange(now + 1), found[:, None]).max(axis=1)],
    }
    # The share of each interval between outputs that is recent, and the time that it takes.
    start = max(times[now] - RECENT, times[0])
    recent, lengths = np.clip((times[1:] - start) / np.diff(times), 0, 1), np.diff(times)
    years = MPC_OVER_KM_S_IN_YEARS * recent @ (lengths / np.sqrt(np.multiply(hubbles[1:], hubbles[:-1]))) or np.nan
    span = np.expm1(-start) - redshifts[now] if now else np.nan
    rates = (mergers[:, 1:] * recent[:, None]).sum(axis=1) / span
    columns["accretion_rate"] = (np.diff(masses) * recent).sum(axis=1) / years
    return columns | {"major_merger_rate": rates[:, 0], "merger_rate": rates[:, 1]}


def fakhouri_growth(masses: Array, redshift: float, E: float, h: float) -> Array:
    """Return the mean growth in Msun/yr of haloes of some masses in Msun/h, by Fakhouri et al. (2010), equation 2."""
    return 46.1 * (masses / h / 1e12) ** 1.1 * (1 + 1.11 * redshift) * E


def fakhouri_mergers(masses: Array, redshift: float, h: float, least_ratio: float) -> Array:
    """Return the mergers above a mass ratio per halo and unit of redshift, by equation 1 of the same paper."""
    ratios = np.geomspace(least_ratio, 1, 200)
    integral = np.trapezoid(ratios**-1.995 * np.exp((ratios / 9.72e-3) ** 0.263), ratios)
    return 0.0104 * (masses / h / 1e12) ** 0.133 * (1 + redshift) ** 0.0993 * integral
