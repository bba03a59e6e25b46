from types import SimpleNamespace

import pytest

import hyperlens
from hyperlens import InputError
from hyperlens.engine import estimate
from hyperlens.runner import prepare, run_backtest
from tests.helpers import market, study_of

STUDY = study_of({"m": {"family": "ridge", "grid": {"alpha": {"geomspace": [0.01, 1, 50]}}}})


def test_disk_estimate_is_close_to_what_is_written(tmp_path):
    prepared = prepare(STUDY, market(firms=300), tmp_path)
    estimated = estimate.footprint(prepared.missing(), prepared.matrix).disk
    run_backtest(STUDY, market(firms=300), tmp_path)
    assert estimated == pytest.approx(
        sum(p.stat().st_size for p in tmp_path.glob("*/*.parquet")), rel=0.1
    )


@pytest.mark.parametrize(
    ("memory", "way_out"), [(2e9, "It fits with --cpus 2"), (1e9, "Use fewer rows")]
)
def test_study_that_cannot_fit_in_memory_is_refused_before_it_starts(
    tmp_path, monkeypatch, memory, way_out
):
    monkeypatch.setattr(estimate, "machine_memory", lambda: memory)
    with pytest.raises(InputError, match=way_out):
        hyperlens.run(STUDY, market(), tmp_path, cpus=4)
    assert not (tmp_path / "manifest.json").exists()


def test_study_that_cannot_fit_on_disk_is_refused_before_it_starts(tmp_path, monkeypatch):
    monkeypatch.setattr(estimate.shutil, "disk_usage", lambda path: SimpleNamespace(free=1000))
    with pytest.raises(InputError, match="of disk"):
        hyperlens.run(STUDY, market(), tmp_path)


def test_calibration_fits_every_family_briefly_and_keeps_the_order_of_sizes(tmp_path):
    models = {
        "small": {"family": "forest", "grid": {"trees": 50}},
        "large": {"family": "forest", "grid": {"trees": 50_000, "min_leaf": 2}},
        "xgb": {"family": "xgboost", "search": {"space": "wide"}},
        "net": {"family": "network", "grid": {"preset": "paper", "layers": 1}},
    }
    prepared = prepare(study_of(models), market(), tmp_path)
    tasks = prepared.missing()
    seconds = dict(
        zip(
            (min(task.models) for task in tasks),
            map(estimate.Calibration(prepared.matrix).seconds, tasks),
            strict=True,
        )
    )
    assert set(seconds) == set(models)
    assert 0 < seconds["small"] < seconds["large"]


@pytest.mark.slow
def test_searchs_cost_follows_the_whole_of_its_space(tmp_path):
    def cost(space, **search):
        model = {"family": "network", "search": {"space": space, **search}}
        return prepare(study_of({"m": model}), market(firms=300), tmp_path).missing()[0].cost

    fast, slow, both = (cost({"seeds": seeds}) for seeds in ([1, 2], [99, 100], [1, 100]))
    assert both == pytest.approx((fast + slow) / 2, rel=0.05)
    wide = {"low": 1, "high": 1000}
    assert cost({"seeds": wide | {"log": True}}) < cost({"seeds": wide | {"log": False}}) / 2
    assert cost({"seeds": wide}) < cost({"seeds": wide}, pruning=False)
