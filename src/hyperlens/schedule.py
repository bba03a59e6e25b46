"""Months to splits: what each refit trains on, validates on and forecasts."""

from dataclasses import dataclass

from hyperlens.common.errors import log
from hyperlens.common.months import format_month
from hyperlens.panel.matrix import Matrix
from hyperlens.spec.document import Document
from hyperlens.spec.schema import Schedule

_A_YEAR = 12


@dataclass(frozen=True)
class Split:
    """Three runs of months that follow each other. Validation or test may be empty."""

    train: range
    validation: range
    test: range

    @property
    def refit(self) -> int:
        return self.validation.stop

    @property
    def validation_months(self) -> int | None:
        return len(self.validation) or None


@dataclass(frozen=True)
class Refit:
    """One step of the walk: `past` is all that it may learn from."""

    past: range
    test: range

    def split(self, validation: int = 0, *, test: bool = True) -> Split:
        cut = self.past.stop - validation
        return Split(
            range(self.past.start, cut),
            range(cut, self.past.stop),
            self.test if test else self.test[:0],
        )

    def splits(self, validations: tuple[int, ...], *, stops_early: bool) -> list[Split]:
        """A family that stops early forecasts from each shortened fit; others from a fixed one."""
        shortened = [self.split(months, test=stops_early) for months in validations]
        return shortened if stops_early else [self.split(), *shortened]


def make_refits(schedule: Schedule, matrix: Matrix, document: Document) -> list[Refit]:
    months = matrix.months
    start = months.start if schedule.start is None else max(schedule.start, months.start)
    stop = months.stop if schedule.test_end is None else min(schedule.test_end + 1, months.stop)
    _check_dates(schedule, months, start, document)
    _check_validation(schedule, start, document)
    refits = []
    for first in range(schedule.test_start, stop, schedule.refit_every):
        oldest = start if schedule.window == "expanding" else max(start, first - schedule.window)
        refit = Refit(range(oldest, first), range(first, min(first + schedule.refit_every, stop)))
        if matrix.count(refit.test):
            _check_rows(refit, schedule, matrix, document)
            refits.append(refit)
    if not refits:
        raise document.error(
            ("schedule", "test_start"),
            f"the data has no rows from {format_month(schedule.test_start)} to "
            f"{format_month(stop - 1)}. Choose test months that it covers.",
        )
    return refits


def _check_dates(schedule: Schedule, months: range, start: int, document: Document) -> None:
    first = format_month(schedule.test_start)
    span = f"The data runs from {format_month(months.start)} to {format_month(months[-1])}."
    if schedule.test_start >= months.stop:
        raise document.error(
            ("schedule", "test_start"),
            f"{first} leaves nothing to test on.\n{span} Move it earlier.",
        )
    if schedule.test_start <= start:
        raise document.error(
            ("schedule", "test_start"),
            f"{first} leaves nothing to train on.\n{span} Training starts in "
            f"{format_month(start)}, so move test_start later.",
        )
    if schedule.test_end is not None and schedule.test_end < schedule.test_start:
        raise document.error(
            ("schedule", "test_end"),
            f"{format_month(schedule.test_end)} is before test_start ({first}). Move it later.",
        )
    if schedule.test_end is not None and schedule.test_end >= months.stop:
        log.warning("%s The test period ends there, before schedule.test_end.", span)
    if schedule.start is not None and schedule.start < months.start:
        log.warning("%s Training starts there, after schedule.start.", span)


def _check_validation(schedule: Schedule, start: int, document: Document) -> None:
    longest = max(schedule.validation, default=0)
    history = schedule.test_start - start
    window = history if schedule.window == "expanding" else min(schedule.window, history)
    if window > longest:
        if window - longest < _A_YEAR:
            log.warning("The first refit trains on only %d months.", window - longest)
        return
    shorter = f"Use at most {window - _A_YEAR}" if window > _A_YEAR else "Use fewer"
    if window < history:
        cause = f"The rolling window of {window} months includes the validation months."
        other = f"widen the window to {longest + _A_YEAR}"
    else:
        cause = (
            f"The data starts in {format_month(start)} and the first test month is "
            f"{format_month(schedule.test_start)}."
        )
        other = f"move test_start to {format_month(start + longest + _A_YEAR)}"
    raise document.error(
        ("schedule", "validation"),
        f"{longest} months leave nothing to train on.\n{cause} {shorter}, or {other}.",
    )


def _check_rows(refit: Refit, schedule: Schedule, matrix: Matrix, document: Document) -> None:
    for split in refit.splits(schedule.validation, stops_early=False):
        for months, use in ((split.train, "train"), (split.validation, "validate")):
            if months and not matrix.count(months):
                raise document.error(
                    ("schedule",),
                    f"the refit of {format_month(split.refit)} would {use} on "
                    f"{format_month(months.start)} to {format_month(months[-1])}, where the data "
                    "has no rows. Fill the gap, or use longer windows.",
                )
