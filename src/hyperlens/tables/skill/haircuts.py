"""The Sharpe ratio, from the best in hindsight down to what is left after costs."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from hyperlens.common.arrays import FloatArray
from hyperlens.common.columns import Column, Unit
from hyperlens.common.significance import ONE_SIDED_T
from hyperlens.common.text import counted, listed
from hyperlens.evaluation import best_sharpe
from hyperlens.evaluation.accuracy import sharpe_error, sharpe_ratio
from hyperlens.spec.rules import Rule
from hyperlens.store.manifest import REFERENCE_FAMILY
from hyperlens.store.study import ScoredStudy, cached
from hyperlens.tables.columns import MODEL
from hyperlens.tables.forecasts.portfolio_series import held_portfolio
from hyperlens.tables.forecasts.rules import SMALL_FIRMS, has_sizes, portfolio_settings
from hyperlens.tables.forecasts.shown import ShownForecast, shown_forecast
from hyperlens.tables.frames import Row
from hyperlens.tables.skill.candidates import Candidate, stack_series
from hyperlens.tables.skill.tests import orderings, skill_of
from hyperlens.tables.spec import Needs, table

STEPS = ("best", "debiased", "validated", "large_firms", "value_weighted", "net")
_DECILES = 10


class _Searched(NamedTuple):
    """The long-short returns among which the best is found."""

    forecasts: list[Candidate]
    returns: FloatArray  # (forecasts, the months that have deciles)
    tried: int  # With those that cannot be the best, such as forecasts from other data.


@cached
def _searched(study: ScoredStudy, model: str | None) -> _Searched | None:
    tried, firms = orderings(study, model), study.calendar.benchmark.firms
    returns = stack_series(tried, "spread", len(firms))[:, firms >= _DECILES]
    if returns.shape[1] < 2:
        return None
    varies = np.ptp(returns, axis=1) > 0
    places = [place for place, c in enumerate(tried) if varies[place] and c.eligible]
    if not places:
        return None
    return _Searched([tried[place] for place in places], returns[places], int(varies.sum()))


def search_columns(study: ScoredStudy, model: str | None) -> Row:
    """The scorecard's figures on what the search rules out, and on what it could have found."""
    if (test := skill_of(study, model).test) is None:
        return {}
    # Forecasts that are all hopeless lower the bar, but one with skill would not be among them.
    critical, months = np.fmax(test.critical, ONE_SIDED_T), len(study.calendar.months)
    row = {"detectable_sharpe": best_sharpe.detectable_sharpe(critical, months)}
    if (searched := _searched(study, model)) is None:
        return row
    row["sharpe_bound"] = best_sharpe.sharpe_bound(searched.returns)
    row["deflated_sharpe"] = best_sharpe.deflated_best(searched.returns, searched.tried)
    if (debiased := best_sharpe.debiased_best(searched.returns)[0]) > 1e-6:
        row["months_needed"] = best_sharpe.months_needed(critical, debiased)
    return row


def _step(returns: FloatArray, of: str, note: str) -> Row:
    ratio, error = float(sharpe_ratio(returns)), sharpe_error(returns)
    return {"sharpe": ratio, "sharpe_se": error, "of": of, "note": note}


def _in_hindsight(study: ScoredStudy, model: str) -> Iterator[Row]:
    if (searched := _searched(study, model)) is None:
        yield from [{"note": "No forecast has deciles that differ."}] * 2
        return
    best = int(sharpe_ratio(searched.returns).argmax())
    of, among = searched.forecasts[best].label, counted(len(searched.forecasts), "forecast")
    yield _step(searched.returns[best], of, f"The best in hindsight of {among}.")
    ratio, error = best_sharpe.debiased_best(searched.returns)
    note = "The same, without the luck of being the best."
    yield {"sharpe": ratio, "sharpe_se": error, "of": of, "note": note}


def _as_held(study: ScoredStudy, shown: ShownForecast | None) -> Iterator[Row]:
    if shown is None or study.calendar.benchmark.firms.max() < _DECILES:
        yield from [{"note": "It needs a pick, and ten firms."}] * 4
        return
    of = shown.description
    yield _step(shown.path.spread[0], of, "What validation delivered.")
    if has_sizes(study):
        rules = [Rule(_DECILES, weighting, SMALL_FIRMS) for weighting in ("equal", "value")]
        large, held = (held_portfolio(study, shown, rule) for rule in rules)
        yield _step(large.returns, of, f"The same without the smallest {SMALL_FIRMS}% of firms.")
        yield _step(held.returns, of, "The same with value weights.")
    else:
        held = held_portfolio(study, shown, Rule(_DECILES))
        yield from [{"note": "It needs each firm's size. Name that column in data.size."}] * 2
    note = f"The last of these after costs of {portfolio_settings(study).describe()}."
    yield _step(held.net, of, note)


@table(
    "haircuts",
    row_per="model and step",
    columns=(
        MODEL,
        Column("step", Unit.TEXT, f"One of {listed(f'`{name}`' for name in STEPS)}."),
        Column(
            "sharpe",
            Unit.RATIO,
            "The annualised Sharpe ratio of the top decile minus the bottom. Each step adds to "
            "the one before.",
        ),
        Column("sharpe_se", Unit.RATIO, "The standard error of `sharpe`."),
        Column("of", Unit.TEXT, "The forecast that it is of."),
        Column("note", Unit.TEXT, "What the step does, or what it lacks."),
    ),
    needs=Needs.SERIES,
    logged=True,
)
def haircuts(study: ScoredStudy) -> Iterable[Row]:
    """Each model's long-short Sharpe ratio, from its best in hindsight to its pick after costs."""
    for name, model in study.models.items():
        if model.record.family != REFERENCE_FAMILY:
            rows = *_in_hindsight(study, name), *_as_held(study, shown_forecast(study, name))
            for step, row in zip(STEPS, rows, strict=True):
                yield {"model": name, "step": step} | row
