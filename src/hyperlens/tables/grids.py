"""Configurations, and what validation and searches chose among them."""

from collections.abc import Iterable, Iterator
from statistics import fmean

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.evaluation.accuracy import METRICS, diebold_mariano, sharpe_ratio
from hyperlens.portfolios.sorts import SORTINGS
from hyperlens.spec.space import SearchSpec
from hyperlens.store.model import OK, STATUSES, ModelResults, Paths, Selection
from hyperlens.store.stored import Stored, once
from hyperlens.tables.frames import Row, finite, floats, frame

_SCORES = {
    "status": pl.String,
    **dict.fromkeys(METRICS, pl.Float64),
    "constant": pl.Boolean,
    "constant_share": pl.Float64,
}
_VOLATILITY = floats(
    "log_likelihood likelihood_gain risk_return sharpe_independent sharpe_dependent"
)
_MODEL = {"model": pl.String, "family": pl.String}
_REFIT = {"model": pl.String, "validation_months": pl.Int64, "refit": pl.String}


def scores_of(paths: Paths, index: int = 0) -> Row:
    row: Row = {name: finite(values[index]) for name, values in paths.metrics.items()}
    constant = None if row["constant_share"] is None else row["constant_share"] == 1
    return {"status": STATUSES[paths.status[index]], "constant": constant} | row


def _volatility_scores(model: ModelResults, paths: Paths, index: int, details: list[Row]) -> Row:
    if not all("monthly" in entry for entry in details):
        return {}
    zero, refits = model.calendar.benchmark, [entry["monthly"] for entry in details]
    monthly = {name: np.concatenate([own[name] for own in refits]) for name in refits[0]}
    likelihood = np.average(monthly["log_likelihood"], weights=zero.firms)
    # That of the constant variance which is best in hindsight.
    constant = (
        -np.log(2 * np.pi * np.e * np.average(zero.mse - paths.gain[index], 0, zero.firms)) / 2
    )
    related = monthly["risk_return"][~np.isnan(monthly["risk_return"])]
    scores = {"log_likelihood": likelihood, "likelihood_gain": likelihood - constant}
    scores["risk_return"] = related.mean() if len(related) else np.nan
    scores |= {f"sharpe_{sorting}": sharpe_ratio(monthly[sorting]) for sorting in SORTINGS}
    return {name: finite(value) for name, value in scores.items()}


def notes_of(model: ModelResults, paths: Paths, index: int) -> Row:
    """What the family noted, averaged over refits; its volatility scores; and the first failure's
    message."""
    details = [model.scores.details(row) for row in paths.rows[index]]
    notes = [entry["notes"] for entry in details if entry.get("notes")]
    means = {name: fmean(note[name] for note in notes) for name in (notes[0] if notes else ())}
    means |= _volatility_scores(model, paths, index, details)
    return means | {"message": next((d["message"] for d in details if "message" in d), None)}


def _named(model: ModelResults) -> Row:
    return {"model": model.record.name, "family": model.record.family}


@once
def configs(study: Stored) -> pl.DataFrame:
    rows = (
        _named(model)
        | {"config": config.id, "validation_months": months}
        | config.values
        | scores_of(paths, index)
        | notes_of(model, paths, index)
        | {"r2_seed_sd": _seed_spread(model, paths, index)}
        for model in study.models.values()
        for months, paths in model.grid.items()
        for index, config in enumerate(model.record.configs)
    )
    before = _MODEL | {"config": pl.String, "validation_months": pl.Int64}
    notes = floats("r2_seed_sd nonzero_share best_step") | {"message": pl.String}
    return frame(rows, before, _SCORES | notes | _VOLATILITY)


def _seed_spread(model: ModelResults, paths: Paths, index: int) -> float:
    """The standard deviation of R² across the single nets of an ensemble."""
    gains = [model.scores.details(row).get("seed_gains", ()) for row in paths.rows[index]]
    if paths.status[index] != OK or min(map(len, gains)) < 2:
        return np.nan
    return float(np.sum(gains, axis=0).std(ddof=1) / model.calendar.benchmark.mse.sum())


