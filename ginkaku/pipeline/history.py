"""How a snapshot was simulated: the linear field that it grew from, and the settings that decide what is trusted."""

import math
from typing import Any

from ginkaku.clustering.correlations import LinearField
from ginkaku.clustering.fftlog import continued
from ginkaku.dynamics.accuracy import DEFAULT_PRESET
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.snapshot_headers import SnapshotFile
from ginkaku.initial.field import linear_field
from ginkaku.initial.settings import InitialSettings
from ginkaku.pipeline.linear_theory import LinearTheory
from ginkaku.trust.simulated import Simulated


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


def simulated_of(snapshot: SnapshotFile, theory: LinearTheory | None) -> Simulated:
    header = snapshot.header
    return Simulated.from_history(
        history_of(snapshot.provenance),
        theory.linear if theory else None,
        box=header.box,
        spacing=header.box / header.count ** (1 / 3),
        particle_mass=header.particle_mass,
        redshift=header.nominal_redshift,
    )


def lineage(made: Provenance | None) -> dict[str, Any]:
    """Return the settings of our own initial conditions, from which their linear field can be made again."""
    if made is None:
        return {}
    if made.kind == "initial":
        return {"initial": made.settings, "z_start": made.notes["z_start"]}
    return {key: made.notes[key] for key in ("initial", "z_start") if key in made.notes}


def history_of(made: Provenance | None) -> dict[str, Any]:
    """Return what is known of how a snapshot was simulated, as `Simulated.from_history` takes it."""
    if made is None:
        return {}
    accuracy = made.settings.get("accuracy", DEFAULT_PRESET)  # initial conditions have felt no force yet
    known = {"accuracy": accuracy, "initial": lineage(made).get("initial"), "cosmology": made.notes.get("cosmology")}
    return {key: value for key, value in known.items() if value}
