"""Publication lags for raw data: a value dated m first predicts the return of month m + lag."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from hyperlens.arrays import Array
from hyperlens.errors import counted, log, suggest
from hyperlens.panel.records import Records
from hyperlens.spec.document import Document

_MONTHS_VALID = 12  # A report stands until the next one, but no longer than a year.
_FIRM_STRIDE = 1 << 20

# The core paper's Table A.1. Its monthly characteristics have a lag of 1.
_PAPER = {
    1: "baspread beta betasq chmom dolvol idiovol ill indmom maxret mom12m mom1m mom36m mom6m "
    "mvel1 pricedelay retvol std_dolvol std_turn turn zerotrade",
    4: "aeavol cash chtx cinvest ear ms nincr roaq roavol roeq rsup stdacc stdcf",
    6: "absacc acc age agr bm bm_ia cashdebt cashpr cfp cfp_ia chatoia chcsho chempia chinv chpmia "
    "convind currat depr divi divo dy egr ep gma grcapx grltnoa herf hire invest lev lgr mve_ia "
    "operprof orgcap pchcapx_ia pchcurrat pchdepr pchgm_pchsale pchquick pchsale_pchinvt "
    "pchsale_pchrect pchsale_pchxsga pchsaleinv pctacc ps quick rd rd_mve rd_sale realestate roic "
    "salecash saleinv salerec secured securedind sgr sin sp tang tb",
}


def apply_lags(
    records: Records, written: Mapping[str, Any], ahead: int, document: Document
) -> None:
    """Replace each lagged feature by the latest value that was public in time."""
    lags = _resolve(records.features, written, document)
    if not lags:
        return
    rows = records.rows.select(
        "record", key=pl.col("id").rank("dense").cast(pl.Int64) * _FIRM_STRIDE + pl.col("month")
    )
    record, keys = (column.to_numpy() for column in rows.sort("key"))
    for name, lag in lags.items():
        values = records.features[name]
        known = np.flatnonzero(~np.isnan(values[record]))
        newest, lagged = keys + ahead - lag, np.full_like(values, np.nan)
        if len(known):
            found = known[np.searchsorted(keys[known], newest, side="right") - 1]
            age = newest - keys[found]
            valid = (age >= 0) & (age < (_MONTHS_VALID if lag > 1 else 1))
            lagged[record[valid]] = values[record[found[valid]]]
        records.features[name] = lagged
    log.info("Publication lags are applied to %s.", counted(len(lags), "feature"))


def _resolve(
    features: Mapping[str, Array], written: Mapping[str, Any], document: Document
) -> dict[str, int]:
    lags = {name: lag for name, lag in written.items() if name != "preset"}
    for name in lags:
        if name not in features:
            message = f"there is no feature {name!r}. {suggest(name, features)}"
            raise document.error(("data", "lags", name), message)
    if "preset" in written:
        paper = {name: lag for lag, names in _PAPER.items() for name in names.split()}
        for name in features:
            if name not in lags and name.lower() not in paper:
                raise document.error(
                    ("data", "lags"),
                    f"the paper gives no lag for {name!r}. Write "
                    f"{{preset: paper, {name}: MONTHS}}.",
                )
            lags.setdefault(name, paper.get(name.lower()))
    return lags
