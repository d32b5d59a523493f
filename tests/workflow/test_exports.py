"""Results that leave the campaign: tables, subsets and the report."""

import json
import re

import astropy.cosmology.units as cu
import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits

import ginkaku
from ginkaku.base.units import for_astropy
from ginkaku.base.version import code_version
from ginkaku.campaign.kinds import PRODUCTS
from tests.support.folders import Folder

MINE = """
import pandas as pd


def named(snapshot):
    return pd.DataFrame({"x": [1, 2], "label": ["=1+1", "Lyβ"]})
"""
BINS = [0.1, 0.15, 0.3, 0.7, 1.3]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("exports"))
    (folder.path / "mine.py").write_text(MINE)
    keys = {"realizations": 2, "accuracy": "draft", "analyses": {"named": {"function": "mine.py:named"}}}
    folder.write(**keys, products=["power", "multipoles"], power={"bins": BINS}, multipoles={"bins": BINS})
    folder.run()
    return folder


def test_the_products_take_bins_and_give_what_the_estimators_do(folder):
    catalogue, one = folder.catalogue(), {"realization": 0, "redshift": 1}
    snapshot, stored = catalogue.snapshot(**one), catalogue.load("multipoles", pair="cb-cb", axis="z", **one)
    np.testing.assert_array_equal(
        catalogue.load("power", **one).P_cb, ginkaku.estimators.power(snapshot.positions, 32, edges=BINS).P
    )
    seen = snapshot.positions + [0, 0, 1] * snapshot.velocities * 2 / snapshot.hubble()
    np.testing.assert_allclose(stored.P2, ginkaku.estimators.multipoles(seen, 32, edges=BINS).P2, rtol=1e-4)
    assert stored.reason[0] == "counts: the box has no mode in this shell"
    assert snapshot.comoving_distance(3) == pytest.approx(2 * 2997.92458 * (1 - 4**-0.5))  # in Einstein-de Sitter


def test_astropy_reads_every_unit_rightly(folder):
    tables = [table for product in PRODUCTS.values() for table in product.tables.values()]
    with u.add_enabled_units(cu):
        for column in (each for table in tables for each in (*table.columns.values(), *table.arrays.values())):
            assert u.hour not in u.Unit(for_astropy(column.unit)).bases
        units = folder.catalogue().load("power").attrs["units"]
        assert (u.Unit(units["k"]), u.Unit(units["P_cb"])) == (cu.littleh / u.Mpc, (u.Mpc / cu.littleh) ** 3)


def read_back(path):
    """The table and its provenance, by other programs alone."""
    if path.suffix == ".parquet":
        return (table := pd.read_parquet(path)), table.attrs
    if path.suffix == ".csv":
        return pd.read_csv(path), json.loads(path.with_suffix(".csv.json").read_text())
    with fits.open(path, character_as_bytes=True) as file:
        return {name: np.array(file[1].data[name]) for name in file[1].columns.names}, json.loads(file[2].data[0][0])


@pytest.mark.parametrize("suffix", ["parquet", "csv", "fits"])
def test_a_table_carries_its_version_settings_and_warnings(folder, suffix):
    folder.ginkaku("export", "base", "multipoles", "--all-rows", "--select", "redshift=0", "--out", f"out.{suffix}")
    table, origin = read_back(folder.path / f"out.{suffix}")
    np.testing.assert_allclose(table["P0"], folder.catalogue().load("multipoles", redshift=0).P0, rtol=1e-14)
    assert (set(table["theta"]), origin["code_version"], origin["made_by"]) == ({0.9}, code_version(), [code_version()])
    assert origin["settings"]["multipoles"][0]["bins"] == BINS
    assert origin["settings"]["halos"][0]["linking_length"] == 0.28
    assert origin["units"]["k"] == "littleh / Mpc"
    assert any("multipoles of A s r1: the rows of the sample 'halos' are not" in each for each in origin["warnings"])
    folder.ginkaku("export", "base", "named", "--out", f"named.{suffix}")
    labels = {"parquet": ["=1+1", "Lyβ"], "csv": ["'=1+1", "Lyβ"], "fits": [b"=1+1", "Lyβ".encode()]}
    assert list(read_back(folder.path / f"named.{suffix}")[0]["label"][:2]) == labels[suffix]
    folder.ginkaku("export", "base", "runs", "--out", f"runs.{suffix}")
    assert list(read_back(folder.path / f"runs.{suffix}")[0]["realization"]) == [0, 1]


@pytest.mark.filterwarnings("error")
def test_a_subset_opens_as_a_catalogue(folder):
    selection = "--select", "realization=1", "--select", "redshift=0"
    folder.ginkaku("export", "base", "power,snapshot", *selection, "--out", "part")
    part, whole = ginkaku.Catalogue(folder.path / "part"), folder.catalogue()
    assert sorted(part.products.kind) == ["health", "linear", "power", "snapshot", "tables"]
    pd.testing.assert_frame_equal(part.load("power"), whole.load("power", realization=1, redshift=0))
    pd.testing.assert_frame_equal(part.runs, whole.runs[1:].reset_index(drop=True), check_like=True)
    assert len(part.snapshot().positions) == 16**3
    assert "only to a new folder" in folder.ginkaku("export", "base", "all", "--out", "part", check=False)
    assert "whole products" in folder.ginkaku("export", "base", "all", "--select", "k=1", "--out", "more", check=False)


def test_the_report_leads_with_figures_and_ends_with_the_methods(folder):
    folder.ginkaku("report")
    page = (folder.results / "report.html").read_text()
    headings = re.findall(r"<h2[^>]*>(.*?)</h2>", page)
    assert (headings[0], headings[-2:]) == ("Power spectra", ["Settings", "Methods"])
    assert "2 have 16³ particles in a box of 32 Mpc/h" in page
    assert all(words in page for words in ("ApJ 762, 109", "are not to be trusted", code_version()))
    assert "CLASS" not in page  # since these tables are the user's own
