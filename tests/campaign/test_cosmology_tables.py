"""Tables of cosmologies, as suites publish them and as spreadsheets and pandas write them."""

import math
import re

import pytest

from ginkaku import GinkakuError
from ginkaku.campaign.planning.notices import warnings_of
from ginkaku.campaign.planning.plan import Plan
from tests.support.specs import CASES, write_spec

TWO = "0.3,0.05,0.7,0.96,0.8", "0.32,0.05,0.7,0.96,0.9"
HEADER = "Omega_m,Omega_b,h,n_s,sigma8"
ROWS = ["row-0000", "row-0001"]


def plan_of(folder, text, **keys):
    (folder / "table.txt").write_text(text)
    return Plan(write_spec(folder, {"cosmologies": "table.txt", "products": "linear"} | keys))


def spaced(text):
    return text.replace(",", "  ")


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (f"{HEADER}\n{TWO[0]}\n{TWO[1]}\n", ROWS),
        (spaced(f"#{HEADER}\n{TWO[0]}\n\n{TWO[1]}"), ROWS),
        (
            spaced(
                f"# A design in Omega_m and sigma8, with h fixed\n# {HEADER}\n# ---\n {TWO[0]} # first\n {TWO[1]}\n"
            ),
            ROWS,
        ),
        (f"# {HEADER}\n".replace(",", "\t") + spaced(f"{TWO[0]}\n{TWO[1]}\n"), ROWS),
        (spaced(f"#Name,{HEADER},notes\nA,{TWO[0]},the usual one\nB,{TWO[1]}\n"), ["A", "B"]),
        (spaced(f"{HEADER}\n3,{TWO[0]}\n7,{TWO[1]}\n"), ["row-0003", "row-0007"]),
        (spaced(f"{HEADER},notes\n1,{TWO[0]},the usual one\n0,{TWO[1]},other\n"), ["row-0001", "row-0000"]),
        (spaced(f"# {HEADER}\n{TWO[0]}\n# {HEADER}\n{TWO[1]}\n"), ROWS),
        (f"# {HEADER}\n".replace(",", ", ") + spaced(f"{TWO[0]}\n{TWO[1]}\n"), ROWS),
        (spaced(f"# tau w0 wa M_nu YHe N_eff as Planck\n{HEADER}\n{TWO[0]}\n#TODO? more\n{TWO[1]}\n"), ROWS),
        (f",index,id,model,{HEADER}\n0,5,1,A,{TWO[0]}\n1,6,2,B,{TWO[1]}\n", ["A", "B"]),
        (f",{HEADER}\n0,{TWO[0]}\n1,{TWO[1]}\n", ROWS),
        (f",{HEADER}\nA,{TWO[0]}\nB,{TWO[1]}\n", ["A", "B"]),
        (f"Unnamed: 0,name,{HEADER}\n0,A,{TWO[0]}\n1,B,{TWO[1]}\n", ["A", "B"]),
        (f'root , notes , {HEADER}\nA ,"one, and\n  more" , {TWO[0]}\nB ,"" , {TWO[1]}\n', ["A", "B"]),
        (spaced(f"{HEADER},M_nu\n{TWO[0]},0\n{TWO[1]},0D0\n"), ROWS),
        (f"Our design of 2026\n{HEADER}\n{TWO[0]}\n{TWO[1]}\n".replace(",", ";").replace(".", ","), ROWS),
    ],
)
def test_each_layout_gives_the_same_two_cosmologies(tmp_path, text, names):
    plan = plan_of(tmp_path, text)
    assert list(plan.models) == names
    found = [(model.source.Omega_m, model.source.h, model.source.sigma8) for model in plan.models.values()]
    assert found == [pytest.approx((0.3, 0.7, 0.8)), pytest.approx((0.32, 0.7, 0.9))]
    assert warnings_of(plan) == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER},A_SN1\n{TWO[0]},1.0\n", r"line 1: the meaning of these columns is not known: A_SN1\."),
        (f"{HEADER},equations\n{TWO[0]},fluid\n", "not known: equations"),
        (f"{HEADER},accuracy\n{TWO[0]},rapid\n", "'accuracy' cannot differ by row"),
        (f"{HEADER},\n{TWO[0]},5\n", "column 6 has no heading"),
        (f"{HEADER}\n#N/A,0.05,0.7,0.96,0.8\n{TWO[1]}\n", "line 2: '#N/A.*spreadsheet's error"),
        (spaced(f"{HEADER}\n0.3,#REF!,0.7,0.96,0.8\n"), "line 2: Omega_b is '#REF!'"),
        (f'{HEADER},notes\n{TWO[0]},"open\n{TWO[1]},closed"\n', "line 2: a quote is not closed"),
        (spaced(f"Omega_m,Omega_b,h,n_s\n{TWO[0]}\n{TWO[1]}\n"), "line 2: there are 5 cells, but the header has 4"),
        (f"{TWO[0]}\n{TWO[1]}\n", "has no header"),
        (f"{HEADER}\n", "has no rows"),
        (f"{HEADER}\n{TWO[0]}\n{HEADER},M_nu\n{TWO[1]},0.1\n", "line 3: there are 6 cells"),
        (spaced(f"# {HEADER},w0\n{TWO[0]},-0.9\n# {HEADER},wa\n{TWO[1]},-0.3\n"), "line 3 is a second header"),
        (f"{HEADER},mass\n{TWO[0]},0.1 eV\n", "not known: mass"),
        (f"{HEADER},seed\n{TWO[0]},1.23457E+11\n", "seed: should be a valid integer"),
        (f'{HEADER},seed\n{TWO[0]},"12,000"\n', "seed: should be a valid integer"),
        (spaced(f"#columns,{HEADER}\n{TWO[0]}\n"), r"If 'columns' names no column.*ignore_columns: \['columns'\]"),
        ("# for CLASS\nH0 = 68.2\nomega_b = 0.0221\n", "is a parameter file of CLASS or CAMB.* Copy its"),
        ("PK\3\4\0\0", "save a spreadsheet as CSV"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(GinkakuError, match=message):
        plan_of(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (f"{HEADER}\n#{TWO[0]}\n{TWO[1]}\n", "line 2 looks like a row, but is commented out"),
        (f"{TWO[0]}\n{HEADER}\n{TWO[1]}\n", "line 1 looks like a row, but is above the header"),
        (f"{HEADER},why\n{TWO[1]},for a test\n", "the column 'why' is taken for notes"),
    ],
)
def test_nothing_is_left_out_in_silence(tmp_path, text, warning):
    plan = plan_of(tmp_path, text)
    assert (len(plan.models), [warning in line for line in warnings_of(plan)]) == (1, [True])


