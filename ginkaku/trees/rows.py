"""The records that trees are built from."""

import numpy as np

from ginkaku.trees.settings import MERGER_RATIOS, TreeSettings

TRACERS = 32  # the particles by which a halo is followed
SIZES = ("M200m", "M200c", "M_vir", "R_vir", "vmax", "r_vmax", "v_rms")

HALO = np.dtype(
    [
        ("id", np.int64),  # in the order in which the rows were made
        ("host_id", np.int64),
        ("progenitor_id", np.int64),  # of the main progenitor, or -1
        ("branch_id", np.int64),  # the id of the first halo of its main branch
        ("output", np.int16),
        ("phantom", np.bool_),  # it was not found, but interpolated across a gap
        ("position", np.uint32, 3),  # fixed-point
        ("velocity", np.float32, 3),
        ("J", np.float32, 3),
        *((name, np.float32) for name in SIZES),
    ]
)

MERGER = np.dtype([("id", np.int64), ("descendant_id", np.int64)])  # the last halo of a branch, and where it went

ORPHAN = np.dtype(
    [
        ("halo_id", np.int64),  # the last halo of its branch
        ("particle_id", np.int64),
        ("host_id", np.int64),
        ("output", np.int16),
        ("position", np.uint32, 3),
        ("velocity", np.float32, 3),
    ]
)


def branch_type(settings: TreeSettings, outputs: int) -> np.dtype[np.void]:
    """Return the record of a main branch that may still go on."""
    return np.dtype(
        [
            ("last", HALO),  # its latest row
            ("tracers", np.int64, TRACERS),  # of its latest halo that was found
            ("found", np.int16),  # the output of that halo
            (
                "holders",
                np.int64,
                settings.longest_gap + 1,
            ),  # the halo that had its tracers at each output since, or -1
            ("has_merged", np.bool_),  # for now: its halo may still be found again
            ("masses", np.float32, outputs),  # M_vir at each output, and 0 before it was first found
            ("is_alone", np.bool_, outputs),  # whether it existed at each, and was in no other halo
            ("mergers", np.uint8, (outputs, len(MERGER_RATIOS))),  # into it, since the output before
            ("vmax_peak", np.float32),
            ("first_infall", np.int16),  # the first output at which it was inside another halo, or -1
            ("last_infall", np.int16),
        ]
    )
