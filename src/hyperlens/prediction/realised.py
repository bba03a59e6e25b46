"""What today's data says of the recorded predictions: their returns, and any revision."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from hyperlens.common.arrays import Array, hash_columns
from hyperlens.common.errors import log
from hyperlens.common.months import parse_month
from hyperlens.common.text import counted, listed
from hyperlens.panel.panel import Panel
from hyperlens.spec.study import Study
from hyperlens.store.files import REALISED
from hyperlens.store.folder import StudyFolder
from hyperlens.store.prediction_log import Prediction

_SCHEMA: dict[str, Any] = {
    "key": pl.String,
    "returns": pl.List(pl.Float64),
    "revision": pl.String,
    "kept": pl.Int64,
}


@dataclass(frozen=True)
class Inputs:
    """Fingerprints of what one model's forecasts are made from."""

    panel: Panel
    model: str

    def of_rows(self, month: int) -> Array:
        """For each row of a month: its raw features, or an external model's forecasts."""
        matrix, rows = self.panel.matrix, self.panel.matrix.rows(range(month, month + 1))
        if (given := self.panel.external.get(self.model)) is None:
            return self.panel.rows["inputs"][rows].to_numpy()
        if month not in given.months:
            return np.zeros(rows.stop - rows.start, np.uint64)
        first = matrix.rows(given.months).start
        return hash_columns(given.values[:, rows.start - first : rows.stop - first])

    def of_month(self, month: int) -> str | None:
        """For a month that is learnt from; None if the panel lacks it."""
        if month not in self.panel.matrix.months:
            return None
        if self.model not in self.panel.external:
            return self.panel.month_digests[month]
        returns = self.panel.matrix.returns[self.panel.matrix.rows(range(month, month + 1))]
        return hashlib.sha256(self.of_rows(month).tobytes() + returns.tobytes()).hexdigest()[:24]


def realised_table(
    study: Study, panel: Panel, folder: StudyFolder, predictions: Sequence[Prediction]
) -> pl.DataFrame | None:
    """A row for each recorded prediction: its firms' returns, and any revision of its inputs.

    A return comes from the file, whatever the study's screens. One that was known and is now gone
    is `kept`. The result is None if the folder has this table already, or needs none.
    """
    if not predictions:
        return None
    saved, names, rows = _saved_table(folder), {model.name for model in study.models}, []
    before = {row["key"]: row for row in saved.iter_rows(named=True)}
    in_months = pl.col("month").is_in([parse_month(p.month) for p in predictions])
    returns = panel.file_returns.filter(in_months).fill_nan(None)
    for prediction in predictions:
        month, earlier = parse_month(prediction.month), before.get(prediction.key, {})
        ids = prediction.rows[["id"]]
        today = ids.join(returns.filter(month=month), "id", "left", maintain_order="left")["return"]
        known = today.fill_null(pl.Series(earlier.get("returns") or [None], dtype=pl.Float64))
        revision = earlier.get("revision")  # It stands if the inputs were not read this time.
        given = panel.external.get(model := prediction.labels["model"])
        if model in names and month in (panel.matrix if given is None else given).months:
            revision = _revision(prediction, study, panel, revision)
        rows.append((prediction.key, known.to_list(), revision, known.count() - today.count()))
    table = pl.DataFrame(rows, _SCHEMA, orient="row")
    return None if table.equals(saved) else table


def _saved_table(folder: StudyFolder) -> pl.DataFrame:
    if (table := folder.read_cache(REALISED)) is not None:
        return table
    if (path := folder.path / REALISED).exists():
        log.warning("%s is damaged. The track record now has only the data's own returns.", path)
    return pl.DataFrame(schema=_SCHEMA)


def save_realised(folder: StudyFolder, table: pl.DataFrame | None) -> None:
    """Keep a new `realised_table` in the folder."""
    if table is not None:
        folder.write_table(REALISED, table)


def _revision(
    prediction: Prediction, study: Study, panel: Panel, earlier: str | None
) -> str | None:
    """What has changed in the data that a prediction was made from, if anything.

    A firm that turned out to have no return is no revision.
    """
    inputs, findings = Inputs(panel, prediction.labels["model"]), []
    learnt = prediction.learnt_from.items()
    if months := [name for name, was in learnt if inputs.of_month(parse_month(name)) != was]:
        findings.append(f"the data of {listed(sorted(months), 3)}")
    month = parse_month(prediction.month)
    ids = panel.rows["id"][panel.matrix.rows(range(month, month + 1))].cast(pl.String)
    today = pl.DataFrame({"id": ids, "now": inputs.of_rows(month)})
    both = today.join(prediction.rows["id", "inputs"], "id", "left")
    if changed := int((both["now"] != both["inputs"]).sum()):
        findings.append(f"the inputs of {counted(changed, 'firm')}")
    # That screen's cut-off moves when firms without a return leave.
    if (added := both["inputs"].null_count()) and study.data.screens.min_size_percentile is None:
        findings.append(f"{counted(added, 'firm')} added")
    # Once returns are in, a firm that was taken out looks like one that has none.
    if month != panel.matrix.coming_month:
        findings += [part for part in (earlier or "").split("; ") if part.endswith(" removed")]
    elif removed := len(prediction.rows) - both["inputs"].count():
        findings.append(f"{counted(removed, 'firm')} removed")
    return "; ".join(findings) or None
