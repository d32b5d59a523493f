"""What a program reads from the stored campaign of each release, which wrote readings.json with this too."""

import ginkaku


def readings(folder):
    catalogue = ginkaku.Catalogue(folder / "results" / "first")
    halos = catalogue.halos(box="dense", redshift=0)
    kinds = set(catalogue.products.kind) - {"tables", "initial", "snapshot"}
    tables = {kind: catalogue.load(kind) for kind in kinds} | {
        "runs": catalogue.runs,
        "ensemble": catalogue.ensemble("correlation", "xi_raw", pair="cb-cb"),
        "masses": halos.masses(400, satellites="dq1"),
        "profile": halos.profile(0),
    }
    return _sums(catalogue, halos, tables)


def second_readings(folder):
    catalogue = ginkaku.Catalogue(folder / "results" / "second")
    halos, kinds = (
        catalogue.halos(redshift=0),
        set(catalogue.products.kind) - {"tables", "initial", "snapshot", "emulator"},
    )
    tables = {kind: catalogue.load(kind) for kind in kinds} | {
        "runs": catalogue.runs,
        "predicted": catalogue.emulator("pk").predict(redshift=0.2, sigma8=0.77),
        "validation": catalogue.emulator("pk").validation,
        "masses": halos.masses("200c"),
    }
    return _sums(catalogue, halos, tables)


def _sums(catalogue, halos, tables):
    found = {"members": float(halos.members(0).sum()), "products": len(catalogue.products)}
    for name, table in tables.items():
        numbers = table.select_dtypes("number").astype(float)
        found |= {f"{name} {column}": float(values.abs().sum()) for column, values in numbers.items()}
    return found
