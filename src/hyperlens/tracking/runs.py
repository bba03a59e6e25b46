"""The runs that a store holds for a study, and which folder each belongs to.

A copy of a study folder has the same files as the original, but not the same inodes. Those survive
a rename, so they mark a folder's runs.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import ViewType

from hyperlens.common.digests import digest
from hyperlens.results import Manifest
from hyperlens.tracking.experiment import DESCRIPTION_TAG

OWNER_TAG = "hyperlens.folder"
PLAN_TAG = "hyperlens.plan"
PARENT_TAG = "mlflow.parentRunId"


@dataclass(frozen=True)
class LoggedRun:
    """What the mirror needs to know of a run."""

    id: str
    tags: Mapping[str, str]
    started: int  # In milliseconds.
    finished: bool
    metrics: Mapping[str, float]
    datasets: frozenset[str]  # Their digests.
    params: frozenset[str] = frozenset()  # Their names.

    @property
    def owner(self) -> str | None:
        """The mark of the folder that logged it. Runs of hyperlens 0.2 have none."""
        return self.tags.get(OWNER_TAG)

    @property
    def users_tags(self) -> dict[str, str]:
        """The tags that a user has set, and the run's description."""
        return {
            name: value
            for name, value in self.tags.items()
            if name == DESCRIPTION_TAG or not name.startswith(("hyperlens.", "mlflow."))
        }


def folder_mark(folder: Path) -> str:
    """A fingerprint that a folder keeps when it is renamed, and that no copy of it has."""
    return digest([path.stat().st_ino for path in (folder, folder / "scores") if path.exists()])


def plan_of(manifest: Manifest) -> str:
    """A fingerprint of all that decides a study's runs."""
    # The study and the splits' keys imply these, and earlier runs were marked without them.
    implied: Any = {"designs": True, "sampled_from": True, "splits": {"__all__": {"design"}}}
    models = [model.model_dump(mode="json", exclude=implied) for model in manifest.models]
    return digest(models, manifest.study | {"data": None, "resources": None})


def logged_runs(
    client: MlflowClient, experiment: str, study_id: str, which: int = ViewType.ACTIVE_ONLY
) -> Iterator[LoggedRun]:
    """The runs of a study folder and of all its copies."""
    ours, token = f"tags.`hyperlens.study` = '{study_id}'", None
    while True:
        page = client.search_runs([experiment], ours, which, page_token=token)
        for run in page:
            info, inputs = run.info, run.inputs.dataset_inputs if run.inputs else []
            yield LoggedRun(
                info.run_id,
                run.data.tags,
                info.start_time,
                info.status != "RUNNING",
                run.data.metrics,
                frozenset(used.dataset.digest for used in inputs),
                frozenset(run.data.params),
            )
        if not (token := page.token):
            return


def logged_from(folder: Path, unmarked: list[LoggedRun]) -> bool:
    """Whether runs without a mark are this folder's: a later copy's files are younger than they."""
    changed = [path.stat().st_ctime for path in folder.glob("scores/*.parquet")]
    return bool(changed and unmarked) and 1000 * min(changed) <= max(r.started for r in unmarked)


def shared_runs(runs: list[LoggedRun], plan: str) -> list[LoggedRun]:
    """The runs of one other folder that holds the same study, if there is one."""
    for run in runs:
        if run.tags["hyperlens.kind"] == "model" and run.tags.get(PLAN_TAG, plan) == plan:
            return [other for other in runs if other.owner == run.owner]
    return []
