"""The trades that take last month's holdings to the coming month's weights, and their cost."""

import numpy as np
import polars as pl

from hyperlens.common.arrays import Float32Array
from hyperlens.common.errors import log
from hyperlens.common.months import format_month
from hyperlens.common.text import counted, listed
from hyperlens.panel.panel import Panel
from hyperlens.portfolios.costs import cost_rates
from hyperlens.prediction.jobs import PredictionJob
from hyperlens.prediction.weights import RuleWeights
from hyperlens.spec.study import Study
from hyperlens.store.study import StoredStudy
from hyperlens.tables.forecasts.cost_checks import check_costs
from hyperlens.tables.forecasts.rules import study_market

_RATES = ("trading", "borrowing", "impact")
_HOLDINGS = {"id": pl.String, "held": pl.Float64, "drifted_weight": pl.Float64}


class Trades:
    """What each job held last month under a rule, and the terms on which that can be traded."""

    def __init__(self, study: Study, panel: Panel, weights: RuleWeights) -> None:
        matrix, self._weights, self._costs = panel.matrix, weights, study.portfolios
        last = weights.last_month
        months = range(last, matrix.months.stop)
        rows = panel.rows[matrix.rows(months)]
        check_costs(self._costs, rows, study.document, ("portfolios",))
        self._rates = cost_rates(self._costs, rows, np.unique(matrix.starts_in(months)))
        by_row = self._rates.by_row if len(self._rates.by_row) else np.zeros((len(rows), 3))
        terms = pl.from_numpy(by_row, _RATES, orient="row").with_columns(rows["id"].cast(pl.String))
        self._terms = terms.unique("id", keep="last")  # A firm that has left keeps its last.
        self._month = format_month(last)
        self._returns = panel.file_returns.filter(month=last)["id", "return"]

    def of_backtest(self, backtest: StoredStudy, forecast: Float32Array) -> pl.DataFrame:
        """What the backtest held of these forecasts in its last month, before and after drift."""
        rows = backtest.calendar.month_rows[-1]
        held, drifted = study_market(backtest).positions(forecast, self._weights.rule)[:, rows]
        ids = backtest.rows["id"][rows].cast(pl.String)
        holdings = pl.DataFrame({"id": ids, "held": held, "drifted_weight": drifted})
        return holdings.filter((pl.col("held") != 0) | (pl.col("drifted_weight") != 0))

    def add_to(
        self, table: pl.DataFrame, job: PredictionJob, of_backtest: pl.DataFrame | None
    ) -> pl.DataFrame:
        """A job's table with its trades, and with a row for each firm that is held and has left."""
        holdings, source = self._holdings(job, of_backtest)
        rows = table.join(
            holdings.drop("held"), "id", "full", coalesce=True, maintain_order="left_right"
        )
        rows = rows.with_columns(pl.col("weight", "drifted_weight").fill_null(0))
        trade, rates = pl.col("weight") - pl.col("drifted_weight"), self._rates
        # A firm that was recorded but never entered the panel has no terms, and gets the worst.
        worst = (pl.col(name).fill_null(self._terms[name].max()) for name in _RATES)
        rows = rows.join(self._terms, "id", "left", maintain_order="left").with_columns(worst)
        rows = rows.with_columns(
            trade=trade,
            trade_cost=(rates.flat + pl.col("trading")) * trade.abs()
            + rates.capital * pl.col("impact") * trade**2,
            borrowing_cost=pl.col("borrowing") * (-pl.col("weight")).clip(0),
        )
        log.info(
            "Model %r: from %s, the trades sum to %.1f%% of a leg's capital. The month's costs are "
            "%.3f%% of it, at %s.",
            *(job.record.name, source, 100 * rows["trade"].abs().sum()),
            100 * rows["trade_cost", "borrowing_cost"].to_numpy().sum(),
            self._costs.describe(),
        )
        return rows.drop(_RATES)

    def _holdings(
        self, job: PredictionJob, of_backtest: pl.DataFrame | None
    ) -> tuple[pl.DataFrame, str]:
        """Last month's holdings, and in words where they are from."""
        recorded, source = self._weights.recorded(job), f"the weights recorded for {self._month}"
        if recorded is None and of_backtest is None:
            return pl.DataFrame(schema=_HOLDINGS), "no holdings"
        if recorded is None:
            assert of_backtest is not None
            return of_backtest, f"what the backtest held in {self._month}"
        # Only the backtest knows how overlapping portfolios drift, each within its own legs.
        if of_backtest is not None and _are_same(recorded, of_backtest):
            return of_backtest, source
        return self._drifted(recorded), source

    def _drifted(self, holdings: pl.DataFrame) -> pl.DataFrame:
        """The weights after their returns, with each side as large as it was."""
        rows = holdings.join(self._returns, "id", "left", maintain_order="left")
        if len(unknown := rows.filter(pl.col("return").is_null())["id"]):
            log.warning(
                "The data has no return in %s for %s of the holdings (%s). It is taken as zero.",
                *(self._month, counted(len(unknown), "firm"), listed(unknown, 5)),
            )
        held, grown = pl.col("held"), pl.col("held") * (1 + pl.col("return").fill_null(0))
        drifted = (grown * held.sum() / grown.sum()).over(held > 0).fill_nan(0)
        return rows.select("id", "held", drifted_weight=drifted)


def _are_same(first: pl.DataFrame, second: pl.DataFrame) -> bool:
    both = first.join(second, "id", "full", coalesce=True).fill_null(0)
    return bool(np.allclose(both["held"], both["held_right"], rtol=0, atol=1e-9))
