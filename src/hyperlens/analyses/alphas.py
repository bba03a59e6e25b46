"""Alphas and loadings of the long-short portfolios and strategies, under several factor models."""

import re
from collections.abc import Iterator
from typing import Any

import polars as pl

from hyperlens.analyses.allocations.tables import monthly_figures
from hyperlens.analyses.double_sorts.tables import all_sorts
from hyperlens.common.arrays import FloatArray
from hyperlens.common.text import suggest
from hyperlens.panel.panel import Panel
from hyperlens.portfolios.performance import FactorFit, alpha_figures, factor_regression
from hyperlens.spec.study import Study
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.frames import Row, float_columns, make_table, pick_columns, text_columns
from hyperlens.tables.portfolios import (
    ALPHA,
    MORE_OF_ALPHA,
    factor_returns,
    portfolio_settings,
    single_sorts,
)

_SPELLINGS = {"mkt": "mktrf", "market": "mktrf", "umd": "mom", "wml": "mom"}
_USUAL_MODELS = {
    "CAPM": "mktrf",
    "FF3": "mktrf smb hml",
    "FF4": "mktrf smb hml mom",
    "FF5": "mktrf smb hml rmw cma",
    "FF6": "mktrf smb hml rmw cma mom",
    "FF6+": "mktrf smb hml rmw cma mom strev",
}


def check_factor_models(study: Study, panel: Panel) -> None:
    """Refuse a factor model whose factors the data lacks."""
    known = [] if panel.factors is None else panel.factors.drop("month").columns
    for model, names in (study.portfolios.factor_models or {}).items():
        for at, name in enumerate(names):
            if name not in known:
                advice = suggest(name, known) if known else "Name their file in data.factors."
                place = ("portfolios", "factor_models", model, at)
                raise study.document.error(place, f"there is no factor {name!r}. {advice}")


def _factor_models(study: StoredStudy) -> dict[str, tuple[str, ...]]:
    """The study's own; else those of the usual ones that its factors allow, and `all`."""
    if own := portfolio_settings(study).factor_models:
        return own
    names = tuple(study.manifest.factors)
    plain = (re.sub(r"[\W_]", "", name.lower()) for name in names)
    by_plain = {_SPELLINGS.get(word, word): name for word, name in zip(plain, names, strict=True)}
    models = {
        model: tuple(by_plain[word] for word in words.split())
        for model, words in _USUAL_MODELS.items()
        if by_plain.keys() >= set(words.split())
    }
    return models | ({} if len(names) in (0, *map(len, models.values())) else {"all": names})


def _series(study: StoredStudy) -> Iterator[tuple[Row, FloatArray]]:
    """Each portfolio's monthly returns, with the table that it is from and its name there."""
    for key, sort in single_sorts(study, portfolio_settings(study).quantiles):
        yield key | {"source": "portfolios", "portfolio": "H-L"}, sort.realised[-1]
    for key, sort in all_sorts(study):
        if key["measure"] is not None:
            name = f"{key['sorting']}, {key['measure']}"
            yield key | {"source": "double_sorts", "portfolio": name}, sort.realised[-1]
    for key, monthly in monthly_figures(study):
        yield key | {"source": "allocations", "portfolio": key["strategy"]}, monthly["return"]


def _keys(study: StoredStudy) -> dict[str, Any]:
    return pick_columns(study) | text_columns("source weighting portfolio factor_model")


@cached
def _fits(study: StoredStudy) -> list[tuple[Row, tuple[str, ...], FactorFit]]:
    models, every, fits = _factor_models(study), list(study.manifest.factors), []
    for key, returns in _series(study) if models and study.has_forecasts else ():
        labels = {name: key.get(name) for name in _keys(study)}
        for model, names in models.items():
            factors = factor_returns(study)[:, list(map(every.index, names))]
            if fit := factor_regression(returns, factors):
                fits.append((labels | {"factor_model": model}, names, fit))
    return fits


@cached
def alphas(study: StoredStudy) -> pl.DataFrame:
    """Each portfolio's annualised alpha under each factor model."""
    rows = (key | alpha_figures(fit) for key, _, fit in _fits(study))
    return make_table(rows, _keys(study) | ALPHA | MORE_OF_ALPHA)


@cached
def loadings(study: StoredStudy) -> pl.DataFrame:
    """Each portfolio's loading on each factor of each factor model."""
    rows = (
        key | {"factor": name, "loading": loading, "t": t}
        for key, names, fit in _fits(study)
        for name, loading, t in zip(names, fit.estimates[1:], fit.t[1:], strict=True)
    )
    return make_table(rows, _keys(study) | text_columns("factor") | float_columns("loading t"))
