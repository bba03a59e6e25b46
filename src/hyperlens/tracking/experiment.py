"""A study's experiment: its name, the view that it opens on, and its description."""

import json
import re
from collections.abc import Iterator

from mlflow import MlflowClient
from mlflow.utils.databricks_utils import get_databricks_host_creds
from mlflow.utils.rest_utils import http_request_safe
from mlflow.utils.uri import is_databricks_uri

from hyperlens.common.links import MLFLOW_VIEW
from hyperlens.common.table_formats import format_table, markdown_text
from hyperlens.common.text import without_backticks
from hyperlens.results import (
    HAIRCUTS_CAPTION,
    HURDLES_CAPTION,
    Manifest,
    StudyResults,
    columns_of,
    haircut_cells,
    hurdle_cells,
)
from hyperlens.tracking.artifacts import artifact_location

DESCRIPTION_TAG = "mlflow.note.content"
_MOST_CHARACTERS = 5000  # Of a tag, on older servers.
_BEGIN, _END = "[//]: # (hyperlens rewrites from here)", "[//]: # (to here)"
_AROUND_OURS = re.compile(f"(.*?){re.escape(_BEGIN)}.*{re.escape(_END)}(.*)", re.DOTALL)
_NOTICE_END = "[//]: # (hyperlens rewrites up to here)"
_METRICS = ("r2_oos", "r2_from_selection")
# A run's name holds its hyperparameters, so it gets the room that its date has by default.
_FIRST_WIDTHS = {"attributes.`Run Name`": 330, "runDateAndNestInfo": 60}
_OF_THE_PICK = (
    *("model", "validation_months", "r2_oos", "r2_from_mean", "r2_from_timing"),
    *("r2_from_selection", "calibration", "matters_most"),
)


def experiment_name(name: str, tracking_uri: str | None) -> str:
    """The study's name; on Databricks, which takes only paths, within the user's own folder."""
    if name.startswith("/") or not is_databricks_uri(tracking_uri or ""):
        return name
    credentials = get_databricks_host_creds(tracking_uri)
    user = http_request_safe(credentials, "/api/2.0/preview/scim/v2/Me", "GET").json()["userName"]
    return f"/Users/{user}/{name.replace('/', '_')}"


def open_experiment(client: MlflowClient, name: str, artifacts: str | None = None) -> str:
    """The id of the experiment of this name, which is created or restored if need be."""
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        # The tag makes the UI open on training runs and not on its GenAI pages.
        tags = {"mlflow.experimentKind": "custom_model_development"}
        return client.create_experiment(name, artifacts or artifact_location(client), tags)
    if experiment.lifecycle_stage == "deleted":
        client.restore_experiment(experiment.experiment_id)
    return str(experiment.experiment_id)


def save_view(client: MlflowClient, experiment: str, manifest: Manifest) -> None:
    """Save the view that links open on: the best configurations, with their hyperparameters."""
    grids = [model for model in manifest.models if model.grid_configs]
    varied = dict.fromkeys(name for model in grids for name in model.varied)
    designed = [key for key, values in manifest.study.get("design", {}).items() if len(values) > 1]
    metrics = [f"metrics.`{name}`" for name in _METRICS]
    params = [f"params.`{name}`" for name in (*designed, *list(varied)[:20], "validation_months")]
    view = {
        "searchFilter": f"tags.`hyperlens.kind` = '{'config' if grids else 'validated'}'",
        "orderByKey": metrics[0],
        "orderByAsc": False,
        "selectedColumns": [*metrics, *params, "attributes.`Dataset`"],
        "columnOrder": [*_FIRST_WIDTHS, *metrics, *params],
        "columnWidths": _FIRST_WIDTHS | dict.fromkeys(params, 110) | dict.fromkeys(metrics, 130),
    }
    client.set_experiment_tag(experiment, f"mlflow.sharedViewState.{MLFLOW_VIEW}", json.dumps(view))


def description(results: StudyResults, earlier: str, report: str, model: str | None = None) -> str:
    """The answer, a link to the `report`, the hurdles and the haircuts, in Markdown.

    Whatever a user has added to the `earlier` description stays around them.
    """
    answers = results.table("scorecard")
    own = answers if model is None else answers.filter(model=model)
    answer = markdown_text(without_backticks(own["answer"][-1]))
    # MLflow folds all but one line away.
    parts = [f"[Report with box plots]({report}) · {answer}", *_tables(results, model)]
    earlier = with_notice(earlier, "")
    found = _AROUND_OURS.fullmatch(earlier)
    before, after = found.groups() if found else (earlier and f"{earlier}\n\n", "")
    for count in range(len(parts), 0, -1):  # As many as there is room for.
        ours = "\n\n".join(parts[:count])
        # Where they look like a tag, MLflow's page would show the backslashes of \< and \>.
        shown = ours.replace("\\<", "&lt;").replace("\\>", "&gt;")
        if len(text := f"{before}{_BEGIN}\n\n{shown}\n\n{_END}{after}") <= _MOST_CHARACTERS:
            return text
    return before + after if found else earlier


def with_notice(description: str, notice: str) -> str:
    """The description with this notice as its first line, in place of any earlier one."""
    rest = description.rpartition(f"{_NOTICE_END}\n\n")[2]
    return (
        f"**{markdown_text(without_backticks(notice))}**\n\n{_NOTICE_END}\n\n{rest}"
        if notice
        else rest
    )


def _tables(results: StudyResults, model: str | None) -> Iterator[str]:
    """The tables of a description, each under its caption."""
    picks = results.table("scorecard")[:-1][_OF_THE_PICK]
    haircuts = f"**Haircuts.** {HAIRCUTS_CAPTION} {markdown_text(results.details.costs_note)}"
    for caption, frame, columns in (
        (f"**Hurdles.** {HURDLES_CAPTION}", hurdle_cells(results.table("hurdles")), {}),
        (haircuts, haircut_cells(results.table("haircuts")), {}),
        (
            "**The pick**, and what matters most for selection in its grid.",
            picks,
            columns_of("scorecard"),
        ),
    ):
        if len(rows := frame if model is None else frame.filter(model=model)):
            table = format_table(rows, "markdown", columns).decode()
            yield f"{caption}\n\n{re.sub(' +', ' ', table).strip()}"


def users_text(description: str) -> str:
    """What a user has written in a description."""
    found = _AROUND_OURS.fullmatch(description)
    return ("".join(found.groups()) if found else description).strip()
