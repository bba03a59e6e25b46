"""Publication lags for raw data: a value dated m first predicts the return of month m + lag."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from hyperlens.common.arrays import Array
from hyperlens.common.errors import log
from hyperlens.common.text import counted, suggest
from hyperlens.panel.layouts.records import Records
from hyperlens.panel.read.source import same_name
from hyperlens.spec.document import Document

_MONTHS_VALID = 12  # A report stands until the next one, but no longer than a year.
_FIRM_STRIDE = 1 << 20

# The core paper's Table A.1. Its monthly characteristics have a lag of 1.
_PAPER_LAGS = {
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
    records: Records, lag_settings: Mapping[str, Any], months_ahead: int, document: Document
) -> Records:
    """Replace each lagged column by the latest value that was public in time.

    That holds for it as a feature, and as the size, volume or price that weights and screens read.
    """
    lags = _resolve_lags(records, lag_settings, document)
    if not lags:
        return records
    key = pl.col("id").rank("dense").cast(pl.Int64) * _FIRM_STRIDE + pl.col("month")
    rows = records.rows.sort(key)
    record_numbers, keys = rows["record"].to_numpy(), rows.select(key).to_series().to_numpy()
    for name, lag in lags.items():
        if name in records.features:
            lagged_values = np.full_like(records.features[name], np.nan)
            lagged_values[record_numbers] = _latest_public_values(
                records.features[name][record_numbers], keys, months_ahead, lag
            )
            records.features[name] = lagged_values
        for role in (
            role for role, column in records.measure_columns.items() if same_name(column, name)
        ):
            values = _latest_public_values(rows[role].to_numpy(), keys, months_ahead, lag)
            rows = rows.with_columns(pl.Series(role, values, nan_to_null=True))
    log.info("Publication lags are applied to %s.", counted(len(lags), "column"))
    return replace(records, rows=rows)


def _latest_public_values(values: Array, keys: Array, months_ahead: int, lag: int) -> Array:
    known_rows, cutoffs = np.flatnonzero(~np.isnan(values)), keys + months_ahead - lag
    if not len(known_rows):
        return values
    source_rows = known_rows[np.searchsorted(keys[known_rows], cutoffs, side="right") - 1]
    age = cutoffs - keys[source_rows]
    return np.where(
        (age >= 0) & (age < (_MONTHS_VALID if lag > 1 else 1)), values[source_rows], np.nan
    )


def _resolve_lags(
    records: Records, lag_settings: Mapping[str, Any], document: Document
) -> dict[str, int]:
    features, lags = records.features, {k: lag for k, lag in lag_settings.items() if k != "preset"}
    for name in lags:
        if name not in features and name not in records.measure_columns.values():
            options = [*features, *records.measure_columns.values()]
            raise document.error(
                ("data", "lags", name), f"there is no column {name!r}. {suggest(name, options)}"
            )
    if "preset" in lag_settings:
        paper_lags = {name: lag for lag, names in _PAPER_LAGS.items() for name in names.split()}
        for name in features:
            if name not in lags and name.lower() not in paper_lags:
                raise document.error(
                    ("data", "lags"),
                    f"the paper gives no lag for {name!r}. Write "
                    f"{{preset: paper, {name}: MONTHS}}.",
                )
            lags.setdefault(name, paper_lags.get(name.lower()))
    return lags
