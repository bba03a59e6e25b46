import numpy as np
import pytest
import yaml

from hyperlens import InputError
from hyperlens.models.registry import FAMILIES
from hyperlens.spec.space import Range
from hyperlens.spec.study import read_study
from tests.helpers import ROOT, study_of

GOOD = """\
name: demo
data:
  path: panel.csv
  timing: lagged
schedule:
  test_start: 2012-01
models:
  a:
    family: lasso
    grid:
      alpha: [1e-4, 0.01]
"""


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "study.yaml").write_bytes(text.encode(encoding))
    return read_study(tmp_path / "study.yaml", FAMILIES)


def model(**keys):
    return read_study(study_of({"m": keys}), FAMILIES).models[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("test_start", "test_strat", r"yaml:6  schedule.test_strat: .*Did you mean 'test_start'"),
        ("name:", "nmae:", r"yaml:1 .*Did you mean 'name'"),
        ("  a:", "  all:", r"yaml:8 .*Rename this one"),
        ("grid:", "gird:", r"yaml:10 .*Did you mean 'grid'"),
        ("lasso", "laso", r"yaml:9  models.a.family: .*Did you mean 'lasso'"),
        ("alpha", "alpah", r"yaml:11 .*no hyperparameter 'alpah'. Did you mean 'alpha'"),
        ("lagged", "laged", r"yaml:4 .*Did you mean 'lagged'"),
        ("  timing: lagged\n", "", r"(?s)data.timing: .*look-ahead.*contemporaneous"),
        ("0.01]", "-1]", r"yaml:11 .*-1 is out of range. It must be at least 0"),
        ("0.01]", "0.0001]", r"0.0001 is listed twice"),
        ("0.01]", "true]", r"True is not a number"),
        ("[1e-4, 0.01]", "[]", r"the list is empty"),
        ("[1e-4, 0.01]", "{low: 0, high: 1}", r"belongs under search.space"),
        ("[1e-4, 0.01]", "{linspace: [0, 1, 1e9]}", r"out of range"),
        ("2012-01", "2012-13", r"yaml:6 .*'2012-13' is not a month"),
        ("2012-01", "2012-01\n  refit_every: 0", r"yaml:7 .*at least 1"),
        ("2012-01", "2012-01\n  window: rolling", r"yaml:7 .*a number of months"),
        ("2012-01", "2012-01\n  validation: [6, 6]", r"6 is listed twice"),
        ("name: demo", "name: demo\nname: x", r"yaml:2: 'name' is already set on line 1"),
        ("  path", "\tpath", r"yaml:3: not valid YAML(?s:.*)not tabs"),
        ("name: demo", "name: &a [*a]", r"nested more than 20 deep"),
        ("name: demo", "name: " + "[" * 3000 + "]" * 3000, r"nested more than 20 deep"),
        ("name: demo", "#" * 1_000_001, r"too large for a study file"),
        (GOOD, "", r"the file is empty"),
    ],
    ids=lambda value: value[:20],
)
def test_fault_is_reported_with_its_line_and_a_way_out(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, GOOD.replace(old, new))


@pytest.mark.slow
def test_alias_bomb_is_refused(tmp_path):
    lines = ["a0: &a0 [1, 1]"] + [f"a{i}: &a{i} [{f'*a{i - 1}, ' * 9}]" for i in range(1, 12)]
    with pytest.raises(InputError, match="aliases are expanded"):
        read(tmp_path, "\n".join(lines))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("month", ["2012-01", "201201", "'2012-01'", "2012-01-31"])
def test_spellings_of_a_study_file_read_the_same(tmp_path, encoding, month):
    text = (
        GOOD.replace("2012-01", month)
        .replace(": demo", ":\xa0démo")
        .replace("0.01", "'0.01'")
        .replace("\n", "\r\n")
    )
    study = read(tmp_path, text, encoding)
    assert (study.name, study.schedule.test_start) == ("démo", 2012 * 12)
    assert study.models[0].grid == {"alpha": (0.0001, 0.01)}


