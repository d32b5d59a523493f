"""Pictures of HEALPix maps."""

import healpix
import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from ginkaku.base.arrays import Array

_HEIGHT = 360  # of the image, in points
_FINEST = 64  # the nside to which a finer map is averaged, so that its shot noise does not hide the structure


def draw_sky(axes: Axes, values: Array) -> AxesImage:
    """Draw a RING map in Mollweide's projection, with right ascension growing to the left from 0 in the middle."""
    nside = healpix.npix2nside(len(values))
    shown = min(nside, _FINEST * 2 if np.isnan(values).any() else _FINEST)
    nested = values[healpix.nest2ring(nside, np.arange(len(values)))].reshape(12 * shown**2, -1).mean(axis=1)
    y, x = np.meshgrid(np.linspace(-1, 1, _HEIGHT), np.linspace(-1, 1, 2 * _HEIGHT), indexing="ij")
    is_sky, angles = x**2 + y**2 < 1, np.arcsin(y)
    dec = np.degrees(np.arcsin(np.clip((2 * angles + np.sin(2 * angles)) / np.pi, -1, 1)))[is_sky]
    image = np.full(x.shape, np.nan)
    image[is_sky] = nested[
        healpix.ang2pix(shown, -180 * x[is_sky] / np.cos(angles[is_sky]), dec, nest=True, lonlat=True)
    ]
    low, high = np.nanpercentile(image, [0.5, 99.5]) if np.isfinite(image).any() else (0, 1)
    axes.set_axis_off()
    return axes.imshow(image, origin="lower", cmap="magma", vmin=low, vmax=high)
