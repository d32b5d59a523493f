"""Correcting a file's labels by its path in a results folder.

A file that a campaign has inherited stores the names that it was made under, so the names in its path take precedence.
"""

import re
from typing import Any

from ginkaku.base.errors import GinkakuError

_DIGEST = "[0-9a-f]{10}"
_OF_A_RUN = re.compile(
    r"(?P<stage>runs|initial)/(?P<cosmology>[^/]+)/(?P<box>[^/]+)/r(?P<realization>\d+)(?P<flipped>-flipped)?"
    rf"(-delta_b[^/]+)?-(?P<run>{_DIGEST})/(initial|\w+_(?P<index>\d{{3}})(-{_DIGEST})?)\.hdf5"
)


def labels_at(path: str, labels: dict[str, Any], *, is_patch: bool = False) -> dict[str, Any]:
    """Return a file's labels with the names from `path`, which is relative to the results folder.

    Labels that contradict the path in anything but names are refused as damaged.
    """
    if "cosmology" not in labels:
        return labels
    contrast = "-delta_b[^/]+" if is_patch else ""
    if found := re.fullmatch(rf"tables/([^/]+){contrast}-{_DIGEST}\.hdf5|linear/([^/]+)/z[^/]+-{_DIGEST}\.hdf5", path):
        return labels | {"cosmology": found[1] or found[2]}
    if not (found := _OF_A_RUN.fullmatch(path)):
        return labels
    expected: dict[str, Any] = {"realization": int(found["realization"]), "flipped": bool(found["flipped"])}
    redshifts = labels.get("parameters", {}).get("redshifts", [])
    if found["index"] and int(found["index"]) < len(redshifts):
        expected["redshift"] = redshifts[int(found["index"])]
    for key, value in expected.items():
        if labels.get(key) != value:
            raise GinkakuError(f"{path} is damaged or misplaced: it says {key} = {labels.get(key)}, and not {value}")
    names = ("cosmology", "box", "run") if found["stage"] == "runs" else ("cosmology", "box")
    return labels | {key: found[key] for key in names}
