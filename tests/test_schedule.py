import polars as pl
import pytest

from hyperlens import InputError
from hyperlens.common.months import format_month
from hyperlens.runner import prepare
from tests.helpers import market, study_of


def refits(tmp_path, frame=None, **schedule):
    frame = market(firms=5, months=120) if frame is None else frame
    return prepare(study_of(**schedule), frame, tmp_path).plan.refits


def span(months):
    return f"{format_month(months[0])}..{format_month(months[-1])}"


def test_expanding_refits_see_all_earlier_months_and_the_last_is_cut_at_test_end(tmp_path):
    expanding_refits = refits(tmp_path, test_start="2007-01", test_end="2008-03", start="2001-01")
    assert [(span(r.past), span(r.test)) for r in expanding_refits] == [
        ("2001-01..2006-12", "2007-01..2007-12"),
        ("2001-01..2007-12", "2008-01..2008-03"),
    ]


def test_rolling_window_includes_the_validation_months(tmp_path):
    split = refits(tmp_path, test_start="2008-01", window=36)[1].split(6)
    assert (span(split.train), span(split.validation)) == ("2006-01..2008-06", "2008-07..2008-12")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        (
            {"test_start": "2008-01", "validation": 120},
            r"120 months leave nothing to train on.\n.*at most 84, or move test_start to 2011-01",
        ),
        ({"window": 24, "validation": 24}, "widen the window to 36"),
        ({"test_start": "2010-01"}, "nothing to test on.\nThe data runs from 2000-01 to 2009-12"),
        ({"test_start": "2000-01"}, "nothing to train on"),
        ({"test_end": "2002-01"}, "before test_start"),
    ],
)
def test_impossible_schedule_is_explained(tmp_path, schedule, message):
    with pytest.raises(InputError, match=message):
        refits(tmp_path, **schedule)


def test_validation_months_without_rows_are_refused(tmp_path):
    gapped = market().filter(~pl.col("month").is_between(pl.lit("2002-07"), pl.lit("2002-12")))
    with pytest.raises(InputError, match="would validate on 2002-07 to 2002-12"):
        refits(tmp_path, gapped)
