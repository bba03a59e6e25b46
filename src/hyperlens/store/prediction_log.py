"""The track record: a file for each prediction. None is ever replaced.

A file's name has its number and the hash of its bytes, and each file names the one before. So a
file that is edited, or one that is removed from among the others, is noticed.
"""

import hashlib
import io
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from hyperlens.spec.design import FEATURE_SET, LISTED_KEYS, NO_DESIGN
from hyperlens.store.files import PREDICTIONS, write_atomically

_FACTS, _PLACE = b"hyperlens", "prediction"


@dataclass(frozen=True)
class Prediction:
    """One pick's forecasts for one month."""

    month: str
    labels: dict[str, Any]  # The model, validation length, design and remedy.
    rows: pl.DataFrame  # id as text, forecast and its other columns, and a hash of its `inputs`.
    skill: str  # As the scorecard had it.
    leak_alarm: bool  # Whether the study had one, which no skill outweighs.
    data: str  # The fingerprint of the whole panel.
    learnt_from: dict[str, str]  # That of each month which its fit or choice rests on.
    rule: dict[str, Any] | None = None  # Behind its weights.
    # What the study file had under the model's name.
    family: str | None = None
    grid: str | None = None  # The fingerprint of its configurations.
    window: str | None = None  # Of the schedule, which a design may leave out.
    made: str = ""  # When it was recorded, in UTC.
    file: str = ""
    place: int = 0  # In that file.
    intact: bool = True

    @property
    def subject(self) -> str:
        """What it forecasts. Of several predictions with one subject, the first is the record."""
        return json.dumps([self.month, self.labels], sort_keys=True)

    @property
    def key(self) -> str:
        """What tells it from every other."""
        return f"{self.file} {self.place}"

    def same_as(self, other: "Prediction", columns: Sequence[str] = ("id", "forecast")) -> bool:
        """Whether the other has the same subject, and the same values in these columns."""
        return self.subject == other.subject and all(
            name in other.rows and self.rows[name].equals(other.rows[name]) for name in columns
        )


_STORED = ("month", "labels", "skill", "leak_alarm", "data", "learnt_from", "rule")
_OF_THE_MODEL = ("family", "grid", "window")


def with_designs(
    predictions: Sequence[Prediction], window: str, whole_set: str | None = None
) -> list[Prediction]:
    """The predictions, each labelled with its whole design.

    One of a study without designs is of the defaults, so that adding that section gives it no
    second subject. `window` is taken where none was recorded, and so is `whole_set`, the name
    of a set that has all features.
    """
    labelled, first_windows = [], dict[str, str]()
    for prediction in predictions:
        if "window" not in (labels := prediction.labels):
            # Without a design, another window is a later forecast of the same subject.
            own = first_windows.setdefault(prediction.subject, prediction.window or window)
            labels = (
                labels | {key: getattr(NO_DESIGN, key) for key in LISTED_KEYS} | {"window": own}
            )
        if whole_set is not None:
            labels = labels | {FEATURE_SET: labels.get(FEATURE_SET, whole_set)}
        labelled.append(replace(prediction, labels=labels))
    return labelled


def _name(number: int, content: bytes) -> str:
    return f"{number:05d}-{hashlib.sha256(content).hexdigest()[:32]}.parquet"


def _files(folder: Path) -> list[Path]:
    return sorted((folder / PREDICTIONS).glob("[0-9][0-9][0-9][0-9][0-9]-*.parquet"))


def read_record(folder: Path) -> tuple[list[Prediction], list[str]]:
    """A folder's predictions in the order in which they were made, and what is wrong with any."""
    predictions, previous = [], None
    faults: list[str] = []
    for path in _files(folder):
        try:
            content = path.read_bytes()
            table = pq.read_table(io.BytesIO(content))
            facts, rows = json.loads(table.schema.metadata[_FACTS]), pl.DataFrame(table)
            edited = _name(int(path.name[:5]), content) != path.name
            found = [f"{path.name} was edited"] if edited else []
            found += [f"{facts['previous']} is missing"] if facts["previous"] != previous else []
            for place, own in enumerate(facts["predictions"]):
                part = rows.filter(pl.col(_PLACE) == place).select(own.pop("columns"))
                where = {"made": facts["made"], "file": path.name, "place": place}
                own |= facts["models"][place] if "models" in facts else {}
                predictions.append(Prediction(rows=part, **own, **where, intact=not found))
        except (
            OSError,
            ValueError,
            KeyError,
            TypeError,
            pa.ArrowException,
            pl.exceptions.PolarsError,
        ):
            found = [f"{path.name} cannot be read"]
        faults, previous = faults + found, path.name
    return predictions, faults


def add_to_record(
    folder: Path, predictions: Sequence[Prediction]
) -> tuple[Path | None, list[Prediction]]:
    """Write these predictions into a new file. Return its path, and the whole record.

    One that repeats the latest of its subject is left out.
    """
    earlier, files = read_record(folder)[0], _files(folder)
    labelled = with_designs([*earlier, *predictions], str(predictions[0].window))
    latest = {p.subject: p for p in labelled[: len(earlier)]}
    new = [
        prediction
        for prediction, p in zip(predictions, labelled[len(earlier) :], strict=True)
        if not (p.subject in latest and p.same_as(latest[p.subject], p.rows.columns))
    ]
    if not new:
        return None, earlier
    facts = {
        "made": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "previous": files[-1].name if files else None,
        "predictions": [
            {name: getattr(p, name) for name in _STORED} | {"columns": p.rows.columns} for p in new
        ],
        "models": [{name: getattr(p, name) for name in _OF_THE_MODEL} for p in new],
    }
    parts = (p.rows.with_columns(pl.lit(place).alias(_PLACE)) for place, p in enumerate(new))
    table = pl.concat(parts, how="diagonal").to_arrow()
    sink = io.BytesIO()
    pq.write_table(
        table.replace_schema_metadata({_FACTS: json.dumps(facts)}), sink, compression="zstd"
    )
    number = int(files[-1].name[:5]) + 1 if files else 1
    path = folder / PREDICTIONS / _name(number, sink.getvalue())
    path.parent.mkdir(exist_ok=True)
    write_atomically(path, sink.getvalue())
    path.chmod(0o444)
    added = (
        replace(p, made=str(facts["made"]), file=path.name, place=at) for at, p in enumerate(new)
    )
    return path, [*earlier, *added]
