"""A study's factor models, and a portfolio's alpha under one, before and after costs."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from hyperlens.common.arrays import FloatArray
from hyperlens.common.columns import Column, Unit
from hyperlens.portfolios.performance import factor_alpha
from hyperlens.portfolios.portfolio import Portfolio
from hyperlens.store.study import ScoredStudy, cached
from hyperlens.tables.frames import Row

ALPHA = (
    Column("alpha", Unit.RETURN, "The annualised alpha, before costs."),
    Column("alpha_t", Unit.RATIO, "Its Newey-West t."),
    Column(
        "information_ratio",
        Unit.RATIO,
        "The alpha over the residuals' standard deviation, annualised.",
    ),
)
FACTOR_MODEL = Column(
    "factor_model", Unit.TEXT, "The factor model, such as `FF3`, or `all` factors."
)
ALPHA_DETAILS = (
    Column("alpha_months", Unit.COUNT, "The number of months that all factors cover."),
    Column("r2_factors", Unit.R2, "The R² of the regression on the factors."),
    Column("net_alpha", Unit.RETURN, "The annualised alpha, after costs."),
    Column("net_alpha_t", Unit.RATIO, "Its Newey-West t."),
)
_EVERY_FACTOR = "all"
_SPELLINGS = {"mkt": "mktrf", "market": "mktrf", "umd": "mom", "wml": "mom"}
_USUAL_MODELS = {
    "CAPM": "mktrf",
    "FF3": "mktrf smb hml",
    "FF4": "mktrf smb hml mom",
    "FF5": "mktrf smb hml rmw cma",
    "FF6": "mktrf smb hml rmw cma mom",
    "FF6+": "mktrf smb hml rmw cma mom strev",
}


@cached
def factor_models(study: ScoredStudy) -> Mapping[str, Sequence[str]]:
    """The study's own; else those of the usual ones that its factors allow, and `all`."""
    if own := study.manifest.study.get("portfolios", {}).get("factor_models"):
        return dict(own)
    names = tuple(study.manifest.factors)
    plain = (re.sub(r"[\W_]", "", name.lower()) for name in names)
    by_plain = {_SPELLINGS.get(word, word): name for word, name in zip(plain, names, strict=True)}
    models = {
        model: tuple(by_plain[word] for word in words.split())
        for model, words in _USUAL_MODELS.items()
        if by_plain.keys() >= set(words.split())
    }
    if len(names) not in (0, *map(len, models.values())):
        models[_EVERY_FACTOR] = names
    return models


@cached
def factor_returns(study: ScoredStudy, model: str | None = None) -> FloatArray:
    """The returns of a model's factors, or of all, shaped (test months, factors).

    A month that any of the study's factors lacks is NaN for all, so that models can be compared.
    """
    factors, months = study.manifest.factors, study.calendar.months
    returns = np.array([[f.get(month) for f in factors.values()] for month in months], float)
    returns[np.isnan(returns).any(axis=1)] = np.nan
    names = factors if model is None else factor_models(study)[model]
    return returns[:, [list(factors).index(name) for name in names]]


def alpha_columns(
    study: ScoredStudy, portfolio: Portfolio, model: str | None = None, months: slice = slice(None)
) -> Row:
    """A portfolio's alpha and its details, under a factor model or against every factor.

    `months` are those of the test months that the portfolio has.
    """
    factors = factor_returns(study, model)[months]
    if not (gross := factor_alpha(portfolio.returns, factors)):
        return {}
    net = factor_alpha(portfolio.net, factors)
    if model is None:
        every = set(study.manifest.factors)
        alike = (name for name, own in factor_models(study).items() if set(own) == every)
        model = next(alike, _EVERY_FACTOR)
    return gross | {"net_alpha": net["alpha"], "net_alpha_t": net["alpha_t"], "factor_model": model}
