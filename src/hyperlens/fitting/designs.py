"""Refuse, before any work starts, a design that the panel cannot serve."""

from collections.abc import Callable

import numpy as np

from hyperlens.common.arrays import BoolArray, IntArray
from hyperlens.common.errors import InputError, log
from hyperlens.common.months import format_month
from hyperlens.common.text import counted, suggest
from hyperlens.fitting.labels import purged
from hyperlens.panel.panel import Panel
from hyperlens.schedule import Refit, Split
from hyperlens.spec.design import ALL_COUNTRIES, Design
from hyperlens.spec.study import Study

_MONTHS_PER_YEAR = 12


def check_designs(
    study: Study, panel: Panel, refits_under: Callable[[Design], list[Refit]]
) -> None:
    """Raise an InputError unless every design leaves every split rows to train and validate on."""
    if study.design is None:
        return
    months, rows = panel.matrix.months, np.diff(panel.matrix.starts)
    has_size = _has_size(study, panel) if any(study.design.train_above) else None

    def count(span: range, by_month: IntArray) -> int:
        return int(by_month[span.start - months.start :][: len(span)].sum())

    shortest = _MONTHS_PER_YEAR
    for design in study.designs:
        key, lacking = ("train_above", "sizes") if design.train_above else ("window", "rows")
        is_kept = (
            has_size if has_size is not None and design.train_above else np.ones(rows.sum(), bool)
        )
        if (country := design.training.train_on) is not None:
            key, lacking = "train_on", f"{lacking} of {country}"
            is_kept = is_kept & _is_of(country, study, panel)
        kept = np.diff(np.append(0, np.cumsum(is_kept))[panel.matrix.starts])
        for refit in refits_under(design):
            for split in refit.splits(study.schedule.validation, stops_early=False):
                # Each fold needs months before or after it that no label of its own reaches.
                fitted = refit.past[: -len(split.blocks[-1])] if split.folds else split.train
                train = purged(fitted, design.horizon)
                if not count(train, rows):
                    raise _nothing_to_train_on(study, design, refit, split, count(fitted, rows))
                for span in (train, split.validation):
                    if span and not count(span, kept):
                        raise study.document.error(
                            ("design", key),
                            f"the data has no {lacking} from {format_month(span.start)} to "
                            f"{format_month(span[-1])}, which the refit of "
                            f"{format_month(split.refit)} needs. Add them, or start later.",
                        )
                if design.horizon > 1 or design.window != study.schedule.window:
                    shortest = min(shortest, len(train))
    if shortest < _MONTHS_PER_YEAR:
        log.warning("Under some design, a refit trains on only %s.", counted(shortest, "month"))


def _is_of(country: str, study: Study, panel: Panel) -> BoolArray:
    place = ("design", "train_on")
    if "country" not in panel.rows:
        raise study.document.error(place, "it needs several countries. Name them in data.country.")
    if country not in (countries := panel.rows["country"]):
        known = [ALL_COUNTRIES, *countries.unique().sort()]
        raise study.document.error(place, f"no firm is of {country!r}. {suggest(country, known)}")
    return np.asarray(countries == country)


def _has_size(study: Study, panel: Panel) -> BoolArray:
    if "size" not in panel.rows:
        raise study.document.error(
            ("design", "train_above"), "it screens on size. Name that column in data.size."
        )
    known = ~np.isnan(panel.rows["size"].to_numpy())
    if unknown := int((~known).sum()):
        log.warning("design.train_above also leaves out %s with no size.", counted(unknown, "row"))
    return np.asarray(known)


def _nothing_to_train_on(
    study: Study, design: Design, refit: Refit, split: Split, unpurged_rows: int
) -> InputError:
    causes = [f"it may see {counted(len(refit.past), 'month')}"]
    causes += [f"validation takes {len(split.validation)}"] if split.validation else []
    causes += [f"a label needs {design.horizon}"] if design.horizon > 1 else []
    return study.document.error(
        ("design", "horizon" if unpurged_rows else "window"),
        f"the refit of {format_month(split.refit)} has no rows to train on: {', '.join(causes)}. "
        "Use a longer window, a shorter horizon or fewer validation months.",
    )
