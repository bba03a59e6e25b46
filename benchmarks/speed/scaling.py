"""A study of five families on 2 cores, then pinned to 1, and what `plan` predicted for it. Then a
study of a single search of networks on a single window, which two workers have to share."""

import re
import tempfile
from pathlib import Path

from benchmarks.common import study_of
from benchmarks.speed import system
from hyperlens.panel.simulate import simulate
from hyperlens.spec.schema import Simulate

MODELS = {
    "lasso": {"family": "lasso", "grid": "paper"},
    "enet": {"family": "enet", "grid": "paper"},
    "forest": {"family": "forest", "grid": "paper"},
    "xgboost": {
        "family": "xgboost",
        "grid": {
            "preset": "paper",
            "trees": [1, 100],
            "learning_rate": [0.0001, 0.001, 0.01, 0.1, 0.4],
        },
    },
    "nn2": {
        "family": "network",
        "grid": {"preset": "paper", "layers": 2, "loss": "mse", "activation": "relu", "seeds": 1},
    },
}


def whole_study() -> None:
    study = study_of(MODELS, months=276, validation=12)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        settings = Simulate.model_validate(study["data"].pop("simulate"))
        simulate(settings).write_parquet(folder / "panel.parquet")
        study["data"] = {"path": "panel.parquet", "timing": "lagged"} | {
            role: role for role in ("industry", "size", "volume")
        }
        plan = system.hyperlens("plan", study, folder / "two", cpus=2)
        two = system.hyperlens("run", study, folder / "two", cpus=2)
        busy = system.fitting_seconds(folder / "two") / (2 * two.seconds)
        disk = sum(path.stat().st_size for path in (folder / "two").glob("*/*.parquet"))
        print(
            f"planned in {plan.seconds:.0f} s:",
            *re.findall(r"(?m)^(?:Time|Memory|Disk).*", plan.output),
            sep="\n  ",
        )
        print(
            f"2 cores: {two.seconds:.0f} s, {disk / 1e6:.0f} MB, {busy:.1%} busy fitting, target "
            "90%",
            flush=True,
        )
        one = system.hyperlens("run", study, folder / "one", cpus=1)
        print(
            f"1 core: {one.seconds:.0f} s, "
            f"{system.fitting_seconds(folder / 'one') / one.seconds:.1%} busy fitting"
        )
    print(f"2 cores are {one.seconds / two.seconds:.2f}x as fast, target 1.8x")


def one_search() -> None:
    model = {"family": "network", "grid": {"layers": 2, "seeds": 5}}
    search = {"search": {"trials": 60, "space": "wide"}}
    study = study_of({"wide": model | search}, firms=2100, months=252, validation=24)
    with tempfile.TemporaryDirectory() as name:
        two, one = (
            system.hyperlens("run", study, Path(name, f"on-{cpus}"), cpus=cpus).seconds
            for cpus in (2, 1)
        )
    print(f"one search: {two:.0f} s on 2 cores, {one:.0f} s on 1 = {one / two:.2f}x")


def main() -> None:
    whole_study()
    one_search()
