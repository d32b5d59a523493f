"""HEALPix maps in FITS files, as healpy reads and writes them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import healpix
import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.version import code_version
from ginkaku.files.atomic import atomic
from ginkaku.files.versions import FORMAT_VERSION

_UNSEEN = -1.6375e30


def write_healpix(path: Path, maps: Mapping[str, Array], cards: Mapping[str, Any]) -> None:
    """Write full RING maps as the columns of one table. NaN becomes HEALPix's value for pixels that are not seen."""
    from astropy.io import fits
    from astropy.table import Table

    columns = {
        name: np.nan_to_num(values, nan=_UNSEEN) if values.dtype.kind == "f" else values
        for name, values in maps.items()
    }
    table, pixels = fits.table_to_hdu(Table(columns, copy=False)), len(next(iter(maps.values())))
    table.header.update(PIXTYPE="HEALPIX", ORDERING="RING", COORDSYS="C", NSIDE=healpix.npix2nside(pixels))
    table.header.update(FIRSTPIX=0, LASTPIX=pixels - 1, INDXSCHM="IMPLICIT", OBJECT="FULLSKY")
    table.header.update(ORIGIN="GINKAKU", CODEVER=code_version(), FORMATV=FORMAT_VERSION, **cards)
    with atomic(path) as draft, draft.open("wb") as file:
        fits.HDUList([fits.PrimaryHDU(), table]).writeto(file)


def read_healpix(path: Path) -> Array:
    """Read a map of completeness from the first column of a file, in RING order. Pixels that are not seen get 0."""
    from astropy.io import fits

    try:
        rows, header = fits.getdata(path, 1, header=True)
        values = np.array(rows.field(0), np.float32).ravel()
    except (OSError, IndexError, AttributeError, ValueError, TypeError) as error:
        raise GinkakuError(
            f"cannot read {path} as a HEALPix map: {getattr(error, 'strerror', None) or error}"
        ) from None
    nside, ordering = round((len(values) / 12) ** 0.5), str(header.get("ORDERING", "")).strip().upper()
    is_whole = len(values) == 12 * nside**2 and not nside & (nside - 1) and header.get("INDXSCHM") != "EXPLICIT"
    if not is_whole or ordering not in ("RING", "NESTED", "NEST"):
        raise GinkakuError(
            f"{path} should be a full-sky HEALPix map, with an nside that is a power of two and an ORDERING"
        )
    if str(header.get("COORDSYS", "C"))[:1] in ("G", "E") and header["COORDSYS"].upper() != "EQUATORIAL":
        raise GinkakuError(f"{path} has COORDSYS = {header['COORDSYS']}: rotate it to right ascension and declination")
    values[~(values > _UNSEEN / 2)] = 0
    if values.min() < 0 or values.max() > 1 + 1e-6:
        raise GinkakuError(
            f"{path} should hold a completeness from 0 to 1, but has {values.min():g} to {values.max():g}"
        )
    return values if ordering == "RING" else values[healpix.ring2nest(nside, np.arange(len(values)))]
