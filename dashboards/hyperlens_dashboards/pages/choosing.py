"""The controls that several pages offer. Each returns the subject with what was chosen."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from hyperlens.common.errors import InputError
from hyperlens_dashboards.catalogue.options import VALIDATION, WEIGHTING, Option, Subject
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.pages.descriptions import describe_model

_RULE_LABELS = {
    "weighting": "Weighting",
    "side": "Side",
    "quantiles": "Quantiles",
    "trade_above": "Without the smallest (%)",
    "breakpoints": "Breakpoints",
    "neutral": "Neutral to",
    "buffer": "Buffer (%)",
    "hold": "Months held",
}


def choose(view: View, subject: Subject, *options: Option) -> Subject:
    """Offer these options."""
    for option in options:
        value = view.one(
            option.key,
            option.label,
            option.choices(subject),
            option.default(subject),
            option.elsewhere,
        )
        subject = replace(subject, **{option.key: value})
    return subject


def choose_name(view: View, study: ShownStudy, options: Mapping[str, str], default: str) -> str:
    """Offer these as the model, and say so if the one chosen on another page is not among them."""
    name = view.one("model", "Model", options, default, elsewhere=[*study.models, ""])
    if (asked := view.asked("model")) in study.models and asked not in options:
        view.hints.append(f"This page has nothing on {asked} alone, so it shows {options[name]}.")
    return name


def choose_years(view: View, subject: Subject) -> Subject:
    """Offer the years of the test period."""
    return replace(subject, years=view.years(subject.study.details.calendar.months))


def choose_model(view: View, study: ShownStudy, names: Sequence[str]) -> Subject:
    """Offer these models, and describe the chosen one in the page's lead."""
    name = choose_name(view, study, {name: name for name in names}, study.leading(names))
    view.lead = describe_model(study.models[name])
    return Subject(study, name)


def choose_design(view: View, subject: Subject) -> Subject:
    """Offer each key of the design that varies."""
    labels = {
        key: view.one(key, key, {value: str(value) for value in values})
        for key, values in subject.study.details.design_levels.items()
    }
    return replace(subject, study=subject.study.with_design(labels))


def choose_pick(view: View, subject: Subject) -> Subject:
    """Offer the validation lengths and the designs."""
    return choose_design(view, choose(view, subject, VALIDATION))


def choose_portfolios(view: View, subject: Subject) -> Subject:
    """Offer each key of the portfolio rule, from the study's first, and the years."""
    details = subject.study.details
    portfolios, months = details.portfolios, details.calendar.months
    if not portfolios.can_trade:
        if portfolios.rules[0] not in portfolios.plain_rules:
            view.notes.append(
                "This copy has no forecasts, so this is not the study's own rule. Open the "
                "study's folder for that, and for other rules and years."
            )
        subject = choose(view, subject, WEIGHTING)
        return replace(subject, rule=subject.shown_rule)
    rule = portfolios.rules[0]
    values = {
        key: view.one(key, _RULE_LABELS.get(key, key), _labelled(choices), getattr(rule, key))
        for key, choices in portfolios.choices.items()
    }
    try:
        rule = portfolios.find_rule(values)
    except InputError as error:
        view.notes.append(f"Showing the study's first rule, because of {error}")
    period = choose_years(view, subject).months
    return replace(subject, rule=rule, period=None if len(period) == len(months) else period)


def _labelled(values: Sequence[object]) -> dict[object, str]:
    return {value: str(value).replace("_", " ") for value in values}
