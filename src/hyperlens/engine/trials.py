"""Units as Ray Tune trials on reused actors. Results come back to the driver, the one writer."""

import os
import pickle
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pyarrow
import ray
from ray import cloudpickle, tune
from ray.tune.experiment import Trial
from threadpoolctl import threadpool_limits

from hyperlens.engine.cluster import environment
from hyperlens.engine.units import Unit
from hyperlens.engine.worker import Worker, failure
from hyperlens.models.protocol import Workspace
from hyperlens.panel.matrix import Matrix
from hyperlens.store.fits import Packed, pack

Receiver = Callable[[Unit, Packed, float], None]

_RETRIES = 2
_POOLS = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "NUMBA_NUM", "VECLIB_MAXIMUM", "POLARS_MAX")


class _UnitTrainable(tune.Trainable):
    def setup(self, config: dict[str, Any], inputs: Any = None) -> None:
        assert inputs is not None
        matrix, self._units = ray.get(inputs)
        resources = ray.get_runtime_context().get_assigned_resources()
        threads = max(1, int(resources.get("CPU", 1)))
        # The variables hold libraries that load later, the calls those already loaded.
        os.environ.update({f"{pool}_THREADS": str(threads) for pool in _POOLS})
        threadpool_limits(threads)
        pyarrow.set_cpu_count(threads)
        self._worker = Worker(matrix, Workspace(threads, "cuda" if resources.get("GPU") else "cpu"))

    def step(self) -> dict[str, Any]:
        unit = pickle.loads(self._units[self.config["unit"]])
        return {"done": True, "packed": self._worker.run(unit)}

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        return True


class _Collector(tune.Callback):
    def __init__(self, units: Sequence[Unit], receive: Receiver) -> None:
        self.waiting = dict(enumerate(units))
        self.receive = receive

    def __reduce__(self) -> tuple[Any, ...]:
        """Tune saves its callbacks for a restore that is never asked of it."""
        return tune.Callback, ()

    def on_trial_result(
        self, iteration: int, trials: list[Trial], trial: Trial, result: dict[str, Any], **info: Any
    ) -> None:
        # Popped, or Tune would hold every forecast of the study in memory.
        self._deliver(trial, result.pop("packed"), result["time_this_iter_s"])

    def on_trial_error(
        self, iteration: int, trials: list[Trial], trial: Trial, **info: Any
    ) -> None:
        if unit := self.waiting.get(trial.config["unit"]):
            cause = str(trial.get_pickled_error() or "").strip().splitlines()
            message = f"its worker died {_RETRIES + 1} times, perhaps for lack of memory"
            outcomes = [failure(": ".join([message, *cause[-1:]]))] * len(unit.jobs)
            self._deliver(trial, pack([job.key for job in unit.jobs], outcomes, 0.0), 0.0)

    def _deliver(self, trial: Trial, packed: Packed, seconds: float) -> None:
        if unit := self.waiting.pop(trial.config["unit"], None):
            self.receive(unit, packed, seconds)


def share(matrix: Matrix) -> Any:
    """Put the panel in the object store, where the workers of a node read the one copy."""
    return ray.put(matrix)


def cluster_cpus() -> int:
    return max(1, int(ray.cluster_resources().get("CPU", 1)))


def run_trials(units: Sequence[Unit], shared: Any, scratch: Path, receive: Receiver) -> None:
    """Start the units in the order given, and hand each result to `receive` as it arrives."""
    inputs = [shared, ray.put([cloudpickle.dumps(unit) for unit in units])]
    tuner = tune.Tuner(
        tune.with_resources(tune.with_parameters(_UnitTrainable, inputs=inputs), {"cpu": 1}),
        param_space={"unit": tune.grid_search(list(range(len(units))))},
        tune_config=tune.TuneConfig(reuse_actors=True),
        run_config=tune.RunConfig(
            name="units",
            storage_path=str(scratch / "tune"),
            verbose=0,
            callbacks=[_Collector(units, receive)],
            failure_config=tune.FailureConfig(max_failures=_RETRIES),
            checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
        ),
    )
    # Tune takes waiting trials in any order, so few may wait if the largest are to go first.
    waiting = {"TUNE_MAX_PENDING_TRIALS_PG": str(max(1, cluster_cpus() // 2))}
    with environment(waiting), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"ray\.")
        tuner.fit()