@once
def summary(study: Stored) -> pl.DataFrame:
    def row(model: ModelResults) -> Row:
        own = configs(study).filter(model=model.record.name)
        ok = own.filter(status="ok")
        return (
            _named(model)
            | {
                "configs": len(own),
                "share_positive": len(ok.filter(pl.col("r2_oos") > 0)) / len(own),
            }
            | {"r2_worst": ok["r2_oos"].min(), "r2_median": ok["r2_oos"].median()}
            | {"r2_best": ok["r2_oos"].max(), "r2_sd": ok["r2_oos"].std()}
            | {
                "r2_se": ok.top_k(1, by="r2_oos")["r2_se"].max(),
                "r2_seed_sd": ok["r2_seed_sd"].median(),
            }
            | {status: len(own.filter(status=status)) for status in STATUSES[1:]}
            | {"constant": own["constant"].sum()}
        )

    spread = floats("r2_worst r2_median r2_best share_positive r2_sd r2_se r2_seed_sd")
    counts = dict.fromkeys((*STATUSES[1:], "constant"), pl.Int64)
    rows = (row(model) for model in study.models.values() if model.grid)
    return frame(rows, _MODEL | {"configs": pl.Int64}, spread | counts)


def _other_benchmarks(study: Stored, gain: FloatArray) -> Row:
    zero = study.calendar.benchmark.mse
    saved = gain - _prevailing_gain(study)
    with np.errstate(all="ignore"):
        return {
            "r2_monthly_mean": np.mean(gain / zero),
            "r2_prevailing": saved.sum() / (zero - _prevailing_gain(study)).sum(),
            "dm_prevailing": diebold_mariano(saved),
        }


@once
def _prevailing_gain(study: Stored) -> FloatArray:
    mean, calendar = study.column("prevailing_mean"), study.calendar
    saved = mean * (2 * study.column("return") - mean)
    gain: FloatArray = np.add.reduceat(saved, calendar.starts[:-1]) / calendar.benchmark.firms
    return gain


@once
def validated(study: Stored) -> pl.DataFrame:
    def row(model: ModelResults, months: int) -> Row:
        search, path = model.record.search, model.select(months).path
        method = "grid" if search is None else "uniform" if search.prior is None else "prior"
        found = _named(model) | {"method": method, "validation_months": months} | scores_of(path)
        grid = model.grid.get(months, model.grid.get(None))
        if grid is not None and found["status"] == "ok":
            others = np.where(grid.status == OK, grid.metrics["r2_oos"], -np.inf)
            found["grid_percentile"] = (np.sign(found["r2_oos"] - others).mean() + 1) / 2
            found["hype_gap"] = others.max() - found["r2_oos"]
        details = [model.scores.details(row) for row in path.rows[0]]
        found |= _volatility_scores(model, path, 0, details)
        return found | _other_benchmarks(study, path.gain[0])

    rows = (row(m, months) for m in study.models.values() for months in m.record.validations)
    before = _MODEL | {"method": pl.String, "validation_months": pl.Int64}
    more = floats("grid_percentile hype_gap r2_monthly_mean r2_prevailing dm_prevailing")
    return frame(rows, before, _SCORES | more | _VOLATILITY)


def _at(model: ModelResults, months: int, refit: int) -> Row:
    when = model.calendar.refits[refit]
    return {"model": model.record.name, "validation_months": months, "refit": when}


def selection_table(selections: Iterable[tuple[ModelResults, int, Selection]]) -> pl.DataFrame:
    def rows() -> Iterator[Row]:
        for model, months, selection in selections:
            for refit, winner in enumerate(selection.winners):
                on_grid = winner >= 0 and model.record.search is None
                yield (
                    _at(model, months, refit)
                    | {"config": model.record.configs[winner].id if on_grid else None}
                    | model.chosen(selection, refit)
                    | {"validation_mse": finite(selection.validation_mse[refit])}
                )

    return frame(rows(), _REFIT | {"config": pl.String}, {"validation_mse": pl.Float64})


@once
def selected(study: Stored) -> pl.DataFrame:
    return selection_table(
        (model, months, model.select(months))
        for model in study.models.values()
        for months in model.record.validations
    )


@once
def trials(study: Stored) -> pl.DataFrame:
    after = {"validation_mse": pl.Float64, "state": pl.String, "repeat_of": pl.Int64}
    rows = (
        _at(model, months, refit)
        | {"trial": number}
        | model.record.search.fixed
        | trial["values"]
        | {name: trial[name] for name in after}
        for model in study.models.values()
        if model.record.search is not None
        for months in model.record.validations
        for refit in range(len(model.calendar.refits))
        for number, trial in enumerate(model.trials(months, refit))
    )
    return frame(rows, _REFIT | {"trial": pl.Int64}, after)


def searches(study: Stored) -> list[tuple[str, SearchSpec, list[Row]]]:
    """Each finished Optuna study: its name, its space and its trials."""
    return [
        (f"{model.record.name}, {refit}, {months} months", model.record.search, found)
        for model in study.models.values()
        if model.record.search is not None
        for months in model.record.validations
        for index, refit in enumerate(model.calendar.refits)
        if (found := model.trials(months, index))
    ]
