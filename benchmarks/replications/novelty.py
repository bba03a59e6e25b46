"""The size and the power of the tests of what is new.
Each study has 200 firms, 60 months to train on and 120 to test on, with a forest and XGBoost. Set
ANOMALIES to Chen and Zimmermann's PredictorLSretWide.csv for their anomalies from 2012 to 2021;
otherwise only simulated ones are used.
"""

import os

import numpy as np
import polars as pl
from scipy.stats import rankdata

from benchmarks.common import in_parallel, temporary_results
from benchmarks.replications.skill import MEAN_RETURN, SCHEDULE, panel, shocks
from hyperlens.common.significance import CRITICAL_T
from hyperlens.portfolios.performance import factor_alpha
from hyperlens.portfolios.spanning import closest_anomalies

STUDIES, PORTFOLIOS, FIRMS, MONTHS = 500, 2000, 200, 180
TREES = {
    "forest": {"family": "forest", "grid": {"trees": 20, "depth": [2, 4], "features": 3}},
    "xgboost": {"family": "xgboost", "grid": {"trees": 50, "depth": [2, 3]}},
}


def world(seed: int, linear: float, interaction: float, months: int = MONTHS) -> pl.DataFrame:
    """Five features from -1 to 1, of which two may forecast. Another is the firm's beta."""
    rng = np.random.default_rng(seed)
    x = 2 * rankdata(rng.random((5, months, FIRMS)), axis=2) / (FIRMS + 1) - 1
    expected = linear * (x[0] + x[1]) + interaction * x[0] * x[1]
    market = (1 + 0.5 * x[2]) * rng.normal(MEAN_RETURN, 0.04, (months, 1))
    returns = expected + market + 0.1 * shocks(rng, months, FIRMS)
    features = {f"x{number}": values for number, values in enumerate(x)}
    return panel(returns.clip(-0.95), **features)


def study(models: dict, seed: int, **sections: dict) -> dict:
    shared = {"seed": seed, "data": {"timing": "lagged"}, "schedule": SCHEDULE}
    return shared | {"models": models} | sections


def trees_pass(seed: int, linear: float, interaction: float, months: int = MONTHS) -> list[bool]:
    """For the forest, XGBoost and both together: whether `delivered` is passed, and `new`."""
    with temporary_results(study(TREES, seed), world(seed, linear, interaction, months)) as results:
        hurdles = results.table("hurdles")
        return [
            *hurdles.filter(hurdle="delivered")["passed"],
            *hurdles.filter(hurdle="new")["passed"],
        ]


def copy_passes(seed: int) -> list[bool]:
    """Whether a true forecast plus as much noise passes `delivered`, and `new` beyond that one."""
    frame, truth = world(seed, 0, 0.015), pl.col("x0") * pl.col("x1")
    noise = pl.Series(np.random.default_rng([seed, 1]).normal(0, 1 / 3, len(frame)))
    models = {
        name: {
            "family": "external",
            "unit": "score",
            "path": frame.select("id", "month", forecast=x),
        }
        for name, x in {"truth": truth, "copy": truth + noise}.items()
    }
    with temporary_results(study(models, seed, baselines={"models": "truth"}), frame) as results:
        passed = dict(results.table("hurdles").filter(model="copy")["hurdle", "passed"].rows())
    return [passed["delivered"], passed["new"]]


def any_pair_differs(seed: int, months: int) -> list[bool]:
    """Whether any of 15 pairs of useless forecasts differs, by each test of `comparisons`."""
    frame, rng = world(seed, 0, 0, 60 + months), np.random.default_rng([seed, 1])
    forecasts = (pl.Series(rng.normal(MEAN_RETURN, 0.005, len(frame))) for _ in range(6))
    models = {
        str(name): {"family": "external", "path": frame.select("id", "month", forecast=forecast)}
        for name, forecast in enumerate(forecasts)
    }
    with temporary_results(study(models, seed), frame) as results:
        lowest = results.table("comparisons")["dm_p", "sharpe_difference_p", "encompassing_p"].min()
    return [p < 0.05 for p in lowest.row(0)]


def simulated_anomalies(rng: np.random.Generator, months: int = 120) -> np.ndarray:
    """200 of them with a Sharpe ratio near 0.3, and half of their variance from five factors."""
    common = rng.normal(size=(months, 5)) @ rng.normal(size=(5, 200)) / np.sqrt(5)
    return 0.0025 + 0.02 * (common + shocks(rng, months, 200))


def real_anomalies(path: str) -> np.ndarray:
    table = pl.read_csv(path, null_values="NA", infer_schema_length=None)
    years = table.filter(pl.col("date").str.head(4).cast(int).is_between(2012, 2021)).drop("date")
    return np.column_stack([column for column in years if not column.has_nulls()]) / 100


def alpha_t(seed: int, known: np.ndarray | None, held: int) -> float:
    """The t against the closest six of a portfolio without alpha: some anomalies, and noise."""
    rng = np.random.default_rng(seed)
    known = simulated_anomalies(rng) if known is None else known
    spanned = known[:, rng.choice(known.shape[1], held, replace=False)].sum(axis=1)
    returns = spanned + (spanned.std() or 0.03) * shocks(rng, len(known))
    closest = closest_anomalies(returns, known, known[:, :0])
    return factor_alpha(returns, known[:, closest])["alpha_t"]


def shares(work, count: int, *arguments) -> str:
    outcomes = in_parallel(work, [(seed, *arguments) for seed in range(count)])
    return ", ".join(f"{share:.1%}" for share in np.mean(outcomes, axis=0))


def main() -> None:
    print(
        f"{STUDIES} studies each. Forest, XGBoost and all pass `delivered`; then the same for `new`"
    )
    worlds = {"noise": (0, 0), "linear": (0.01, 0), "linear and interaction": (0.01, 0.02)}
    for name, truth in worlds.items():
        print(f"{name}: {shares(trees_pass, STUDIES, *truth)}", flush=True)
    print(f"linear, 36 test months: {shares(trees_pass, STUDIES, 0.01, 0, 96)}", flush=True)
    print(f"A noisy copy passes `delivered`, `new`: {shares(copy_passes, STUDIES)}", flush=True)
    for months in (36, 120):
        found = shares(any_pair_differs, STUDIES, months)
        print(f"Some pair differs in accuracy, Sharpe, encompassing ({months} months): {found}")
    files = {"simulated": None}
    if path := os.environ.get("ANOMALIES"):
        files["real"] = real_anomalies(path)
    print(f"{PORTFOLIOS} portfolios without alpha against the closest six, over 120 months")
    for name, known in files.items():
        for held in (0, 1, 3, 20):
            t = np.array(in_parallel(alpha_t, [(seed, known, held) for seed in range(PORTFOLIOS)]))
            print(
                f"{name} anomalies, {held} held: |t| > 1.96 in {np.mean(abs(t) > CRITICAL_T):.1%}, "
                f"t > 1.96 in {np.mean(t > CRITICAL_T):.1%}, 5% of |t| exceed "
                f"{np.quantile(abs(t), 0.95):.2f}",
                flush=True,
            )
