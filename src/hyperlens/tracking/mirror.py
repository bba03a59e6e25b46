"""Bring MLflow up to date with a study folder. Doing it twice changes nothing."""

import json
import logging
import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from mlflow import MlflowClient
from mlflow.entities import Metric, Param

from hyperlens.results import Manifest, ModelRecord, Results
from hyperlens.tracking.database import artifact_root, prepare_database
from hyperlens.tracking.entries import (
    Entry,
    child_entries,
    config_entries,
    model_entry,
    verdict_entry,
    verdict_key,
)

SNAPSHOT_TAG = "hyperlens.snapshot"


@dataclass(frozen=True)
class _Run:
    id: str
    content: str
    started: int
    finished: bool
    metrics: Mapping[str, float]


class Mirror:
    """The MLflow runs of one study folder.

    A run is created with its identity in its tags and marked finished last, so a mirror that was
    cut off is completed and not repeated.
    """

    def __init__(self, folder: Path, manifest: Manifest, tracking_uri: str | None) -> None:
        logging.getLogger("mlflow").setLevel(logging.ERROR)
        self._manifest, self._tracking_uri = manifest, tracking_uri
        self._client = MlflowClient(tracking_uri or prepare_database(folder))
        self._experiment = self._open_experiment(None if tracking_uri else artifact_root(folder))
        self._runs = self._existing_runs()

    def update(self, results: Results, stop: Callable[[], bool] = lambda: False) -> None:
        """Log what is finished, and retire the runs that the study no longer has."""
        wanted = set()
        for model in results.details.models.values():
            entry, shared = model_entry(model), _tags_of(model)
            parent = self._write(entry, shared)
            wanted |= {entry.key, verdict_key(model)}
            for entry in child_entries(results, model):
                if stop():
                    return
                if entry.ready:
                    self._write(entry, shared | {"mlflow.parentRunId": parent})
                    wanted.add(entry.key)
        for key in self._runs.keys() - wanted:
            self._client.delete_run(self._runs.pop(key).id)

    def conclude(self, results: Results) -> None:
        """Give each model's run its verdict, and what is needed to read and repeat the study."""
        manifest = self._manifest
        for model in results.details.models.values():
            run = self._runs[model_entry(model).key].id
            self._write(
                verdict_entry(results, model), _tags_of(model) | {"mlflow.parentRunId": run}
            )
            for document in results.details.documents():
                self._client.log_artifact(run, str(document))
            self._client.log_text(run, manifest.data.model_dump_json(indent=1), "data.json")
            self._client.log_text(run, json.dumps(manifest.versions, indent=1), "versions.json")
            self._client.set_tag(run, "hyperlens.data_fingerprint", manifest.data.fingerprint)

        self._share_snapshot(results)

    def _share_snapshot(self, results: Results) -> None:
        """Log the snapshot to one run.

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
        holder = self._runs[model_entry(results.details.manifest.models[0]).key].id
        self._client.log_artifact(holder, str(results.details.save_snapshot(links)))
        self._client.set_tag(holder, SNAPSHOT_TAG, str(time.time_ns()))

    def _open_experiment(self, artifacts: str | None) -> str:
        experiment = self._client.get_experiment_by_name(self._manifest.name)
        if experiment is None:
            # The tag makes the UI open on training runs and not on its GenAI pages.
            tags = {"mlflow.experimentKind": "custom_model_development"}
            return self._client.create_experiment(self._manifest.name, artifacts, tags)
        if experiment.lifecycle_stage == "deleted":
            self._client.restore_experiment(experiment.experiment_id)
        return str(experiment.experiment_id)

    def _existing_runs(self) -> dict[str, _Run]:
        runs: dict[str, _Run] = {}
        repeats = []
        ours, token = f"tags.`hyperlens.study` = '{self._manifest.id}'", None
        while True:
            page = self._client.search_runs([self._experiment], ours, page_token=token)
            for run in page:
                tags, info = run.data.tags, run.info
                if tags["hyperlens.key"] in runs:  # A request that was repeated after a timeout.
                    repeats.append(info.run_id)
                    continue
                runs[tags["hyperlens.key"]] = _Run(
                    info.run_id,
                    tags["hyperlens.content"],
                    info.start_time,
                    info.status != "RUNNING",
                    run.data.metrics,
                )
            if not (token := page.token):
                break
        for repeat in repeats:
            self._client.delete_run(repeat)
        return runs

    def _write(self, entry: Entry, shared_tags: Mapping[str, str]) -> str:
        run = self._runs.get(entry.key)
        if run is not None and run.content != entry.content:
            self._client.delete_run(self._runs.pop(entry.key).id)
            run = None
        if run is None:
            run = self._runs[entry.key] = self._create(entry, shared_tags)
        if not run.finished:
            # The run's own start as every timestamp: MLflow ignores a metric that it already has.
            metrics = _metrics(entry, entry.metrics, run.started)
            params = [Param(name, value) for name, value in _texts(entry.params).items()]
            self._client.log_batch(run.id, metrics, params, synchronous=True)
            for name, text in entry.texts.items():
                self._client.log_text(run.id, text, name)
            failed = entry.tags.get("status") == "failed"
            self._client.set_terminated(run.id, "FAILED" if failed else "FINISHED")
        elif outdated := _outdated(entry, run):
            # A run of an older release keeps its id and notes, and gains today's metrics.
            metrics = _metrics(entry, outdated, int(time.time() * 1000))
            self._client.log_batch(run.id, metrics, synchronous=True)
        self._runs[entry.key] = replace(run, finished=True, metrics=entry.last_metrics)
        return run.id

    def _create(self, entry: Entry, shared_tags: Mapping[str, str]) -> _Run:
        identity = {
            "kind": entry.kind,
            "study": self._manifest.id,
            "key": entry.key,
            "content": entry.content,
        }
        tags = {
            f"hyperlens.{name}": value for name, value in _texts({**identity, **entry.tags}).items()
        }
        now = int(time.time() * 1000)
        run = self._client.create_run(
            self._experiment, now, {**tags, **shared_tags}, entry.name[:250]
        )
        return _Run(run.info.run_id, entry.content, now, finished=False, metrics={})


def _metrics(entry: Entry, names: Iterable[str], timestamp: int) -> list[Metric]:
    return [
        Metric(name, float(value), timestamp, step)
        for name in names
        for step, value in entry.metrics[name].items()
        if value is not None
    ]


def _outdated(entry: Entry, run: _Run) -> list[str]:
    """The metrics that the run lacks, or has another value for."""
    return [
        name
        for name, value in entry.last_metrics.items()
        if not math.isclose(value, run.metrics.get(name, math.nan), rel_tol=1e-6)
    ]


def _tags_of(model: ModelRecord) -> dict[str, str]:
    return {"hyperlens.model": model.name, "hyperlens.family": model.family}


def _texts(values: Mapping[str, Any]) -> dict[str, str]:
    return {name: str(value) for name, value in values.items() if value is not None}
