"""`ginkaku.DataVector`."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError

SPARE_REALIZATIONS = 5  # beyond the number of points, for a precision matrix whose own variance is finite


class DataVector:
    """Statistics that are joined into one vector, with its covariance.

    `Catalogue.data_vector` makes one from a campaign. Make one yourself for a survey's measurements.

    Args:
        points: A table with a row for each value. It needs the columns `statistic`, which is a name of your choice,
            and `redshift`. A statistic with bins needs their edges `lo` and `hi`. Keys like `pair` name curves.
        values: The measurements.
        covariance: Their covariance matrix.
        realizations: From how many realizations that was estimated, or None if it is exact.

    Attributes:
        points: As given.
        values: As given. A campaign's are the means of its realizations.
        covariance: As given. A campaign's is that of one realization.
        realizations: As given.
        samples: The values of each of a campaign's realizations, as rows, or None.
    """

    def __init__(
        self, points: pd.DataFrame, values: ArrayLike, covariance: ArrayLike, realizations: int | None = None
    ) -> None:
        self.points, self.realizations = pd.DataFrame(points).reset_index(drop=True), realizations
        self.values, self.covariance = np.array(values, float), np.array(covariance, float)
        self.samples: Array | None = None
        if missing := sorted({"statistic", "redshift"} - set(self.points)):
            raise GinkakuError(f"the points of a data vector need the column {' and '.join(missing)}")
        size = len(self.points)
        if not size or self.values.shape != (size,) or self.covariance.shape != (size, size):
            raise GinkakuError(
                f"there are {size} points, but values of shape {self.values.shape} and a covariance of shape "
                f"{self.covariance.shape}"
            )
        if not (np.isfinite(self.values).all() and np.isfinite(self.covariance).all()):
            raise GinkakuError("the values and the covariance of a data vector must be finite: leave such points out")
        if realizations is not None:
            check_realizations(size, realizations)
        spread = np.sqrt(abs(self.covariance.diagonal())) + 1e-150
        correlation = self.covariance / spread / spread[:, None]
        if not np.allclose(correlation, correlation.T, atol=1e-4) or np.linalg.eigvalsh(correlation)[0] < 1e-10:
            raise GinkakuError(
                "the covariance is not symmetric and positive definite. Some points may never vary, or follow from "
                "others: leave those out"
            )

    def __repr__(self) -> str:
        return f"DataVector({len(self.points)} points of {', '.join(map(str, self.points['statistic'].unique()))})"

    @property
    def precision(self) -> Array:
        """The inverse of the covariance, times Hartlap's factor (n - p - 2) / (n - 1) for n realizations, p points."""
        count, size = self.realizations, len(self.points)
        return inverse(self.covariance) * (1 if count is None else (count - size - 2) / (count - 1))

    def with_values(self, values: ArrayLike) -> "DataVector":
        """Put other measurements in the place of its values.

        Args:
            values: One for each of its points.

        Returns:
            A `DataVector` with the same points and covariance.
        """
        return DataVector(self.points, values, self.covariance, self.realizations)


def check_realizations(points: int, realizations: int) -> None:
    if realizations < points + SPARE_REALIZATIONS:
        raise GinkakuError(
            f"the covariance of {points} points needs at least {points + SPARE_REALIZATIONS} realizations, and there "
            f"are {realizations}. Add some, or take fewer points with `range` or wider `bins`"
        )


def inverse(matrix: Array) -> Array:
    """Invert a positive matrix whose rows have very different sizes."""
    scales = np.outer(*[np.sqrt(matrix.diagonal())] * 2)
    return np.linalg.inv(matrix / scales) / scales
