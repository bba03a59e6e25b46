import polars as pl
import pytest

from hyperlens import InputError
from tests.helpers import panel_of

# Firms 1 and 2 fail, the second on Nasdaq. 3 merges, 4 fails with a known return, and 5 lives on.
CRSP = pl.read_csv(b"""\
permno,date,exchcd,dlstcd,dlret,ret,divamt,vwretd,gvkey,accruals,ret_next
1,2020-01-31,1,,,0.1,1,0.01,11,0.1,0.2
2,2020-01-31,3,,,0.1,1,0.01,12,0.2,0.2
3,2020-01-31,1,,,0.1,1,0.01,13,0.3,0.2
4,2020-01-31,3,,,0.1,1,0.01,14,0.4,0.2
5,2020-01-31,3,,,0.1,1,0.01,15,0.5,0.2
1,2020-02-28,1,584,S,-0.5,1,0.01,11,0.1,0.2
2,2020-02-28,0,500,-55,,1,0.01,12,0.2,0.2
3,2020-02-28,1,233,,0.2,1,0.01,13,0.3,0.2
4,2020-02-28,3,552,-0.9,0,1,0.01,14,0.4,0.2
5,2020-02-28,3,,,0.1,1,0.01,15,0.5,0.2
5,2020-03-31,3,100,,0.1,1,0.01,15,0.5,0.2
""")


def read(frame, **data):
    return panel_of(frame, preset="crsp", timing=None, derive=[], **data)


def february(panel):
    return dict(panel.rows.filter(month="2020-02")["id", "return"].rows())


def test_failure_without_a_delisting_return_is_warned_of_or_gets_shumways():
    ((kind, text),) = (plain := read(CRSP)).record.warnings
    assert (kind, "2 firms failed with no delisting return (1, 2)" in text) == ("delisting", True)
    assert february(plain) == pytest.approx({1: -0.5, 3: 0.2, 4: -0.9, 5: 0.1})
    mended = read(CRSP, delisting="shumway", screens={"keep": {"exchcd": [1, 3]}})
    assert february(mended) == pytest.approx({1: -0.65, 2: -0.55, 3: 0.2, 4: -0.9, 5: 0.1})
    assert not mended.record.warnings


def test_file_without_delisting_columns_is_warned_of_and_cannot_be_mended():
    bare = CRSP.drop("dlret", "dlstcd")
    assert "Firms that leave early: 4" in str(read(bare).record.warnings)
    with pytest.raises(InputError, match="has no DLSTCD"):
        read(bare, delisting="shumway")
    with pytest.raises(InputError, match="for CRSP's legacy file"):
        panel_of(bare, delisting="shumway")


def test_columns_that_are_not_crsps_nor_ids_nor_of_the_future_are_features():
    frame = CRSP.with_row_index().with_columns(hdlstcd=100, caldt="date")
    assert read(frame).matrix.names == ("accruals",)


def test_delisting_code_on_every_row_of_a_firm_counts_for_its_last_only():
    frame = CRSP.filter(permno=5).with_columns(dlstcd=560)
    assert read(frame, delisting="shumway").rows["return"].to_list() == pytest.approx([0.1, -0.505])


@pytest.mark.slow
def test_exchange_is_that_of_the_month_before_the_return_however_it_is_spelt():
    """Firm 2's row of February names no exchange, and 1 moves to Nasdaq only in that row."""
    moved = CRSP.with_columns(exchcd=pl.when(pl.col("dlstcd") == 584).then(3).otherwise("exchcd"))
    expected = {1: True, 3: True, 4: False, 5: False}
    assert dict(read(moved).rows.filter(month="2020-02")["id", "nyse"].rows()) == expected
    for nyse, other in ((31, 33), (1.0, 3.0), ("N", "Q"), (" nyse", None)):
        named = CRSP.with_columns(
            venue=pl.when(pl.col("exchcd") == 1).then(pl.lit(nyse)).otherwise(pl.lit(other))
        ).drop("exchcd")
        panel = read(named, exchange="venue")
        assert dict(panel.rows.filter(month="2020-02")["id", "nyse"].rows()) == expected
        assert panel.record.features == ["accruals"]
        assert panel.record.fingerprint == read(CRSP).record.fingerprint
