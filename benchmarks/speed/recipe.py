"""The quickstart's grids on 2 cores, against the plain recipe: a Tune trial per configuration,
library estimators and Ray's MLflow callback. The recipe runs every 7th configuration, and its time
after Ray has started is scaled up. Only ours also validates, stores forecasts and reports."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import hyperlens
from benchmarks.speed import system
from hyperlens.engine.cluster import ray_session
from hyperlens.models.protocol import Rows, take_sample
from hyperlens.panel.matrix import Matrix
from hyperlens.runner import prepare
from hyperlens.schedule import Refit

ROOT, EVERY = Path(__file__).parents[2], 7


def forecast(
    family: str, config: dict[str, Any], train: Rows, held: Rows, test: np.ndarray
) -> np.ndarray:
    if family == "network":
        import torch

        from benchmarks.speed.plain import build_net, data_loader, train_net

        x, y, *rest = (
            torch.tensor(a, dtype=torch.float32)
            for r in (train, held)
            for a in (r.features, r.returns)
        )
        net = train_net(build_net(x.shape[1], config), config, data_loader(x, y, config), rest)
        return net(torch.tensor(test))[:, 0].detach().numpy()
    if family == "xgboost":
        from xgboost import XGBRegressor

        shape = {
            "n_estimators": config["trees"],
            "max_depth": config["depth"],
            "learning_rate": config["learning_rate"],
        }
        model = XGBRegressor(early_stopping_rounds=5, n_jobs=1, **shape)
        return model.fit(
            train.features, train.returns, eval_set=[(held.features, held.returns)], verbose=False
        ).predict(test)
    if family == "forest":
        from sklearn.ensemble import RandomForestRegressor

        model = RandomForestRegressor(
            config["trees"], max_depth=config["depth"], max_features=config["features"]
        )
        return model.fit(train.features, train.returns).predict(test)
    from sklearn.linear_model import ElasticNet

    x, later = (np.column_stack([part, np.ones(len(part))]) for part in (train.features, test))
    model = ElasticNet(config["alpha"], l1_ratio=config.get("l1_ratio", 1), fit_intercept=False)
    return model.fit(x, train.returns).predict(later)


def trial(
    setting: dict[str, Any], matrix: Matrix, refits: list[Refit], configs: list[Any]
) -> dict[str, float]:
    family, config = configs[setting["index"]]
    errors, totals = 0.0, 0.0
    for refit in refits:
        split = refit.split(24 if family in ("xgboost", "network") else 0)
        sample, rows = (
            take_sample(matrix, split.train, split.validation, 0),
            matrix.rows(split.test),
        )
        made = forecast(
            family, config.values, sample.train, sample.validation, matrix.features[rows]
        )
        errors += np.sum((matrix.returns[rows] - made) ** 2)
        totals += np.sum(matrix.returns[rows] ** 2)
    return {"r2_pooled": 1 - errors / totals}


def main() -> None:
    study = yaml.safe_load((ROOT / "study/quickstart.yaml").read_text())
    study["models"] = {
        name: model for name, model in study["models"].items() if "search" not in model
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ours = system.hyperlens("run", study, folder / "ours", cpus=2).seconds
        table = hyperlens.load(folder / "ours").table("configs")[EVERY // 2 :: EVERY]
        started, prepared = time.perf_counter(), prepare(study, None, folder / "plain")
        everything = [(m.record.family, c) for m in prepared.plan.fitted for c in m.record.configs]
        configs = everything[EVERY // 2 :: EVERY]
        with ray_session(2) as scratch:
            from mlflow import MlflowClient
            from ray import tune
            from ray.air.integrations.mlflow import MLflowLoggerCallback

            from hyperlens.tracking.artifacts import artifact_root
            from hyperlens.tracking.database import embedded_uri

            uri = embedded_uri(folder)
            MlflowClient(uri).create_experiment("plain", artifact_root(folder))
            setup = time.perf_counter() - started
            grid = tune.Tuner(
                tune.with_parameters(
                    trial, matrix=prepared.matrix, refits=prepared.plan.refits, configs=configs
                ),
                param_space={"index": tune.grid_search(list(range(len(configs))))},
                run_config=tune.RunConfig(
                    storage_path=str(scratch),
                    verbose=0,
                    callbacks=[MLflowLoggerCallback(uri, experiment_name="plain")],
                ),
            ).fit()
        found = sorted(
            (result.config["index"], result.metrics["r2_pooled"], result.metrics["time_total_s"])
            for result in grid
        )
        trials = time.perf_counter() - started - setup
    # A sample ends with one core idle, which the whole grid would hardly notice: do not scale that.
    ends = sorted(result.metrics["timestamp"] for result in grid)
    plain = setup + (trials - (ends[-1] - ends[-2]) / 2) * len(everything) / len(configs)
    print(
        f"{len(everything)} configurations: {plain:,.0f} s against our {ours:.1f} s = "
        f"{plain / ours:.1f}x, target 10x"
    )
    gaps = table.with_columns(gap=100 * (table["r2_pooled"] - np.array(found)[:, 1]).abs())
    print(
        "largest difference in R² (points):",
        dict(gaps.group_by("model", maintain_order=True).max()["model", "gap"].iter_rows()),
    )
