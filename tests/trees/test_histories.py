"""What follows from a main branch, for histories that have closed forms."""

import numpy as np
import pytest

from ginkaku.trees.histories import branch_properties, fakhouri_mergers
from ginkaku.trees.rows import branch_type
from ginkaku.trees.settings import TreeSettings
from ginkaku.trees.spikes import without_spikes

REDSHIFTS = list(np.expm1(0.02 * np.arange(100))[::-1])


def test_an_exponential_history_has_its_formation_time_and_rate():
    z, branches = np.array(REDSHIFTS), np.zeros(1, branch_type(TreeSettings(), 100))
    branches["masses"], branches["is_alone"] = 1e13 * np.exp(-0.8 * z), True
    found = branch_properties(branches, REDSHIFTS, 100 * (1 + z) ** 1.5)  # Einstein-de Sitter
    years = 2 / 3 * 9.778e9 * (1 - np.exp(-1.5 * 0.2))  # times h, as the masses are
    assert found["z_half"] == pytest.approx(np.log(2) / 0.8, rel=1e-3)
    assert found["accretion_rate"] == pytest.approx(1e13 * (1 - np.exp(-0.8 * np.expm1(0.2))) / years, rel=1e-3)
    assert (found["M_peak"], found["z_peak"], found["z_found"]) == (pytest.approx(1e13), 0, z[0])


def test_spikes_go_but_sudden_growth_and_stripping_stay():
    true = np.concatenate([np.full(30, 10.0), np.linspace(30, 60, 40), np.linspace(40, 5, 30)])[None]
    found, is_alone = true.copy(), np.arange(100)[None] < 70
    found[0, [8, 9, 20]] = 3, 4, 25
    assert without_spikes(found, is_alone, REDSHIFTS).tolist() == true.tolist()


def test_the_fit_of_merger_rates_has_its_known_values():
    assert fakhouri_mergers(np.array([1e13, 1e14]), 0, 1, 0.3) == pytest.approx([0.56, 0.77], abs=0.01)


def test_outputs_include_the_snapshots_and_keep_their_number():
    redshifts = TreeSettings(outputs=20, z_first=4).redshifts(2, [9, 1, 0.5, 0])
    assert (len(redshifts), redshifts[0], redshifts[-1]) == (20, 4, 0)
    assert {1, 0.5} < set(redshifts)
    assert np.diff(np.log1p(redshifts)).max() < -0.5 * np.log(5) / 19
