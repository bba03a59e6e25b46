"""The samples of grids, and the trials of searches, with which a study fits into a given time."""

import itertools
import math
from collections.abc import Callable, Iterator, Set
from dataclasses import dataclass, field, replace

from hyperlens.engine.estimate import Calibration, wall_seconds
from hyperlens.engine.tasks import missing_tasks
from hyperlens.fitting.plan import Plan
from hyperlens.fitting.sources.fitted import FittedSource, GridSource, SearchSource
from hyperlens.spec.sampling import balanced_order

_GROWTH = 1.1  # From one size that is tried to the next.
_FEWEST_TRIALS = 20  # Optuna draws its first ten at random.

Timer = Callable[[FittedSource], list[float]]


@dataclass(frozen=True)
class Size:
    """How many of a model's configurations or trials are fitted, and each task's seconds."""

    count: int
    whole: int
    seconds: list[float] = field(repr=False)


def sizes_within(
    seconds: float,
    workers: int,
    plan: Plan,
    stored: Set[tuple[str, str]],
    calibration: Calibration,
) -> dict[str, Size]:
    """Each fitted model's size, so that the study takes at most these seconds on the clock.

    Cheap models stay whole, and the others get about equal time. If even the smallest useful sizes
    take longer, those are returned.
    """

    def timed(source: FittedSource) -> list[float]:
        alone = replace(plan, sources=[source])
        tasks = missing_tasks(alone, calibration.matrix, stored, may_defer=True)
        return calibration.pieces(tasks, workers, seconds * workers)

    ladders = {
        source.record.name: _samples(source, plan.seed, stored, timed)
        if isinstance(source, GridSource)
        else _trials(source, stored, timed)
        for source in plan.fitted
    }
    sizes = {name: next(ladder) for name, ladder in ladders.items()}
    larger = {name: size for name, ladder in ladders.items() if (size := next(ladder, None))}
    while larger:
        name = min(larger, key=lambda each: sum(larger[each].seconds))
        tried = sizes | {name: larger.pop(name)}
        is_free = sum(tried[name].seconds) <= sum(sizes[name].seconds)
        if is_free or clock_seconds(tried, workers) <= seconds:
            sizes = tried
            if size := next(ladders[name], None):
                larger[name] = size
    return sizes


def clock_seconds(sizes: dict[str, Size], workers: int) -> float:
    """The time on the clock for models of these sizes."""
    return wall_seconds([time for size in sizes.values() for time in size.seconds], workers)


def _counts(first: int, whole: int) -> Iterator[int]:
    count = first
    while count < whole:
        yield count
        count = math.ceil(count * _GROWTH)
    yield whole


def _samples(
    source: GridSource, seed: int, stored: Set[tuple[str, str]], timed: Timer
) -> Iterator[Size]:
    """Ever larger samples. The first tries each value twice, and has all that is stored."""
    whole, taken, kept = source.whole_grid, list[int](), 0
    order = balanced_order([config.values for config in whole], seed)
    for index in order:
        taken.append(index)
        if any((whole[index].key, split.key) not in stored for split in source.record.splits):
            break
        kept += 1
    for count in _counts(max(2 * max(source.record.shape.values(), default=1), kept), len(whole)):
        taken += itertools.islice(order, max(count - len(taken), 0))
        configs = [whole[index] for index in sorted(taken[:count])]
        record = source.record.model_copy(update={"configs": configs})
        yield Size(count, len(whole), timed(replace(source, record=record)))


def _trials(source: FittedSource, stored: Set[tuple[str, str]], timed: Timer) -> Iterator[Size]:
    """Ever more trials. A search that has begun keeps its own, or it would start again."""
    assert isinstance(source, SearchSource)
    record, seconds = source.record, timed(source)
    has_begun = any((record.configs[0].key, split.key) in stored for split in record.splits)
    whole = record.search.trials
    for count in _counts(whole if has_begun else _FEWEST_TRIALS, whole):
        yield Size(count, whole, [time * count / whole for time in seconds])
