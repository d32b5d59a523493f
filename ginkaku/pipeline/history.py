"""How a snapshot was simulated: its initial conditions, and the settings that decide what is trusted."""

from typing import Any

from ginkaku.dynamics.accuracy import DEFAULT_PRESET
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.snapshot_headers import SnapshotFile
from ginkaku.pipeline.linear_theory import LinearTheory
from ginkaku.trust.simulated import Simulated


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
