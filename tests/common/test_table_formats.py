import json

import polars as pl

from hyperlens.common.columns import Unit, in_unit
from hyperlens.common.table_formats import format_table, readable_cells


def test_users_text_stays_text_in_every_format():
    table = pl.DataFrame({"=model": ["=cmd|<b>_50%&$"], "r2_oos": [-0.00123]})
    columns = in_unit(Unit.R2, "r2_oos")
    assert format_table(table, "csv") == b"'=model,r2_oos\n'=cmd|<b>_50%&$,-0.00123\n"
    assert json.loads(format_table(table, "json")) == table.to_dicts()
    assert rb"=cmd\|\<b\>\_50%\&\$ | -0.123" in format_table(table, "markdown", columns)
    assert rb"=cmd\textbar{}\textless{}b\textgreater{}\_50\%\&\$ & -0.123 \\" in format_table(
        table, "latex", columns
    )


def test_a_p_value_is_never_shown_as_zero_nor_a_zero_with_a_sign():
    table = pl.DataFrame({"p": [0.0002, 0.0416], "t": [-0.001, 2.0]})
    columns = in_unit(Unit.P_VALUE, "p") | in_unit(Unit.RATIO, "t")
    assert readable_cells(table, columns)[1] == [["<0.001", "0.00"], ["0.042", "2.00"]]


def test_a_negative_number_that_is_text_gets_no_apostrophe_but_a_formula_does():
    table = pl.DataFrame({"a": ["-0.12", "-1.50e+04", "-1+cmd"]})
    assert format_table(table, "csv") == b"a\n-0.12\n-1.50e+04\n'-1+cmd\n"
