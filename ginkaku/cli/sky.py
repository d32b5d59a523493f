"""The command that writes a light cone's maps for other programs."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ginkaku.base.errors import GinkakuError
from ginkaku.cli.outputs import out_option


def export_maps(
    product: Annotated[Path, Argument(metavar="PRODUCT", help="A `shells` or a `lensing_maps` product.")],
    out: Annotated[Path, out_option("Folder for a file of each shell, or of each set of sources.", "DIR")],
    observer: Annotated[int, Option(min=0, help="If there are several.")] = 0,
) -> None:
    """Write maps of the sky as HEALPix FITS files, for healpy and other programs."""
    from ginkaku.files.products import StoredProduct, decoded
    from ginkaku.sky.fits import write_healpix
    from ginkaku.sky.stored import StoredCone

    stored = StoredProduct(product)
    if stored.provenance.kind not in ("shells", "lensing_maps"):
        raise GinkakuError(f"{product} is of kind '{stored.provenance.kind}', and has no maps of the sky")
    table = decoded(stored.read(stored.columns))
    rows = [dict(zip(table, values, strict=True)) for values in zip(*table.values(), strict=True)]
    if observer not in table["observer"]:
        raise GinkakuError(f"there is no observer {observer}: {product} has 0 to {table['observer'].max()}")
    cone = StoredCone(product) if stored.provenance.kind == "shells" else None
    for row in (row for row in rows if row["observer"] == observer):
        if cone:
            name, maps = f"shell_{row['shell']:03d}", {"COUNTS": cone.counts(observer, row["shell"]).astype("i4")}
            cards = {key.upper(): float(row[key]) for key in ("chi_lo", "chi_hi", "z_lo", "z_hi", "expected")}
        else:
            name, cards = f"lensing_{row['source']}", {"Z_SOURCE": float(row["z_source"])}
            maps = {
                part.upper(): stored.array(f"{part}.{observer}.{row['source']}")
                for part in ("kappa", "gamma1", "gamma2")
            }
        write_healpix(out / f"{name}.fits", maps, cards | {"DIGEST": stored.provenance.digest})
        print(f"wrote {out / name}.fits")
