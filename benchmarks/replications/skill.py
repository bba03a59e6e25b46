"""How often the scorecard finds skill, over 500 simulated studies in each of several worlds.
Each study has 10 linear and 4 forest configurations, with their picks and remedies. In the worlds
without skill, 100 firms are followed for 300 test months, whose last 24, 36 and 120 are the shorter
studies. Set FF_FACTORS to Kenneth French's F-F_Research_Data_Factors.CSV for the real market's
returns up to 2021; otherwise a market with the same mean and volatility is simulated.
"""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common import in_parallel, study_file
from hyperlens.common.months import format_month
from hyperlens.evaluation.bootstrap import stationary_weights
from hyperlens.evaluation.skill import all_positive, beyond_market
from hyperlens.panel.simulate import simulate
from hyperlens.runner import run_backtest
from hyperlens.spec.schema import Simulate
from hyperlens.store.folder import StudyFolder
from hyperlens.store.study import StoredStudy
from hyperlens.tables.skill.candidates import stack_series
from hyperlens.tables.skill.hurdles import hurdles_of
from hyperlens.tables.skill.tests import orderings, skill_of

STUDIES, LENGTHS, TRAINING = 500, (24, 36, 120, 300), 60
MEAN_RETURN, MEAN_PER_SIGNAL = 0.01, 0.006
SCALES = (0.1, 3, 20)
# The heaviest ridge costs nothing under the null, so it is the hardest case for the test's size.
PENALTIES = {"alpha": [0.0001, 0.0005, 0.002, 0.1, 10], "l1_ratio": [0, 1], "intercept": "free"}
MODELS = {
    "linear": {"family": "enet", "grid": PENALTIES},
    "forest": {"family": "forest", "grid": {"trees": 10, "depth": [1, 2, 3, 4], "features": 3}},
}
SCHEDULE = {"test_start": "1985-01", "refit_every": 60, "validation": 12}


def market_returns(rng: np.random.Generator, months: int) -> np.ndarray:
    """The market's excess returns, as a column."""
    if (path := os.environ.get("FF_FACTORS")) is None:
        return rng.normal(0.012, 0.04, (months, 1))
    rows = re.findall(r"(?m)^(\d{6}),\s*(-?[\d.]+)", Path(path).read_text())
    return np.array([[float(value) / 100] for month, value in rows if month <= "202112"][-months:])


def panel(returns: np.ndarray, **columns: np.ndarray) -> pl.DataFrame:
    """From 1980, and from arrays shaped (months, firms)."""
    months, firms = returns.shape
    names = np.repeat([format_month(1980 * 12 + month) for month in range(months)], firms)
    values = {name: np.broadcast_to(v, returns.shape).ravel() for name, v in columns.items()}
    ids = np.tile(np.arange(firms), months)
    return pl.DataFrame({"id": ids, "month": names, "return": returns.ravel()} | values)


