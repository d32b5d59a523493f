"""Names for arrays in annotations. Shapes and units are given where an array is defined."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Curve = dict[str, Any]  # columns, of which those that are the same in all rows may be single values
