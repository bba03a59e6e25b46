"""The terms that a newcomer may not know, and where a page uses them."""

import re
from collections.abc import Iterable, Iterator

from markupsafe import Markup, escape

from hyperlens_dashboards.layout.parts import Chart, Fold, Part, Table

TERMS = {
    "R²": "The share of a zero forecast's squared error that a forecast saves, out of sample.",
    "selection": "The part of R² that comes from telling firms apart within a month.",
    "timing": "The part of R² that comes from forecasting each month's mean return.",
    "CSSED": "The running sum of the squared error that a forecast saves on a zero forecast.",
    "information": "The monthly return to one standard deviation of the forecast across firms. As "
    "a hurdle, it asks whether anything that was tried has some, allowing for the search.",
    "calibration": "The slope of returns on forecasts. It is 1 if they have the right size.",
    "rank IC": "The monthly rank correlation of forecasts with returns.",
    "Sharpe": "A portfolio's mean return over its standard deviation, annualised.",
    "Sortino": "As the Sharpe ratio, but only losses count as risk.",
    "configuration": "One value for each of a model's hyperparameters.",
    "refit": "A month at which the models are fitted again, on earlier months only.",
    "pick": "The forecasts of each refit's winner in validation: what you would have got.",
    "hurdles": "Five tests, from skill somewhere in the grid to a pick that pays after costs. "
    "Delivered: the pick has information by itself. Large firms: it has some without the smallest "
    "30% of firms. New: it has some beyond its baselines. Net: it earns a return after costs.",
    "haircuts": "Steps from the best Sharpe ratio in hindsight to what is left to you. Debiased "
    "takes out the luck of being the best. Then come validation's pick, the same without the "
    "smallest 30% of firms, with value weights, and after costs.",
    "baseline": "What a forecast must add to in order to be new: its own features, another model, "
    "or one feature.",
    "anomalies": "Published long-short portfolios, each sorted on one characteristic.",
    "remedies": "Ways to get one forecast from a grid, other than taking validation's winner.",
    "corners": "Parts of a grid in which one or two hyperparameters have fixed values.",
    "specification": "One pick, under one design, traded under one rule.",
    "forks": "The choices that make a specification: the model, the design and the rule.",
    "capacity": "What is left of a portfolio's return at each amount of capital.",
    "break-even": "The cost, or the capital, at which nothing is left of the return.",
    "turnover": "The sum of all of a month's trades, as a share of one leg.",
    "drawdown": "The largest fall from a peak.",
    "H-L": "The highest group less the lowest.",
    "DM": "The Diebold-Mariano statistic. Beyond ±1.96, a gain in accuracy is significant at 5%.",
    "SPA": "Hansen's test of whether the best of many forecasts is better than luck.",
    "PBO": "The probability of backtest overfitting: how often the best on half of the months is "
    "below the median on the rest.",
    "MR": "Patton and Timmermann's test of whether a quantity rises with every portfolio.",
}
_BY_LOWER_CASE = {term.lower(): term for term in TERMS}
_A_TERM = re.compile(rf"(?<!\w)({'|'.join(map(re.escape, TERMS))})s?(?!\w)", re.IGNORECASE)


def explained(text: str) -> Markup:
    """The text as HTML, in which each term shows its meaning under the pointer."""
    html, done = Markup(), 0
    for found in _A_TERM.finditer(text):
        if (term := _BY_LOWER_CASE.get(found[1].lower())) is not None:
            html += escape(text[done : found.start()])
            html += Markup('<abbr title="{}">{}</abbr>').format(TERMS[term], found[0])
            done = found.end()
    return html + escape(text[done:])


def terms_in(parts: Iterable[Part]) -> dict[str, str]:
    """The terms that these parts use, with their meanings, in alphabetical order."""
    used = {word.lower() for text in _texts(parts) for word in _A_TERM.findall(text)}
    return {term: TERMS[term] for word, term in sorted(_BY_LOWER_CASE.items()) if word in used}


def _texts(parts: Iterable[Part]) -> Iterator[str]:
    for part in parts:
        if isinstance(part, Fold):
            yield from _texts(part.parts)
        elif isinstance(part, Chart | Table):
            yield from (part.title, part.scope, part.caption)
        if isinstance(part, Table):
            yield from part.flat_header
