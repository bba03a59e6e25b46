"""A tiny task of each family, to fit on every device and compare with this machine's CPU."""

import io
import json
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np
import polars as pl

from hyperlens.common.arrays import Float32Array
from hyperlens.common.errors import InputError
from hyperlens.doctor.finding import Finding
from hyperlens.engine.cluster import silenced
from hyperlens.fitting.tasks import FitTask
from hyperlens.fitting.worker import Worker
from hyperlens.models.gpu import GpuLostError
from hyperlens.models.protocol import Workspace
from hyperlens.models.registry import FAMILIES
from hyperlens.panel.matrix import Matrix
from hyperlens.runner import prepare
from hyperlens.store.fits import Files

Forecasts = dict[str, Float32Array | str]  # By family: its forecasts, or why there are none.

_STUDY = {
    "data": {"simulate": {"kind": "market", "firms": 60, "months": 36, "characteristics": 5}},
    "schedule": {"test_start": "1982-07", "validation": [6]},
}
_VALUES: dict[str, dict[str, object]] = {
    "sklearn": {"estimator": "sklearn.linear_model.Ridge"},
    "lasso": {"alpha": 0.0001},
    "enet": {"alpha": 0.0001},
    "forest": {"features": 2},
    "vasa": {"size": 2},
}
_EXTRAS = ("lightgbm",)
_TOLERANCE = 0.01  # Of the forecasts' spread: devices round differently.


@dataclass(frozen=True)
class TinyStudy:
    """A small simulated panel, a task of each family, and the families that have none."""

    matrix: Matrix
    tasks: list[FitTask]
    faults: dict[str, str]


def missing_extras() -> list[str]:
    """The built-in families whose optional package, of the same name, is not installed."""
    return [name for name in _EXTRAS if not find_spec(name)]


def tiny_study() -> TinyStudy:
    """A task of each built-in and registered family, at its defaults but brief."""
    tasks, faults = [], {}
    with tempfile.TemporaryDirectory() as scratch, silenced("hyperlens"):
        for name in (name for name in FAMILIES if name not in missing_extras()):
            try:
                grid = {**FAMILIES[name].brief, **_VALUES.get(name, {})}
                models = {"models": {name: {"family": name, "grid": grid}}}
                prepared = prepare(_STUDY | models, None, scratch)
            except InputError as error:
                faults[name] = str(error)
            else:
                tasks += [max(prepared.missing(), key=lambda task: task.train.stop)]
    return TinyStudy(prepared.matrix, tasks, faults)


def fit_tasks(matrix: Matrix, tasks: Sequence[FitTask], device: str) -> Forecasts:
    """Fit the tasks on this device."""
    worker, forecasts = Worker(matrix, Workspace(device=device)), Forecasts()
    for task in tasks:
        try:
            forecasts[task.kind] = _forecasts(worker.run(task))
        except GpuLostError as error:
            forecasts[task.kind] = str(error)
    return forecasts


def _forecasts(files: Files) -> Float32Array | str:
    frames = {name.partition("/")[0]: pl.read_parquet(io.BytesIO(b)) for name, b in files.items()}
    score = frames["scores"].row(0, named=True)
    if score["status"] != "ok":
        return str(json.loads(score["details"]).get("message", score["status"]))
    return np.asarray(frames["forecasts"][score["forecast_column"]])


def compare(
    place: str, device: str, fitted: Forecasts, expected: Mapping[str, Float32Array]
) -> Iterator[Finding]:
    """A row for each family that fails or differs, and one for those that agree."""
    gaps = []
    way_out = "Use `resources: {device: cpu}`" if device == "GPU" else "Reinstall on this node"
    for family, forecasts in fitted.items():
        check = f"{family} on {device}"
        if isinstance(forecasts, str):
            yield Finding(place, check, "FAILED", f"{forecasts.rstrip('.')}. {way_out}.")
            continue
        gap = float(np.abs(forecasts - expected[family]).max())
        if gap <= _TOLERANCE * expected[family].std() + 1e-7:
            gaps.append(gap)
        else:
            detail = f"Its forecasts differ from this machine's by up to {gap:.1e}. {way_out}."
            yield Finding(place, check, "FAILED", detail)
    if gaps:
        how = f"within {max(gaps):.0e}" if any(gaps) else "exactly"
        detail = f"{len(gaps)} of {len(fitted)} families give this machine's forecasts, {how}."
        yield Finding(place, f"fits on {device}", "ok", detail)
