"""Designs, and the arrays that they are exported as."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import qmc

from ginkaku import GinkakuError
from ginkaku.campaign.planning.notices import warnings_of
from ginkaku.campaign.planning.plan import Plan
from ginkaku.campaign.spec.designs import Design
from tests.campaign.test_ensembles import catalogue_of
from tests.support.specs import write_spec

RANGES = {"omega_cdm": [0.1, 0.14], "h": [0.6, 0.8], "w0": [-1.2, -0.8]}


def shares(**design):
    table = pd.DataFrame(Design.parse({"ranges": RANGES} | design).cosmologies()).T
    return np.column_stack([(table[key] - low) / (high - low) for key, (low, high) in RANGES.items()])


@given(st.integers(1, 40), st.integers(1, 40), st.integers(0, 2**64 - 1), st.permutations(list(RANGES)))
def test_a_sobol_design_grows_without_changing(count, more, seed, order):
    larger = shares(count=count + more, seed=seed, ranges={key: RANGES[key] for key in order})
    np.testing.assert_array_equal(larger[:count], shares(count=count, seed=seed))


@pytest.mark.parametrize("method", ["sobol", "latin_hypercube"])
def test_points_fill_their_ranges_evenly(method):
    points = shares(method=method, count=64)
    np.testing.assert_array_equal(np.sort((64 * points).astype(int), axis=0).T, [np.arange(64)] * 3)
    assert (
        qmc.discrepancy(points)
        < np.mean([qmc.discrepancy(np.random.default_rng(i).random((64, 3))) for i in range(9)]) / 2
    )
    assert not np.isin(points, shares(method=method, count=64, seed=2)).any()


def test_a_designs_points_never_change():
    """If they did, an upgrade would repeat users' simulations."""
    found = [
        Design.parse({"method": m, "count": 3, "ranges": RANGES}).cosmologies()["design-0002"]["h"]
        for m in ("sobol", "latin_hypercube")
    ]
    assert found == [0.6345624608, 0.6104810146]


def test_a_design_joins_the_cosmologies_and_a_grid_can_name_it(tmp_path):
    grids = [{"cosmologies": ["design"], "boxes": "small", "realizations": 1}, {"cosmologies": "A", "boxes": "small"}]
    few, many = (Plan(write_spec(tmp_path, design={"count": count, "ranges": RANGES}, grids=grids)) for count in (2, 3))
    assert [run["cosmology"] for run in few.runs()] == ["design-0000", "design-0001", "A", "A"]
    assert few.by_run.keys() < many.by_run.keys()
    for ranges, message in [
        ({"omega_cmd": [0.1, 0.2]}, "did you mean 'omega_cdm'"),
        ({"h": [0.8, 0.6]}, "0.8 is not below"),
        ({"h": [0.1, 0.15]}, "design-0000.h"),
    ]:
        with pytest.raises(GinkakuError, match=message):
            Plan(write_spec(tmp_path, cosmologies=None, design={"count": 2, "ranges": ranges}))


def test_arrays_line_up_with_their_parameters(tmp_path):
    catalogue = catalogue_of(tmp_path)
    arrays = catalogue.arrays("power", "P_cb", flipped=False)
    assert arrays["values"].shape == (6, 4)
    w0 = arrays["parameters"][:, list(arrays["parameter_names"]).index("w0")]
    for row, (name, realization) in enumerate(zip(arrays["cosmology"], arrays["realization"], strict=True)):
        assert w0[row] == {"A": -1, "B": -0.9}[name]
        np.testing.assert_array_equal(
            arrays["values"][row], catalogue.load("power", cosmology=name, realization=realization, flipped=False).P_cb
        )


def test_points_that_cannot_exist_are_left_out_and_counted(tmp_path):
    design = {"count": 32, "ranges": {"w0": [-1.3, -0.7], "wa": [-0.7, 0.9]}}
    keys = {"cosmology_defaults": {"preset": "planck18"}, "products": "linear", "emulators": {"e": {"kind": "linear"}}}
    plan = Plan(write_spec(tmp_path, keys, design=design))
    possible = [name for name, point in Design.parse(design).cosmologies().items() if point["w0"] + point["wa"] < 0]
    assert list(plan.models) == possible
    (said,) = warnings_of(plan)
    assert said.startswith(f"design: {32 - len(possible)} of its 32 points cannot exist")
    with pytest.raises(GinkakuError, match=r"w0 \+ wa = .* must be negative"):
        Plan(write_spec(tmp_path, keys, design={"count": 4, "ranges": {"wa": [1.1, 2]}}))
