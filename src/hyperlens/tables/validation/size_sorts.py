"""R² in the six portfolios of a sort on size and a characteristic, in Fama and French's way."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from hyperlens.common.arrays import Array, FloatArray, IntArray
from hyperlens.common.columns import Column, Unit
from hyperlens.common.text import suggest
from hyperlens.evaluation.accuracy import diebold_mariano
from hyperlens.evaluation.metrics import METRICS
from hyperlens.evaluation.parts import level_gain
from hyperlens.evaluation.quantiles import monthly_percentile
from hyperlens.panel.panel import Panel
from hyperlens.spec.study import Study
from hyperlens.store.study import StoredStudy
from hyperlens.tables.columns import PICK
from hyperlens.tables.forecasts.picks import forecasts_of, ok_picks
from hyperlens.tables.forecasts.rules import portfolio_settings
from hyperlens.tables.frames import Row
from hyperlens.tables.spec import Needs, table

_CELLS = list(itertools.product(("small", "big"), ("low", "middle", "high")))
_COLUMN = "size sort {}"  # Among the test rows, by the characteristic's place in the list.


def sort_columns(study: Study, panel: Panel, months: range) -> list[pl.Series]:
    """The columns that test rows need for `portfolios.size_sorts`. Refuses what the panel lacks."""
    matrix, place = panel.matrix, ("portfolios", "size_sorts")
    known, names = matrix.names[: matrix.characteristics], study.portfolios.size_sorts or ()
    if names and "size" not in panel.rows:
        raise study.document.error(place, "it needs sizes. Name them in data.size.")
    for at, name in enumerate(names):
        if name not in known:
            message = f"the panel has no feature {name!r}. {suggest(name, known)}"
            raise study.document.error((*place, at), message)
    features = matrix.features[matrix.rows(months)]
    return [
        pl.Series(_COLUMN.format(at), features[:, known.index(n)]) for at, n in enumerate(names)
    ]


def _cells(study: StoredStudy, values: FloatArray) -> IntArray:
    """Each test row's place in `_CELLS`; one past the last if it has no size or no cut-offs."""
    sizes, starts = study.column("size"), study.calendar.starts
    sets_cuts = (sizes > 0) & (study.rows["nyse"].to_numpy() if "nyse" in study.rows else True)
    median, low, high = (
        monthly_percentile(np.where(sets_cuts, column, np.nan), starts, percentile, study.countries)
        for column, percentile in ((sizes, 50), (values, 30), (values, 70))
    )
    cells = 3 * (sizes > median) + (values > low) + (values > high)
    return np.where((sizes > 0) & ~np.isnan(median), cells, len(_CELLS))


def _rows(study: StoredStudy, name: str, values: FloatArray) -> Iterator[Row]:
    returns, sizes, months = (
        study.column("return"),
        study.column("size"),
        len(study.calendar.months),
    )
    width = len(_CELLS) + 1
    places = np.repeat(width * np.arange(months), np.diff(study.calendar.starts)) + _cells(
        study, values
    )

    def sums(weights: Array | None) -> FloatArray:
        return np.bincount(places, weights, width * months).reshape(months, width).T.astype(float)

    firms, value = sums(None), sums(sizes)
    zero, mean_return, earned = (
        sums(returns**2) / firms,
        sums(returns) / firms,
        sums(sizes * returns) / value,
    )
    for pick in ok_picks(study):
        forecast = forecasts_of(study, pick).astype(float)
        gain = sums(level_gain(forecast, returns)) / firms
        selection = gain - level_gain(sums(forecast) / firms, mean_return)
        of_portfolio = level_gain(sums(sizes * forecast) / value, earned)
        for cell, (size, group) in enumerate(_CELLS):
            if (held := firms[cell] > 0).any():
                yield pick.labels | {
                    "characteristic": name,
                    "size": size,
                    "group": group,
                    "firms": firms[cell, held].mean(),
                    "r2_portfolio": of_portfolio[cell, held].sum()
                    / (earned[cell, held] ** 2).sum(),
                    "r2_oos": gain[cell, held].sum() / zero[cell, held].sum(),
                    "r2_from_selection": selection[cell, held].sum() / zero[cell, held].sum(),
                    "dm_selection": diebold_mariano(
                        selection[cell, held] * ~pick.path.constant[0, held]
                    ),
                }


@table(
    "size_sorts",
    row_per="pick, characteristic and one of six portfolios",
    columns=(
        *PICK,
        Column("characteristic", Unit.TEXT, "One of `portfolios.size_sorts`."),
        Column("size", Unit.TEXT, "`small` or `big`, split at the median."),
        Column(
            "group",
            Unit.TEXT,
            "`low`, `middle` or `high`, split at the characteristic's percentiles 30 and 70.",
        ),
        Column("firms", Unit.STATISTIC, "The mean number of firms in the portfolio."),
        Column("r2_portfolio", Unit.R2, "The R² of the portfolio's value-weighted return."),
        *(METRICS[name] for name in ("r2_oos", "r2_from_selection", "dm_selection")),
    ),
    needs=Needs.FORECASTS,
    logged=True,
)
def size_sorts(study: StoredStudy) -> Iterable[Row]:
    """Each pick's R² within each portfolio, and for that portfolio's value-weighted return."""
    names = enumerate(portfolio_settings(study).size_sorts or ())
    with np.errstate(all="ignore"):
        return [
            r for at, name in names for r in _rows(study, name, study.column(_COLUMN.format(at)))
        ]
