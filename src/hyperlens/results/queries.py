"""What users ask a model for, checked and turned into indices."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from hyperlens.analyses.requests import Output, picks_of
from hyperlens.common.arrays import BoolArray, IntArray
from hyperlens.common.errors import InputError, log
from hyperlens.common.text import listed, suggest
from hyperlens.selection.choice import Remedy
from hyperlens.spec.design import FEATURE_SET, Design, describe_design, design_levels
from hyperlens.spec.document import Document
from hyperlens.spec.messages import check_section
from hyperlens.spec.rules import Rule, Rules
from hyperlens.store.manifest import ModelRecord
from hyperlens.store.model import StoredModel
from hyperlens.store.scores import FAILED, PENDING
from hyperlens.store.study import ScoredStudy, StoredStudy
from hyperlens.tables.forecasts.applied_remedies import AppliedRemedy
from hyperlens.tables.forecasts.picks import Pick, validate

Where = Mapping[str, Any | Iterable[Any] | Callable[[Any], bool]]
Values = str | Where  # As text, such as depth=2,l1=0.


def stored_study(study: ScoredStudy) -> StoredStudy:
    """Return the study with its folder, and refuse one from a snapshot or a package."""

    def refuse() -> StoredStudy:
        source = "replication package" if study.has_aggregates else "snapshot"
        raise InputError(
            f"study {study.manifest.name!r} was opened from its {source}, which has no firm's "
            "forecasts. Open its folder with hyperlens.load."
        )

    return study.from_folder(lambda stored: stored, refuse)


def check_validation(model: ModelRecord, months: int) -> None:
    """Refuse a validation length that the model does not have."""
    if months not in model.validations:
        known = f"Choose from: {listed(model.validations)}." if model.validations else ""
        raise InputError(
            f"model {model.name!r} was not validated on {months!r} months. {known} "
            "For another length, add it to schedule.validation and run the study again."
        )


def find_length(model: ModelRecord, validation: int | None, what: str) -> int:
    """The validation length that is asked for, or the only one. `what` the model has for each."""
    if not model.validations:
        raise InputError(
            f"model {model.name!r} has no {what}, which need validation. Give schedule.validation "
            "a length, such as [24], and run the study again."
        )
    if validation is None and len(model.validations) > 1:
        raise InputError(
            f"model {model.name!r} has {what} for each validation length. Name one with "
            f"--validation: {listed(model.validations)}."
        )
    months = model.validations[0] if validation is None else validation
    check_validation(model, months)
    return months


def find_remedy(
    study: ScoredStudy, name: str, validation: int | None, design: Values | None, remedy: Remedy
) -> AppliedRemedy:
    """A model's remedy, if its forecasts can be made."""
    model = study.model(name)
    months = find_length(model.record, validation, "remedies")
    pick = validate(model, months, find_design(model.record, design))
    applied = AppliedRemedy(study, pick, remedy)
    if applied.status == PENDING:
        raise InputError(f"model {name!r} has no {remedy.name} forecasts yet. Run the study again.")
    if applied.status == FAILED:
        log.warning("In some refit all of model %r diverged or failed: it has no forecasts.", name)
    return applied


def analysed_pick(
    study: StoredStudy,
    output: Output[Pick],
    name: str,
    validation: int | None,
    design: Values | None,
) -> Pick:
    """The validated forecasts for which this section's results are stored."""
    record, section = study.model(name).record, output.kind
    if name not in study.manifest.study.get(section, {}).get("models", ()):
        other = " For a rule's weights, add --rule first." if section == "allocations" else ""
        raise InputError(
            f"model {name!r} has no {section}. List it under {section}.models in the study file, "
            f"and run the study again.{other}"
        )
    months = find_length(record, validation, section)
    wanted = name, months, find_design(record, design)
    for pick in picks_of(study, section):
        if (pick.name, pick.validation_months, pick.design) == wanted and output.is_stored(
            study, pick
        ):
            return pick
    raise InputError(
        f"the {section} of model {name!r} are not stored: they failed, or have not run. Run the "
        "study again."
    )


def sub_grid(model: ModelRecord, where: Where) -> BoolArray:
    """The configurations whose values are listed in `where`, or pass its tests."""
    if not model.grid_configs:
        raise InputError(f"model {model.name!r} is a search and has no grid. Use a grid model.")
    allowed = np.ones(len(model.configs), bool)
    for name, wanted in where.items():
        if name not in model.configs[0].values:
            raise InputError(
                f"model {model.name!r} has no hyperparameter {name!r}. "
                + suggest(name, model.configs[0].values)
            )
        values = [config.values[name] for config in model.configs]
        offered = list(dict.fromkeys(values))
        kept = _kept(model, name, wanted, offered)
        allowed &= [value in kept for value in values]
        if not allowed.any():
            raise InputError(
                f"model {model.name!r}: no value of {name} is left. It has {listed(offered, 25)}."
            )
    return allowed


def _kept(model: ModelRecord, name: str, wanted: Any, offered: list[Any]) -> list[Any]:
    """The offered values that are wanted: one, several, or those that pass a test."""
    if callable(wanted):
        return [value for value in offered if wanted(value)]
    several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    return [_on_grid(model, name, value, offered) for value in (wanted if several else [wanted])]


