"""The runs that MLflow should hold for a study, as plain values."""

import itertools
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from hyperlens.common.digests import digest
from hyperlens.common.table_formats import format_table
from hyperlens.results import TABLES, Design, ModelRecord, ScoredForecast, StudyResults

CONCLUSIONS = [name for name, spec in TABLES.items() if spec.logged]


@dataclass(frozen=True)
class Entry:
    """One run that MLflow should hold."""

    kind: str
    identity: tuple[Any, ...]  # What the run is about.
    inputs: Any  # What its numbers come from: when these change, the run is replaced.
    name: str
    params: Mapping[str, Any] = field(default_factory=dict)
    tags: Mapping[str, Any] = field(default_factory=dict)
    metrics: Mapping[str, Mapping[int, float | None]] = field(default_factory=dict)  # By step.
    texts: Mapping[str, str] = field(default_factory=dict)  # Artifacts, by file name.
    ready: bool = True
    seconds: float = 0.0  # Of fitting.

    @property
    def last_metrics(self) -> dict[str, float]:
        """Each metric at its last step that has a value, as MLflow lists it."""
        return {
            name: float(value)
            for name, steps in self.metrics.items()
            for _, value in sorted(steps.items())
            if value is not None
        }

    @property
    def key(self) -> str:
        """A fingerprint of what the run is about."""
        return digest(self.kind, self.identity)

    @property
    def content(self) -> str:
        """A fingerprint of what its numbers come from."""
        return digest(self.inputs, self.tags)


def model_entry(model: ModelRecord) -> Entry:
    """A model's parent run. It outlives changes to the model, so its children keep their parent."""
    return Entry("model", (model.name,), None, model.name)


def verdict_key(model: ModelRecord) -> str:
    """The key of a model's verdict run, without the work of making its tables."""
    return digest("verdict", (model.name,))


def verdict_entry(results: StudyResults, model: ModelRecord) -> Entry:
    """The model's conclusions: headline figures as metrics, and its rows of each table as CSV."""
    tables = {name: results.table(name).filter(model=model.name) for name in CONCLUSIONS}
    figures = {"all_spa_p": results.table("snooping")["spa_p"][-1]}
    figures["all_skill_p"] = results.table("scorecard")["skill_p"][-1]
    for name in ("scorecard", "summary", "snooping"):
        figures |= next(tables[name].iter_rows(named=True), {})
    for step, sharpe in tables["haircuts"]["step", "sharpe"].rows():
        figures[f"haircut.{step}"] = sharpe
    for hurdle, p in tables["hurdles"]["hurdle", "p"].rows():
        figures[f"hurdle_p.{hurdle}"] = p
    first = results.details.designs[0].labels
    for row in tables["portfolios"].filter(portfolio="H-L", **first).iter_rows(named=True):
        for key in ("mean", "sharpe", "net_sharpe"):
            figures[f"long_short.{key}.{row['weighting']}.{row['validation_months']}"] = row[key]
    texts = {
        f"{name}.csv": format_table(rows, "csv").decode()
        for name, rows in tables.items()
        if len(rows)
    }
    return Entry(
        "verdict",
        (model.name,),
        (texts, figures),
        f"{model.name} verdict",
        tags={"verdict": tables["verdict"]["verdict"][0], "skill": tables["scorecard"]["skill"][0]},
        metrics={key: {0: v} for key, v in figures.items() if isinstance(v, int | float)},
        texts=texts,
    )


def child_entries(results: StudyResults, model: ModelRecord) -> Iterator[Entry]:
    """The runs of a model's configurations, picks and searches."""
    yield from config_entries(results, model)
    for design, months in itertools.product(model.designs, model.validations):
        entries = [_validated_entry(results, model, months, design)]
        if model.name in results.details.manifest.searches:
            entries += _search_entries(results, model, months, design)
        yield from (_under(design, entry, results) for entry in entries)


def _under(design: Design, entry: Entry, results: StudyResults) -> Entry:
    """The entry with a design's params. Under the defaults it is the same run as with no design."""
    departures = results.details.departures(design.labels)
    return replace(
        entry,
        identity=(*entry.identity, *departures),
        name=" ".join([entry.name, *departures]),
        params={**entry.params, **design.labels},
    )


def _metrics_and_tags(results: StudyResults, forecast: ScoredForecast) -> dict[str, Any]:
    """A forecast's fields of an entry. `cssed` has a step per refit, and ends at its total."""
    row = {**forecast.metrics, **forecast.notes}
    tags = {name: row.pop(name) for name in ("status", "constant", "message")}
    metrics: dict[str, dict[int, float | None]] = {name: {0: value} for name, value in row.items()}
    if row["cssed"] is not None:
        so_far = forecast.cssed[results.details.calendar.last_months[:-1]]
        metrics["cssed"] = dict(enumerate([*so_far.tolist(), row["cssed"]], start=1))
    ready = tags["status"] != "pending"
    return {"metrics": metrics, "tags": tags, "ready": ready, "seconds": forecast.seconds}


def config_entries(results: StudyResults, model: ModelRecord) -> Iterator[Entry]:
    """A run for each of a model's rows of the table `configs`."""
    varied = model.varied
    for (design, months), forecasts in results.details.configurations(model.name).items():
        splits = digest(model.split_keys(design, months))
        for config, forecast in zip(model.configs, forecasts, strict=True):
            label = [f"{name}={config.values[name]}" for name in varied]
            label += [f"({months} months)"] if months else []
            entry = Entry(
                "config",
                (model.name, config.id, months),
                (config.key, splits),
                " ".join([model.name, *label]),
                config.values | {"config": config.id, "validation_months": months},
                **_metrics_and_tags(results, forecast),
            )
            yield _under(design, entry, results)


def _validated_entry(
    results: StudyResults, model: ModelRecord, months: int, design: Design
) -> Entry:
    winners = [choice.winner for choice in results.details.choices(model.name, months, design)]
    fixed = {k: v for k, v in model.configs[0].values.items() if k not in model.varied}
    return Entry(
        "validated",
        (model.name, months),
        ([c.key for c in model.configs], model.split_keys(design, None, months), winners),
        f"{model.name} validated on {months} months",
        fixed | {"validation_months": months},
        **_metrics_and_tags(results, results.details.picked(model.name, months, design)),
    )


def _search_entries(
    results: StudyResults, model: ModelRecord, months: int, design: Design
) -> Iterator[Entry]:
    """A run per refit. Its params are the winner's, and each trial is a step of its metrics."""
    choices = results.details.choices(model.name, months, design)
    for choice, split in zip(choices, model.split_keys(design, months), strict=True):
        metrics = {"validation_mse": {0: choice.validation_mse}}
        for number, trial in enumerate(choice.trials):
            figures = {
                k: trial[k] for k in ("validation_mse", "validation_loss") if k in trial
            } | trial["values"]
            for name, value in figures.items():
                if not isinstance(value, str):
                    metrics.setdefault(f"trial.{name}", {})[number] = value
        yield Entry(
            "search",
            (model.name, months, choice.refit),
            (model.configs[0].key, split, len(choice.trials)),
            f"{model.name} search for {choice.refit} ({months} months)",
            {**choice.values, "validation_months": months, "refit": choice.refit},
            metrics=metrics,
            texts={"trials.json": json.dumps(choice.trials, indent=1)},
            ready=choice.stored,
            seconds=choice.seconds,
        )
