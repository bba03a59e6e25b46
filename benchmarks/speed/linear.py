"""Lasso and elastic net, 280 configurations x 25 refits, forecasts and scores included.
Ours also ranks each month's forecasts. scikit-learn's lone fits are sampled, 10 a repeat."""

import numpy as np
from sklearn.linear_model import ElasticNet, enet_path

from benchmarks.common import REPEATS, compare, market, one_core, paper_grid, timed
from hyperlens.common.arrays import Array
from hyperlens.fitting.scoring import Scorer
from hyperlens.fitting.walk import Walk
from hyperlens.models.protocol import Workspace, take_sample
from hyperlens.models.registry import FAMILIES
from hyperlens.panel.matrix import Matrix
from hyperlens.schedule import Refit

LASSO, ENET = paper_grid("lasso"), paper_grid("enet")
PENALTIES = [(config["alpha"], config.get("l1_ratio", 1.0)) for config in LASSO + ENET]


def ours(matrix: Matrix, refits: list[Refit]) -> Array:
    """The squared error saved, shaped (refits, configurations)."""
    workspace, saved = Workspace(), []
    for refit in refits:
        sample = take_sample(matrix, refit.past, refit.test[:0], 0)
        firms = [matrix.count(month) for month in matrix.nonempty_months(refit.test)]
        for name, configs in (("lasso", LASSO), ("enet", ENET)):
            fit = FAMILIES[name].fit(configs, sample, workspace, None)
            outcomes = Scorer(Walk(fit, sample, matrix), len(configs), sample.names).outcomes(
                refit.split()
            )
            saved += [outcome.gain @ firms for outcome in outcomes]
    return np.reshape(saved, (len(refits), -1))


def _saved(forecasts: Array, returns: Array) -> Array:
    return 2 * forecasts @ returns - np.einsum("...i,...i", forecasts, forecasts)


def expert(matrix: Matrix, design: Array, refits: list[Refit]) -> Array:
    alphas, saved = sorted({alpha for alpha, _ in PENALTIES}, reverse=True), []
    for refit in refits:
        train, test = matrix.rows(refit.past), matrix.rows(refit.test)
        x, y, found = design[train], matrix.returns[train].copy(), {}
        moments = {"precompute": x.T @ x, "Xy": x.T @ y, "check_input": False}
        for ratio in {ratio for _, ratio in PENALTIES}:
            path = enet_path(x, y, l1_ratio=ratio, alphas=alphas, **moments)[1]
            found |= {(alpha, ratio): beta for alpha, beta in zip(alphas, path.T, strict=True)}
        forecasts = np.array([found[key] for key in PENALTIES]) @ design[test].T
        saved.append(_saved(forecasts, matrix.returns[test]))
    return np.array(saved)


def usual(matrix: Matrix, design: Array, refit: Refit, alpha: float, ratio: float) -> float:
    train, test = matrix.rows(refit.past), matrix.rows(refit.test)
    model = ElasticNet(alpha, l1_ratio=ratio, fit_intercept=False)
    model.fit(design[train], matrix.returns[train])
    return float(_saved(model.predict(design[test]), matrix.returns[test]))


def main() -> None:
    matrix, rng = market(860, 540), np.random.default_rng(0)
    refits = [Refit(matrix.months[:s], matrix.months[s : s + 12]) for s in range(240, 540, 12)]
    design = np.column_stack([matrix.features, np.ones(len(matrix.returns))])
    totals = np.array([np.sum(matrix.returns[matrix.rows(r.test)] ** 2) for r in refits])
    print(
        f"{np.mean([matrix.count(refit.past) for refit in refits]):,.0f} training rows on average"
    )
    our_times, expert_times, usual_times, usual_gap = [], [], [], 0.0
    with one_core():
        ours(matrix, refits[:1])
        for _ in range(REPEATS):
            seconds, mine = timed(ours, matrix, refits)
            our_times.append(seconds)
            seconds, theirs = timed(expert, matrix, design, refits)
            expert_times.append(seconds)
            sampled = []
            for refit, config in rng.integers(0, mine.shape, (10, 2)):
                seconds, saved = timed(usual, matrix, design, refits[refit], *PENALTIES[config])
                sampled.append(seconds)
                usual_gap = max(usual_gap, abs(saved - mine[refit, config]) / totals[refit])
            usual_times.append(np.mean(sampled) * mine.size)
    compare("ElasticNet per configuration and refit", usual_times, our_times, 200)
    compare("enet_path on a Gram matrix per refit", expert_times, our_times, 2)
    expert_gap = np.abs((mine - theirs).sum(axis=0)).max() / totals.sum()
    print(
        f"largest difference in R²: {usual_gap:.1e} from ElasticNet, {expert_gap:.1e} from "
        "enet_path"
    )
