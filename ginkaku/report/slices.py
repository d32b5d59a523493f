"""The figure of slices through the last snapshots."""

from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from ginkaku.campaign.reading.catalogue import Catalogue
from ginkaku.files.products import Product

_MOST = 4


def plot_slices(catalogue: Catalogue, kind: str) -> Figure:
    """Of the first run of each cosmology and box, with the least delta_b."""
    checks = catalogue.products.query("kind == @kind").merge(catalogue.runs.filter(["run", "delta_b"]), on="run")
    checks = checks.assign(delta_b=checks.get("delta_b", 0.0)).fillna({"delta_b": 0.0})
    shown = checks.sort_values("delta_b", key=abs, kind="stable").drop_duplicates(["cosmology", "box"]).head(_MOST)
    figure = Figure(figsize=(1 + 3.3 * len(shown), 3.7), layout="constrained")
    for axes, (_, row) in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown.iterrows(), strict=True):
        path = catalogue.folder / row["path"]
        box, density = (
            Product(path).provenance.notes["box"],
            gaussian_filter(Product(path).array("slice"), 0.7, mode="wrap"),
        )
        image = axes.imshow(
            density.T.clip(0.1), origin="lower", extent=(0, box, 0, box), cmap="magma", norm=LogNorm(0.1, 30)
        )
        patch = f", delta_b {row['delta_b']:g}" if row["delta_b"] else ""
        axes.set(title=f"{row['cosmology']}, {row['box']}{patch}, z = {row['redshift']:g}", xlabel="x  [Mpc/h]")
    figure.colorbar(image, label="density over the mean", shrink=0.8)
    return figure