def _on_grid(model: ModelRecord, name: str, wanted: Any, offered: list[Any]) -> Any:
    if isinstance(wanted, str) and wanted in offered:
        return wanted
    for value in offered:
        if _spelling(value) == _spelling(wanted):
            return value
    raise InputError(
        f"model {model.name!r} was not fitted with {name} = {wanted!r}. It has "
        f"{listed(offered, 25)}. Choose from these, or add the value and run the study again."
    )


def _spelling(value: Any) -> str:
    try:
        return f"{float(str(value)):.12g}"
    except ValueError:
        return str(value).lower().replace(" ", "")


def as_mapping(values: Values | None) -> dict[str, Any]:
    """Values as a mapping, also if they are text such as depth=2,l1=0."""
    if not isinstance(values, str):
        return dict(values or {})
    pairs = (pair.partition("=") for pair in re.split(r",(?![^\[]*\])", values))
    return {name.strip(): value.strip() for name, _, value in pairs}


def split_off_design(
    model: ModelRecord, values: Values | None, design: Values | None
) -> tuple[Values | None, dict[str, Any]]:
    """Values without the design's keys, which may stand among them, and the design's in full."""
    chosen = as_mapping(design)
    if not model.designs[0].labels or (isinstance(values, str) and "=" not in values):
        return values, chosen
    rest = as_mapping(values)
    for key in rest.keys() & model.designs[0].labels.keys():
        if key in chosen:
            raise InputError(f"design: {key} is given twice. Keep one.")
        chosen[key] = rest.pop(key)
    return rest or None, chosen


def find_design(model: ModelRecord, design: Values | None, *, of_grid: bool = False) -> Design:
    """The design that has these values, and the study's first for any key that is left out.

    With `of_grid` it is for one configuration, which is the same whatever validation chooses by.
    """
    asked, designs = as_mapping(design), model.designs
    if asked and not designs[0].labels:
        raise InputError("design: the study has no such section. Leave it out.")
    for name, wanted in asked.items():
        key = FEATURE_SET if name == "features" else name  # As the study file calls it.
        if key not in designs[0].labels:
            raise InputError(
                f"design: there is no key {name!r}. {suggest(name, designs[0].labels)}"
            )
        offered = list(dict.fromkeys(each.labels[key] for each in model.designs))
        if len(kept := _kept(model, key, wanted, offered)) != 1:
            raise InputError(
                f"design: {len(kept)} values of {key} are given, and a forecast has one. Choose "
                f"one of: {listed(offered)}."
            )
        designs = [each for each in designs if each.labels[key] == kept[0]]
    if design_levels(map(model.fitted_under, designs) if of_grid else designs):
        taken = ", ".join(describe_design(designs[0].labels, designs))
        log.warning("The study has several designs. Taking %s; --design names another.", taken)
    return designs[0]


def find_config(model: ModelRecord, config: str | Where) -> int:
    """A configuration's index, from its id or from values that single it out.

    Values are a mapping, or text such as depth=2,l1=0.
    """
    if isinstance(config, str) and "=" not in config:
        ids = [entry.id for entry in model.grid_configs]
        if config not in ids:
            raise InputError(
                f"model {model.name!r} has no configuration {config!r}. Take an id from the "
                "`config` column of the table `configs`, or give values such as alpha=0.001."
            )
        return ids.index(config)
    config = as_mapping(config)
    matches = np.flatnonzero(sub_grid(model, config))
    if len(matches) > 1:
        raise InputError(
            f"model {model.name!r}: {len(matches)} configurations have {dict(config)}. "
            f"Give one value for each of: {listed(model.varied)}."
        )
    return int(matches[0])


def forecast_rows(
    model: StoredModel, config: Values | None, validation: int | None, design: Values | None
) -> IntArray:
    """The row of the scores, for each refit, whose forecasts a user has asked for."""
    record = model.record
    if validation is not None:
        check_validation(record, validation)
    config, design = split_off_design(record, config, design)
    if config is None and validation is not None:
        return np.asarray(validate(model, validation, find_design(record, design)).path.rows[0])
    if config is None and len(record.configs) > 1:
        raise InputError(
            f"model {record.name!r} has {len(record.configs)} configurations. Name one with "
            "--config, or take the validated forecasts with --validation "
            f"({listed(record.validations)})."
        )
    index = 0 if config is None else find_config(record, config)
    if model.record.holds_out and validation is None:
        if len(record.validations) > 1:
            raise InputError(
                f"model {record.name!r} has forecasts for each validation length. "
                f"Name one with --validation: {listed(record.validations)}."
            )
        validation = record.validations[0]
    chosen = find_design(record, design, of_grid=True)
    return np.asarray(model.forecasting_rows(chosen, validation)[index])


def find_rule(first: Rule, values: Values) -> Rule:
    """The rule that has these values, and else those of the study's `first`."""
    if not isinstance(values, str | Mapping):
        raise InputError(f"rule: {values!r} is no rule. Write values, such as weighting=value.")
    asked = {} if values == "first" else as_mapping(values)
    rules = check_section(Rules, Document(vars(first) | asked, "rule"))
    rule, *others = rules.combinations(first.quantiles, has_size=False)
    if others:
        raise InputError("rule: a portfolio has one value of each key. Give no lists.")
    return rule
