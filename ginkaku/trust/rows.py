"""The columns `trusted`, `reason` and `tolerance` of each product that has curves.

A function takes the columns of one curve, of which those that are the same in all rows may be single values. A curve
may have a `reason` already, from its sample or its estimator. A row gets the first reason that applies to it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.initial.settings import SCALE_DEPENDENT_BIAS
from ginkaku.trust import halos, matter, volume
from ginkaku.trust.halos import FEWEST_IN_A_BIN, FEWEST_PAIRS, HALO_TOLERANCE
from ginkaku.trust.matter import CORRELATION_TOLERANCE, POWER_TOLERANCE
from ginkaku.trust.presets import RAPID
from ginkaku.trust.simulated import Simulated

Table = Mapping[str, Any]
Fault = tuple[Any, Any]  # the rows that have it, and its reason

_LINEAR_DOUBT = 0.2  # of the part of wp that linear theory adds, mostly from the sample's bias
_LONGEST_INTERVAL, _SHORTEST_HISTORY = 0.1, 0.5  # in ln a, of the outputs of trees
_BISPECTRUM_TOLERANCE, _OVER_POWER = 0.05, 5  # the second is a bispectrum's error over that of P(k)
_LINEAR_BIAS_K = 0.2  # h/Mpc
_SMALL_BOX = "volume: the box lacks too many long modes"
_FEW_PAIRS = f"counts: fewer than {FEWEST_PAIRS} pairs are expected"
_FEW_HALOS = f"counts: fewer than {FEWEST_IN_A_BIN} haloes are expected"


def verdict(size: int, tolerance: float, *faults: Fault, given: Any = "") -> dict[str, Array]:
    """Return the three columns. `given` has the reasons that rows have already."""
    reasons = np.broadcast_to(np.asarray(given, str), size)
    for rows, reason in faults:
        reasons = np.where((reasons == "") & rows, reason, reasons)
    return {"trusted": reasons == "", "reason": reasons, "tolerance": np.full(size, tolerance)}


def spectrum_limit(run: Simulated, is_sample: bool, *, in_redshift_space: bool) -> float:
    """Return the wavenumber up to which the spectrum of matter, or of a sample, has converged."""
    if not is_sample:
        return matter.highest_wavenumber(run, in_redshift_space=in_redshift_space)
    limit = halos.highest_wavenumber(run, in_redshift_space=in_redshift_space)
    return min(limit, matter.highest_wavenumber(run, HALO_TOLERANCE))


def spectrum(run: Simulated, table: Table, *, in_redshift_space: bool = False) -> dict[str, Array]:
    """Judge the shells of a spectrum by their lower edges. The table's `pair` says what it is of.

    In redshift space a shell is judged by its mean k. The range is short there, so one shell is much of it.
    """
    k, is_sample = table["k"], table.get("pair", "cb-cb") != "cb-cb"
    tolerance = HALO_TOLERANCE if is_sample else POWER_TOLERANCE
    limit = spectrum_limit(run, is_sample, in_redshift_space=in_redshift_space)
    bias, lower = volume.power_bias(run, k), k if in_redshift_space else table.get("k_lo", k)
    if "k_hi" in table:  # a wider shell than the usual ones must end where those do
        lower = np.maximum(lower, table["k_hi"] - 2 * np.pi / run.box)
    faults = [(lower > limit * (1 + 1e-9), _too_fine(run, "k", "up to", limit)), _small_box(run, bias, tolerance)]
    return verdict(len(k), tolerance, *faults, given=table.get("reason", "")) | {"volume_bias": bias}


def bispectrum(run: Simulated, table: Table) -> dict[str, Array]:
    """Judge bins of triangles by their longest side, which ends at `k_hi`."""
    k, in_redshift_space = table["k_hi"] - np.pi / run.box, table["space"] == "redshift"
    limit = min(
        matter.highest_wavenumber(run, _BISPECTRUM_TOLERANCE / _OVER_POWER),
        matter.highest_wavenumber(run, _BISPECTRUM_TOLERANCE, in_redshift_space=in_redshift_space),
    )
    if table["tracer"] != "cb":
        limit = min(limit, halos.highest_wavenumber(run, in_redshift_space=in_redshift_space))
    is_skewed = matter.second_order_error(run) > _BISPECTRUM_TOLERANCE / 2
    return verdict(
        len(k),
        _BISPECTRUM_TOLERANCE,
        (is_skewed, "lattice: initial conditions of first order lack a part of the skewness"),
        (k > limit * (1 + 1e-9), _too_fine(run, "k", "up to", limit)),
        _small_box(run, _OVER_POWER * volume.power_bias(run, table["k1"]), _BISPECTRUM_TOLERANCE),
        given=table["reason"],
    )


def propagator(run: Simulated, table: Table) -> dict[str, Array]:
    plain, k = spectrum(run, table), table["k"]
    lacking = np.maximum.accumulate(volume.propagator_bias(run, k)) > plain["tolerance"]
    return verdict(len(k), plain["tolerance"][0], (lacking, _SMALL_BOX), given=plain["reason"])


def clean_power(run: Simulated, table: Table) -> dict[str, Array]:
    """Judge the cleaned spectrum, and in `fft_trusted` the plain one."""
    plain = spectrum(run, table)
    fault = (bool(table["not_cleaned"]), f"not cleaned: {table['not_cleaned']}")
    cleaned = verdict(len(table["k"]), plain["tolerance"][0], fault, (True, plain["reason"]), given=table["reason"])
    return plain | cleaned | {"fft_trusted": table["fft_trusted"] & plain["trusted"]}


def correlation(run: Simulated, table: Table) -> dict[str, Array]:
    """Judge xi, or xi_raw where there is no cleaning. `raw_trusted` is always of xi_raw, which has the box's modes."""
    r, pair, is_cleaned = table["r"], table["pair"], not table["not_cleaned"]
    tolerance = CORRELATION_TOLERANCE if pair == "cb-cb" else HALO_TOLERANCE
    least = matter.least_separation(run) if pair == "cb-cb" else halos.least_separation(run, f"xi {pair}")
    bias = volume.power_bias(run, 1 / r)
    faults = [(table["r_lo"] < least, _too_fine(run, "r", "from", least)), _small_box(run, bias, tolerance)]
    if pair == "cb-cb":
        ripples = matter.shows_lattice(run, r, volume.linear_size(run, r))
        faults.append((ripples, "lattice: the particles have not moved far enough to hide it"))
    counted = table["method"] == "pairs"
    expected = _expected(table["pairs"][counted], (table["r_hi"] ** 3 - table["r_lo"] ** 3)[counted])
    faults.append((np.append(expected < FEWEST_PAIRS, np.zeros((~counted).sum(), bool)), _FEW_PAIRS))
    lacking = (volume.correlation_bias(run, r) > tolerance, _SMALL_BOX)
    raw = verdict(len(r), tolerance, *faults, lacking, given=table["reason"])
    own = verdict(len(r), tolerance, *faults, given=table["reason"]) if is_cleaned else raw
    return own | {"raw_trusted": raw["trusted"], "volume_bias": bias}


