"""How far each model gets: from information somewhere in its grid to a return after costs."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.common.columns import Column, Unit
from hyperlens.common.significance import SIGNIFICANCE
from hyperlens.common.text import format_p, in_prose, listed, shorten_name
from hyperlens.evaluation.accuracy import newey_west_error
from hyperlens.evaluation.monthly import information
from hyperlens.evaluation.skill import all_positive, beyond_market
from hyperlens.store.aggregates import SeriesGroup
from hyperlens.store.study import ScoredStudy, StoredStudy, cached
from hyperlens.tables.columns import MODEL_OR_ALL
from hyperlens.tables.forecasts.picks import usual_length
from hyperlens.tables.forecasts.portfolio_series import held_portfolio
from hyperlens.tables.forecasts.resampling import LEAST_MONTHS, resamples
from hyperlens.tables.forecasts.rules import (
    SMALL_FIRMS,
    has_sizes,
    portfolio_settings,
    rows_above,
    study_rules,
)
from hyperlens.tables.forecasts.shown import ShownForecast, shown_forecasts, values_of
from hyperlens.tables.frames import Row
from hyperlens.tables.novelty.baselines import Kind, baseline_settings, baselines_of, novelty_p
from hyperlens.tables.skill.snooping import ALL
from hyperlens.tables.skill.tests import skill_of
from hyperlens.tables.spec import Needs, table

_LARGE_FIRMS = SeriesGroup("large_firms", ("information", "mean_return", "firms"))


@dataclass(frozen=True)
class _Evidence:
    """What one forecast has to show at one hurdle."""

    claim: str  # What it has if it passes, such as: significant information.
    monthly: FloatArray  # The series whose mean is the estimate.
    conditions: Sequence[FloatArray]  # The series that must all have a positive mean.
    terms: str = ""  # What its note ends with.
    own_p: float | None = None  # Its p-value when it is judged alone, if it has its own test.
    common_claim: str = ""  # For all picks together, if each has a claim and terms of its own.


# Each gives a forecast's evidence, or says why it cannot be judged.
_Hurdle = Callable[[ScoredStudy, ShownForecast], _Evidence | str]


def _of_information(claim: str, monthly: FloatArray, market: FloatArray) -> _Evidence:
    return _Evidence(claim, monthly, [series[0] for series in beyond_market(monthly[None], market)])


def _delivered(study: ScoredStudy, shown: ShownForecast) -> _Evidence:
    monthly = shown.path.information[0]
    return _of_information("significant information", monthly, study.calendar.mean_return)


def _among_large_firms(study: StoredStudy, shown: ShownForecast) -> FloatArray:
    forecast, returns = values_of(study, shown), study.column("return")
    by_month = [
        (information(forecast[rows], returns[rows]), returns[rows].mean(), len(rows))
        if len(rows)
        else (0, 0, 0)
        for rows in rows_above(study, SMALL_FIRMS)
    ]
    return np.array(by_month, float).T


def _large_firms(study: ScoredStudy, shown: ShownForecast) -> _Evidence | str:
    if not has_sizes(study):
        return "it needs each firm's size: name that column in data.size"
    monthly, market, firms = _LARGE_FIRMS.get(
        study, shown.labels, lambda stored: _among_large_firms(stored, shown)
    )
    if (firms > 1).sum() < LEAST_MONTHS:
        return f"it needs sizes in {LEAST_MONTHS} test months: fill the column of data.size"
    claim = f"significant information without the smallest {SMALL_FIRMS}% of firms"
    return _of_information(claim, monthly, market)


def _new(study: ScoredStudy, shown: ShownForecast) -> _Evidence | str:
    beyond, terms = {}, ""
    for baseline in baselines_of(study, shown):
        if baseline.series is None and baseline.kind is Kind.MODEL:
            return f"its baseline {baseline.name} has no usable forecast: mend it, or leave it out"
        if baseline.series is None:
            return "a run measures it once its fits are done: run the study, which refits nothing"
        if baseline.fits_anything(shown):
            return "it needs more firms in a month than the model has features: give it fewer"
        if baseline.kind is Kind.OWN_FEATURES and baseline.leaves_nothing:
            terms += "; it is linear in its features, so they are passed over"
        else:
            beyond[baseline] = baseline.series[0]
    if shown.model in baseline_settings(study).models:
        terms += "; it is not held against itself"
    if not beyond:
        return f"it needs a baseline: name another model in baselines.models{terms}"
    p_values = {baseline: novelty_p(study, monthly) for baseline, monthly in beyond.items()}
    hardest = max(beyond, key=lambda baseline: (p_values[baseline], -beyond[baseline].mean()))
    # A pick that fails is told where, and one that passes is told all that it has passed.
    named = list(beyond) if p_values[hardest] < SIGNIFICANCE else [hardest]
    settings, market = baseline_settings(study), study.calendar.mean_return
    in_common = "its own features and the study's baselines"
    if not (settings.models or settings.features):
        in_common = hardest.description
    return _Evidence(
        f"significant information beyond {in_prose((each.description for each in named), 4)}",
        beyond[hardest],
        [series[0] for each in beyond.values() for series in beyond_market(each[None], market)],
        terms,
        p_values[hardest],
        f"significant information beyond {in_common}",
    )


def _net(study: ScoredStudy, shown: ShownForecast) -> _Evidence | str:
    net = 12 * held_portfolio(study, shown, study_rules(study)[0]).net
    if np.isfinite(net).sum() < LEAST_MONTHS:
        return "its portfolio is empty in too many months: change the first of portfolios.rules"
    claim, settings = "significant returns after costs", portfolio_settings(study)
    if settings.is_flat:
        claim += f" of {settings.describe()}"
    return _Evidence(claim, net[np.isfinite(net)], [np.nan_to_num(net)], terms_of_net(study))


def terms_of_net(study: ScoredStudy) -> str:
    """What the note of the hurdle `net` ends with: its rule, and costs that take many words."""
    settings = portfolio_settings(study)
    costs = "" if settings.is_flat else f", and costs are {settings.describe()}"
    return f"; the rule is {study_rules(study)[0].description}{costs}"


_OF_THE_PICK: dict[str, _Hurdle] = {
    "delivered": _delivered,
    "large_firms": _large_firms,
    "new": _new,
    "net": _net,
}
HURDLES = ("information", *_OF_THE_PICK)


@cached
def _evidence(study: ScoredStudy, shown: ShownForecast, hurdle: str) -> _Evidence | str:
    return _OF_THE_PICK[hurdle](study, shown)


def _estimate(monthly: FloatArray) -> Row:
    return {"estimate": monthly.mean(), "se": newey_west_error(monthly)}


def _judged(study: ScoredStudy, model: str | None, hurdle: str) -> Row:
    """A hurdle's row for one model's pick, or for the best of every model's."""
    if not (picks := shown_forecasts(study, model)):
        if usual_length(study) is None:
            return {"note": "it needs a pick: give schedule.validation a length, such as [24]"}
        return {"note": "it needs a pick, and validation's has diverged or failed"}
    found = {shown: _evidence(study, shown, hurdle) for shown in picks}
    if not (judged := {s: each for s, each in found.items() if isinstance(each, _Evidence)}):
        return {"note": found[picks[0]]}
    if hurdle == "new":  # The study asks what the others add to a baseline, if there are any.
        baselines = baseline_settings(study).models
        judged = {s: each for s, each in judged.items() if s.model not in baselines} or judged
    # A pick with fewer baselines than another repeats its own conditions, which changes nothing.
    count = max(len(each.conditions) for each in judged.values())
    by_pick = [itertools.islice(itertools.cycle(e.conditions), count) for e in judged.values()]
    test = all_positive(list(map(np.array, zip(*by_pick, strict=True))), resamples(study))
    shown, evidence = list(judged.items())[test.strongest or 0]
    p = test.p
    if evidence.own_p is not None:
        p = max(p, evidence.own_p) if len(judged) > 1 else evidence.own_p
    passed = p < SIGNIFICANCE
    finding = f"{shown.subject} has {evidence.claim}"
    if not passed and len(judged) > 1:
        finding = f"no model's pick has {evidence.common_claim or evidence.claim}"
    elif not passed:
        finding = f"{shown.subject} has no {evidence.claim}"
    among = f", allowing for {len(judged)} models' picks" if len(judged) > 1 else ""
    terms = "" if among and evidence.common_claim and not passed else evidence.terms
    note = f"{finding} ({format_p(p)}{among}){'' if passed else _unjudged(study, found)}{terms}"
    row = {"p": p, "passed": passed, "note": note}
    return row | _estimate(evidence.monthly) | {"of_model": shown.model, "of": shown.description}


