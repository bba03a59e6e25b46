"""What a portfolio rule holds in the coming month."""

import numpy as np
import polars as pl

from hyperlens.common.arrays import Float32Array, FloatArray
from hyperlens.common.months import format_month
from hyperlens.evaluation.monthly import without_noise
from hyperlens.panel.panel import Panel
from hyperlens.prediction.jobs import PredictionJob
from hyperlens.prediction.table import latest_returns
from hyperlens.results.queries import Values, find_rule
from hyperlens.spec.costs import Costs
from hyperlens.spec.document import Document
from hyperlens.spec.study import Study
from hyperlens.store.folder import StudyFolder
from hyperlens.store.prediction_log import read_record
from hyperlens.tables.forecasts.market import check_rules, market_columns, market_of


class RuleWeights:
    """A portfolio rule on the panel's last months."""

    def __init__(self, study: Study, panel: Panel, asked: Values, folder: StudyFolder) -> None:
        """The rule has the values that are `asked` for, and else those of the study's first."""
        self.rule = find_rule(study.portfolios.all_rules(has_size="size" in panel.rows)[0], asked)
        matrix = self._matrix = panel.matrix
        first = study.schedule.test_start if self.rule.has_memory else matrix.months[-1]
        months = range(first, matrix.months.stop)
        columns = market_columns(study, panel, months)
        rows = panel.rows[matrix.rows(months)].with_columns(*columns, pl.col("return").fill_nan(0))
        check_rules([self.rule], rows, Document({}, "rule"))
        self._market = market_of(rows, np.unique(matrix.starts_in(months)), Costs())
        self._ids = rows["id"][int(self._market.starts[-2]) :].cast(pl.String)
        self.last_month = matrix.nonempty_months(matrix.months[:-1])[-1].start
        wanted = format_month(self.last_month), self.rule.values
        self._record = [p for p in read_record(folder.path)[0] if (p.month, p.rule) == wanted]

    def recorded(self, job: PredictionJob) -> pl.DataFrame | None:
        """The weights that `predict` last gave for last month, if it was asked for this rule."""
        for prediction in reversed(self._record):
            if prediction.labels == job.labels:
                return prediction.rows.select("id", held="weight").filter(pl.col("held") != 0)
        return None

    def of(
        self, job: PredictionJob, forecast: Float32Array, earlier: Float32Array | None
    ) -> FloatArray:
        """Each firm's weight. `earlier` has the backtest's forecasts, if the rule needs them."""
        forecasts = without_noise(forecast, latest_returns(self._matrix))
        held = None
        if earlier is not None and self.rule.has_memory:
            forecasts = np.append(earlier, forecasts)
            # Of overlapping portfolios, the record does not say which was the newest.
            if self.rule.hold == 1 and (recorded := self.recorded(job)) is not None:
                by_firm = self._ids.to_frame().join(recorded, "id", "left", maintain_order="left")
                held = by_firm["held"].fill_null(0).to_numpy()
        return np.asarray(self._market.positions(forecasts, self.rule, held)[0, -len(forecast) :])
