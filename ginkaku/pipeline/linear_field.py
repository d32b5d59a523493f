"""The linear field that a snapshot grew from."""

import math

from ginkaku.clustering.correlations import LinearField
from ginkaku.clustering.fftlog import continued
from ginkaku.files.snapshot_headers import SnapshotFile
from ginkaku.initial.field import linear_field
from ginkaku.initial.settings import InitialSettings
from ginkaku.pipeline.history import lineage
from ginkaku.pipeline.linear_theory import LinearTheory


def linear_field_of(snapshot: SnapshotFile, theory: LinearTheory | None) -> LinearField | str:
    """Return the linear field that a snapshot grew from, or the reason why it is not known."""
    made = snapshot.provenance
    if made is None:
        return "the snapshot is from another code, so its linear field is not known"
    began = lineage(made)
    if theory is None or "initial" not in began:
        return "the snapshot was not evolved from GINKAKU's initial conditions with their tables"
    initial, power = InitialSettings.parse(began["initial"]), continued(*theory.linear.T[:2])
    k_limit = 2 * math.pi / initial.size * (initial.highest_mode + 0.5)
    return LinearField(power, lambda fft: linear_field(fft, power, initial), k_limit)