def _unjudged(study: ScoredStudy, found: dict[ShownForecast, _Evidence | str]) -> str:
    """A clause on models with skill that a hurdle passes over, lest its no be read as theirs."""
    models = [shown.model for shown, each in found.items() if isinstance(each, str)]
    skilled = [model for model in models if skill_of(study, model).verdict == "yes"]
    if len(skilled) > 1:
        return f"; {len(skilled)} models with skill are not judged"
    return "".join(f"; {shorten_name(model)} has skill, and is not judged" for model in skilled)


def _rows(study: ScoredStudy, model: str | None) -> Iterable[Row]:
    skill = skill_of(study, model)
    if skill.test is None:
        note = f"it cannot be judged, since {skill.reason.rstrip('.')}"
        yield from ({"hurdle": hurdle, "note": note} for hurdle in HURDLES)
        return
    row = {"hurdle": HURDLES[0], "p": skill.test.p, "passed": skill.verdict == "yes"}
    if (tested := skill.tested) is not None:
        row |= _estimate(tested.series("information"))
        row |= {"of_model": tested.model, "of": tested.label}
    yield row | {"note": skill.reason}
    yield from ({"hurdle": hurdle} | _judged(study, model, hurdle) for hurdle in _OF_THE_PICK)


@table(
    "hurdles",
    row_per="model and hurdle, and the same for all models",
    columns=(
        MODEL_OR_ALL,
        Column("hurdle", Unit.TEXT, f"One of {listed(f'`{name}`' for name in HURDLES)}."),
        Column(
            "estimate",
            Unit.INFORMATION,
            "The information, a month. For `net`, the mean return after costs, a year.",
        ),
        Column("se", Unit.INFORMATION, "The standard error of `estimate`."),
        Column("p", Unit.P_VALUE, "The one-sided p-value. For `all`, it allows for every model."),
        Column("passed", Unit.FLAG, "Whether `p` is under 5%. Empty if it cannot be judged."),
        Column("note", Unit.TEXT, "The finding in words, or what would let it be judged."),
        Column("of_model", Unit.TEXT, "The model whose forecast the estimate is of."),
        Column("of", Unit.TEXT, "That forecast."),
    ),
    needs=Needs.SERIES,
    logged=True,
)
def hurdles(study: ScoredStudy) -> Iterable[Row]:
    """How far each model gets. The first hurdle is about its grid, the rest about its pick."""
    for model in (*study.models, None):
        yield from ({"model": model or ALL} | row for row in _rows(study, model))


def hurdles_of(study: ScoredStudy, model: str | None) -> pl.DataFrame:
    """One model's rows of the table, or with None those of the whole study."""
    # By place, since a model may itself be called `all`.
    place = len(study.models) if model is None else list(study.models).index(model)
    return hurdles(study).slice(place * len(HURDLES), len(HURDLES))
