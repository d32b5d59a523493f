"""Linear theory over a wide design against CAMB, which you install yourself: pip install camb.

CAMB is given the design's own words, so their conversion is checked too.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ginkaku import Catalogue
from ginkaku.base.arrays import Array
from ginkaku.base.digests import digest_of
from ginkaku.campaign.spec.keys import read_spec

_K = 10 ** (np.arange(-217, 1) / 128)  # h/Mpc: those of the product from 0.02 to 1
_REDSHIFTS = (1, 0)
_STEP = 0.02  # in ln a, of the differences that give f
_BOOST = 2  # with little cold matter, CAMB's default precision is off by up to 1.8%; 3 moves it by 0.25% at most


def camb_spectra(words: dict[str, float], k: Array = _K) -> pd.DataFrame:
    """P_cb and f in CAMB's synchronous gauge, with three equal neutrino masses and the PPF equations."""
    import camb

    h, mass = words["h"], words.get("M_nu", 0)
    model = camb.CAMBparams()
    baryons, cold = words["Omega_b"] * h**2, (words["Omega_m"] - words["Omega_b"]) * h**2 - mass / 93.14
    helium = camb.bbn.get_predictor().Y_He(float(np.clip(baryons, 0.005, 0.04)), 0)
    helium += 0.0096 * max(np.log(baryons / 0.04), 0)  # where its table ends too, both codes go on in the same way
    model.set_cosmology(
        H0=100 * h,
        ombh2=baryons,
        omch2=cold,
        omk=words.get("Omega_k", 0),
        mnu=mass,
        num_massive_neutrinos=3,
        nnu=3.046,
        YHe=helium,
    )
    model.Reion.set_zrei(8)  # it hardly touches matter, and our tau is out of CAMB's reach where baryons are few
    model.set_dark_energy(w=words.get("w0", -1), wa=words.get("wa", 0), dark_energy_model="ppf")
    model.InitPower.set_params(ns=words["n_s"], nrun=words.get("alpha_s", 0))
    times = [(1 + z) * np.exp(_STEP * back) - 1 for z in _REDSHIFTS for back in (2, 1, 0)]
    model.set_matter_power(
        redshifts=times, kmax=1.5, k_per_logint=90, accurate_massive_neutrino_transfers=True, silent=True
    )
    model.set_accuracy(AccuracyBoost=_BOOST, lAccuracyBoost=_BOOST)
    model.WantCls = model.Want_CMB = False
    results = camb.get_transfer_functions(model)
    results.calc_power_spectra()
    power = results.get_matter_power_interpolator(nonlinear=False, var1="delta_nonu", var2="delta_nonu")
    scale, tables = (words["sigma8"] / results.get_sigma8_0()) ** 2, []
    for index, z in enumerate(_REDSHIFTS):
        earliest, earlier, now = (np.log(power.P(time, k)) for time in times[3 * index : 3 * index + 3])
        rate = (3 * now - 4 * earlier + earliest) / (4 * _STEP)
        tables.append(pd.DataFrame({"z": z, "k": k, "P_cb": scale * np.exp(now), "f": rate}))
    return pd.concat(tables, ignore_index=True)


def against_camb(catalogue: Catalogue) -> tuple[pd.DataFrame, Figure]:
    spec, linear = read_spec(Path(__file__).parents[1] / "campaigns" / "wide.yaml"), catalogue.load("linear")
    points = {name: {key: float(value) for key, value in words.items()} for name, words in spec.cosmologies.items()}
    points |= spec.design.cosmologies() if spec.design else {}
    figure, rows = Figure(figsize=(11, 3.6), layout="constrained"), []
    panels = dict(zip(("P_cb", "f"), figure.subplots(1, 2), strict=True))
    for (name, z), ours in linear.groupby(["cosmology", "redshift"]):
        theirs = _kept(catalogue.folder / "camb", points[str(name)])
        theirs = theirs[theirs["z"] == z]
        for column, axes in panels.items():
            found = np.exp(np.interp(np.log(_K), np.log(ours["k"]), np.log(ours[column])))
            excess = 100 * (found / theirs[column].to_numpy() - 1)
            axes.plot(_K, excess, color=f"C{_REDSHIFTS.index(z)}", linewidth=0.4, alpha=0.5)
            rows.append({"row": f"{column} at z = {z:g}", "name": name, "worst": excess[abs(excess).argmax()]})
    for column, axes in panels.items():
        axes.set(xscale="log", xlabel="k  [h/Mpc]", ylabel=f"{column} over CAMB's, less 1  [%]", ylim=(-1.2, 1.2))
    panels["f"].set_title("z = 1 (blue) and 0 (orange)")
    table: dict[Any, dict[str, Any]] = {}
    for row, each in pd.DataFrame(rows).groupby("row"):
        worst = each.iloc[int(each["worst"].abs().argmax())]
        table[row] = {
            "cosmologies": f"{len(each)} of {len(points)}",
            "within 1%": int((each["worst"].abs() < 1).sum()),
            "median of their worst, %": each["worst"].abs().median(),
            "worst, %": worst["worst"],
            "in": worst["name"],
        }
    return pd.DataFrame(table).T, figure


def _kept(folder: Path, words: dict[str, float]) -> pd.DataFrame:
    """CAMB takes several seconds for each."""
    path = folder / f"{digest_of([words, _BOOST])[:10]}.csv"
    if not path.exists():
        folder.mkdir(exist_ok=True)
        camb_spectra(words).to_csv(path, index=False)
    return pd.read_csv(path)
