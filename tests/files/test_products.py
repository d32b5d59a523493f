"""Products in one file and in parts, and reading only some of either."""

import os
import shutil

import h5py
import numpy as np
import pandas as pd
import pytest

import ginkaku as package
from ginkaku import GinkakuError
from ginkaku.files import shared_products, tables
from ginkaku.files.atomic import atomic
from ginkaku.files.datasets import ARRAYS, COLUMNS, Layout
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.products import StoredProduct, write_product
from tests.support.ranks import on_ranks

ROWS = 150_000  # enough for several chunks in each part
RANDOM = np.random.default_rng(0)
TABLE = {
    "id": np.arange(ROWS),
    "mass": RANDOM.random(ROWS).astype(np.float32),
    "central": RANDOM.random(ROWS) < 0.5,
    "tensor": RANDOM.choice(np.array(["one", "another"], "S"), ROWS),
}
FRAME = pd.DataFrame(TABLE | {"tensor": TABLE["tensor"].astype(str).astype(object)})
SHELLS = RANDOM.integers(0, 9, (1000, 7)).astype(np.uint32)


def write(comm, path, largest=0, table=TABLE):
    """Unequal shares, of which rank 1's is empty."""
    edges = np.array([0, 1] if comm.size == 1 else [0, 0.6, 0.6, 1])
    datasets = {
        name: (group, values[slice(*(edges[comm.rank : comm.rank + 2] * len(values)).astype(int))])
        for group, some in ((COLUMNS, table), (ARRAYS, {"shells": SHELLS}))
        for name, values in some.items()
    }
    layouts = {name: Layout.like(group, values, "1") for name, (group, values) in datasets.items()}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shared_products, "LARGEST_SINGLE_FILE", largest)
        with shared_products.shared_product(comm, path, layouts, Provenance(kind="shapes", settings={})) as append:
            for piece in range(comm.size + 1):
                for name, (_, values) in datasets.items():
                    append(name, np.array_split(values, comm.size + 1)[piece])


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("products")
    on_ranks(3, write, folder / "parts.hdf5")
    on_ranks(3, write, folder / "single.hdf5", 10**9)
    return folder


@pytest.fixture
def head(written, tmp_path):
    return shutil.copytree(written, tmp_path / "moved") / "parts.hdf5"


@pytest.mark.parametrize(("name", "files", "version"), [("single.hdf5", 1, 3), ("parts.hdf5", 3, 3)])
def test_any_columns_and_rows_come_back(written, monkeypatch, name, files, version):
    path = written / name
    product = StoredProduct(path)
    product.verify()
    with h5py.File(path) as file:
        assert (len(product.files), file.attrs["format_version"]) == (files, version)
    pd.testing.assert_frame_equal(package.read(path), FRAME)
    np.testing.assert_array_equal(product.array("shells", slice(590, 610)), SHELLS[590:610])
    for rows in (slice(10), slice(89_990, 90_010), slice(-5, None), slice(7, 7), slice(ROWS - 1, 2 * ROWS)):
        found = package.read(path, ["mass", "id"], rows=rows)
        pd.testing.assert_frame_equal(found, FRAME[["mass", "id"]].iloc[rows], check_index_type=False)
    monkeypatch.setattr(tables, "_BATCH", 40_000)
    for where in (
        "central and tensor == 'one' and mass > 0.9",
        "id in [7, 90000]",
        "mass.between(0.1, 0.2)",
        "mass > 2",
    ):
        found = package.read(path, "id", rows=slice(5, None), where=where)
        pd.testing.assert_frame_equal(found, FRAME[5:].query(where)[["id"]], check_index_type=False)


def test_a_bad_selection_names_its_fault(written):
    for options, message in [
        ({"columns": ["mas"]}, "did you mean 'mass'"),
        ({"columns": "shells"}, "unknown column"),
        ({"rows": slice(0, 9, 2)}, "no step"),
        ({"rows": [1, 2]}, "should be a slice"),
        ({"where": "weight > 1"}, "The columns are id, mass"),
        ({"where": "mass +"}, "invalid syntax"),
        ({"where": "mass > mass.median()"}, "one row at a time"),
        ({"where": "id + 1 in id"}, "one row at a time"),
        ({"where": "mass * 2"}, "true or false for each row"),
    ]:
        with pytest.raises(GinkakuError, match=message):
            package.read(written / "parts.hdf5", **options)


def test_the_checksum_follows_the_data_and_not_the_ranks(comm, written, tmp_path):
    write(comm, tmp_path / "same.hdf5")
    write(comm, tmp_path / "swapped.hdf5", table=TABLE | {"id": np.r_[1, 0, 2:ROWS]})
    paths = written / "parts.hdf5", tmp_path / "same.hdf5", tmp_path / "swapped.hdf5"
    three, one, swapped = (StoredProduct(path).provenance.checksum for path in paths)
    assert three == one != swapped


def test_only_the_parts_that_are_asked_for_are_opened_and_any_fault_in_them_is_found(head):
    first, _, last = StoredProduct(head).files
    with h5py.File(last, "r+") as file:
        file["Columns/mass"][5] += 1
    assert len(package.read(head, "id")) == ROWS
    for call in (lambda: package.read(head), StoredProduct(head).verify):
        with pytest.raises(GinkakuError, match="does not match its checksum"):
            call()
    shutil.copy(first, last)
    with pytest.raises(GinkakuError, match="is not the part"):
        package.read(head, "id")
    assert len(package.Catalogue(head.parent).products) == 2
    last.unlink()
    assert len(package.read(head, rows=slice(90_000))) == 90_000
    with pytest.raises(GinkakuError, match=r"is missing\. It is a part of parts.hdf5"):
        package.read(head)
    with pytest.warns(UserWarning, match="is missing"):
        assert list(package.Catalogue(head.parent).products.path) == ["single.hdf5"]
    with h5py.File(head, "r+") as file:
        file["Parts/rows"][0, 0] -= 1
    with pytest.raises(GinkakuError, match="does not match its checksum"):
        StoredProduct(head)


def test_a_product_stays_whole_until_the_next_is_and_then_leaves_no_part(comm, head):
    with pytest.raises(ZeroDivisionError), pytest.MonkeyPatch.context() as patch:  # noqa: PT012
        patch.setattr(shared_products, "write_part_list", lambda *_: 1 / 0)
        write(comm, head, table={"id": np.arange(3)})
    pd.testing.assert_frame_equal(package.read(head), FRAME)
    write(comm, head)
    assert list(head.with_name("parts.hdf5.parts").iterdir()) == StoredProduct(head).files
    write(comm, head, largest=10**9)
    assert sorted(path.name for path in head.parent.iterdir()) == ["parts.hdf5", "single.hdf5"]


def test_publishing_clears_a_killed_writers_draft_without_listing_the_folder(tmp_path, monkeypatch):
    killed = atomic(tmp_path / "power.hdf5")
    killed.__enter__().write_text("half")
    listed, scandir = [], os.scandir
    monkeypatch.setattr(os, "scandir", lambda path: listed.append(path) or scandir(path))
    write_product(tmp_path / "power.hdf5", {"k": (np.ones(3), "1")}, Provenance(kind="power", settings={}))
    assert len(listed) == 1
    assert str(listed[0]) != str(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["power.hdf5"]