@pytest.mark.parametrize(
    ("family", "size"),
    [("lasso", 20), ("enet", 260), ("forest", 75), ("xgboost", 84), ("network", 5 * 96)],
)
def test_paper_grids_have_the_sizes_of_table_2(family, size):
    assert len(model(family=family, grid="paper").configs()) == size


def test_paper_enet_grid_has_the_values_of_table_2():
    grid = model(family="enet", grid="paper").grid
    assert grid["alpha"] == pytest.approx(0.0001 + np.arange(20) * 0.0149 / 19)
    assert grid["l1_ratio"] == tuple(percent / 100 for percent in range(20, 81, 5))


def test_preset_can_be_narrowed():
    configs = model(family="network", grid={"preset": "paper", "layers": 2}).configs()
    assert (len(configs), {(c["layers"], c["seeds"]) for c in configs}) == (96, {(2, 5)})


def test_widths_that_are_the_pyramid_are_its_depth():
    grid = model(family="network", grid={"layers": [[32, 16], [64], 1]}).grid
    assert grid["layers"] == (2, "[64]", 1)


def test_wide_spaces_are_those_under_table_6():
    boosted = model(family="xgboost", search={"space": "wide"}).search
    ranges = {k: (v.low, v.high) for k, v in boosted.space.items() if isinstance(v, Range)}
    assert (boosted.trials, boosted.fixed) == (100, {"trees": 1000, "patience": 5})
    assert ranges == {
        "depth": (1, 12),
        "learning_rate": (0.0001, 0.7),
        "l1": (0, 0.5),
        "l2": (0, 1),
        "subsample": (0.01, 1),
        "colsample": (0.01, 1),
    }
    assert isinstance(boosted.space["l2"].low, float)
    net = model(family="network", search={"space": "wide"}).search.space
    assert (len(net["activation"]), net["batch_size"]) == (6, (2000, 10000, "full"))
    assert net["dropout"] == (0, 0.1, 0.2, 0.5)


@pytest.mark.parametrize(("family", "correlation"), [("xgboost", -0.9), ("network", 0.9)])
def test_paper_prior_has_the_papers_sign(family, correlation):
    prior = model(family=family, search={"prior": "paper"}).search.prior
    assert (prior.correlation, prior.kappa) == (correlation, 0.25)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"search": {}}, "nothing to search"),
        ({"search": {"space": "wid"}}, "Did you mean 'wide'"),
        ({"search": {"space": {"depth": {"low": 3, "high": 2}}}}, "not below high"),
        ({"search": {"space": {"l1": {"low": 0, "high": 1, "log": True}}}}, "cannot start at 0"),
        ({"search": {"space": {"subsample": {"low": 0, "high": 1}}}}, "above 0"),
        ({"search": {"space": "narrow"}, "grid": {"l2": [1, 2]}}, "only fixes"),
        ({"search": {"space": {"depth": [1, 2]}, "prior": "paper"}}, "has no range"),
        ({"search": {"prior": {"preset": "paper", "kapa": 0.1}}}, "Did you mean 'kappa'"),
        ({"search": {"prior": {"preset": "paper", "correlation": -1}}}, "at least -0.99"),
    ],
)
def test_impossible_search_is_explained(keys, message):
    with pytest.raises(InputError, match=message):
        model(family="xgboost", **keys)


@pytest.mark.parametrize("path", sorted((ROOT / "study").glob("*.yaml")), ids=lambda p: p.name)
def test_resolved_study_reads_back_as_the_same_study(tmp_path, path):
    study = read_study(path, FAMILIES)
    again = read(tmp_path, yaml.safe_dump(study.resolved(), sort_keys=False))
    assert (again.data, again.schedule) == (study.data, study.schedule)
    for first, second in zip(study.models, again.models, strict=True):
        assert first.search == second.search
        assert first.search or first.configs() == second.configs()
