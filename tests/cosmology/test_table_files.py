import shutil

import h5py
import numpy as np
import pytest

from ginkaku.base.errors import GinkakuError
from ginkaku.cosmology.tables import read_tables
from ginkaku.files.hdf5 import Provenance


def test_a_look_up_outside_the_tables_is_an_error(eds_tables):
    tables, _ = read_tables(eds_tables)
    for k, a, message in [
        (51, 1, "k = 51 h/Mpc"),
        (9e-5, 1, "k = 9e-05"),
        (1, 1.01, "a = 1.01"),
        (1, 0.002, "z = 499"),
    ]:
        for surface in (tables.boost, tables.growth_rate, tables.power_cb, tables.power_total):
            with pytest.raises(GinkakuError, match=message):
                surface(np.array([k]), a)
    with pytest.raises(GinkakuError, match="outside the tables"):
        tables.expansion.drift(0, 0.1)


def test_edited_tables_get_another_digest(eds_tables, tmp_path):
    path, made = tmp_path / "tables.hdf5", Provenance(kind="tables", settings={})
    read_tables(eds_tables)[0].write(path, made)
    assert read_tables(path)[1] == made.digest
    with h5py.File(path, "r+") as file:
        file["B"][3, 3] = 1.5
    assert read_tables(path)[1] != made.digest


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("B", None, "lacks B"),
        ("B", np.transpose, r"B has shape \(200, 120\)"),
        ("M_cb", np.negative, "M_cb must be positive"),
        ("f", lambda f: f * np.nan, "f must be finite"),
        ("k", np.flip, "rising order"),
        ("E", lambda E: 70 * E, "must be 1 at a = 1"),
    ],
)
def test_bad_tables_are_refused(eds_tables, tmp_path, name, change, message):
    path = shutil.copy(eds_tables, tmp_path / "tables.hdf5")
    with h5py.File(path, "r+") as file:
        values = file.pop(name)[()]
        if change:
            file[name] = change(values)
    with pytest.raises(GinkakuError, match=message):
        read_tables(path)
