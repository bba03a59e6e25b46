"""How the forecasts that `predict` recorded have done since."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from hyperlens.common.columns import Column, Unit
from hyperlens.evaluation.monthly import information, month_scores
from hyperlens.spec.design import ALL_COUNTRIES, ALL_FEATURES, TRAIN_ON
from hyperlens.spec.rules import Rule
from hyperlens.store.files import REALISED
from hyperlens.store.prediction_log import Prediction, read_record, with_designs
from hyperlens.store.study import ScoredStudy, StoredStudy, cached
from hyperlens.tables.columns import PICK, REMEDY
from hyperlens.tables.frames import Row
from hyperlens.tables.live_tests import add_evidence
from hyperlens.tables.spec import Needs, table

_LAST_LIVE_DAY = 7  # Of its month: by then last month's data is in, and little of this one known.


@cached
def recorded(study: ScoredStudy) -> tuple[list[Prediction], list[str]]:
    """The folder's predictions and their faults. A snapshot by itself has none."""
    predictions, faults = study.from_folder(
        lambda stored: read_record(stored.folder.path), lambda: ([], [])
    )
    if study.designs[0].labels or any("window" in p.labels for p in predictions):
        settings = study.manifest.study
        sets = settings.get("design", {}).get("features", {})
        whole_set = next((name for name in sets if sets[name] == ALL_FEATURES), None)
        predictions = with_designs(predictions, str(settings["schedule"]["window"]), whole_set)
    if study.designs[0].train_on or any(TRAIN_ON in p.labels for p in predictions):
        # One from before the study had that key was trained on all countries.
        predictions = [
            replace(p, labels=p.labels | {TRAIN_ON: p.labels.get(TRAIN_ON, ALL_COUNTRIES)})
            for p in predictions
        ]
    return predictions, faults


def _model_columns(study: ScoredStudy, prediction: Prediction) -> Row:
    """The family that made a prediction, and how today's model of that name differs from it."""
    name, family, change = prediction.labels["model"], prediction.family, None
    record = study.models[name].record if name in study.models else None
    if family is None:
        runs = (*study.manifest.earlier_studies, study.manifest.study)
        families = sorted({run["models"][name]["family"] for run in runs if name in run["models"]})
        if len(families) > 1:
            return {"model_change": f"its family has been {' and '.join(families)}"}
        family = next(iter(families), None)
    if record is not None and family != record.family:
        change = f"it was {family}, and is now {record.family}"
    elif record is not None and prediction.grid not in (None, record.grid):
        change = "its grid has changed"
    return {"family": family, "model_change": change}


@cached
def _realised(study: ScoredStudy) -> dict[str, Row]:
    table = study.from_folder(lambda stored: stored.folder.read_cache(REALISED), lambda: None)
    return {} if table is None else {row["key"]: row for row in table.iter_rows(named=True)}


def _with_returns(study: ScoredStudy, prediction: Prediction) -> pl.DataFrame:
    returns = _realised(study).get(prediction.key, {}).get("returns") or []
    returns = returns if len(returns) == len(prediction.rows) else [None] * len(prediction.rows)
    return prediction.rows.with_columns(pl.Series("return", returns, pl.Float64))


def _scores(rows: pl.DataFrame) -> Row:
    """One month's scores, on the firms that have a return."""
    if (rows := rows.drop_nulls("return")).is_empty():
        return {}
    returns, forecast = np.array(rows["return"]), np.array(rows["forecast"], np.float32)
    gain, selection, rank_ic, spread, *_ = (s[0] for s in month_scores(forecast[None], returns))
    with np.errstate(all="ignore"):
        r2, from_selection = np.array([gain, selection]) / np.mean(returns**2)
    scores = {"scored_firms": len(rows), "r2_oos": r2, "r2_from_selection": from_selection}
    scores |= {"cssed": gain, "rank_ic": rank_ic, "long_short": spread}
    scores["information"] = information(forecast, returns)
    return scores | (
        {"rule_return": returns @ np.array(rows["weight"])} if "weight" in rows else {}
    )


