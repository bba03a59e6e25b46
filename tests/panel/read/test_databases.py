"""R's files, SQLite and folders."""

import sqlite3
from contextlib import closing

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from hyperlens import InputError
from tests.helpers import ROOT, panel_of
from tests.panel.helpers import FRAME, prepared_frame

EXPECTED = panel_of(FRAME, industry="industry", scale="none").frame()


@pytest.mark.parametrize(
    ("name", "table"), [("tibble.rds", None), ("several.RData", None), ("several.RData", "months")]
)
def test_data_frame_that_r_wrote_is_read_with_its_dates_factors_and_gaps(name, table):
    path = ROOT / "tests/fixtures/r" / name
    frame = panel_of(path=path, table=table, industry="sector", scale="none").frame()
    assert frame.columns[3:] == ["x", "sector_Cafés"]
    assert frame.rows() == [
        (7, "1969-11", 0.01, 1, 1),
        (8, "1969-11", 0.02, 1, 0),
        (7, "1969-12", 0.03, 3, 1),
    ]


@pytest.mark.parametrize("dates", [pl.String, pl.Int32])
def test_longest_or_named_table_of_a_sqlite_file(tmp_path, caplog, dates):
    path, hostile = tmp_path / "a #1?.db", 'x"; DROP TABLE few; --'
    frame = FRAME.with_columns(pl.col("month").str.to_date("%Y-%m").cast(dates)).to_pandas()
    with closing(sqlite3.connect(path)) as database:
        frame.head(3).to_sql("few", database, index=False)
        frame.to_sql(hostile, database, index=False)
    before = path.read_bytes()
    assert_frame_equal(prepared_frame(path), EXPECTED)
    assert ("days since 1970" in caplog.text) == (dates == pl.Int32)
    assert len(prepared_frame(path, table="few")) == 3
    with pytest.raises(InputError, match="Did you mean 'few'"):
        prepared_frame(path, table="fw")
    assert path.read_bytes() == before


def test_folder_of_a_file_per_firm_is_a_panel_and_a_fault_names_its_file(tmp_path, caplog):
    for (firm,), rows in FRAME.group_by("id"):
        (tmp_path / f"{firm}.csv").write_text("A title\n" + rows.drop("id").write_csv())
    assert_frame_equal(prepared_frame(tmp_path, id="file name"), EXPECTED)
    assert caplog.text.count("the header is on line 2") == 1
    lines = (tmp_path / "3.csv").read_text().splitlines()
    (tmp_path / "3.csv").write_text("\n".join([*lines, lines[2]]))
    with pytest.raises(InputError, match=rf"3\.csv, lines 3, {len(lines) + 1}: duplicate"):
        prepared_frame(tmp_path, id="file name")
    (tmp_path / "tickers.csv").write_text("id,name\n1,One\n")
    with pytest.raises(InputError, match=r"tickers\.csv has the columns id, name"):
        prepared_frame(tmp_path, id="file name")


@pytest.mark.parametrize(("folders", "ids"), [(["lse", "nyse"], 2), (["2019", "2020"], 1)])
def test_files_of_one_name_are_one_firm_only_in_folders_of_dates(tmp_path, folders, ids):
    for month, folder in enumerate(folders, 1):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "A.csv").write_text(f"month,return,x\n2020-0{month},0.1,1")
    assert panel_of(path=tmp_path, id="file name").record.firms == ids
