"""The runs that MLflow should hold for a study, as plain values."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hyperlens.common.digests import digest
from hyperlens.common.table_formats import FORMATS
from hyperlens.results.registry import TABLES
from hyperlens.store.model import StoredModel
from hyperlens.store.scores import PENDING
from hyperlens.store.study import StoredStudy
from hyperlens.tables.frames import finite
from hyperlens.tables.metrics import notes_of, scores_of
from hyperlens.tables.paths import ScoredPaths, config_paths
from hyperlens.tables.picks import validate

_CONCLUSIONS = (
    *("verdict", "summary", "validated", "sensitivity", "importance", "regions", "snooping"),
    *("significance", "firms", "deciles", "periods", "comparisons", "portfolios"),
    *("feature_importance", "volatility_deciles", "double_sorts", "intervals", "allocations"),
)


@dataclass(frozen=True)
class Entry:
    kind: str
    identity: tuple[Any, ...]  # What the run is about.
    inputs: Any  # What its numbers come from: when these change, the run is replaced.
    name: str
    params: Mapping[str, Any] = field(default_factory=dict)
    tags: Mapping[str, Any] = field(default_factory=dict)
    metrics: Mapping[str, Mapping[int, float | None]] = field(default_factory=dict)  # By step.
    texts: Mapping[str, str] = field(default_factory=dict)  # Artifacts, by file name.
    ready: bool = True

    @property
    def key(self) -> str:
        return digest(self.kind, self.identity)

    @property
    def content(self) -> str:
        return digest(self.inputs, self.tags)


def model_entry(model: StoredModel) -> Entry:
    """The parent run. It outlives changes to its model, so its children keep their parent."""
    return Entry("model", (model.record.name,), None, model.record.name)


def verdict_key(model: str) -> str:
    return digest("verdict", (model,))


def verdict_entry(study: StoredStudy, model: StoredModel) -> Entry:
    """The model's conclusions: headline figures as metrics, and its rows of each table as CSV."""
    name = model.record.name
    own = {table: TABLES[table](study).filter(model=name) for table in _CONCLUSIONS}
    figures = {"all_spa_p": TABLES["snooping"](study)["spa_p"][-1]}
    for table in ("summary", "snooping"):
        figures |= next(own[table].iter_rows(named=True), {})
    for row in own["portfolios"].filter(portfolio="H-L").iter_rows(named=True):
        for key in ("mean", "sharpe", "net_sharpe"):
            figures[f"long_short.{key}.{row['weighting']}.{row['validation_months']}"] = row[key]
    texts = {
        f"{table}.csv": FORMATS["csv"](rows).decode() for table, rows in own.items() if len(rows)
    }
    return Entry(
        "verdict",
        (name,),
        (texts, figures),
        f"{name} verdict",
        tags={"verdict": own["verdict"]["verdict"][0]},
        metrics={key: {0: v} for key, v in figures.items() if isinstance(v, int | float)},
        texts=texts,
    )


def child_entries(study: StoredStudy, model: StoredModel) -> Iterator[Entry]:
    yield from config_entries(study, model)
    for months in model.record.validations:
        yield _validated_entry(model, months)
        if model.record.search is not None:
            yield from _search_entries(model, months)


def _split_keys(model: StoredModel, *lengths: int | None) -> list[str]:
    return [split.key for split in model.record.splits if split.validation_months in lengths]


def _scored(model: StoredModel, paths: ScoredPaths, index: int) -> dict[str, Any]:
    """An entry's metrics and tags. `cssed` has a step per refit, and ends at the table's value."""
    row = scores_of(paths, index) | notes_of(model, paths, index)
    tags = {name: row.pop(name) for name in ("status", "constant", "message")}
    metrics: dict[str, dict[int, float | None]] = {name: {0: value} for name, value in row.items()}
    if row["cssed"] is not None:
        so_far = np.cumsum(paths.gain[index])[model.calendar.last_months[:-1]]
        metrics["cssed"] = dict(enumerate([*so_far.tolist(), row["cssed"]], start=1))
    return {"metrics": metrics, "tags": tags, "ready": paths.status[index] != PENDING}


def config_entries(study: StoredStudy, model: StoredModel) -> Iterator[Entry]:
    record, varied = model.record, model.record.varied
    for months, paths in config_paths(study, model).items():
        splits = digest(_split_keys(model, months))
        for index, config in enumerate(record.configs):
            label = [f"{name}={config.values[name]}" for name in varied]
            label += [f"({months} months)"] if months else []
            yield Entry(
                "config",
                (record.name, config.id, months),
                (config.key, splits),
                " ".join([record.name, *label]),
                config.values | {"config": config.id, "validation_months": months},
                **_scored(model, paths, index),
            )


def _validated_entry(model: StoredModel, months: int) -> Entry:
    record, selection = model.record, validate(model, months)
    inputs = (
        [c.key for c in record.configs],
        _split_keys(model, None, months),
        selection.winners.tolist(),
    )
    fixed = {k: v for k, v in record.configs[0].values.items() if k not in record.varied}
    return Entry(
        "validated",
        (record.name, months),
        inputs,
        f"{record.name} validated on {months} months",
        fixed | {"validation_months": months},
        **_scored(model, selection.path, 0),
    )


def _search_entries(model: StoredModel, months: int) -> Iterator[Entry]:
    """A run per refit. Its params are the winner's, and each trial is a step of its metrics."""
    record, selection = model.record, validate(model, months)
    for index, split in enumerate(_split_keys(model, months)):
        refit, trials = model.calendar.refits[index], model.trials(months, index)
        metrics = {"validation_mse": {0: finite(selection.validation_mse[index])}}
        for number, trial in enumerate(trials):
            for name, value in (
                {"validation_mse": trial["validation_mse"]} | trial["values"]
            ).items():
                if not isinstance(value, str):
                    metrics.setdefault(f"trial.{name}", {})[number] = value
        yield Entry(
            "search",
            (record.name, months, refit),
            (record.configs[0].key, split, len(trials)),
            f"{record.name} search for {refit} ({months} months)",
            selection.chosen[index] | {"validation_months": months, "refit": refit},
            metrics=metrics,
            texts={"trials.json": json.dumps(trials, indent=1)},
            ready=bool(model.rows[months][0, index] >= 0),
        )
