import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from hyperlens import InputError
from hyperlens.common.months import format_month
from tests.helpers import market, panel_of
from tests.panel.helpers import FRAME, MONTHS


def test_standardized_macro_uses_its_own_past(tmp_path):
    level = pd.Series(np.random.default_rng(0).normal(5, 2, 72))
    pl.DataFrame(
        {"month": [format_month(1999 * 12 + i) for i in range(72)], "level": level}
    ).write_csv(tmp_path / "m.csv")
    frame = panel_of(
        market(), macro={"path": tmp_path / "m.csv", "predictors": "level", "standardize": True}
    ).frame()
    expected = ((level - level.expanding().mean()) / level.expanding().std())[11:71]
    np.testing.assert_allclose(
        frame.unique("month", maintain_order=True)["macro_level"], expected, atol=1e-6
    )


FACTORS = pl.DataFrame({"month": MONTHS, "Mkt-RF": np.sin(range(60)), "UMD": np.cos(range(60))})
YEAR, MONTH = (pl.col("month").str.slice(*part).cast(pl.Int64) for part in ((0, 4), (5, 2)))


def factors_of(tmp_path, *frames, unit="percent", **keys):
    for number, frame in enumerate(frames):
        frame.write_csv(tmp_path / f"{number}.csv")
    files = [{"path": tmp_path / f"{n}.csv", "unit": unit} | keys for n in range(len(frames))]
    return panel_of(FRAME, factors=files).factors


def test_factor_files_are_joined_by_month_and_a_shared_factor_must_agree(tmp_path):
    joined = factors_of(tmp_path, FACTORS.drop("UMD")[:40], FACTORS.reverse()[:50])
    late = pl.when(pl.col("month") >= MONTHS[10]).then("UMD")
    assert_frame_equal(joined, FACTORS.select("month", pl.col("Mkt-RF") / 100, late / 100))
    with pytest.raises(InputError, match=r"'UMD' of .*1\.csv is in an earlier file too.* 2000-01"):
        factors_of(tmp_path, FACTORS, FACTORS.with_columns(UMD=2))
    with pytest.raises(InputError, match=r"data\.factors\.units: unknown key.*'unit'"):
        factors_of(tmp_path, FACTORS, units="percent")


@pytest.mark.parametrize(
    ("parts", "keys"),
    [
        ({"Yr": YEAR, "Mon": MONTH}, {}),
        ({"month": pl.date(YEAR, MONTH, 1).dt.strftime("%B"), "YEAR": YEAR / 1}, {}),
        ({"Jahr": YEAR, "Monat": MONTH}, {"date": ["Jahr", "Monat"]}),
        ({"n": pl.int_range(pl.len()) + 1, "when": "month"}, {}),
    ],
)
def test_dates_are_found_in_parts_or_behind_row_numbers_and_the_rate_is_no_factor(
    tmp_path, parts, keys
):
    frame = (
        FACTORS.select(**parts)
        .hstack(FACTORS.drop("month"))
        .with_columns(risk_free=0.1, note=pl.lit("ok"))
    )
    assert_frame_equal(factors_of(tmp_path, frame, **keys), factors_of(tmp_path, FACTORS))


@pytest.mark.parametrize(
    ("frame", "unit", "message"),
    [
        (FACTORS, "decimal", "typically move 7.*Give the other"),
        (FACTORS.with_columns(pl.nth(1, 2) / 30), "percent", "typically move 0.02"),
        (FACTORS.gather_every(3), "percent", "a row every 3 months"),
    ],
)
def test_factors_in_another_unit_or_frequency_are_refused(tmp_path, frame, unit, message):
    with pytest.raises(InputError, match=message):
        factors_of(tmp_path, frame, unit=unit)


def test_daily_macro_series_gives_the_last_value_of_the_month_before(tmp_path):
    days = pd.date_range("1999-12-01", "2001-02-28")
    pd.DataFrame({"day": days, "v": days.day}).to_csv(tmp_path / "m.csv")
    frame = panel_of(FRAME, macro={"path": tmp_path / "m.csv", "predictors": "v"}).frame()
    assert frame.unique("month", maintain_order=True)["macro_v"][:4].to_list() == [31, 31, 29, 31]


def test_lone_factor_is_found_below_sentences_with_commas(tmp_path):
    notes = "Winners less losers, made up.\nSorted on size, age, and luck.\nThe end.\n\n"
    (tmp_path / "m.csv").write_text(f"{notes},ST_Rev \n200001, 1.5\n200002, -2.5\n200003, 1\n")
    factors = panel_of(FRAME, factors=tmp_path / "m.csv").factors
    assert factors["ST_Rev"].to_list() == [0.015, -0.025, 0.01]
