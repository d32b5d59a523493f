"""The estimators of our products, for arrays of your own in a periodic box.

Positions are rows of x, y and z, in the same unit as `box`. Any that lie outside the box are wrapped into it. The units
that a result states take that unit for comoving Mpc/h. The functions share these arguments:

- `weights`: one for each point. Only their ratios matter, and their sum must be above zero.
- `other`, `other_weights`: a second set of points, for a cross spectrum or a cross correlation.
- `axis`: the line of sight, 0, 1 or 2. The points must be in redshift space already: see `Snapshot.hubble`.
- `comm`: an mpi4py communicator, whose ranks each give any share of the points. All get the same table.
- `threads`: how many to use on each rank. By default, those of the job in an analysis, and elsewhere all cores.

The tables have no `trusted` column, since nothing is known of where the points came from.
"""

from ginkaku.estimators.pairs import correlation, correlation_multipoles, delta_sigma, wp
from ginkaku.estimators.spectra import bispectrum, density, multipoles, power

__all__ = ["bispectrum", "correlation", "correlation_multipoles", "delta_sigma", "density", "multipoles", "power", "wp"]
