import bz2
import gzip
import lzma
import zipfile

import polars as pl
import pytest

from hyperlens import InputError
from hyperlens.panel.read.numbers import parse_numbers
from tests.helpers import panel_of

CLEAN = "id,month,return,cap\n007,2020-01,0.015,1234.5\n007,2020-02,-0.02,\nÄB,2020-02,0.25,7\n"
EXPECTED = [
    ("007", "2020-01", 0.015, 1234.5),
    ("007", "2020-02", -0.02, 7),
    ("ÄB", "2020-02", 0.25, 7),
]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234")


def read_rows(tmp_path, content, name="panel.csv", **data):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return panel_of(path=tmp_path / name, scale="none", **data).frame().rows()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        gzip.compress(CLEAN.encode(), mtime=0),
        bz2.compress(CLEAN.encode()),
        lzma.compress(CLEAN.encode()),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\n\n"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.rstrip(),
        EUROPEAN,
        "sep=;\n" + EUROPEAN,
        "Monthly returns, 2020\n\n" + CLEAN + ",,,\nSource: made up\n",
        "Monthly returns,,,\n,,,\n" + CLEAN + "Total,,0.245,1241.5\n",
        CLEAN.replace("id,month,return", " ID ,Month,RETURN"),
        CLEAN.replace("1234.5", '"1,234.5"'),
        CLEAN.replace("0.015", "1.5%").replace("-0.02", "−2%").replace("0.25", "25 %"),
        *(CLEAN.replace("-0.02,", f"-0.02,{mark}") for mark in ("NA", "NaN", ".", "#N/A", " ")),
    ],
    ids=lambda content: ascii(content[:12]),
)
def test_file_as_people_save_it_gives_the_clean_panel(tmp_path, content):
    assert read_rows(tmp_path, content) == EXPECTED


def test_zip_and_parquet_give_the_clean_panel(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("panel.csv", CLEAN)
    pl.read_csv(CLEAN.encode()).write_parquet(tmp_path / "a[1].parquet")
    for name in ("a.zip", "a[1].parquet"):
        assert panel_of(path=tmp_path / name, scale="none").frame().rows() == EXPECTED


def test_other_code_pages_are_announced_and_can_be_named(tmp_path, caplog):
    content = CLEAN.replace("ÄB", "ЖБ").encode("cp1251")
    assert read_rows(tmp_path, content, encoding="cp1251")[-1][0] == "ЖБ"
    assert "Windows-1252" not in caplog.text
    read_rows(tmp_path, content)
    assert "read as Windows-1252" in caplog.text


def test_ids_and_dates_formatted_with_thousands_separators_are_their_digits(tmp_path):
    for line in ('"10,001","202,001",0.1,2', "10.001;202.001;0,1;2"):
        header = "id;month;return;x" if ";" in line else "id,month,return,x"
        assert read_rows(tmp_path, f"{header}\n{line}\n") == [(10001, "2020-01", 0.1, 2)]


def test_percent_sign_in_a_column_declared_percent_is_not_divided_twice(tmp_path):
    content = CLEAN.replace("0.015", "1.5%").replace("-0.02", "-2%").replace("0.25", "25")
    assert read_rows(tmp_path, content, return_unit="percent") == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("id,month,return,cap\n", "no rows of data"),
        ("id,month,return,cap", "no rows of data"),
        (CLEAN + "8,2020-0", "line 5: 2 cells, but the header has 4"),
        (CLEAN.replace("1234.5", "1,234.5"), "line 2: 5 cells"),
        (
            "Title\n\n" + CLEAN.replace("\nÄ", "\n\n# note\nÄ").replace(",7", ",7x"),
            "line 8, column 'cap'",
        ),
        (CLEAN.replace("cap", "id"), "two columns are called 'id'"),
        (CLEAN.replace("0.25", "inf"), "line 4, column 'return': inf is infinite"),
        (CLEAN.replace("0.25", "#NUM!"), "line 4, column 'return': '#NUM!' is not a number"),
        (CLEAN.replace(",7", ",1e300"), "line 4, column 'cap': 1e.300 is infinite, or too large"),
        ("id;month;return;cap\n1;2020-01;0;1.234\n", "'1.234' may have.*data.decimal"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cannot be read"),
        (b"PAR1 cut short", "cannot be read"),
        (bytes(range(256)), "not a format"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_broken_file_is_refused_with_its_line(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_rows(tmp_path, content)


@pytest.mark.parametrize(
    ("text", "decimal", "number"),
    [
        ("$1,234.50", ".", 1234.5),
        ("(0.5)", ".", -0.5),
        ("1'234.5", ".", 1234.5),
        ("1\u202f234,5", ",", 1234.5),
        ("1,5E-03", ",", 0.0015),
        ("0,123", ".", None),
        ("1,23", ".", None),
        ("1.5", ",", None),
    ],
)
def test_spelling_of_a_number(text, decimal, number):
    assert parse_numbers(pl.Series([text]), decimal).row(0) == (number, number is None)
