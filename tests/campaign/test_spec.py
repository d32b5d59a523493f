import json

import jsonschema
import pytest
from ruamel.yaml import YAML

from ginkaku.base.errors import GinkakuError
from ginkaku.campaign.planning.plan import Plan
from ginkaku.campaign.spec.keys import Box, Grid, Spec, json_schema
from ginkaku.cosmology.parameters import Cosmology
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.initial.settings import InitialOptions
from tests.support.commands import ROOT
from tests.support.specs import SPEC, write_spec

TYPED = """
cosmology_defaults: {omega_b: 2225e-5, omega_cdm: .1198, ln10As: 3.094, n_s: 0.9645}
cosmologies:
  no: &base {h: 0.7}
  695e0514: {<<: *base, cs2: 2e-9}
boxes: {010: {size: 1e2, particles: 16}}
seed: 010
"""


def test_yaml_keeps_what_was_typed(tmp_path):
    (tmp_path / "typed.yaml").write_text(TYPED)
    plan = Plan(tmp_path / "typed.yaml")
    found = [(run["cosmology"], run["box"], run["seed"], run["cs2"], run["h"]) for run in plan.runs()]
    assert found == [("no", "010", 10, 1, 0.7), ("695e0514", "010", 10, 2e-9, 0.7)]
    assert plan.results.as_posix() == "results/typed"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TYPED + "seed: 2\n", 'line 8: found duplicate key "seed"$'),
        (TYPED + "redshifts: [1, 0\n", "line 9"),
        ("", "is not a spec"),
        ("\0\1\2", "not a YAML file"),
    ],
)
def test_broken_yaml_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "spec.yaml").write_text(text)
    with pytest.raises(GinkakuError, match=message):
        Plan(tmp_path / "spec.yaml")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"realisations": 2}, "unknown key 'realisations'; did you mean 'realizations'"),
        ({"accuracy": "acurate"}, "accuracy: unknown preset 'acurate'; did you mean 'accurate'"),
        ({"accuracy": {"thetta": 0.3}}, "accuracy: unknown key 'thetta'; did you mean 'theta'"),
        ({"accuracy": {"theta": 3}}, "accuracy.theta: should be less than or equal to 1"),
        ({"cosmologies": {"A": {"h": 0.7, "M_NU": 0.1}}}, "cosmologies.A: unknown key 'M_NU'; did you mean 'M_nu'"),
        ({"cosmology_defaults": {"nt": 1}}, "cosmology_defaults: unknown key 'nt'"),
        ({"sigma8": 0.8}, "'sigma8' belongs in a cosmology"),
        ({"cosmologies": {"../A": {"h": 0.7}}}, "cannot be a name"),
        ({"cosmologies": {"A": {"tables": "absent.hdf5"}}}, "cannot read .*absent.hdf5"),
        ({"cosmologies": {"A": {"tables": "t.hdf5", "h": 0.7}}}, "goes with no other key"),
        ({"cosmologies": "absent.csv"}, "cannot read .*absent.csv"),
        ({"cosmologies": None}, "cosmologies: this key is required"),
        ({"boxes": None}, "there are no boxes"),
        ({"boxes": {"b": {"size": -1, "particles": 8}}}, "boxes.b.size"),
        ({"boxes": {"b": {"size": 100, "particles": 4}}}, "boxes.b: split_cells = 2.38 needs a mesh of at least 8"),
        ({"realizations": 1.5}, "realizations: should be a valid integer"),
        ({"realizations": True}, "realizations: should be a valid integer"),
        ({"realizations": 10**5}, "400000 runs"),
        ({"redshifts": [1, 0, 1.0]}, "1 is listed twice"),
        ({"redshifts": [-0.5]}, "redshifts.0"),
        ({"initial": {"z_start": 0.5}}, "later than the first snapshot"),
        ({"initial": {"z_start": "early"}}, "initial.z_start: should be auto, paper or a redshift"),
        ({"products": ["powers"]}, "did you mean 'power'"),
        ({"products": ["mass_function"]}, "mass_function comes with halos"),
        ({"grids": [{"boxes": ["smal"]}]}, "grids.0: unknown box 'smal'; did you mean 'small'"),
    ],
)
def test_a_bad_spec_is_refused_with_the_file_the_key_and_the_fix(tmp_path, changes, message):
    with pytest.raises(GinkakuError, match=message) as caught:
        Plan(write_spec(tmp_path, **changes))
    assert str(tmp_path) in str(caught.value)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "content",
    [
        b"name,Omega_de,h,M_nu,w0\nA,0.6843,,0.06,\nB,,0.7,,-0.9\n",
        "Modèles\r\nName;Omega_de;h;M_nu;w0\r\n;;;;\r\nA;0,6843;;6e-2;\r\nB;;0,70;0;-0,9\r\n".encode("cp1252"),
        "M_nu\tname\tOmega_de\th\tw0\n0.06\tA\t0.6843\t\t\n\tB\t\t0.7\t-0.9\n".encode("utf-16"),
    ],
)
def test_a_table_gives_the_same_runs_as_a_mapping(tmp_path, content):
    (tmp_path / "models.csv").write_bytes(content)
    expected = Plan(write_spec(tmp_path)).runs()
    assert Plan(write_spec(tmp_path, cosmologies="models.csv")).runs() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,h\nA,0,7\n", "line 2: there are 3 cells"),
        ("name,h,M_nu\nA,0.7\n", "line 2: there are 2 cells"),
        ("name,h\nA,0.7\nA,0.8\n", "line 3: the name 'A' appears twice"),
        ("name,h,h\nA,0.7,0.8\n", "'h' appears twice"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, message):
    (tmp_path / "models.csv").write_text(text)
    with pytest.raises(GinkakuError, match=message):
        Plan(write_spec(tmp_path, cosmologies="models.csv"))


def test_h_replaces_a_default_omega_de(tmp_path):
    spec = write_spec(tmp_path, cosmology_defaults=SPEC["cosmology_defaults"] | {"Omega_de": 0.5})
    assert Plan(spec).runs()[-1]["h"] == 0.7


def test_the_stored_schema_is_current_and_fits_the_examples():
    schema = json.loads((ROOT / "workflow" / "spec.schema.json").read_text())
    assert schema == json_schema(), "run `make schema`"
    examples = [*ROOT.glob("campaigns/*.yaml"), *ROOT.glob("benchmarks/*.yaml")]
    assert examples
    for path in examples:
        jsonschema.validate(YAML(typ="safe").load(path), schema)
        assert Plan(path).tasks


def test_the_reference_names_every_key():
    page = (ROOT / "docs" / "spec.md").read_text()
    for model in (Spec, Grid, Box, Cosmology, Accuracy, InitialOptions):
        assert [key for key in model.model_fields if f"`{key}`" not in page] == []


def test_pasted_signs_are_read_and_a_tables_error_names_the_table(tmp_path):
    (tmp_path / "models.csv").write_text("name,h,w0\nA,0.7\N{NO-BREAK SPACE},\N{MINUS SIGN}0.9\n")
    assert Plan(write_spec(tmp_path, cosmologies="models.csv")).runs()[0]["w0"] == -0.9
    (tmp_path / "models.csv").write_text("name,h,w0\nA,0.7,0.05\n")
    with pytest.raises(GinkakuError, match=r"models\.csv: cosmologies\.A\.w0: should be less than 0"):
        Plan(write_spec(tmp_path, cosmologies="models.csv"))
