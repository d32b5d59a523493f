"""The linear field that a snapshot grew from."""

import math

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.clustering.correlations import LinearField
from ginkaku.clustering.fftlog import continued
from ginkaku.files.snapshot_headers import SnapshotFile
from ginkaku.initial.field import gaussian_field, linear_field
from ginkaku.initial.settings import InitialSettings
from ginkaku.pipeline.history import lineage
from ginkaku.pipeline.linear_theory import LinearTheory
from ginkaku.spatial.fft import SlabFFT


def linear_field_of(snapshot: SnapshotFile, theory: LinearTheory | None) -> LinearField | str:
    """Return the Gaussian part of the linear field that a snapshot grew from, or the reason why it is not known."""
    made = snapshot.provenance
    if made is None:
        return "the snapshot is from another code, so its linear field is not known"
    began = lineage(made)
    if theory is None or "initial" not in began:
        return "the snapshot was not evolved from GINKAKU's initial conditions with their tables"
    if "own" in began["initial"]:
        return "the run began from a file of your own, whose linear field the results do not keep"
    initial, power = InitialSettings.parse(began["initial"]), continued(*theory.linear.T[:2])
    k_limit = 2 * math.pi / initial.size * (initial.highest_mode + 0.5)
    return LinearField(power, lambda fft: gaussian_field(fft, power, initial), k_limit, initial.f_NL)


def whole_linear_field(snapshot: SnapshotFile, theory: LinearTheory | None, fft: SlabFFT) -> Array:
    """Return the modes of the linear field at a snapshot's time, with the part that f_NL adds."""
    gaussian = linear_field_of(snapshot, theory)
    if isinstance(gaussian, str):
        raise GinkakuError(f"there is no linear field: {gaussian}")
    if not gaussian.f_NL:
        return gaussian.field(fft)
    if theory is None or theory.primordial is None:
        raise GinkakuError("there is no linear field: the run has f_NL, but these tables have none")
    primordial, initial = continued(theory.linear[:, 0], theory.primordial), lineage(snapshot.provenance)["initial"]
    return linear_field(fft, gaussian.power, primordial, InitialSettings.parse(initial))
