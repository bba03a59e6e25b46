import json

import polars as pl

from hyperlens.common.columns import Unit, in_unit
from hyperlens.common.table_formats import format_table


def test_users_text_stays_text_in_every_format():
    table = pl.DataFrame({"=model": ["=cmd|<b>_50%&$"], "r2_oos": [-0.00123]})
    columns = in_unit(Unit.R2, "r2_oos")
    assert format_table(table, "csv") == b"'=model,r2_oos\n'=cmd|<b>_50%&$,-0.00123\n"
    assert json.loads(format_table(table, "json")) == table.to_dicts()
    assert rb"=cmd\|\<b\>\_50%\&\$ | -0.123" in format_table(table, "markdown", columns)
    assert rb"=cmd\textbar{}\textless{}b\textgreater{}\_50\%\&\$ & -0.123 \\" in format_table(
        table, "latex", columns
    )
