"""The columns of the two-point products, with their types and units."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ginkaku.base.arrays import Array

Table = dict[str, Any]  # columns, of which those that are the same in all rows are single values

_TEXT, _COUNT, _FLAG = (str, "1"), (np.int64, "1"), (np.bool_, "1")
_NUMBER, _LENGTH, _WAVENUMBER, _POWER = ((float, unit) for unit in ("1", "Mpc/h", "h/Mpc", "(Mpc/h)^3"))
_KEYS = {"pair": _TEXT, "sample": _TEXT}
_VERDICT = {"trusted": _FLAG, "reason": _TEXT, "tolerance": _NUMBER}
_SOUNDNESS = {"density": (float, "(h/Mpc)^3"), **_VERDICT}
_STATE = {"not_cleaned": _TEXT, **_SOUNDNESS, "volume_bias": _NUMBER}
_SPECTRA = {
    **{"axis": _TEXT, "k": _WAVENUMBER, "P0": _POWER, "P2": _POWER, "P4": _POWER},
    **{"modes": _COUNT, "k_lo": _WAVENUMBER, "k_hi": _WAVENUMBER, "shot_noise": _POWER},
    **{"P0_raw": _POWER, "P2_raw": _POWER, "P4_raw": _POWER, "volume_bias": _NUMBER},
}
_SURFACE_DENSITY = (float, "h Msun/pc^2")

_COLUMNS: dict[str, dict[str, tuple[Any, str]]] = {
    "correlation": {
        **_KEYS,
        **dict.fromkeys(("r_lo", "r_hi", "r"), _LENGTH),
        **dict.fromkeys(("xi", "xi_raw"), _NUMBER),
        **{"method": _TEXT, "pairs": _COUNT},
        **dict.fromkeys(("xi_mesh", "xi_linear", "xi_linear_run", "xi_tree", "T1", "T2", "model_error"), _NUMBER),
        **{**_STATE, "raw_trusted": _FLAG},
    },
    "propagator": {
        **{"tracer": _TEXT, "k": _WAVENUMBER, "G": _NUMBER, "error": _NUMBER, "modes": _COUNT},
        **dict.fromkeys(("G_fit", "bias", "bias_error"), _NUMBER),
        **{"b": (float, "(Mpc/h)^4"), "c": _LENGTH, "d": _NUMBER, **_VERDICT},
    },
    "clean_power": {
        **_KEYS,
        **{"k": _WAVENUMBER, "P": _POWER, "P_fft": _POWER, "modes": _COUNT, "shot_noise": _POWER},
        **{**_STATE, "fft_trusted": _FLAG},
    },
    "multipoles": {**_KEYS, **_SPECTRA, **_SOUNDNESS},
    "alignment_power": {**_KEYS, "spectrum": _TEXT, **_SPECTRA, "responsivity": _NUMBER, **_SOUNDNESS},
    "correlation_multipoles": {
        **_KEYS,
        **{"axis": _TEXT, **dict.fromkeys(("s_lo", "s_hi", "s"), _LENGTH)},
        **{**dict.fromkeys(("xi0", "xi2", "xi4"), _NUMBER), "pairs": _COUNT},
        **_SOUNDNESS,
    },
    "projected": {
        **_KEYS,
        **{**dict.fromkeys(("R_lo", "R_hi", "R", "wp"), _LENGTH), "DeltaSigma": _SURFACE_DENSITY, "pairs": _COUNT},
        **dict.fromkeys(("wp_x", "wp_y", "wp_z"), _LENGTH),
        **dict.fromkeys(("DeltaSigma_x", "DeltaSigma_y", "DeltaSigma_z"), _SURFACE_DENSITY),
        **{"wp_added": _LENGTH, "pi_max": _LENGTH, **_SOUNDNESS},
    },
}


def columns_of(kind: str, tables: Sequence[Table]) -> dict[str, tuple[Array, str]]:
    """Stack tables, in which a column may be a single value. There may be none."""
    lengths = [max(map(np.size, table.values())) for table in tables]
    return {
        name: (
            np.concatenate(
                [
                    np.empty(0, dtype),
                    *(np.broadcast_to(table[name], length) for table, length in zip(tables, lengths, strict=True)),
                ]
            ),
            unit,
        )
        for name, (dtype, unit) in _COLUMNS[kind].items()
    }
