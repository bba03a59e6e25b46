import json

import polars as pl
import pytest

from hyperlens import InputError
from hyperlens.panel.build import build_panel
from hyperlens.runner import run_backtest
from hyperlens.runner.prepared import as_study
from hyperlens.store.files import MANIFEST
from tests.helpers import market, panel_of, pending_tasks, study_of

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
    with pytest.raises(InputError, match="for CRSP's files"):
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


# 1's return has its delisting, and 2's lacks it. 3 and 4 fail with none, 4 on Nasdaq. 5 merges.
CIZ = pl.read_csv(b"""\
PERMNO,MthCalDt,MthRet,MthCap,PrimaryExch,MthDelFlg,DelRet,DelActionType
1,2020-01-31,0.1,10,N,N,-0.2,GDR
2,2020-01-31,0.1,20,N,N,-0.5,GDR
3,2020-01-31,0.1,30,A,N,,GDR
4,2020-01-31,0.1,40,Q,N,,GDR
5,2020-01-31,0.1,50,Q,N,,MER
6,2020-01-31,0.1,60,N,N,,
1,2020-02-28,-0.28,10,X,A,-0.2,GDR
2,2020-02-28,-0.1,20,X,G,-0.5,GDR
3,2020-02-28,-0.5,30,X,M,,GDR
4,2020-02-28,0,40,X,G,,GDR
5,2020-02-28,0.2,50,X,M,,MER
6,2020-02-28,0.1,60,N,N,,
""")
AS_WRITTEN = {1: -0.28, 2: -0.1, 3: -0.5, 4: 0, 5: 0.2, 6: 0.1}


def test_ciz_returns_get_their_delisting_only_under_the_flags_that_lack_it():
    ((kind, text),) = (plain := read(CIZ)).record.warnings
    assert (kind, "2 firms failed with no delisting return (3, 4)" in text) == ("delisting", True)
    assert february(plain) == pytest.approx(AS_WRITTEN | {2: 0.9 * 0.5 - 1})
    mended = read(CIZ, delisting="shumway")
    assert february(mended) == pytest.approx(AS_WRITTEN | {2: -0.55, 3: 0.5 * 0.7 - 1, 4: -0.55})
    assert mended.rows.filter("nyse")["id"].to_list() == [1, 2, 6]


def test_ciz_file_without_its_flag_is_warned_of_and_nothing_is_counted_twice():
    bare = CIZ.drop("MthDelFlg").vstack(
        CIZ.drop("MthDelFlg")[-1].with_columns(MthCalDt=pl.lit("2020-03-31"))
    )
    assert "no MthDelFlg" in str(read(bare).record.warnings)
    assert february(read(bare)) == pytest.approx(AS_WRITTEN)
    with pytest.raises(InputError, match="has no MthDelFlg"):
        read(bare, delisting="shumway")


def test_firms_that_ciz_flags_as_delisted_are_not_forecast():
    study = as_study(
        study_of(data={"preset": "crsp", "timing": None, "industry": None, "size": None})
    )
    assert build_panel(study, CIZ, coming=True).rows.filter(month="2020-03")["id"].to_list() == [6]


@pytest.mark.parametrize(
    ("column", "keys"), [("PrimaryExch", {}), ("venue", {"exchange": "venue"})]
)
def test_the_exchange_may_stand_in_the_file_of_returns(tmp_path, column, keys):
    CIZ.rename({"PrimaryExch": column}).write_csv(tmp_path / "r.csv")
    features = CIZ.select(id="PERMNO", month="MthCalDt", x="MthCap")
    returns = {"path": tmp_path / "r.csv", "preset": "crsp"}
    panel = panel_of(features, returns=returns, **keys)
    assert panel.rows.filter("nyse", month="2020-02")["id"].to_list() == [1, 2, 6]
    with pytest.raises(InputError, match="has no column 'place'"):
        panel_of(features, returns=returns, exchange="place")


def test_an_earlier_release_of_a_preset_reads_as_it_did():
    old = read(CIZ, preset_release=0.3)
    assert (february(old), "nyse" in old.rows, old.record.mended) == (AS_WRITTEN, False, [])


def test_a_folder_of_an_earlier_release_is_told_of_jkps_mended_preset(tmp_path, caplog):
    frame = market().select(
        "id",
        "c1",
        eom="month",
        ret_exc_lead1m="return",
        me="size",
        me_lag1="c2",
        ret_exc_wins="c3",
        crsp_exchcd=1 + pl.col("id") % 3,
    )
    keys = {"preset": "jkp", "timing": None, "industry": None, "size": None}
    old = study_of(data=keys | {"preset_release": 0.3})
    assert run_backtest(old, frame, tmp_path).details.manifest.data.features == [
        "c1",
        "me_lag1",
        "ret_exc_wins",
    ]
    manifest = json.loads((tmp_path / MANIFEST).read_text())
    del manifest["data"]["mended"]
    (tmp_path / MANIFEST).write_text(json.dumps(manifest))
    results = run_backtest(study_of(data=keys), frame, tmp_path)
    assert results.details.manifest.data.features == ["c1"]
    assert "no longer features: me_lag1, ret_exc_wins. To keep them" in caplog.text
    assert not pending_tasks(old, frame, tmp_path)
    assert panel_of(frame, **keys).rows["nyse"].any()
    assert "nyse" not in panel_of(frame.with_columns(crsp_exchcd=None), **keys).rows
