"""Finding the table and its header."""

import io

import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from hyperlens import InputError
from tests.helpers import panel_of
from tests.panel.helpers import FRAME

TABLES = """\
Six portfolios, sorted on nothing

Yearly sums
;Lo;Hi
1999;50;60
2000;70;80

Equal weights, by month
;Lo;Hi
Jan 2000;1,5;-2,5
Feb 2000;3,5;4,5
Value weights, by month
;Lo;Hi
Jan 2000;5,5;6,5
Feb 2000;-7,5;8,5

Made up in 2001
"""
EXPECTED = panel_of(FRAME["id", "month", "return", "c1"], scale="none").frame()


def returns_in(path, **data):
    keys = {"preset": "wide-returns", "return_unit": "percent", "path": path}
    return (panel_of(**keys | data).rows["return"] * 100).round(9).to_list()


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
def test_first_table_with_months_is_read_unless_another_is_named(tmp_path, caplog, name):
    (tmp_path / "a.csv").write_text(TABLES)
    cells = pd.DataFrame([*line.split(";"), "", ""][:3] for line in TABLES.splitlines())
    cells.to_excel(tmp_path / "a.xlsx", header=False, index=False)
    assert returns_in(tmp_path / name) == [-2.5, 1.5, 4.5, 3.5]
    assert "table 2 (Equal weights, by month). The key `table` names another: 3 (V" in caplog.text
    for table in (3, "value WEIGHTS"):
        assert returns_in(tmp_path / name, table=table) == [6.5, 5.5, 8.5, -7.5]
    with pytest.raises(InputError, match="'by month', which fits 2 of its tables"):
        returns_in(tmp_path / name, table="by month")


def test_fault_in_a_later_table_is_reported_at_its_line_of_the_file(tmp_path):
    (tmp_path / "a.csv").write_text(TABLES.replace("-7,5;8,5", "-7,5;8,5;9"))
    with pytest.raises(InputError, match="line 15: 4 cells, but the header has 3"):
        returns_in(tmp_path / "a.csv", table=3)


@pytest.mark.parametrize("seam", ["", "\n"])
def test_files_joined_end_to_end_are_one_table(tmp_path, seam):
    halves = (FRAME["id", "month", "return", "c1"][rows] for rows in (slice(40), slice(40, None)))
    (tmp_path / "a.csv").write_text(seam.join(half.write_csv() for half in halves))
    assert_frame_equal(panel_of(path=tmp_path / "a.csv", scale="none").frame(), EXPECTED)


@pytest.mark.parametrize("as_frame", [False, True])
def test_labels_and_units_under_the_header_are_skipped(tmp_path, caplog, as_frame):
    header, body = FRAME["id", "month", "return", "c1"].write_csv().split("\n", 1)
    text = f"{header}\nFirma,Monat,Rendite,12-Monats-Momentum\n,JJJJ-MM,dezimal,\n{body}"
    (tmp_path / "a.csv").write_text(text)
    frame = pd.read_csv(io.StringIO(text)) if as_frame else None
    assert_frame_equal(panel_of(frame, path=tmp_path / "a.csv", scale="none").frame(), EXPECTED)
    assert "skipped as labels or units ('Firma')" in caplog.text


def saved(frame, path):
    """The keys that read the frame after pandas has saved it, or the frame itself."""
    if not path.suffix:
        return {"frame": frame}
    if path.suffix == ".xlsx":
        frame.to_excel(path, merge_cells="columns")
    else:
        (frame.to_csv if path.suffix == ".csv" else frame.to_parquet)(path)
    return {"path": path}


@pytest.mark.parametrize("name", ["frame", "a.csv", "a.xlsx", "a.pq"])
@pytest.mark.parametrize("levels", ["field, firm", "firm, field", "group, field"])
def test_two_levels_of_columns_give_the_plain_panel(tmp_path, name, levels):
    frame = FRAME.cast({"id": pl.String}).to_pandas().set_index(["month", "id"])[["return", "c1"]]
    if levels == "group, field":
        frame = pd.concat({"y": frame[["return"]], "x": frame[["c1"]].assign(c2=0.5)}, axis=1)
    else:
        frame = frame.unstack()
    if levels == "firm, field":
        frame = frame.swaplevel(axis=1).sort_index(axis=1)
    keys = saved(frame, tmp_path / name)
    assert_frame_equal(panel_of(**keys, scale="none", features="c1").frame(), EXPECTED)


def test_two_rows_of_names_may_end_with_a_separator(tmp_path):
    text = FRAME.to_pandas().set_index(["month", "id"])[["return", "c1"]].unstack().to_csv()
    (tmp_path / "a.csv").write_text(text.replace("\n", ",\n"))
    assert_frame_equal(panel_of(path=tmp_path / "a.csv", scale="none").frame(), EXPECTED)


def test_line_break_in_a_quoted_cell_starts_no_table(tmp_path):
    months = pl.col("month").str.to_date("%Y-%m").dt.strftime("%b %Y")
    note = pl.when(pl.int_range(pl.len()) == 40).then(pl.lit("Merged\n\nsee, the filing\nof May"))
    FRAME.select(months, "id", note, "return", "c1").write_csv(tmp_path / "a.csv")
    assert_frame_equal(panel_of(path=tmp_path / "a.csv", scale="none").frame(), EXPECTED)


def test_title_that_starts_in_the_second_column_is_no_header(tmp_path):
    lines = [",Source:,CRSP,,", *(f",{line}" for line in EXPECTED.write_csv().splitlines())]
    (tmp_path / "a.csv").write_text("\n".join(lines))
    assert len(panel_of(path=tmp_path / "a.csv").rows) == len(EXPECTED)


def test_index_of_intervals_is_passed_over_and_a_frame_without_columns_refused():
    frame = FRAME["id", "month", "return", "c1"].to_pandas()
    binned = frame.set_index(pd.cut(frame["id"], 3).rename(None))
    assert_frame_equal(panel_of(binned, scale="none").frame(), EXPECTED)
    with pytest.raises(InputError, match="no columns"):
        panel_of(pd.DataFrame())
