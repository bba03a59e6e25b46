"""What `hyperlens plan` prints."""

import math

from hyperlens.cli.output import show
from hyperlens.common.machine import format_bytes, machine_memory
from hyperlens.common.months import format_month
from hyperlens.common.text import counted
from hyperlens.engine.backlog import split_for
from hyperlens.engine.budget import clock_seconds, sizes_within
from hyperlens.engine.estimate import Calibration, check_memory_and_disk, wall_seconds
from hyperlens.engine.on_ray import RayExecutor
from hyperlens.engine.progress import duration
from hyperlens.runner import PreparedStudy
from hyperlens.spec.design import design_levels
from hyperlens.store.manifest import GridRecord


def _span(months: range) -> str:
    return f"{format_month(months[0])} to {format_month(months[-1])}"


def show_plan(prepared: PreparedStudy, cpus: int | None, hours: float | None = None) -> None:
    """Print a study's refits and models, what running it will take, and what fits the `hours`."""
    plan, matrix, data = prepared.plan, prepared.matrix, prepared.manifest.data
    workers = RayExecutor(prepared.study, cpus).local_workers() or 1
    stored, tasks = prepared.stored(), split_for(prepared.missing(), workers)
    print(f"Study   {prepared.manifest.name}\nFolder  {prepared.folder.path}")
    print(
        f"Panel   {data.rows:,} rows, {data.firms:,} firms, "
        f"{counted(len(data.features), 'feature')}, {_span(matrix.months)}"
    )
    if levels := design_levels(designs := prepared.study.designs):
        axes = " x ".join(f"{len(values)} of {key}" for key, values in levels.items())
        free = " A grid's fits serve every select_by." if "select_by" in levels else ""
        print(f"Design  {len(designs):,} combinations ({axes}), all counted below.{free}")
    if prepared.study.portfolios.rules is not None:
        rules = prepared.study.portfolios.all_rules(has_size="size" in prepared.test_rows)
        print(f"Rules   {len(rules):,} for each pick. They need no fits.")
    lengths = ", ".join(map(str, plan.records[0].validations))
    show(
        counted(len(plan.refits), "refit")
        + (f", validated on the last {lengths} months" if lengths else ""),
        ["test months", "earlier months", "test rows", "earlier rows"],
        [
            [_span(r.test), _span(r.past), f"{matrix.count(r.test):,}", f"{matrix.count(r.past):,}"]
            for r in plan.refits
        ],
        text_columns=2,
    )
    calibration = Calibration(matrix)
    seconds, rows = list(map(calibration.seconds, tasks)), []
    for record in plan.records:
        keys = {(config.key, split.key) for config in record.configs for split in record.splits}
        task_seconds = [
            time for task, time in zip(tasks, seconds, strict=True) if record.name in task.models
        ]
        grid = f"{record.search.trials} trials" if record.search else f"{len(record.configs):,}"
        if isinstance(record, GridRecord) and record.sampled_from:
            grid += f" of {math.prod(record.shape.values()):,}"
        counts = (len(keys), sum(key in stored for key in keys), len(task_seconds))
        time = duration(sum(task_seconds)) if task_seconds else "-"
        rows.append([record.name, record.family, grid, *(f"{n:,}" for n in counts), time])
    header = ["model", "family", "configurations", "fits", "stored", "tasks to run", "CPU time"]
    show("Models", header, rows, text_columns=2)
    outlook = [[name, duration(e.seconds)] for name, e in prepared.analysis_estimates().items()]
    if outlook:
        show("Analyses after fitting, if none is stored", ["section", "rough CPU time"], outlook)
    needed = prepared.footprint(tasks) if tasks else None
    if needed is not None:
        pieces = calibration.pieces(tasks, workers, sum(task.cost for task in tasks))
        memory, available = format_bytes(needed.memory(workers)), format_bytes(machine_memory())
        print(
            f"\nTime    about {duration(wall_seconds(pieces, workers))} on "
            f"{counted(workers, 'worker')}{', and the analyses' if outlook else ''}"
        )
        print(f"Memory  about {memory} of {available}")
        print(f"Disk    up to {format_bytes(needed.disk)}")
    elif len(plan.fitted) < len(plan.sources):
        print("\nNothing needs fitting.")
    else:
        print("\nEvery fit is already stored." if outlook else "\nEverything is already stored.")
    if hours is not None and plan.fitted:
        _show_sizes(prepared, hours, workers, calibration)
    if needed is not None:
        check_memory_and_disk(needed, prepared.folder.path, workers)


def _show_sizes(
    prepared: PreparedStudy, hours: float, workers: int, calibration: Calibration
) -> None:
    """Print what to write in each model's entry, so that the study fits the hours."""
    sizes = sizes_within(3600 * hours, workers, prepared.plan, prepared.stored(), calibration)
    rows = []
    for name, size in sizes.items():
        is_search = name in prepared.manifest.searches
        entry = f"{'trials' if is_search else 'sample'}: {size.count}"
        if size.count == size.whole:
            entry = "every trial" if is_search else "the whole grid"
        time = duration(sum(size.seconds)) if size.seconds else "-"
        rows.append([name, entry, f"{size.whole:,}", time])
    limit = f"{hours:g} hour" if hours == 1 else f"{hours:g} hours"
    title = f"To fit {limit} on {counted(workers, 'worker')}"
    show(title, ["model", "fit", "of", "CPU time"], rows, text_columns=2)
    needed = clock_seconds(sizes, workers)
    if needed > 3600 * hours:
        print(
            f"\nEven these take about {duration(needed)}, and smaller ones would say little. Refit "
            "less often, leave out a model, or use more workers."
        )
    elif needed:
        print(f"\nThese take about {duration(needed)}.")
