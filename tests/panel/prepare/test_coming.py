"""The coming month's rows are those that the panel will have once their returns are in."""

from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from hyperlens import InputError
from hyperlens.common.months import format_month, parse_month
from hyperlens.models.registry import FAMILIES
from hyperlens.panel.build import build_panel
from hyperlens.spec.study import read_study
from tests.external.helpers import shifted
from tests.helpers import market, study_of
from tests.prediction.helpers import TIMINGS, before, staying, under

MONTH = "2003-05"
FRAME = staying(market(firms=40, months=44).drop("true_expected_return"), MONTH)
KNOWN = FRAME.filter(pl.col("month") < MONTH)


def panel(frame, coming=True, **data):
    return build_panel(read_study(study_of(data=data), FAMILIES), frame, coming=coming)


def assert_as_later(now, later):
    rows = later.frame().filter(pl.col("month") <= MONTH)
    assert_frame_equal(
        now.frame().drop("return"), rows[now.frame().columns].drop("return"), check_exact=True
    )
    assert now.rows["inputs"].equals(later.rows["inputs"].head(len(rows)))
    assert format_month(now.matrix.coming_month) == MONTH


@pytest.mark.slow
@pytest.mark.parametrize("timing", TIMINGS)
def test_with_lags_macro_data_imputation_and_a_rate_that_is_not_known_yet(timing, tmp_path):
    months = pl.DataFrame(
        {"month": [format_month(parse_month("1999-01") + at) for at in range(60)]}
    )
    series = months.with_columns(x=pl.int_range(60).cast(float).sin(), RF=0.002)
    holes = FRAME.with_columns(c2=pl.when(pl.col("c3") < 1).then("c2"))

    def built(frame, last, **asked):
        series.filter(pl.col("month") <= last).write_csv(tmp_path / "series.csv")
        data = {"macro": {"path": tmp_path / "series.csv", "predictors": "x", "interactions": True}}
        data |= {
            "risk_free": {"path": tmp_path / "series.csv", "unit": "decimal"},
            "lags": {"c1": 3},
        }
        data |= {
            "impute": "bxs",
            "bxs": {"factors": 2, "min_observed": 3},
            "derive": ["mom6m", "indmom"],
        }
        return panel(under(timing, frame), timing=timing, **data, **asked)

    assert_as_later(built(before(MONTH, holes), "2003-04"), built(holes, "2003-12", coming=False))
    with pytest.raises(InputError, match="unknown for the returns of"):
        built(before(MONTH, holes), "2003-03")


@pytest.mark.parametrize("step", [1, 3])
def test_with_returns_in_a_file_of_their_own(step, tmp_path):
    reports = shifted(FRAME.drop("return"), -1).filter(
        pl.col("month").str.tail(2).cast(int) % step == 0
    )
    reports = reports.filter(pl.col("month") < MONTH)

    def built(returns, **asked):
        returns["id", "month", "return"].write_csv(tmp_path / "returns.csv")
        data = {"timing": "contemporaneous", "returns": tmp_path / "returns.csv", "derive": "mom1m"}
        return panel(reports, **data, publication_lag=step, **asked)

    assert_as_later(built(KNOWN), built(FRAME, coming=False))


def test_returns_alone_need_no_rows_for_it():
    data = {"industry": None, "size": None, "derive": ["mom1m", "retvol12"]}
    old = FRAME.filter(pl.col("id").is_in(KNOWN["id"].implode()))["id", "month", "return"]
    assert_as_later(panel(old.filter(pl.col("month") < MONTH), **data), panel(old, False, **data))


def test_a_new_firm_gets_its_row():
    new = before(MONTH, FRAME).tail(1).with_columns(id=pl.lit(999, FRAME["id"].dtype))
    assert panel(pl.concat([before(MONTH, FRAME), new]), derive="mom1m").rows["id"][-1] == 999


def test_returns_of_a_month_that_is_not_over_are_not_taken_for_known():
    today = parse_month(date.today())
    frame = shifted(FRAME, today - parse_month(FRAME["month"].max()))
    assert panel(frame).matrix.coming_month == today
    waiting = shifted(frame.filter(month=format_month(today)), 1).with_columns(
        pl.lit(None).alias("return")
    )
    assert panel(pl.concat([frame, waiting]), False).matrix.months[-1] == today - 1


@pytest.mark.parametrize(
    ("timing", "words"),
    [
        ("lagged", "dated 2003-05, with .* end of 2003-04, and leave"),
        ("lead", "dated 2003-04, with"),
    ],
)
def test_without_its_rows_the_error_says_which_to_add(timing, words):
    with pytest.raises(InputError, match=f"no row predicts 2003-05.\\n.*{words}"):
        panel(under(timing, KNOWN), timing=timing)


def test_rows_that_would_mislead_are_refused_or_warned_of(caplog):
    def blank(column):
        return before(MONTH, FRAME).with_columns(pl.when(pl.col("month") < MONTH).then(column))

    with pytest.raises(InputError, match=r"data\.end: the data has returns up to"):
        panel(FRAME, end="2003-01")
    with pytest.raises(InputError, match="no row for 2003-05 passes"):
        panel(blank("size"), screens={"min_size": 0})
    panel(before(MONTH, FRAME))
    assert "2003-05" not in caplog.text
    panel(blank("c4"))
    assert "In 2003-05, far more values are missing than usual, and are imputed: c4." in caplog.text
    panel(before(MONTH, FRAME).head(len(KNOWN) + 3))
    assert "2003-05 has only 3 firms" in caplog.text


def test_a_stray_return_does_not_move_it():
    stray = FRAME.filter(pl.col("month") <= MONTH).head(len(KNOWN) + 1)
    with pytest.raises(InputError, match="2003-05 has only 1 return, after"):
        panel(stray, timing="contemporaneous")


def test_firms_that_are_known_to_be_gone_are_not_forecast(caplog):
    last = pl.col("month") == "2003-04"
    ids = KNOWN.filter(last)["id"].to_list()
    crsp = KNOWN.select(
        PERMNO="id",
        date="month",
        RET="return",
        DLRET=pl.when(last & (pl.col("id") == ids[0])).then(-0.6),
        DLSTCD=pl.when(last).then(pl.col("id").replace_strict({ids[1]: 231}, default=100)),
    )
    plain = {"industry": None, "size": None, "timing": "contemporaneous"}
    rows = panel(crsp, preset="crsp", **plain).rows
    assert rows.filter(month=MONTH)["id"].to_list() == ids[2:]
    assert "2 firms that stopped trading" in caplog.text
    days = pl.date_range(date(2002, 1, 1), date(2003, 4, 30), eager=True)
    price = 10 + pl.int_range(pl.len()).cast(float).sin() / 10
    stops = pl.when(pl.col("date") < date(2003, 4, 9)).then(price + 2)
    prices = pl.DataFrame({"date": days}).with_columns(A=price, B=price + 1, C=stops)
    rows = panel(prices, preset="wide-prices", **plain).rows
    assert rows.filter(month=MONTH)["id"].to_list() == ["A", "B"]
