"""The VASA paper's simulations. Pooled R² (%) over the last 240 months: the mean and sd of 20 seeds
for the oracle and OLS, and of 3 seeds for the validated models of study/vasa.yaml."""

from typing import Any

import numpy as np
import polars as pl

from benchmarks.common import in_parallel, study_file, temporary_results
from hyperlens.panel.simulate import simulate
from hyperlens.spec.schema import Simulate

CASES = {
    "linear, 0.02": {"kind": "linear"},
    "linear, 0.05": {"kind": "linear", "signal": 2.5},
    "linear, 0.10": {"kind": "linear", "signal": 5},
    "nonlinear": {"kind": "nonlinear"},
}
COMPARED = ("ols", "lasso", "ridge", "vasa", "forest")


def fitted_oracle(case: str, seed: int) -> float:
    """The paper's oracle: OLS on the true covariates."""
    c1, c2, xc3 = pl.col("c1"), pl.col("c2"), pl.col("xc3")
    true = (c1**2, c1 * c2, xc3.sign()) if case == "nonlinear" else (c1, c2, xc3)
    named = {f"g{number}": covariate for number, covariate in enumerate(true)}
    panel = simulate(Simulate.model_validate(CASES[case]), seed).select(
        "id", "month", "return", **named
    )
    study = study_file("vasa") | {"data": {"timing": "lagged", "scale": "none"}}
    with temporary_results(study | {"models": {"ols": {"family": "ols"}}}, panel) as results:
        return results.table("validated")["r2_pooled"][0]


def scores(case: str, seed: int, models: tuple[str, ...]) -> dict[str, float]:
    study: dict[str, Any] = study_file("vasa") | {"seed": seed}
    study["data"]["simulate"] = CASES[case]
    study["models"] = {name: study["models"][name] for name in models}
    with temporary_results(study) as results:
        found = dict(results.table("validated")["model", "r2_pooled"].rows())
        return {"truth": results.oracle()["r2_pooled"], "oracle": fitted_oracle(case, seed)} | found


def show(case: str, seeds: int, models: tuple[str, ...]) -> None:
    runs = in_parallel(scores, [(case, seed, models) for seed in range(seeds)])
    each = {name: 100 * np.array([run[name] for run in runs]) for name in runs[0]}
    cells = (
        f"{name} {by_seed.mean():.2f} ({by_seed.std(ddof=1):.2f})" for name, by_seed in each.items()
    )
    print(f"{case}, {seeds} seeds:", ", ".join(cells), flush=True)
    for name in models if len(models) > 1 else ():
        print(f"  {name} minus the oracle, by seed:", (each[name] - each["oracle"]).round(2))


def main() -> None:
    for case in CASES:
        show(case, 20, ("ols",))
    for case in ("linear, 0.02", "nonlinear"):
        show(case, 3, COMPARED)
