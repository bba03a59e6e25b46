"""What a portfolio rule holds in the coming month."""

import numpy as np
import polars as pl

from hyperlens.common.arrays import Float32Array, FloatArray
from hyperlens.evaluation.monthly import without_noise
from hyperlens.panel.panel import Panel
from hyperlens.prediction.table import latest_returns
from hyperlens.results.queries import Values, find_rule
from hyperlens.spec.costs import Costs
from hyperlens.spec.document import Document
from hyperlens.spec.study import Study
from hyperlens.tables.forecasts.market import check_rules, market_columns, market_of


class RuleWeights:
    """A portfolio rule on the panel's last months."""

    def __init__(self, study: Study, panel: Panel, asked: Values) -> None:
        """The rule has the values that are `asked` for, and else those of the study's first."""
        self.rule = find_rule(study.portfolios.all_rules(has_size="size" in panel.rows)[0], asked)
        matrix = self._matrix = panel.matrix
        first = study.schedule.test_start if self.rule.has_memory else matrix.months[-1]
        months = range(first, matrix.months.stop)
        columns = market_columns(study, panel, months)
        rows = panel.rows[matrix.rows(months)].with_columns(*columns, pl.col("return").fill_nan(0))
        check_rules([self.rule], rows, Document({}, "rule"))
        self._market = market_of(rows, np.unique(matrix.starts_in(months)), Costs())

    def of(self, forecast: Float32Array, earlier: Float32Array | None) -> FloatArray:
        """Each firm's weight. `earlier` has the backtest's forecasts, if the rule needs them."""
        forecasts = without_noise(forecast, latest_returns(self._matrix))
        if earlier is not None and self.rule.has_memory:
            forecasts = np.append(earlier, forecasts)
        return np.asarray(self._market.positions(forecasts, self.rule)[0, -len(forecast) :])
