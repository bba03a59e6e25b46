"""The walk-forward schedule: what each refit trains on, validates on and forecasts."""

import itertools
from dataclasses import dataclass, replace
from typing import Literal

from hyperlens.common.errors import log
from hyperlens.common.months import format_month
from hyperlens.panel.matrix import Matrix
from hyperlens.spec.design import PLAIN, Criterion, Design, Training
from hyperlens.spec.document import Document
from hyperlens.spec.schema import Schedule

_MONTHS_PER_YEAR = 12


@dataclass(frozen=True)
class Split:
    """The training, validation and test months of one fit.

    They follow each other. Validation or test may be empty.
    """

    train: range
    validation: range
    test: range
    training: Training = PLAIN
    select_by: Criterion = "mse"  # What a search on it chooses by.
    folds: int = 0  # If any, each block of the validation months has a fit on all other months.
    feature_set: str | None = None

    @property
    def blocks(self) -> list[range]:
        """The validation months, cut into `folds` runs of nearly the same length."""
        ends = [len(self.validation) * fold // self.folds for fold in range(self.folds + 1)]
        return [self.validation[first:stop] for first, stop in itertools.pairwise(ends)]

    @property
    def refit(self) -> int:
        """The month of the refit: the first after training and validation."""
        return self.validation.stop

    @property
    def validation_months(self) -> int | None:
        """The number of validation months, or None if there are none."""
        return len(self.validation) or None


@dataclass(frozen=True)
class Refit:
    """One step of the walk forward: it forecasts `test`, and may learn only from `past`."""

    past: range
    test: range
    training: Training = PLAIN
    select_by: Criterion = "mse"
    folds: int = 0
    feature_set: str | None = None

    def under(self, design: Design, start: int) -> "Refit":
        """The same step under a design. `start` is the first month that any may train on."""
        past = self.past if design.window is None else _past(start, self.past.stop, design.window)
        return replace(
            self,
            past=past,
            training=design.training,
            select_by=design.select_by or "mse",
            feature_set=design.feature_set,
        )

    def split(self, validation: int = 0, *, test: bool = True) -> Split:
        """The split that validates on the last `validation` months of the past.

        With `test=False` it has no test months.
        """
        validation_start = self.past.stop - validation
        return Split(
            range(self.past.start, validation_start),
            range(validation_start, self.past.stop),
            self.test if test else self.test[:0],
            self.training,
            self.select_by,
            self.folds if validation else 0,
            self.feature_set,
        )

    def splits(self, validations: tuple[int, ...], *, stops_early: bool) -> list[Split]:
        """The splits to fit at this refit, for these validation lengths.

        A family that stops early forecasts from each shortened fit; others from one more fit, on
        the whole past.
        """
        validation_splits = [self.split(months, test=stops_early) for months in validations]
        return validation_splits if stops_early else [self.split(), *validation_splits]


def _past(start: int, stop: int, window: Literal["expanding"] | int) -> range:
    return range(start if window == "expanding" else max(start, stop - window), stop)


def first_month(schedule: Schedule, matrix: Matrix) -> int:
    """The first month that may be trained on."""
    return max(schedule.start or 0, matrix.months.start)


def make_refits(schedule: Schedule, matrix: Matrix, document: Document) -> list[Refit]:
    """The schedule's refits that have rows to forecast. An impossible schedule is refused."""
    months = matrix.months
    start = first_month(schedule, matrix)
    stop = months.stop if schedule.test_end is None else min(schedule.test_end + 1, months.stop)
    _check_dates(schedule, months, start, document)
    _check_validation(schedule, start, document)
    refits = []
    for test_start in range(schedule.test_start, stop, schedule.refit_every):
        refit = Refit(
            _past(start, test_start, schedule.window),
            range(test_start, min(test_start + schedule.refit_every, stop)),
        )
        if matrix.count(refit.test):
            _check_rows(refit, schedule, matrix, document)
            refits.append(replace(refit, folds=schedule.folds or 0))
    if not refits:
        raise document.error(
            ("schedule", "test_start"),
            f"the data has no rows from {format_month(schedule.test_start)} to "
            f"{format_month(stop - 1)}. Choose test months that it covers.",
        )
    return refits


def _check_dates(schedule: Schedule, months: range, start: int, document: Document) -> None:
    first_test = format_month(schedule.test_start)
    span = f"The data runs from {format_month(months.start)} to {format_month(months[-1])}."
    if schedule.test_start >= months.stop:
        raise document.error(
            ("schedule", "test_start"),
            f"{first_test} leaves nothing to test on.\n{span} Move it earlier.",
        )
    if schedule.test_start <= start:
        raise document.error(
            ("schedule", "test_start"),
            f"{first_test} leaves nothing to train on.\n{span} Training starts in "
            f"{format_month(start)}, so move test_start later.",
        )
    if schedule.test_end is not None and schedule.test_end < schedule.test_start:
        raise document.error(
            ("schedule", "test_end"),
            f"{format_month(schedule.test_end)} is before test_start ({first_test}). "
            "Move it later.",
        )
    if schedule.test_end is not None and schedule.test_end >= months.stop:
        log.warning("%s The test period ends there, before schedule.test_end.", span)
    if schedule.start is not None and schedule.start < months.start:
        log.warning("%s Training starts there, after schedule.start.", span)


def _check_validation(schedule: Schedule, start: int, document: Document) -> None:
    longest = max(schedule.validation, default=0)
    history = schedule.test_start - start
    window = history if schedule.window == "expanding" else min(schedule.window, history)
    if window > longest or (window == longest and schedule.folds):
        if (trained := window - longest // (schedule.folds or 1)) < _MONTHS_PER_YEAR:
            log.warning("The first refit trains on only %d months.", trained)
        return
    advice = (
        f"Use at most {window - _MONTHS_PER_YEAR}" if window > _MONTHS_PER_YEAR else "Use fewer"
    )
    advice = f"Use at most {window}" if schedule.folds else advice
    if window < history:
        cause = f"The rolling window of {window} months includes the validation months."
        alternative = f"widen the window to {longest + _MONTHS_PER_YEAR}"
    else:
        cause = (
            f"The data starts in {format_month(start)} and the first test month is "
            f"{format_month(schedule.test_start)}."
        )
        alternative = f"move test_start to {format_month(start + longest + _MONTHS_PER_YEAR)}"
    raise document.error(
        ("schedule", "validation"),
        f"{longest} months leave nothing to train on.\n{cause} {advice}, or {alternative}.",
    )


def _check_rows(refit: Refit, schedule: Schedule, matrix: Matrix, document: Document) -> None:
    for split in refit.splits(schedule.validation, stops_early=False):
        for months, purpose in ((split.train, "train"), (split.validation, "validate")):
            if months and not matrix.count(months):
                raise document.error(
                    ("schedule",),
                    f"the refit of {format_month(split.refit)} would {purpose} on "
                    f"{format_month(months.start)} to {format_month(months[-1])}, where the data "
                    "has no rows. Fill the gap, or use longer windows.",
                )
