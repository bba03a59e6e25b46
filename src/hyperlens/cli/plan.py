"""What `hyperlens plan` prints."""

from hyperlens.cli.output import show
from hyperlens.engine.plan import missing_units
from hyperlens.engine.progress import duration
from hyperlens.errors import counted
from hyperlens.months import format_month
from hyperlens.runner import Prepared


def _span(months: range) -> str:
    return f"{format_month(months[0])} to {format_month(months[-1])}"


def show_plan(prepared: Prepared, cpus: int | None) -> None:
    plan, matrix, data = prepared.plan, prepared.matrix, prepared.manifest.data
    stored = prepared.stored()
    units = missing_units(plan, matrix, stored)
    print(f"Study   {prepared.manifest.name}\nFolder  {prepared.folder.path}")
    print(
        f"Panel   {data.rows:,} rows, {data.firms:,} firms, "
        f"{counted(len(data.features), 'feature')}, {_span(matrix.months)}"
    )
    lengths = ", ".join(map(str, plan.models[0].record.validations))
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
    rows = []
    for model in plan.models:
        record = model.record
        keys = [(config.key, split.key) for config in record.configs for split in record.splits]
        own = [unit for unit in units if record.name in unit.models]
        size = f"{record.search.trials} trials" if record.search else f"{len(record.configs):,}"
        counts = (len(keys), sum(key in stored for key in keys), len(own))
        time = duration(sum(unit.cost for unit in own)) if own else "-"
        rows.append([record.name, record.family, size, *(f"{n:,}" for n in counts), time])
    header = ["model", "family", "configurations", "fits", "stored", "units to run", "CPU time"]
    show("Models", header, rows, text_columns=2)
