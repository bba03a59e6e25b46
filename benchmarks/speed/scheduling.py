"""Ray Tune with 64 logical workers and units that sleep: how busy they stay as units get shorter,
and what splitting groups saves. For that, every 16th unit of the paper's design runs at a tenth of
its estimated time, so that 64 workers stand for 1,024. It needs 16 GB."""

import tempfile

import numpy as np

from benchmarks.common import PAPER_SHAPE, market, study_file
from benchmarks.speed.sleeping import Sleeper, sleep_through
from hyperlens.engine.backlog import in_order, split_for
from hyperlens.runner import prepare

WORKERS, EVERY, SCALE = 64, 16, 0.1


def busy_workers() -> None:
    lengths = {8.0: 4, 2.0: 10, 1.0: 20, 0.25: 20}  # Seconds, and units for each worker.
    units = [Sleeper(cost) for cost, count in lengths.items() for _ in range(count * WORKERS)]
    costs, starts, ends, _ = sleep_through(units, WORKERS, market(20, 276))
    for cost in lengths:
        first, last = np.sort(starts[costs == cost])[[WORKERS, -1]]
        slept = (np.clip(ends, first, last) - np.clip(starts, first, last)).sum()
        print(f"units of {cost:g} s: workers {slept / (last - first) / WORKERS:.0%} busy")


def splitting() -> None:
    data = {"simulate": PAPER_SHAPE | {"firms": 1250, "months": 540}}
    with tempfile.TemporaryDirectory() as folder:
        units = prepare(study_file("paper") | {"data": data}, None, folder).missing()
    for name, some in (("whole", units), ("split", split_for(units, WORKERS * EVERY))):
        longest = max(some, key=lambda unit: unit.cost)
        what = longest.kind + " search" * (longest.search is not None)
        print(f"the design, {name}: {len(some)} units, the longest {longest.cost:.0f} s ({what})")
    sample = sorted(units, key=lambda unit: -unit.cost)[::EVERY]
    print(f"an even share of the sample: {SCALE * sum(u.cost for u in sample) / WORKERS:.1f} s")
    for name, sleepers in (
        ("whole", [Sleeper(SCALE * unit.cost) for unit in sample]),
        ("split", [Sleeper.like(unit, SCALE) for unit in sample]),
    ):
        _, starts, ends, _ = sleep_through(in_order(sleepers), WORKERS, market(20, 276))
        print(f"{name}: {len(ends)} units in {ends.max() - starts.min():.1f} s")


def main() -> None:
    busy_workers()
    splitting()
