"""The errors that the accuracy settings add, from each preset's runs against those of `precise`."""

from math import inf
from typing import NamedTuple

from ginkaku.dynamics.accuracy import Accuracy


class Grade(NamedTuple):
    """Errors of spectra are relative, at half the Nyquist wavenumber, and grow as k^2."""

    name: str
    power: float
    redshift_space: float  # of P0 and P2, over P0
    separation: float  # in particle spacings, within which the density around haloes is off
    particles: float  # a factor on the particles that a halo needs
    has_interiors: bool = True  # whether the shapes and concentrations of haloes hold


RAPID = Grade("rapid", 0, 0, 0, 1)
PAPER = Grade("the paper's presets", 0.005, 0.01, 0.4, 1)
DRAFT = Grade("draft", 0.02, 0.16, 1.0, 3, has_interiors=False)
UNCHECKED = Grade("settings looser than draft's", inf, inf, inf, inf, has_interiors=False)


def grade_of(accuracy: Accuracy) -> Grade:
    """Return the best grade whose preset these settings match or tighten in every respect."""
    rapid, paper, draft = (Accuracy.parse(name) for name in ("rapid", "fiducial", "draft"))
    cut_off = accuracy.split_cells / accuracy.mesh_factor  # in particle spacings
    # With a short cut-off, the mesh's error on a lattice is small only at the presets' own values.
    has_tuned_mesh = all(
        getattr(accuracy, key) == getattr(rapid, key) for key in ("split", "split_cells", "mesh_factor")
    )
    if _has_steps_of(accuracy, rapid) and accuracy.softening <= paper.softening and (has_tuned_mesh or cut_off > 2.2):
        return RAPID
    has_short_steps = accuracy.eta_global * accuracy.max_step <= 0.05 and accuracy.eta_global * accuracy.eta_pm <= 0.2
    eta_tree = accuracy.eta_tree * accuracy.eta_global**2 * (6 if accuracy.timesteps == "individual" else 1)
    is_like_paper = has_short_steps and eta_tree <= 0.75 and accuracy.theta <= paper.theta
    if cut_off < 1.5 or accuracy.softening > draft.softening:
        return UNCHECKED
    if accuracy.softening <= paper.softening and (is_like_paper or _has_steps_of(accuracy, rapid)):
        return PAPER if is_like_paper else DRAFT
    return DRAFT if has_short_steps or _has_steps_of(accuracy, draft) else UNCHECKED


def _has_steps_of(accuracy: Accuracy, preset: Accuracy) -> bool:
    """Tell whether the steps and the opening angle are no larger than those of one of our presets."""
    scale, is_global = accuracy.eta_global, accuracy.timesteps == "global"
    return (
        accuracy.exact_growth
        and accuracy.theta <= preset.theta
        and scale * accuracy.max_step <= preset.max_step
        and scale * accuracy.eta_pm / accuracy.mesh_factor <= preset.eta_pm / preset.mesh_factor
        and scale**2 * accuracy.eta_tree <= preset.eta_tree
        and (is_global or 0 < scale * accuracy.eta_crowding <= preset.eta_crowding)
    )
