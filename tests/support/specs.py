"""Small specs to edit."""

import json

from tests.support.models import SHARED

SPEC = {
    "name": "trial",
    "cosmology_defaults": SHARED,
    "cosmologies": {"A": {"Omega_de": 0.6843, "M_nu": 0.06}, "B": {"h": 0.7, "w0": -0.9}},
    "boxes": {"small": {"size": 128, "particles": 64}, "large": {"size": 512, "particles": 64}},
    "realizations": 2,
    "redshifts": [1, 0],
}


def write_spec(folder, base=SPEC, **changes):
    """JSON is YAML. A change to None removes the key."""
    path = folder / "spec.yaml"
    path.write_text(json.dumps({key: value for key, value in (base | changes).items() if value is not None}, indent=1))
    return path
