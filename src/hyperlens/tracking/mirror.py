"""Bring MLflow up to date with a study folder. Doing it twice changes nothing."""

import json
import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from mlflow.entities import Dataset, DatasetInput, Metric, Param

from hyperlens.common.errors import InputError
from hyperlens.common.links import report_page
from hyperlens.results import REPORT, RESOLVED_STUDY, Manifest, ModelRecord, StudyResults
from hyperlens.tracking.artifacts import OF_THE_STUDY, OLD_FIGURES, remove_artifacts
from hyperlens.tracking.database import open_store
from hyperlens.tracking.entries import (
    Entry,
    child_entries,
    config_entries,
    model_entry,
    verdict_entry,
    verdict_key,
)
from hyperlens.tracking.experiment import (
    DESCRIPTION_TAG,
    description,
    experiment_name,
    open_experiment,
    save_view,
)
from hyperlens.tracking.runs import (
    OWNER_TAG,
    PARENT_TAG,
    PLAN_TAG,
    LoggedRun,
    folder_mark,
    logged_from,
    logged_runs,
    plan_of,
    shared_runs,
)

SNAPSHOT_TAG = "hyperlens.snapshot"


class _NotOursError(Exception):
    """A run would have to be retired that another folder may still have."""


class Mirror:
    """The MLflow runs of one study folder.

    A run is created with its identity in its tags and marked finished last, so a mirror that was
    cut off is completed and not repeated.

    A copy of the folder cannot be told from one that was moved to another disk. Either shares the
    runs that are there for as long as it holds the same study, and then gets its own. With `adopt`
    it takes them over.
    """

    def __init__(
        self, folder: Path, manifest: Manifest, tracking_uri: str | None, *, adopt: bool = False
    ) -> None:
        self._manifest, self._tracking_uri = manifest, tracking_uri
        self._client = open_store(folder, tracking_uri)
        name = experiment_name(manifest.name, tracking_uri)
        self._experiment = open_experiment(self._client, name)
        save_view(self._client, self._experiment, manifest)
        self._dataset, self._plan = _dataset(manifest), plan_of(manifest)
        # A store inside the folder is copied with it, so it needs no marks.
        self._mark = folder_mark(folder) if tracking_uri else None
        self._runs: dict[str, LoggedRun] = {}
        self.has_created = False
        self._find_runs(folder, adopt=adopt or tracking_uri is None)

    def _find_runs(self, folder: Path, *, adopt: bool) -> None:
        runs = list(logged_runs(self._client, self._experiment, self._manifest.id))
        unmarked = [run for run in runs if run.owner is None]
        owners = {self._mark, *([None] if logged_from(folder, unmarked) else [])}
        if adopt and self._mark and len({run.owner for run in runs} - owners) > 1:
            raise InputError(
                "--adopt: several other folders have runs of this study, and one may still be in "
                f"use. The tag {OWNER_TAG} tells them apart ({self._mark} is this folder). Adopt "
                "when only one other is left."
            )
        own = [run for run in runs if adopt or run.owner in owners]
        own.sort(key=lambda run: run.owner == self._mark)
        shared = [] if own else shared_runs(runs, self._plan)
        self._sharing, self._owner = bool(shared), shared[0].owner if shared else self._mark
        #: Whether it has just left the runs of another folder for its own.
        self.parted = bool(runs) and not own and not shared
        for run in own or shared:
            if self._runs.setdefault(run.tags["hyperlens.key"], run) is not run and own:
                self._merge(run)
        for key in self._runs:
            self._tag(key, {OWNER_TAG: self._owner})

    def _merge(self, later: LoggedRun) -> None:
        """Keep one of two runs with the same key, and the tags of both.

        Twins come from adoption, or from a request that was repeated after a timeout.
        """
        key = later.tags["hyperlens.key"]
        kept, dropped = self._runs[key], later
        if kept.tags["hyperlens.content"] != later.tags["hyperlens.content"]:
            kept, dropped = later, kept
        self._runs[key] = kept
        self._tag(key, {**dropped.tags, **kept.tags})
        self._delete(dropped)

    def update(self, results: StudyResults, stop: Callable[[], bool] = lambda: False) -> None:
        """Log what is finished, and retire the runs that the study no longer has."""
        try:
            self._update(results, stop)
        except _NotOursError:
            self._part()
            self._update(results, stop)

    def conclude(self, results: StudyResults, report: str) -> None:
        """Give each model's run its verdict and documents, and the first the `report` (HTML)."""
        try:
            self._conclude(results, report)
        except _NotOursError:
            self._part()
            self.update(results)
            self._conclude(results, report)

    def has_verdicts(self, results: StudyResults) -> bool:
        """Whether every model has the run that `conclude` gives it."""
        return all(verdict_key(model) in self._runs for model in results.details.models.values())

    def _part(self) -> None:
        self._runs, self._owner, self._sharing, self.parted = {}, self._mark, False, True

    def _update(self, results: StudyResults, stop: Callable[[], bool]) -> None:
        models = results.details.models.values()
        entries = {
            model.name: [entry for entry in child_entries(results, model) if entry.ready]
            for model in models
        }
        contents = {entry.key: entry.content for some in entries.values() for entry in some}
        lasting = {key for model in models for key in (model_entry(model).key, verdict_key(model))}
        # Retiring comes first, so that nothing is added to runs that turn out to be another's.
        for key in self._runs.keys() - lasting:
            if self._runs[key].tags["hyperlens.content"] != contents.get(key):
                self._retire(key)
        for model in models:
            parent = self._write(model_entry(model), model, {PLAN_TAG: self._plan})
            for entry in entries[model.name]:
                if stop():
                    return
                self._write(entry, model, {PARENT_TAG: parent})

    def _conclude(self, results: StudyResults, report: str) -> None:
        client, manifest = self._client, self._manifest
        holder = self._runs[model_entry(results.details.manifest.models[0]).key].id
        client.log_text(holder, report, REPORT)
        link = report_page(self._experiment, holder)
        for model in results.details.models.values():
            run = self._runs[model_entry(model).key].id
            self._write(verdict_entry(results, model), model, {PARENT_TAG: run})
            remove_artifacts(client, run, [OLD_FIGURES] if run == holder else OF_THE_STUDY)
            if (resolved := results.path / RESOLVED_STUDY).exists():
                client.log_artifact(run, str(resolved))
            client.log_text(run, manifest.data.model_dump_json(indent=1), "data.json")
            versions = results.details.versions(model.name)
            client.log_text(run, json.dumps(versions, indent=1), "versions.json")
            client.set_tag(run, "hyperlens.data_fingerprint", manifest.data.fingerprint)
            logged = client.get_run(run)
            if run != holder and SNAPSHOT_TAG in logged.data.tags:
                client.delete_tag(run, SNAPSHOT_TAG)
            notes = logged.data.tags.get(DESCRIPTION_TAG, "")
            client.set_tag(run, DESCRIPTION_TAG, description(results, notes, link, model.name))
            ended = logged.info.start_time + _milliseconds(results.details.seconds(model.name))
            client.set_terminated(run, "FINISHED", ended)
        notes = client.get_experiment(self._experiment).tags.get(DESCRIPTION_TAG, "")
        client.set_experiment_tag(
            self._experiment, DESCRIPTION_TAG, description(results, notes, link)
        )
        self._share_snapshot(results, holder)

    def _share_snapshot(self, results: StudyResults, holder: str) -> None:
        """Log the snapshot to the run `holder`.

        It has the runs' ids in it, so that the dashboard can link to them.
        """
        address = urlsplit(self._tracking_uri or "")
        host = address.netloc.rpartition("@")[2]
        runs = (
            [*entry.identity, self._runs[entry.key].id]
            for model in results.details.models.values()
            for entry in config_entries(results, model)
            if entry.key in self._runs
        )
        links = {
            "server": f"{address.scheme}://{host}{address.path.rstrip('/')}"
            if address.scheme in ("http", "https")
            else None,
            "experiment": self._experiment,
            "runs": list(runs),
        }
        self._client.log_artifact(holder, str(results.details.save_snapshot(links)))
        self._client.set_tag(holder, SNAPSHOT_TAG, str(time.time_ns()))

    def _retire(self, key: str) -> None:
        if self._sharing:
            raise _NotOursError
        self._delete(self._runs.pop(key))

    def _delete(self, run: LoggedRun) -> None:
        if run.tags["hyperlens.kind"] == "model":  # MLflow only hides a run, and frees nothing.
            remove_artifacts(self._client, run.id, OF_THE_STUDY)
        self._client.delete_run(run.id)

    def _tag(self, key: str, tags: Mapping[str, str | None]) -> None:
        """Set those of these tags that the run does not have yet."""
        run = self._runs[key]
        new = {name: value for name, value in _texts(tags).items() if run.tags.get(name) != value}
        for name, value in new.items():
            self._client.set_tag(run.id, name, value)
        self._runs[key] = replace(run, tags={**run.tags, **new})

    def _write(self, entry: Entry, model: ModelRecord, links: Mapping[str, str]) -> str:
        key, client = entry.key, self._client
        if key in self._runs and self._runs[key].tags["hyperlens.content"] != entry.content:
            self._retire(key)
        elif key in self._runs and _has_lost_metrics(entry, self._runs[key]):
            links = {**self._runs[key].users_tags, **links}
            self._retire(key)  # MLflow cannot delete a metric.
        if key not in self._runs:
            if self._sharing and self._owner is None:  # Unmarked runs may be of another study.
                raise _NotOursError
            self._runs[key], self.has_created = self._create(entry, model, links), True
        if not self._sharing:
            self._tag(key, links)
        run = self._runs[key]
        if self._dataset.digest not in run.datasets:
            client.log_inputs(run.id, [DatasetInput(self._dataset)])
        params = [Param(k, v) for k, v in _texts(entry.params).items() if k not in run.params]
        if not run.finished:
            # The run's own start as every timestamp: MLflow ignores a metric that it already has.
            metrics = _metrics(entry, entry.metrics, run.started)
            client.log_batch(run.id, metrics, params, synchronous=True)
            for name, text in entry.texts.items():
                client.log_text(run.id, text, name)
        elif (outdated := _outdated(entry, run)) or params:
            # A run keeps its id and notes, and gains today's metrics and a new design's params.
            metrics = _metrics(entry, outdated, _milliseconds(time.time()))
            client.log_batch(run.id, metrics, params, synchronous=True)
        if not run.finished or not run.datasets:  # An older release logged no fitting time either.
            status = "FAILED" if entry.tags.get("status") == "failed" else "FINISHED"
            client.set_terminated(run.id, status, run.started + _milliseconds(entry.seconds))
        self._runs[key] = replace(
            run,
            finished=True,
            metrics=entry.last_metrics,
            datasets=run.datasets | {self._dataset.digest},
            params=run.params | {param.key for param in params},
        )
        return run.id

    def _create(self, entry: Entry, model: ModelRecord, links: Mapping[str, str]) -> LoggedRun:
        identity = {
            "kind": entry.kind,
            "study": self._manifest.id,
            "key": entry.key,
            "content": entry.content,
            "model": model.name,
            "family": model.family,
        }
        named = {f"hyperlens.{name}": value for name, value in {**identity, **entry.tags}.items()}
        tags, now = _texts({**named, **links, OWNER_TAG: self._owner}), _milliseconds(time.time())
        run = self._client.create_run(self._experiment, now, tags, entry.name[:250])
        return LoggedRun(run.info.run_id, tags, now, False, {}, frozenset())


