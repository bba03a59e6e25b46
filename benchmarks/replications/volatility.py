"""The validated net of study/volatility.yaml against the simulated market's true volatility."""

import polars as pl

from benchmarks.common import in_parallel, study_file, temporary_results
from hyperlens.panel.simulate import simulate
from hyperlens.spec.schema import Simulate


def scores(seed: int) -> str:
    study = study_file("volatility") | {"seed": seed, "explain": None, "double_sorts": None}
    truth = simulate(Simulate.model_validate(study["data"]["simulate"]), seed)
    with temporary_results(study) as results:
        row = results.table("validated").row(0, named=True)
        both = results.forecasts("volatility", validation=36).join(truth, on=["id", "month"])
    correlation = both.select(pl.corr("volatility", "true_volatility")).item()
    return (
        f"seed {seed}: correlation {correlation:.3f}, log likelihood {row['log_likelihood']:.3f}, "
        f"which is {row['likelihood_gain']:.3f} above the best constant variance"
    )


def main() -> None:
    print(*in_parallel(scores, [(seed,) for seed in range(2)]), sep="\n")
