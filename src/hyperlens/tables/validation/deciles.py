"""R² and its parts among small and large firms, and among thinly and heavily traded ones."""

from collections.abc import Iterable, Iterator

import numpy as np

from hyperlens.common.arrays import BoolArray, FloatArray
from hyperlens.common.columns import Column, Unit
from hyperlens.evaluation.accuracy import Benchmark, diebold_mariano
from hyperlens.evaluation.bootstrap import stationary_weights
from hyperlens.evaluation.cross_section import QuantileSums, quantile_sums
from hyperlens.evaluation.metrics import METRICS, PART_METRICS, MonthlyScores, measure
from hyperlens.evaluation.monotonic import monotonic_relation
from hyperlens.evaluation.parts import level_gain, split_gain
from hyperlens.evaluation.volatility import log_densities
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.columns import PICK
from hyperlens.tables.forecasts.picks import Pick, ok_picks, picked_forecasts, picked_volatilities
from hyperlens.tables.frames import Row
from hyperlens.tables.spec import Needs, table

_DECILES = 10
_GROUPS = {str(d + 1): slice(d, d + 1) for d in range(_DECILES)}
_GROUPS |= {"bottom 30%": slice(3), "top 30%": slice(-3, None)}


@cached
def _sums(study: StoredStudy, by: str) -> tuple[QuantileSums, BoolArray]:
    """The sums by decile of this column, and the months in which no decile is empty."""
    returns, starts = study.column("return"), study.calendar.starts
    sums = quantile_sums(picked_forecasts(study), returns, study.to_sort_on(by), starts, _DECILES)
    return sums, np.asarray((sums.firms > 0).all(axis=1))


def group_series(study: StoredStudy, pick: Pick, by: str, group: slice) -> dict[str, FloatArray]:
    """Monthly series whose means are a pick's R² and its parts, in these deciles together.

    Selection is within the group, and timing is of the group's own mean return.
    """
    (sums, months), model = _sums(study, by), ok_picks(study).index(pick)
    firms = sums.firms[months, group].sum(axis=1)
    mean_return, zero_mse, mean_forecast, gain = (
        values[months, group].sum(axis=1) / firms
        for values in (sums.returns, sums.squares, sums.forecasts[model], sums.saved[model])
    )
    selection = gain - level_gain(mean_forecast, mean_return)
    # A model that sorts on size alone is constant within a group, but for rounding.
    selection[pick.path.constant[0, months] | (np.abs(selection) < 1e-12 * zero_mse)] = 0
    parts = split_gain(
        gain, selection, level_gain(pick.path.calendar.window_mean[months], mean_return)
    )
    return {name: series / zero_mse.mean() for name, series in ({"r2_oos": gain} | parts).items()}


def has_deciles(study: StoredStudy, by: str) -> bool:
    """Whether the panel has this column, and enough firms to fill its deciles."""
    return by in study.rows and bool(_sums(study, by)[1].sum() >= 2)


def _pooled(study: StoredStudy, pick: Pick, by: str) -> dict[str, Row]:
    """For each group, the R² and any log likelihood with every row weighing the same."""
    (sums, _), model = _sums(study, by), ok_picks(study).index(pick)
    ratios = {"r2_pooled": (sums.saved[model], sums.squares)}
    if (volatility := picked_volatilities(study).get(pick)) is not None:
        forecasts, starts = picked_forecasts(study), study.calendar.starts
        densities = log_densities(forecasts[model], volatility, study.column("return"))
        totals = quantile_sums(forecasts[:0], densities, study.to_sort_on(by), starts, _DECILES)
        ratios["log_likelihood"] = totals.returns, totals.firms
    return {
        name: {key: a[:, group].sum() / b[:, group].sum() for key, (a, b) in ratios.items()}
        for name, group in _GROUPS.items()
    }


def _part_columns(series: dict[str, FloatArray]) -> Row:
    """The `PART_METRICS` of a group's series, which are in R² already."""
    ones = np.ones(len(series["r2_oos"]))
    scores = MonthlyScores(
        benchmark=Benchmark(ones, ones),
        mean_gain=series["r2_from_mean"],
        gain=series["r2_oos"][None],
        selection=series["r2_from_selection"][None],
    )
    return {name: values[0] for name, values in measure(scores, PART_METRICS).items()}


def _rows(study: StoredStudy, by: str) -> Iterator[Row]:
    weights = stationary_weights(int(_sums(study, by)[1].sum()), study.manifest.study["seed"])
    for pick in ok_picks(study):
        groups = {name: group_series(study, pick, by, group) for name, group in _GROUPS.items()}
        groups["H-L"] = {name: top - groups["1"][name] for name, top in groups["10"].items()}
        r2 = np.array([groups[str(decile)]["r2_oos"] for decile in range(1, _DECILES + 1)])
        pooled = _pooled(study, pick, by)
        for name, series in groups.items():
            gain = series["r2_oos"]
            row = pick.labels | {"by": by, "decile": name, "r2_oos": gain.mean()}
            row |= {"t": diebold_mariano(gain)} | _part_columns(series) | pooled.get(name, {})
            for test, sign in (("mr", 1), ("mr_falling", -1)) if name == "H-L" else ():
                p_values = monotonic_relation(sign * r2.mean(axis=1), sign * weights @ r2.T)
                row[f"{test}_p"], row[f"{test}_studentised_p"] = p_values
            yield row


@table(
    "deciles",
    row_per="pick and decile of size or of volume",
    columns=(
        *PICK,
        Column("by", Unit.TEXT, "`size` or `volume`."),
        Column(
            "decile",
            Unit.TEXT,
            "1 (the lowest) to 10, `bottom 30%`, `top 30%`, or `H-L` for the top one less the "
            "bottom one.",
        ),
        METRICS["r2_oos"],
        Column("t", Unit.RATIO, "The Newey-West t of `r2_oos`."),
        Column(
            "mr_p",
            Unit.P_VALUE,
            "For `H-L`: the p-value of the test that R² rises with every decile.",
        ),
        Column(
            "mr_studentised_p",
            Unit.P_VALUE,
            "The p-value of the studentised form of that monotonic relation test.",
        ),
        Column(
            "mr_falling_p",
            Unit.P_VALUE,
            "For `H-L`: the p-value of the test that R² falls with every decile.",
        ),
        Column(
            "mr_falling_studentised_p",
            Unit.P_VALUE,
            "The p-value of the studentised form of that monotonic relation test.",
        ),
        *PART_METRICS,
        METRICS["r2_pooled"],
        Column(
            "log_likelihood",
            Unit.STATISTIC,
            "Of a model that forecasts volatility: the mean log likelihood of a return.",
        ),
    ),
    needs=Needs.FORECASTS,
    logged=True,
)
def deciles(study: StoredStudy) -> Iterable[Row]:
    """Each pick's R² and its parts, by decile of size and of volume."""
    with np.errstate(all="ignore"):
        return [r for by in ("size", "volume") if has_deciles(study, by) for r in _rows(study, by)]