def correlation_multipoles(run: Simulated, table: Table) -> dict[str, Array]:
    s, least = table["s"], halos.least_separation(run, "redshift space")
    pairs = table["pairs"] / (3 if table["axis"] == "mean" else 1)
    return verdict(
        len(s),
        HALO_TOLERANCE,
        (table["s_lo"] < least, _too_fine(run, "s", "from", least)),
        (_expected(pairs, table["s_hi"] ** 3 - table["s_lo"] ** 3) < FEWEST_PAIRS, _FEW_PAIRS),
        (volume.correlation_bias(run, s) > HALO_TOLERANCE, _SMALL_BOX),
        given=table["reason"],
    )


def projected(run: Simulated, table: Table) -> dict[str, Array]:
    """Judge wp or Delta Sigma. The three axes see much the same pairs."""
    R, is_lensing = table["R"], table["pair"] == "halo-cb"
    least = halos.least_separation(run, f"projected {table['pair']}")
    bias = volume.lensing_bias(run, R) if is_lensing else volume.projected_bias(run, R, table["pi_max"])
    if not is_lensing and table["adds_missing"] and not run.initial.f_NL:  # with f_NL, their bias is not known
        bias = bias * _LINEAR_DOUBT
    expected = _expected(table["pairs"] / 3, table["R_hi"] ** 2 - table["R_lo"] ** 2)
    return verdict(
        len(R),
        HALO_TOLERANCE,
        (table["R_lo"] < least, _too_fine(run, "R", "from", least)),
        (expected < FEWEST_PAIRS, _FEW_PAIRS),
        (bias > HALO_TOLERANCE, _SMALL_BOX),
        _small_box(run, volume.missing_variance(run), HALO_TOLERANCE),
        given=table["reason"],
    )


def by_mass(run: Simulated, table: Table, purpose: str, least: float = 0.0) -> dict[str, Array]:
    """Judge bins of mass, for one of the purposes in `halos.PARTICLES` and from a further `least` mass on.

    The expected haloes decide, and not those that were found, so that the choice of rows biases no mean.
    """
    low, high, least = table["M_lo"], table["M_hi"], max(least, halos.least_mass(run, purpose))
    steps = np.geomspace(low, high, 6).T
    expected = np.array([halos.expected_halos(run, edges).sum() for edges in steps])
    faults = [(low < least, too_light(run, least)), (expected < FEWEST_IN_A_BIN, _FEW_HALOS)]
    if purpose == "mass function":
        bias = halos.abundance_bias(run, np.sqrt(low * high), volume.missing_variance(run))
        faults.append((bias > HALO_TOLERANCE, _SMALL_BOX))
    faults.append(_small_box(run, volume.missing_variance(run), HALO_TOLERANCE))
    return verdict(len(low), HALO_TOLERANCE, *faults, given=table.get("reason", ""))