def shocks(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Fat-tailed, but cut at both ends so that no firm loses everything."""
    return (rng.standard_t(4, shape) / np.sqrt(2)).clip(-7, 7)


def noise_features(rng: np.random.Generator, months: int, firms: int) -> dict[str, np.ndarray]:
    return {f"x{number}": rng.normal(size=(months, firms)) for number in range(3)}


def simulated_market(settings: dict, seed: int) -> tuple[pl.DataFrame, dict]:
    frame = simulate(Simulate(**settings), seed)
    frame = frame.drop("true_volatility", "true_expected_return", "size", "volume")
    lift = MEAN_RETURN - MEAN_PER_SIGNAL * settings["signal"]
    data = {"timing": "lagged", "industry": "industry"}
    return frame.with_columns(pl.col("return") + lift), {"data": data}


def noise(seed: int, months: int, firms: int) -> tuple[pl.DataFrame, dict]:
    """A mean return of 1%, market and industry shocks, crises and t(4) noise."""
    sizes = {"firms": firms, "months": months, "characteristics": 6}
    return simulated_market({"kind": "market", "signal": 0} | sizes, seed)


def capm(seed: int, months: int, firms: int) -> tuple[pl.DataFrame, dict]:
    """Returns are beta times the market's, and beta is a feature."""
    rng = np.random.default_rng(seed)
    beta = rng.normal(1, 0.4, firms)
    returns = beta * market_returns(rng, months) + 0.08 * shocks(rng, months, firms)
    return panel(returns, beta=beta, **noise_features(rng, months, firms)), {}


def skewed(seed: int, months: int, firms: int) -> tuple[pl.DataFrame, dict]:
    """Log-normal returns with equal means. Their volatility is a feature, and ranks the target."""
    rng = np.random.default_rng(seed)
    volatility = 0.12 * np.exp(0.5 * rng.normal(size=firms).clip(-2.5, 2.5))
    own = np.expm1(volatility * rng.normal(size=(months, firms)) - volatility**2 / 2)
    returns = (1 + rng.normal(MEAN_RETURN, 0.04, (months, 1))) * (1 + own) - 1
    features = noise_features(rng, months, firms)
    return panel(returns, volatility=volatility, **features), {"design": {"target": ["rank"]}}


def bounce(seed: int, months: int, firms: int) -> tuple[pl.DataFrame, dict]:
    """The smallest 30% of firms close at the bid or the ask, so their returns seem to reverse."""
    rng, size = np.random.default_rng(seed), np.arange(1.0, firms + 1)
    quotes = 0.04 * rng.choice([-1, 1], (months + 2, firms)) * (size <= 0.3 * firms)
    returns = rng.normal(MEAN_RETURN, 0.04, (months + 1, 1)) + 0.08 * shocks(rng, months + 1, firms)
    returns += np.diff(quotes, axis=0)
    features = {"size": size, "last": returns[:-1]} | noise_features(rng, months, firms)
    data = {"timing": "lagged", "size": "size", "features": list(features)}
    return panel(returns[1:].clip(-0.95), **features), {"data": data}


@contextmanager
def fitted(frame: pl.DataFrame, sections: dict, seed: int) -> Iterator[StoredStudy]:
    study = {"seed": seed, "data": {"timing": "lagged"}, "schedule": SCHEDULE, "models": MODELS}
    with tempfile.TemporaryDirectory() as folder:
        yield StoredStudy(StudyFolder(run_backtest(study | sections, frame, folder).path))


def p_values(world, seed: int, lengths: tuple = LENGTHS, firms: int = 100) -> list:
    """For each length: `skill_p`, and what it would be without allowing for the market."""
    with fitted(*world(seed, TRAINING + max(lengths), firms), seed) as study:
        monthly = stack_series(orderings(study, None), "information", max(lengths))
        market, whole = study.calendar.mean_return, skill_of(study, None).test.p
    found = []
    for months in lengths:
        both = beyond_market(monthly[:, -months:], market[-months:])
        weights = stationary_weights(months, seed)
        found.append([all_positive(conditions, weights).p for conditions in (both, both[:1])])
    assert found[-1][0] == whole
    return found


def with_bounce(seed: int, months: int = 120, firms: int = 100) -> list[bool]:
    """Whether the study passes the hurdles `information`, `delivered` and `large_firms`."""
    with fitted(*bounce(seed, TRAINING + months, firms), seed) as study:
        return hurdles_of(study, None)["passed"][:3].to_list()


def with_one_forecast(seed: int, scales: tuple = SCALES) -> list[float]:
    """`skill_p` at each scale of a forecast with a true Sharpe ratio of 1, over 120 months."""
    rng, months, firms = np.random.default_rng(seed), TRAINING + 120, 50
    scores = rng.normal(size=(months, firms))
    scores = (scores - scores.mean(axis=1, keepdims=True)) / scores.std(axis=1, keepdims=True)
    expected = scores * 0.08 / np.sqrt(firms * 12)
    frame = panel(expected + market_returns(rng, months) + 0.08 * shocks(rng, months, firms))
    found = []
    for scale in scales:
        given = frame.select("id", "month", forecast=scale * (MEAN_RETURN + expected.ravel()))
        models = {"one": {"family": "external", "path": given, "check_unit": False}}
        with fitted(frame, {"models": models}, seed) as study:
            found.append(skill_of(study, None).test.p)
    return found


def with_signal(seed: int) -> bool:
    """Whether there is said to be skill in a draw of the quickstart's panel."""
    quickstart = study_file("quickstart")
    frame, sections = simulated_market(quickstart["data"]["simulate"], seed)
    schedule = quickstart["schedule"] | {"refit_every": 60}
    with fitted(frame, sections | {"schedule": schedule}, seed) as study:
        assert len(study.calendar.months) == 120
        return skill_of(study, None).verdict == "yes"


def main() -> None:
    seeds = [(seed,) for seed in range(STUDIES)]
    print("The market is", "real." if "FF_FACTORS" in os.environ else "simulated.")
    for world in (noise, capm, skewed):
        found = np.array(in_parallel(p_values, [(world, seed) for seed in range(STUDIES)]))
        for months, (p, unhedged) in zip(LENGTHS, found.transpose(1, 2, 0), strict=True):
            print(
                f"{world.__name__}, {months} months: yes in {np.mean(p < 0.05):.1%}, unclear in "
                f"{np.mean((p >= 0.05) & (p < 0.1)):.1%}; without allowing for the market, yes in "
                f"{np.mean(unhedged < 0.05):.1%}",
                flush=True,
            )
    rates = np.mean(in_parallel(with_bounce, seeds), axis=0)
    print(
        "bounce: information in {:.1%}, delivered in {:.1%}, large_firms in {:.1%}".format(*rates)
    )
    found = np.array(in_parallel(with_one_forecast, seeds))
    for scale, p in zip(SCALES, found.T, strict=True):
        print(
            f"one forecast with a Sharpe ratio of 1, times {scale}: yes in {np.mean(p < 0.05):.1%}"
        )
    print(f"its p differs between scales by at most {np.ptp(found, axis=1).max():.3f}")
    print(f"the quickstart's signal: yes in {np.mean(in_parallel(with_signal, seeds)):.1%}")