def test_columns_can_be_ignored_by_name(tmp_path):
    text = f"{HEADER},A_SN1,w0\n{TWO[0]},1.0,-0.8\n"
    assert plan_of(tmp_path, text, ignore_columns=["A_SN1", "w0"]).models["row-0000"].source.w0 == -1
    with pytest.raises(GinkakuError, match="has no column 'A_SN2'"):
        plan_of(tmp_path, text, ignore_columns="A_SN2")


def test_a_rows_seed_replaces_the_specs(tmp_path):
    text = f"{HEADER},seed\n{TWO[0]},{2**64 - 1}\n{TWO[0]},1.2e+01\n{TWO[0]},\n"
    plan = plan_of(tmp_path, text, seed=5, products="power", boxes={"b": {"size": 50, "particles": 16}})
    assert [run["seed"] for run in plan.runs()] == [2**64 - 1, 12, 5]
    assert len({task.digest for task in plan.of_kind("initial")}) == 3


def test_the_stored_cases():
    assert [len(Plan(CASES / f"{name}.yaml").runs()) for name in ("seed_column", "pandas_index")] == [2, 2]
    assert Plan(CASES / "whitespace_table.yaml").models["row-0000"].source.Omega_m == pytest.approx(0.3175)
    with pytest.raises(GinkakuError, match=r"hash_row\.csv, line 3"):
        Plan(CASES / "hash_row.yaml")
    with pytest.raises(GinkakuError, match=r"is not a tables file: it is not HDF5\. Tables hold"):
        Plan(CASES / "text_spectrum.yaml")


FOREIGN = "#descriptor run,Omegab,OmegaM,H0,$n_s$,As,nu_mass,cpu\n7,0.05,0.3,70,0.96,2.05,0.1,3.5\n".replace(",", " ")


def test_one_error_names_all_unknown_columns_with_lines_that_mend_it(tmp_path):
    with pytest.raises(GinkakuError, match=r"not known: run, Omegab, OmegaM, \$n_s\$, As, nu_mass, cpu\.") as caught:
        plan_of(tmp_path, FOREIGN, ignore_columns="descriptor")
    lines = str(caught.value)[str(caught.value).index("\ncolumns:") :]
    for key, meaning in {"run": "name", "nu_mass": "M_nu", "cpu": "null"}.items():
        lines = re.sub(rf"(?m)^  {key}: .*", f"  {key}: {meaning}", lines)
    (tmp_path / "mended.yaml").write_text(f"cosmologies: table.txt\nproducts: [linear]{lines}")
    plan = Plan(tmp_path / "mended.yaml")
    found = plan.models["7"].source
    assert (found.omega_b, found.Omega_m, found.n_s, found.M_nu) == pytest.approx((0.0245, 0.3, 0.96, 0.1))
    assert found.ln10As == pytest.approx(math.log(20.5))
    assert ["'descriptor' is taken for a spare word" in warning for warning in warnings_of(plan)] == [True]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Om": "Omega_m"}, "has no column 'Om'"),
        ({"h": "Omega_m"}, "the column 'Omega_m' appears twice"),
        ({"h": "hubble_constant"}, "columns.h.key: unknown key"),
        ({"notes": {"key": "w0", "times": -1}}, "w0 is 'none', which is no number"),
    ],
)
def test_columns_that_do_not_fit_the_table_are_refused(tmp_path, columns, message):
    with pytest.raises(GinkakuError, match=message):
        plan_of(tmp_path, f"{HEADER},notes\n{TWO[0]},none\n", columns=columns)


@pytest.mark.parametrize("massless", ["0,3.046", "1,2.0328"])
def test_a_count_of_species_is_no_parameter_of_an_emulator(tmp_path, massless):
    rows = [f"0,{massless},0.8", *(f"{0.06 * n},1,2.0328,{0.7 + 0.03 * (n * n % 5)}" for n in range(1, 6))]
    keys = {"cosmology_defaults": {"Omega_b": 0.048, "Omega_c": 0.26, "h": 0.68, "n_s": 0.96}}
    plan = plan_of(tmp_path, "\n".join(["mnu,N_ncdm,N_ur,sigma8", *rows]), emulators={"e": {"kind": "linear"}}, **keys)
    assert [key for key, *_ in plan.emulators["e"].settings["parameters"]] == ["mnu", "sigma8"]


def test_a_spreadsheets_total_is_no_cosmology(tmp_path):
    (tmp_path / "table.csv").write_text("name,Omega_m\nlow,0.28\nhigh,0.34\nTotal,0.62\n")
    with pytest.raises(GinkakuError, match="line 4: 'Total' looks like"):
        Plan(write_spec(tmp_path, cosmologies="table.csv", cosmology_defaults="planck18"))
