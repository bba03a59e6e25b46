"""What a portfolio rule holds in the coming month."""

from dataclasses import replace

import numpy as np
import polars as pl

from hyperlens.common.arrays import Float32Array, FloatArray
from hyperlens.common.errors import InputError
from hyperlens.evaluation.monthly import without_noise
from hyperlens.panel.panel import Panel
from hyperlens.prediction.table import latest_returns
from hyperlens.results.queries import Values, as_mapping
from hyperlens.spec.document import Document
from hyperlens.spec.messages import check_section
from hyperlens.spec.rules import Rules
from hyperlens.spec.study import Study
from hyperlens.tables.forecasts.rules import market_of, rule_columns


class RuleWeights:
    """A portfolio rule on the panel's last months."""

    def __init__(self, study: Study, panel: Panel, asked: Values) -> None:
        """The rule has the values that are `asked` for, and else those of the study's first."""
        has_size, document = "size" in panel.rows, Document({}, "rule")
        first = study.portfolios.all_rules(has_size=has_size)[0]
        rules = check_section(Rules, replace(document, content=vars(first) | as_mapping(asked)))
        self.rule, *others = rules.combinations(first.quantiles, has_size=has_size)
        if others:
            raise InputError("rule: a portfolio has one value of each key. Give no lists.")
        matrix = self._matrix = panel.matrix
        tested = matrix.nonempty_months(range(study.schedule.test_start, matrix.months.stop))
        months = range(tested[-self.rule.hold :][0].start, matrix.months.stop)
        portfolios = study.portfolios.model_copy(update={"rules": rules})
        columns = rule_columns(
            replace(study, portfolios=portfolios, document=document), panel, months
        )
        rows = panel.rows[matrix.rows(months)].with_columns(*columns, pl.col("return").fill_nan(0))
        self._market = market_of(rows, np.unique(matrix.starts_in(months)))

    def of(self, forecast: Float32Array, earlier: Float32Array) -> FloatArray:
        """Each firm's weight. `earlier` has the backtest's forecasts, if the rule needs them."""
        held = earlier[len(earlier) - self._market.starts[-2] :]
        forecasts = np.append(held, without_noise(forecast, latest_returns(self._matrix)))
        return np.asarray(self._market.positions(forecasts, self.rule)[0, -len(forecast) :])
