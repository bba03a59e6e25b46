"""What a snapshot of an earlier release lacks. It has no forecasts to make that up from."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from hyperlens.spec.rules import Rule, Rules
from hyperlens.spec.schema import Portfolios
from hyperlens.store.manifest import REFERENCE_FAMILY, Manifest
from hyperlens.store.scores import Scores

OLDER_SNAPSHOT = "an older hyperlens wrote this snapshot; `hyperlens sync` renews it"
_PICK = ["model", "validation_months"]


def metrics_not_stored(scores: Scores) -> set[str]:
    """Return the metrics whose monthly scores came after these were written."""
    lacking = set() if scores.has("variance") else {"information", "information_t", "calibration"}
    return lacking if scores.has("selection") else lacking | {"r2_from_selection"}


def complete_months(months: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
    """Return the months with these columns, which are NaN where they were not stored."""
    return months.with_columns(pl.lit(np.nan).alias(name) for name in names if name not in months)


def complete_traded(traded: pl.DataFrame | None) -> pl.DataFrame | None:
    """Return the series of trading, with zeros for the kinds of cost that came after them."""
    if traded is None or "equal_other_costs" in traded:
        return traded
    zeros = pl.Series(np.zeros(traded["equal"].to_numpy().shape), dtype=traded["equal"].dtype)
    equal, value = (
        [n, f"{n}_turnover", zeros.alias(f"{n}_other_costs")] for n in ("equal", "value")
    )
    return traded.select("key", *equal, *value)


def complete_tables(tables: dict[str, pl.DataFrame], manifest: Manifest) -> dict[str, pl.DataFrame]:
    """Return a snapshot's tables as today's code expects them."""
    if "specifications" not in tables:
        tables = tables | {"specifications": _specifications(tables, manifest)}
    if "side" not in (rows := tables["specifications"]):
        defaults = rows.with_columns(side=pl.lit(Rule.side), buffer=pl.lit(Rule.buffer, pl.Int64))
        tables = tables | {"specifications": defaults}
    if "scorecard" in tables and "selection_p" not in tables["scorecard"]:
        caution = f" That is by the gain from selection, since {OLDER_SNAPSHOT}."
        scorecard = tables["scorecard"].with_columns(
            pl.col("answer") + caution, selection_p="skill_p"
        )
        tables = tables | {"scorecard": scorecard}
    return tables


def _specifications(tables: dict[str, pl.DataFrame], manifest: Manifest) -> pl.DataFrame:
    """Those of the default rules, which are in `portfolios`."""
    long_short = tables["portfolios"].filter(portfolio="H-L")
    quantiles = Portfolios.model_validate(manifest.study.get("portfolios", {})).quantiles
    rules = Rules().combinations(quantiles, has_size="value" in long_short["weighting"])
    picks = tables["validated"].filter(pl.col("family") != REFERENCE_FAMILY)
    figures = ("mean", "t", "sharpe", "net_sharpe", "turnover", "net_mean")
    return (
        picks.select(*_PICK, "status")
        .join(pl.DataFrame(list(map(vars, rules))), how="cross", maintain_order="left_right")
        .join(
            long_short[*_PICK, "weighting", *figures],
            [*_PICK, "weighting"],
            "left",
            maintain_order="left",
        )
    )