@table(
    "track_record",
    row_per="month that was predicted, pick and remedy",
    columns=(
        Column("month", Unit.TEXT, "The month that was predicted."),
        *PICK,
        Column(
            "design keys",
            Unit.SETTING,
            "If the study has no design now, those of predictions that had one.",
        ),
        REMEDY,
        Column("made", Unit.TEXT, "When the prediction was made, in UTC."),
        Column("live", Unit.FLAG, "Whether that was by the 7th of its month."),
        Column("skill", Unit.TEXT, "The scorecard's verdict at that time."),
        Column("firms", Unit.COUNT, "How many firms were forecast."),
        Column("scored_firms", Unit.COUNT, "How many of those have a return by now."),
        Column("r2_oos", Unit.R2, "That month's R² against a zero forecast."),
        Column("r2_from_selection", Unit.R2, "That month's R² from telling firms apart."),
        Column("cssed", Unit.STATISTIC, "The mean squared error that it saved on a zero forecast."),
        Column("rank_ic", Unit.STATISTIC, "The rank correlation of forecasts and returns."),
        Column(
            "long_short",
            Unit.RETURN,
            "The return of the top decile minus the bottom, equal-weighted.",
        ),
        Column(
            "rule_return",
            Unit.RETURN,
            "What the weights of `rule` earned, before costs. A firm without a return adds "
            "nothing.",
        ),
        Column("revised", Unit.FLAG, "Whether today's data would give another forecast."),
        Column("revision", Unit.TEXT, "What has changed in the data."),
        Column("later", Unit.COUNT, "How many different forecasts for the same month followed."),
        Column("intact", Unit.FLAG, "False if its file was edited, or the one before it is gone."),
        Column("rule", Unit.TEXT, "The first portfolio rule whose weights were asked for."),
        Column("data", Unit.TEXT, "The data's fingerprint at that time."),
        Column("file", Unit.TEXT, "Its file under `predictions/`."),
        Column(
            "kept_returns",
            Unit.COUNT,
            "How many of its returns the data no longer has. They are kept as last known.",
        ),
        Column("family", Unit.TEXT, "The family that made it."),
        Column(
            "model_change",
            Unit.TEXT,
            "How today's model of that name differs from the one that made it.",
        ),
        Column(
            "information",
            Unit.INFORMATION,
            "That month's return to one standard deviation of the forecast.",
        ),
        Column(
            "evidence",
            Unit.STATISTIC,
            "The evidence of skill in the pick's live months so far. It is significant at 20 times "
            "the number of picks in this table, however often you look.",
        ),
        Column(
            "decay_evidence",
            Unit.STATISTIC,
            "The same for having less information than its backtest, from all its months so far.",
        ),
    ),
    needs=Needs.FORECASTS,
    logged=True,
)
def track_record(study: StoredStudy) -> Iterable[Row]:
    """The first prediction of each month and pick, and its scores once the returns are in."""
    by_subject: dict[str, list[Prediction]] = defaultdict(list)
    for prediction in recorded(study)[0]:
        by_subject[prediction.subject].append(prediction)

    def row(first: Prediction, *others: Prediction) -> Row:
        realised = _realised(study).get(first.key, {})
        revision = realised.get("revision")
        deadline = f"{first.month}-{_LAST_LIVE_DAY:02d}"
        facts = {
            name: getattr(first, name)
            for name in ("month", "made", "skill", "intact", "data", "file")
        }
        facts |= {"live": first.made[:10] <= deadline, "firms": len(first.rows)}
        facts |= {"revised": revision is not None, "revision": revision}
        facts["kept_returns"] = realised.get("kept", 0)
        facts["later"] = sum(
            not any(other.same_as(before) for before in (first, *others[:place]))
            for place, other in enumerate(others)
        )
        facts |= _model_columns(study, first)
        # Weights may be asked for after a look at the forecasts, but not after the deadline.
        in_time = (p for p in (first, *others) if (p.made[:10] <= deadline) == facts["live"])
        weighted = next((p for p in in_time if p.rule and first.same_as(p)), first)
        rule = weighted.rule and Rule(**weighted.rule).text
        return first.labels | facts | {"rule": rule} | _scores(_with_returns(study, weighted))

    rows = sorted((row(*same) for same in by_subject.values()), key=lambda row: row["month"])
    add_evidence(study, rows)
    return rows


def with_labels(prediction: Prediction, rows: pl.DataFrame) -> pl.DataFrame:
    """A prediction's rows as `predict` gives them, with the columns that name it."""
    labels = {"month": prediction.month} | prediction.labels
    labels["remedy"] = labels.pop("remedy")  # After any design.
    named = (
        pl.lit(v, pl.String if isinstance(v, str) else pl.Int64).alias(k) for k, v in labels.items()
    )
    verdicts = {"skill": pl.lit(prediction.skill), "leak_alarm": pl.lit(prediction.leak_alarm)}
    return rows.select("id", *named, pl.exclude("id", "inputs"), **verdicts)


def predictions(study: ScoredStudy) -> pl.DataFrame:
    """Every recorded forecast, later ones too, with its time, its file and any return."""
    parts = [
        with_labels(p, _with_returns(study, p)).with_columns(
            made=pl.lit(p.made), file=pl.lit(p.file)
        )
        for p in recorded(study)[0]
    ]
    if not parts:
        named = track_record(study).select(
            "month", "model", "validation_months", *study.designs[0].labels
        )
        return pl.DataFrame(schema={"id": pl.String, **named.schema})
    table = pl.concat(parts, how="diagonal")
    numbers = table["id"].cast(pl.Int64, strict=False)
    return table.with_columns(numbers) if numbers.cast(pl.String).equals(table["id"]) else table
