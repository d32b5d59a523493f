"""The linear field that a snapshot grew from, and what the rules of trust know of it."""

import math

from ginkaku.clustering.correlations import Theory
from ginkaku.clustering.fftlog import continued
from ginkaku.files.snapshot_headers import Snapshot
from ginkaku.initial.field import linear_field
from ginkaku.initial.settings import InitialSettings
from ginkaku.stages.carried import Carried
from ginkaku.stages.outputs import history_of, lineage
from ginkaku.trust.simulated import Simulated


def theory_of(snapshot: Snapshot, carried: Carried | None) -> Theory | str:
    """What is known of how a snapshot began, or why nothing is."""
    made = snapshot.provenance
    if made is None:
        return "the snapshot is from another code, so its linear field is not known"
    began = lineage(made)
    if carried is None or "initial" not in began:
        return "the snapshot was not evolved from GINKAKU's initial conditions with their tables"
    initial, power = InitialSettings.parse(began["initial"]), continued(*carried.linear.T[:2])
    k_limit = 2 * math.pi / initial.size * (initial.highest_mode + 0.5)
    return Theory(power, lambda fft: linear_field(fft, power, initial), k_limit)


def simulated_of(snapshot: Snapshot, carried: Carried | None) -> Simulated:
    header = snapshot.header
    return Simulated.from_history(
        history_of(snapshot.provenance),
        carried.linear if carried else None,
        box=header.box,
        spacing=header.box / header.count ** (1 / 3),
        particle_mass=header.particle_mass,
        redshift=header.nominal_redshift,
    )
