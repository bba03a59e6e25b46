"""The panel of the paper's shape, timing, and studies run without Ray."""

import logging
import multiprocessing
import os
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
import yaml
from threadpoolctl import threadpool_limits

from hyperlens import Results
from hyperlens.common.arrays import Array
from hyperlens.models.protocol import Sample, take_sample
from hyperlens.models.registry import FAMILIES
from hyperlens.panel.build import build_panel
from hyperlens.panel.matrix import Matrix
from hyperlens.runner import run_backtest
from hyperlens.spec.hyperparameters import Config
from hyperlens.spec.study import read_study

REPEATS = 3
PAPER_SHAPE = {"kind": "market", "characteristics": 92, "industries": 48, "start": "1977-01"}


def study_of(
    models: dict[str, Any], firms: int = 1400, months: int = 276, **schedule: Any
) -> dict[str, Any]:
    return {
        "name": "benchmark",
        "data": {"simulate": PAPER_SHAPE | {"firms": firms, "months": months}},
        "schedule": {"test_start": "1997-01"} | schedule,
        "models": models,
    }


def paper_grid(family: str, **fixed: Any) -> list[Config]:
    model = {"family": family, "grid": {"preset": "paper", **fixed}}
    return read_study(study_of({"m": model}), FAMILIES).models[0].configs()


@cache
def market(firms: int, months: int) -> Matrix:
    return build_panel(
        read_study(study_of({"m": {"family": "ols"}}, firms, months), FAMILIES)
    ).matrix


def one_split(seed: int = 0, firms: int = 1400) -> tuple[Sample, Array, Array]:
    """By default 300,000 rows to train on, and 24 months to stop on; a test year's rows."""
    matrix = market(firms, 276)
    test = matrix.rows(matrix.months[264:])
    sample = take_sample(matrix, matrix.months[:240], matrix.months[240:264], seed)
    return sample, matrix.features[test], matrix.returns[test]


def us_study() -> dict[str, Any] | None:
    """The study of US stocks with default costs and rules and no baselines, if its file exists."""
    path = Path(os.environ.get("US_PANEL") or Path(__file__).parent.parent / "study/us-panel.csv")
    if not path.exists():
        return None
    study = study_file("us-equities")
    study["data"]["path"] = str(path.resolve())
    del study["portfolios"], study["baselines"]
    return study


def us_split() -> tuple[Sample, Array, Array] | None:
    """As `one_split`, from US stocks: 2007 to 2009, two years more, and 2012."""
    if (study := us_study()) is None:
        return None
    matrix = build_panel(read_study(study, FAMILIES)).matrix
    test = matrix.rows(matrix.months[144:156])
    sample = take_sample(matrix, matrix.months[84:120], matrix.months[120:144], 0)
    return sample, matrix.features[test], matrix.returns[test]


@contextmanager
def one_core() -> Iterator[None]:
    torch.set_num_threads(1)
    with threadpool_limits(1):
        yield


def study_file(name: str) -> dict[str, Any]:
    return yaml.safe_load((Path(__file__).parent.parent / "study" / f"{name}.yaml").read_text())


@contextmanager
def temporary_results(study: dict[str, Any], frame: Any = None) -> Iterator[Results]:
    """A study's results, fitted in this process into a folder that is gone after the block."""
    with tempfile.TemporaryDirectory() as folder:
        yield run_backtest(study, frame, folder)


def in_parallel(work: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
    with multiprocessing.get_context("spawn").Pool(None, _quiet_on_one_core) as pool:
        return pool.starmap(work, arguments, 1)


def _quiet_on_one_core() -> None:
    logging.getLogger("hyperlens").setLevel(logging.ERROR)
    threadpool_limits(1)


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    started = time.perf_counter()
    result = work(*arguments, **options)
    return time.perf_counter() - started, result


def r2_percent(forecasts: Array, returns: Array) -> Array:
    return 100 * (1 - ((returns - forecasts) ** 2).sum(axis=-1) / np.sum(returns**2))


def compare(label: str, theirs: Sequence[float], ours: Sequence[float], target: float) -> None:
    """Medians, and the range of the ratio over repeats. One time of theirs serves all of ours."""
    ratios = np.array(theirs) / np.array(ours)
    print(
        f"{label}: {statistics.median(theirs):,.1f} s against our {statistics.median(ours):,.2f} s"
        f" = {np.median(ratios):,.2f}x ({ratios.min():,.2f} to {ratios.max():,.2f}), target "
        f"{target:g}x",
        flush=True,
    )