def mass_history(run: Simulated, table: Table) -> dict[str, Array]:
    """Judge the mean history of one bin of mass. Progenitors that are too light to be found count as no mass."""
    now = by_mass(run, {key: np.array([table[key]]) for key in ("M_lo", "M_hi")}, "history")
    least, shares = halos.least_mass(run, "history"), table["mass_share"]
    faults = (~np.isfinite(shares), _FEW_HALOS), (table["M_lo"] * shares < least, too_light(run, least))
    return verdict(len(shares), HALO_TOLERANCE, *faults, given=now["reason"][0])


def merger_rates(run: Simulated, table: Table, times: Array) -> dict[str, Array]:
    """Judge mean rates by mass. `times` has ln a of the trees' outputs so far."""
    is_sparse = len(times) < 2 or times[-1] - times[-2] > _LONGEST_INTERVAL or times[-1] - times[0] < _SHORTEST_HISTORY
    reason = "resolution: the trees have too few outputs before this time" if is_sparse else ""
    return by_mass(run, {**table, "reason": reason}, "rates")


def halo_bias(run: Simulated, k_max: float, reasons: Array) -> dict[str, Array]:
    """Judge fits of the linear bias up to `k_max`, for samples or bins that may have reasons of their own."""
    limit = min(_LINEAR_BIAS_K, halos.highest_wavenumber(run, in_redshift_space=False))
    too_far = f"volume: the fit reaches k = {k_max:.3g} h/Mpc, and gives the linear bias only up to {limit:.3g}"
    faults = (
        (bool(run.initial.f_NL), f"model: {SCALE_DEPENDENT_BIAS}"),
        (k_max > limit, too_far),
        _small_box(run, volume.missing_variance(run), HALO_TOLERANCE),
    )
    return verdict(len(reasons), HALO_TOLERANCE, *faults, given=reasons)


def alignments(run: Simulated, table: Table) -> dict[str, Array]:
    """Judge all curves of shapes. An ellipsoid holds a share of its halo's particles, and each of those must do."""
    statistic, least = table["statistic"], halos.least_mass(run, "shape")
    inside = table["M_lo"] * np.where(statistic == "ellipticity", table["x"], 1)
    decades, places = np.unique(table["M_lo"], return_inverse=True)
    hosts = np.array([halos.expected_halos(run, np.geomspace(low, 10 * low, 11)).sum() for low in decades])[places]
    # A distribution has ten bins, and about one halo in twenty is a subhalo.
    shares = np.select([statistic == "ellipticity", statistic == "subhalo_alignment"], [1, 0.005], 0.1)
    is_pairs = statistic == "direction_correlation"
    nearest = halos.least_separation(run, "xi halo-halo")
    return verdict(
        len(inside),
        HALO_TOLERANCE,
        (inside < least, too_light(run, least)),
        (is_pairs & (table["x_lo"] < nearest), _too_fine(run, "r", "from", nearest)),
        (np.where(is_pairs, hosts, hosts * shares) < FEWEST_IN_A_BIN, _FEW_HALOS),
        (is_pairs & (table["count"] < FEWEST_PAIRS), _FEW_PAIRS),
        (is_pairs & (table["x_hi"] > run.box / 8), _SMALL_BOX),
        (~np.isfinite(table["value"]), _FEW_HALOS),
    )


def too_light(run: Simulated, least: float) -> str:
    """Return the reason for haloes below a mass."""
    if np.isinf(least):
        return f"preset: this does not hold with {run.grade.name}"
    return f"resolution: haloes need {least / run.particle_mass:.0f} particles, or {least:.2g} Msun/h{_with(run)}"


def _too_fine(run: Simulated, name: str, side: str, limit: float) -> str:
    if limit == 0 or np.isinf(limit):
        cause = "these initial conditions" if np.isfinite(run.grade.power) else run.grade.name
        return f"resolution: no {name} is known to converge with {cause}"
    return f"resolution: it has converged {side} {name} = {limit:.3g} {'h/Mpc' if name == 'k' else 'Mpc/h'}{_with(run)}"


def _with(run: Simulated) -> str:
    return "" if run.grade == RAPID else f" with {run.grade.name}"


def _small_box(run: Simulated, bias: Array | float, tolerance: float) -> Fault:
    return (bias > tolerance) & (not volume.hides_bias(run)), _SMALL_BOX


def _expected(counts: Array, sizes: Array) -> Array:
    """Estimate each bin's count from the sparser of its neighbours. Going by its own count would keep lucky bins."""
    if len(counts) < 2:
        return counts
    densities = np.pad(counts / sizes, 1, mode="reflect")
    return np.minimum(densities[:-2], densities[2:]) * sizes