def _dataset(manifest: Manifest) -> Dataset:
    """The panel's fingerprint and shape. None of its rows, and not where it is kept."""
    data = manifest.data
    columns = [{"name": name, "type": "float", "required": True} for name in data.features]
    shape = {"num_rows": data.rows, "num_elements": data.rows * len(columns), "firms": data.firms}
    months = {"first_month": data.first_month, "last_month": data.last_month}
    return Dataset(
        "panel",
        data.fingerprint[:32],
        "code",
        json.dumps({"tags": {"fingerprint": data.fingerprint}}),
        json.dumps({"mlflow_colspec": columns}),
        json.dumps(shape | months),
    )


def _milliseconds(seconds: float) -> int:
    return math.ceil(1000 * seconds)


def _metrics(entry: Entry, names: Iterable[str], timestamp: int) -> list[Metric]:
    return [
        Metric(name, float(value), timestamp, step)
        for name in names
        for step, value in entry.metrics[name].items()
        if value is not None
    ]


def _has_lost_metrics(entry: Entry, run: LoggedRun) -> bool:
    """Whether the run has one of our metrics that the study no longer has a value for."""
    return not run.metrics.keys().isdisjoint(entry.metrics.keys() - entry.last_metrics.keys())


def _outdated(entry: Entry, run: LoggedRun) -> list[str]:
    """The metrics that the run lacks, or has another value for."""
    return [
        name
        for name, value in entry.last_metrics.items()
        if not math.isclose(value, run.metrics.get(name, math.nan), rel_tol=1e-6)
    ]


def _texts(values: Mapping[str, Any]) -> dict[str, str]:
    return {name: str(value) for name, value in values.items() if value is not None}
