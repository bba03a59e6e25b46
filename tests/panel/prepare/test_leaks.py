import polars as pl
import pytest

from hyperlens.panel.simulate import simulate
from hyperlens.spec.schema import Simulate
from tests.helpers import market, panel_of


def with_prices(frame):
    return frame.with_columns(
        price=(1 + pl.col("return")).cum_prod().over("id") * pl.col("size").first().over("id")
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("leak", "subject"),
    [
        (pl.col("return"), "'x'"),
        (pl.col("price"), "the monthly change in 'x'"),
        (pl.col("price").log() - 6, "the monthly change in 'x'"),
        (1 / pl.col("price"), "the monthly change in 'x'"),
    ],
)
def test_leak_alarm_rings_for_unlagged_values_and_not_once_the_timing_is_right(
    caplog, leak, subject
):
    frame = with_prices(market(signal=1)).with_columns(x=leak).drop("price")
    panel_of(frame, timing="contemporaneous")
    assert "LEAK" not in caplog.text
    panel_of(frame, timing="lagged")
    assert caplog.text.count("LEAK ALARM") == caplog.text.count(f"LEAK ALARM: {subject} has") == 1


@pytest.mark.slow
@pytest.mark.parametrize("features", [["c1"], ["c1", "Price"]])
def test_unlagged_size_rings_the_alarm_and_its_lag_reaches_the_weights(caplog, features):
    frame = with_prices(market(signal=0))
    panel_of(frame, size="price", features=features)
    assert caplog.text.count("LEAK ALARM") == 1
    caplog.clear()
    lagged = panel_of(
        frame, size="price", features=features, lags={features[-1].replace("c1", "price"): 1}
    )
    assert (
        lagged.rows["size"].to_list()
        == frame.select(pl.col("price").shift().over("id"))["price"].to_list()
    )
    assert "LEAK" not in caplog.text


@pytest.mark.slow
def test_leak_alarm_is_quiet_on_small_panels_of_noise(caplog):
    for seed in range(10):
        panel_of(market(firms=5, months=12, signal=0, seed=seed, characteristics=30))
    assert "LEAK" not in caplog.text


@pytest.mark.parametrize("leak", [pl.col("return").abs(), -(pl.col("return") ** 2)])
def test_leak_alarm_rings_for_the_size_of_the_return_and_not_for_true_volatility(caplog, leak):
    frame = simulate(Simulate(kind="market", firms=200, months=40), 0).with_columns(x=leak)
    panel_of(frame, timing="contemporaneous", features=["x"])
    panel_of(frame, features=["true_volatility"])
    assert "LEAK" not in caplog.text
    (alarm,) = panel_of(frame, features=["x"]).record.alarms
    assert "1.00 with the absolute return" in alarm


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"price": "price"}, {}], ids=["role", "feature"])
def test_return_that_is_a_month_off_the_prices_is_reported_in_either_direction(keys):
    def record(shift, timing):
        frame = with_prices(market(signal=1)).with_columns(pl.col("return").shift(shift).over("id"))
        return panel_of(frame, timing=timing, **keys).record

    for shift, timing in ((0, "contemporaneous"), (-1, "lead")):
        assert record(shift, timing).alarms == record(shift, timing).warnings == []
    assert "1.00 with the return 1 month after" in record(1, "lagged").alarms[0]
    assert "with the return that it is to predict" in record(1, "contemporaneous").alarms[0]
    assert [kind for kind, _ in record(-1, "contemporaneous").warnings] == ["shifted_return"]
