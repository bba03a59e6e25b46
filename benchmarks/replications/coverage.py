"""How often 95% intervals hold the true expected return of the equal-weighted market, and of single
firms, on `factor`: 100 firms, 10 characteristics, 240 months to train on and 24 to stop on; the
paper's net of 4 x 4 x 4 tasks; 100 draws of 10 epochs."""

import numpy as np

from benchmarks.common import in_parallel
from hyperlens.analyses.intervals import standard_errors as intervals
from hyperlens.models.protocol import Workspace, take_sample
from hyperlens.models.registry import FAMILIES
from hyperlens.panel.build import build_panel
from hyperlens.spec.study import read_study

REPLICATIONS, FIRMS, MONTHS, HELD_OUT, DRAWS, STEPS = 200, 100, 240, 24, 100, 10
NET = {"layers": "[4, 4, 4]", "learning_rate": 0.001, "batch_size": 2000, "epochs": 500}
FIRST_SEED = 1000  # The learning rate was chosen on lower seeds.


def replicate(seed: int, net: dict[str, object]) -> dict[str, float]:
    """The market forecast's error, each method's standard error, and the share of firms covered."""
    sizes = {"firms": FIRMS, "months": MONTHS + HELD_OUT + 1, "characteristics": 10}
    study = {"seed": seed, "data": {"simulate": {"kind": "factor"} | sizes}}
    study |= {"schedule": {"test_start": "2002-01"}, "models": {"m": {"family": "mean"}}}
    panel, family = build_panel(read_study(study, FAMILIES)), FAMILIES["network"]
    matrix, rng = panel.matrix, np.random.default_rng([seed, 1])
    sample = take_sample(matrix, matrix.months[:MONTHS], matrix.months[MONTHS:-1], seed)
    fit, last = (
        family.fit([family.complete(net)], sample, Workspace(), None),
        matrix.features[-FIRMS:],
    )
    basis = intervals.FourierBasis(sample.train, 0, 3)
    root = intervals.clustered_root(
        (basis(m.features), m.returns - fit.predict(m.features)[0]) for m in sample.train.by_month()
    )
    found = {
        "error": fit.predict(last).mean() - panel.rows["oracle"][-FIRMS:].mean(),
        "closed form": np.linalg.norm(basis(last).mean(axis=0) @ root),
    }
    firm_errors = np.abs(fit.predict(last)[0] - panel.rows["oracle"][-FIRMS:].to_numpy())
    rows = np.arange(FIRMS * MONTHS)
    for name, clusters in {
        "month": rows // FIRMS,
        "firm": rows % FIRMS,
        "firm-month": rows,
    }.items():
        replicas = fit.resample(
            0, rng.standard_normal((DRAWS, clusters.max() + 1)), clusters, STEPS
        )
        found[f"bootstrap by {name}"] = intervals.quartile_spread(replicas(last).mean(axis=1))
        if name == "month":
            of_firms = intervals.standard_errors(basis(last) @ root, replicas(last).T)
    found["the larger"] = max(found["closed form"], found["bootstrap by month"])
    reach = intervals.critical_value(0.95)
    return found | {
        f"firms' {name}": np.mean(firm_errors <= reach * se) for name, se in of_firms.items()
    }


def show(replications: int, net: dict[str, object]) -> None:
    runs = in_parallel(replicate, [(FIRST_SEED + number, net) for number in range(replications)])
    print(f"{replications} replications at a learning rate of {net['learning_rate']}")
    errors = np.array([run.pop("error") for run in runs])
    print(f"errors (% a month): mean {100 * errors.mean():.4f}, sd {100 * errors.std(ddof=1):.4f}")
    for name in runs[0]:
        se = np.array([run[name] for run in runs])
        if name.startswith("firms'"):  # These are shares of the firms already.
            print(f"{name}: covers {se.mean():.1%}", flush=True)
            continue
        covered = np.mean(np.abs(errors) <= intervals.critical_value(0.95) * se)
        print(f"{name}: covers {covered:.1%}, mean standard error {100 * se.mean():.4f}")


def main() -> None:
    show(REPLICATIONS, NET)
    show(REPLICATIONS // 4, NET | {"learning_rate": 0.01})
