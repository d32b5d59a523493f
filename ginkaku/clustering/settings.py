"""What determines a clustering product."""

from typing import Any

from ginkaku.spatial.sizes import good_size


def power_settings(count: int, mesh: int | None = None) -> dict[str, Any]:
    """By default the mesh is twice as fine as `count` particles."""
    return {"mesh": mesh or good_size(max(round(2 * count ** (1 / 3)), 8))}
