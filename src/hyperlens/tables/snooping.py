"""Does the best result survive the search that found it?"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.evaluation import snooping as tests
from hyperlens.evaluation.bootstrap import stationary_weights, widened
from hyperlens.evaluation.confidence_set import confidence_set_p
from hyperlens.store.model import StoredModel
from hyperlens.store.scores import OK
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.frames import Row, float_columns, make_table
from hyperlens.tables.paths import config_paths
from hyperlens.tables.picks import ok_picks
from hyperlens.tables.validation import validated

ALL = "all"
SIGNIFICANCE = 0.05
CONFIDENCE_SET_SIZE = 0.10
_LEAST_MONTHS = 24
_LEAST_MONTHS_FOR_CONFIDENCE_SET = 60
_MOST_IN_CONFIDENCE_SET = 6000  # Its matrices grow with the square.


@dataclass(frozen=True)
class Candidates:
    """A model's usable forecasts that one could report: configurations and picks."""

    labels: list[Row]
    gain: FloatArray


@cached
def _resamples(study: StoredStudy) -> FloatArray:
    return stationary_weights(len(study.calendar.months), study.manifest.study["seed"])


def _tried(study: StoredStudy, model: StoredModel) -> Candidates:
    name, labels, gains = model.record.name, [], []
    for months, paths in config_paths(study, model).items():
        for config, status, gain in zip(
            model.record.configs, paths.status, paths.gain, strict=True
        ):
            if status == OK:
                labels.append({"model": name, "config": config.id, "validation_months": months})
                gains.append(gain)
    if model.record.search is not None or len(model.record.configs) > 1:
        picks = [pick for pick in ok_picks(study) if pick.model is model]
        labels += [pick.labels | {"config": "validated"} for pick in picks]
        gains += [pick.path.gain[0] for pick in picks]
    return Candidates(labels, np.reshape(gains, (len(labels), len(study.calendar.months))))


@cached
def _tested(study: StoredStudy) -> list[tuple[str, Candidates, dict[str, FloatArray]]]:
    """Per model and then for all together: what was tried, and each forecast's p-values."""
    groups = [(name, _tried(study, model)) for name, model in study.models.items()]
    everything = [label for _, tried in groups for label in tried.labels]
    groups.append((ALL, Candidates(everything, np.vstack([tried.gain for _, tried in groups]))))
    return [(name, tried, _p_values(tried.gain, study)) for name, tried in groups]


def _testable(gain: FloatArray) -> np.ndarray:
    return np.asarray((np.ptp(gain, axis=1) > 0) & (gain.shape[1] >= _LEAST_MONTHS))


def _p_values(gain: FloatArray, study: StoredStudy) -> dict[str, FloatArray]:
    naive, stepped, in_set = np.full((3, len(gain)), np.nan)
    if (testable := _testable(gain)).any():
        naive[testable] = tests.naive_p(gain[testable])
        stepped[testable] = tests.romano_wolf(gain[testable], _resamples(study))
        if (
            len(gain) <= _MOST_IN_CONFIDENCE_SET
            and gain.shape[1] >= _LEAST_MONTHS_FOR_CONFIDENCE_SET
        ):
            in_set = confidence_set_p(gain, _resamples(study))
    return {"naive_p": naive, "romano_wolf_p": stepped, "confidence_set_p": in_set}


@cached
def significance(study: StoredStudy) -> pl.DataFrame:
    """Each forecast's p-values, alone and allowing for all that was tried."""
    *models, (_, everything, overall) = _tested(study)
    total = study.calendar.benchmark.mse.sum()
    columns = {"r2_oos": everything.gain.sum(axis=1) / total}
    columns |= {name: np.concatenate([p[name] for _, _, p in models]) for name in overall}
    columns |= {f"all_{name}": p for name, p in overall.items() if name != "naive_p"}
    labels = make_table(
        everything.labels, {"model": pl.String, "config": pl.String, "validation_months": pl.Int64}
    )
    return labels.hstack(
        [pl.Series(name, values, nan_to_null=True) for name, values in columns.items()]
    )


@cached
def snooping(study: StoredStudy) -> pl.DataFrame:
    """Tests of each model's best forecast, and of the study's, that allow for the search."""
    total = study.calendar.benchmark.mse.sum()

    def row(name: str, tried: Candidates, p: dict[str, FloatArray], *, overall: bool) -> Row:
        validations = validated(study) if overall else validated(study).filter(model=name)
        lost = validations["status"].is_in(["diverged", "failed"]).sum()
        columns: Row = {"model": name, "tried": len(tried.gain), "picks_lost": lost}
        if not tried.labels:
            return columns
        r2, testable = tried.gain.sum(axis=1) / total, tried.gain[_testable(tried.gain)]
        best, picks = (
            int(r2.argmax()),
            [k for k in ok_picks(study) if overall or k.labels["model"] == name],
        )
        columns |= {
            "best_model": tried.labels[best]["model"],
            "best_config": tried.labels[best]["config"],
        }
        columns |= {"r2_best": r2[best], "naive_p": p["naive_p"][best]}
        if picks:
            columns["r2_validated"] = np.mean([pick.path.metrics["r2_oos"][0] for pick in picks])
            columns["hype_gap"] = r2[best] - columns["r2_validated"]
        if len(testable):
            in_set = p["confidence_set_p"]
            columns |= {
                "reality_check_p": tests.reality_check(testable, widened(_resamples(study))),
                "spa_p": tests.superior_predictive_ability(testable, _resamples(study)),
                "significant": int(np.sum(p["romano_wolf_p"] < SIGNIFICANCE)),
                "confidence_set": None
                if np.isnan(in_set[0])
                else int(np.sum(in_set >= CONFIDENCE_SET_SIZE)),
                "pbo": tests.overfitting_probability(np.unique(tried.gain, axis=0)),
            }
        return columns

    groups = _tested(study)
    return make_table(
        (row(*group, overall=group is groups[-1]) for group in groups),
        {"model": pl.String, "tried": pl.Int64, "best_model": pl.String, "best_config": pl.String}
        | float_columns("r2_best r2_validated hype_gap naive_p reality_check_p spa_p pbo")
        | {"significant": pl.Int64, "confidence_set": pl.Int64, "picks_lost": pl.Int64},
    )
