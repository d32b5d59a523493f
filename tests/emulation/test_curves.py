"""Which rows of a product an emulator learns from."""

import numpy as np
import pytest

from ginkaku.files.hdf5 import Provenance
from ginkaku.files.products import write_product
from ginkaku.stages.emulated_curves import CurveReader

SMALL_BOX, SHORT = "the box is too small", "too few haloes: a density of 0.001 needs 900, but there are only 400"
RUNS = [{"products": ["xi.hdf5"]}]


def reader_of(folder, method, **select):
    columns = {"pair": ["halo-halo"] * 2, "sample": ["dense", "sparse"], "r": [5.0] * 2, "xi_raw": [2.0, 3.0]}
    columns["not_cleaned"] = [SHORT, SMALL_BOX]
    if method > 1:
        columns |= {"trusted": [False, True], "raw_trusted": [False, True], "reason": [SHORT, ""]}
    provenance = Provenance(kind="correlation", settings={}, labels={"redshift": 1.5}, method=method)
    write_product(folder / "xi.hdf5", {name: (np.array(each), "1") for name, each in columns.items()}, provenance)
    settings = {"kind": "correlation", "column": "xi_raw", "select": select, "sample_noise": "keep"}
    return CurveReader(folder, settings, ["xi.hdf5"], is_paired=False)


@pytest.mark.filterwarnings("ignore:erratum")
@pytest.mark.parametrize(("method", "reason"), [(2, SHORT), (1, "by an earlier release's rule")])
def test_the_raw_correlation_of_a_sample_that_cannot_be_filled_is_not_learnt(tmp_path, method, reason):
    reader = reader_of(tmp_path, method)
    assert reader.points_of(RUNS) == [("halo-halo", "sparse", 5)]
    assert reader.reasons == {"dense": f"'dense' at z = 1.5, as {reason}"}


def test_any_product_can_be_asked_for_the_rows_that_it_does_not_trust(tmp_path):
    assert len(reader_of(tmp_path, 2, trusted=[True, False]).points_of(RUNS)) == 2
