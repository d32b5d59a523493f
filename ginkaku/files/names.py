"""File names that the stages and the campaign's plan must agree on."""

INITIAL = "initial.hdf5"
MANIFEST = "campaign.json"
RECORD = "record.json"


def snapshot_name(index: int) -> str:
    return f"snap_{index:03d}.hdf5"
