"""The controls that several pages offer. Each returns the subject with what was chosen."""

from collections.abc import Sequence
from dataclasses import replace

from hyperlens_dashboards.catalogue.options import VALIDATION, Option, Subject
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.pages.descriptions import describe_model


def choose(view: View, subject: Subject, *options: Option) -> Subject:
    """Offer these options."""
    for option in options:
        value = view.one(option.key, option.label, option.choices(subject), option.default(subject))
        subject = replace(subject, **{option.key: value})
    return subject


def choose_model(view: View, study: ShownStudy, names: Sequence[str]) -> Subject:
    """Offer these models, and describe the chosen one in the page's lead."""
    name = view.one("model", "Model", {name: name for name in names})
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
