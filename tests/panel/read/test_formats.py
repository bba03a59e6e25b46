import datetime

import openpyxl
import polars as pl
import pyreadstat
import pytest
from polars.testing import assert_frame_equal

from hyperlens import InputError
from hyperlens.panel.read import delimited, source
from tests.helpers import panel_of
from tests.panel.helpers import FRAME, prepared_frame

FRAME_WITH_DATES = FRAME.with_columns(pl.col("month").str.to_date("%Y-%m").dt.month_end())


def write_workbook(path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the data"])
    sheet = book.create_sheet("Panel")
    for row in (
        ["Monthly returns"],
        [],
        FRAME_WITH_DATES.columns,
        *FRAME_WITH_DATES.rows(),
        [],
        ["Source: simulated"],
    ):
        sheet.append(row)
    book.save(path)


def write_stata(path):
    table = (
        FRAME_WITH_DATES.to_pandas().astype({"id": "float64"}).rename(columns={"return": "RETURN"})
    )
    table.to_stata(path, write_index=False, convert_dates={"month": "tm"}, version=118)


WRITERS = {
    "a.tsv": lambda path: FRAME.write_csv(path, separator="\t"),
    "a.parquet": FRAME_WITH_DATES.write_parquet,
    "folder": lambda path: FRAME.write_parquet(path, partition_by="month"),
    "pandas folder": lambda path: FRAME.to_pandas().to_parquet(path, partition_cols=["month"]),
    "a.feather": lambda path: FRAME_WITH_DATES.to_pandas().to_feather(path),
    "a.dta": write_stata,
    "a.sas7bdat": lambda path: pyreadstat.write_sas7bdat(FRAME_WITH_DATES, path),
    "a.xlsx": write_workbook,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_panel(tmp_path, name):
    WRITERS[name](tmp_path / name)
    expected = panel_of(FRAME, industry="industry", scale="none").frame()
    assert_frame_equal(prepared_frame(tmp_path / name), expected, rel_tol=2e-7, abs_tol=0)


@pytest.mark.parametrize(
    "name", [name for name in WRITERS if name.startswith("a.") and name != "a.tsv"]
)
def test_file_cut_short_is_refused(tmp_path, name):
    WRITERS[name](tmp_path / name)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:2500])
    with pytest.raises(InputError, match="cannot be read"):
        prepared_frame(tmp_path / name)


def test_unknown_sheet_gets_a_suggestion(tmp_path):
    write_workbook(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="Did you mean 'Panel'"):
        prepared_frame(tmp_path / "a.xlsx", sheet="Panl")


def test_column_that_starts_empty_or_whole_is_read_to_its_end(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", 1000)
    early = "".join(f"{firm};2020-01;0;;7\n" for firm in range(500))
    (tmp_path / "a.csv").write_text(f"id;month;return;a;b\n{early}1;2020-02;0,1;2,5;7,25\n")
    assert panel_of(path=tmp_path / "a.csv", scale="none").frame().row(-1) == (
        1,
        "2020-02",
        0.1,
        2.5,
        7.25,
    )


def test_limits_are_refused_before_the_work(tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_text(",".join(f"c{n}" for n in range(60_000)) + "\n")
    with pytest.raises(InputError, match="limit of 50,000 columns"):
        prepared_frame(tmp_path / "a.csv")
    monkeypatch.setattr(source, "MAX_ROWS", 10)
    with pytest.raises(InputError, match="limit of 10 rows"):
        panel_of(FRAME)


def test_mistyped_year_is_refused():
    dates = [datetime.date(1620, 1, 1), datetime.date(2020, 1, 1)]
    with pytest.raises(InputError, match="mistyped year"):
        panel_of(pl.DataFrame({"id": 1, "month": dates, "return": 0.1, "x": 1}))
