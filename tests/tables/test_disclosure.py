from hyperlens.runner import run_backtest
from tests.helpers import market, study_of


def test_disclosure_remembers_grids_that_were_later_dropped(tmp_path):
    for alphas in ([0.1, 0.2], [0.1], [0.1]):
        results = run_backtest(
            study_of({"m": {"family": "lasso", "grid": {"alpha": alphas}}}), market(), tmp_path
        )
    table = results.table("disclosure")
    assert table.filter(setting="alpha")["run", "values"].rows() == [
        ("present", "0.1"),
        ("earlier 1", "0.1, 0.2"),
    ]
    assert {"seed", "validation", "test_start", "timing"} <= set(table["setting"])
