"""What today's panel says of the recorded predictions: their returns, and any revision."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from hyperlens.common.arrays import Array, hash_columns
from hyperlens.common.months import parse_month
from hyperlens.common.text import counted, listed
from hyperlens.panel.panel import Panel
from hyperlens.spec.study import Study
from hyperlens.store.files import REALISED
from hyperlens.store.folder import StudyFolder
from hyperlens.store.record import Prediction, read_record

_SCHEMA: dict[str, Any] = {"key": pl.String, "returns": pl.List(pl.Float64), "revision": pl.String}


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


def realised_table(study: Study, panel: Panel, folder: StudyFolder) -> pl.DataFrame:
    """A row for each recorded prediction whose month the panel has, or an earlier panel had."""
    names, rows = {model.name for model in study.models}, []
    before = folder.read_cache(REALISED)
    kept = {} if before is None else {row[0]: row for row in before.iter_rows()}
    for prediction in read_record(folder.path)[0]:
        month, earlier = parse_month(prediction.month), kept.get(prediction.key)
        if month not in panel.matrix.months:
            rows += [earlier] if earlier else []
            continue
        now = panel.rows[panel.matrix.rows(range(month, month + 1))].cast({"id": pl.String})
        joined = prediction.rows[["id"]].join(now, "id", "left", maintain_order="left")
        revision = (
            earlier[2] if earlier else None
        )  # It stands if its inputs were not read this time.
        given = panel.external.get(model := prediction.labels["model"])
        if model in names and (given is None or month in given.months):
            revision = _revision(prediction, now["id"], study, panel, revision)
        rows.append((prediction.key, joined["return"].fill_nan(None).to_list(), revision))
    return pl.DataFrame(rows, _SCHEMA, orient="row")


def save_realised(folder: StudyFolder, table: pl.DataFrame) -> None:
    """Keep the table in the folder, unless that has it already."""
    before = folder.read_cache(REALISED)
    if len(table) and (before is None or not before.equals(table)):
        folder.write_table(REALISED, table)


def _revision(
    prediction: Prediction, ids: pl.Series, study: Study, panel: Panel, earlier: str | None
) -> str | None:
    """What has changed in the data that a prediction was made from, if anything.

    A firm that turned out to have no return is no revision.
    """
    inputs, findings = Inputs(panel, prediction.labels["model"]), []
    learnt = prediction.learnt_from.items()
    if months := [name for name, was in learnt if inputs.of_month(parse_month(name)) != was]:
        findings.append(f"the data of {listed(sorted(months), 3)}")
    today = pl.DataFrame({"id": ids, "now": inputs.of_rows(parse_month(prediction.month))})
    both = today.join(prediction.rows["id", "inputs"], "id", "left")
    if changed := int((both["now"] != both["inputs"]).sum()):
        findings.append(f"the inputs of {counted(changed, 'firm')}")
    # That screen's cut-off moves when firms without a return leave.
    if (added := both["inputs"].null_count()) and study.data.screens.min_size_percentile is None:
        findings.append(f"{counted(added, 'firm')} added")
    # Once returns are in, a firm that was taken out looks like one that has none.
    if parse_month(prediction.month) != panel.matrix.coming_month:
        findings += [part for part in (earlier or "").split("; ") if part.endswith(" removed")]
    elif removed := len(prediction.rows) - both["inputs"].count():
        findings.append(f"{counted(removed, 'firm')} removed")
    return "; ".join(findings) or None
