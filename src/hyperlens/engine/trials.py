"""Units as Ray Tune trials on reused actors. Results come back to the driver, the one writer."""

import os
import pickle
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pyarrow
import ray
from ray import cloudpickle, tune
from ray.tune.experiment import Trial
from ray.tune.search import Searcher
from threadpoolctl import threadpool_limits

from hyperlens.engine.cluster import environment
from hyperlens.engine.nodes import TrialResources, differences, version_reader
from hyperlens.fitting.worker import Unit, Worker
from hyperlens.models.protocol import Workspace
from hyperlens.panel.matrix import Matrix
from hyperlens.store.fits import Files

Receiver = Callable[[Unit, Files, float], None]

# When several nodes go at once, a sound unit can be sent to one dead worker after another. So a
# unit that has used up its attempts gets a second round, once the rest are done.
_ATTEMPTS_BY_ROUND = (3, 2)
_SECONDS_BETWEEN_COUNTS = 2
_POOLS = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "NUMBA_NUM", "VECLIB_MAXIMUM", "POLARS_MAX")


class _UnitTrainable(tune.Trainable):
    def setup(self, config: dict[str, Any], inputs: Any = None) -> None:
        assert inputs is not None
        matrix, self._units, (imports, versions) = ray.get(inputs)
        # A node that joined after the start has not been checked.
        if mismatch := differences(versions, version_reader(imports)()):
            raise RuntimeError(f"node {ray.util.get_node_ip_address()} has {mismatch}")
        threads = config["cpus"]
        # The variables hold libraries that load later, the calls those already loaded.
        os.environ.update({f"{pool}_THREADS": str(threads) for pool in _POOLS})
        threadpool_limits(threads)
        pyarrow.set_cpu_count(threads)
        device = "cuda" if config["gpus"] else "cpu"
        self._worker = Worker(matrix, Workspace(threads, device, device_share=config["gpus"]))

    def step(self) -> dict[str, Any]:
        unit = pickle.loads(self._units[self.config["unit"]])
        return {"done": True, "files": self._worker.run(unit)}

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        return True


class _Dispatcher(Searcher):
    """Hands out units in order, from a queue per kind of trial, a little ahead of free slots.

    Tune starts waiting trials in any order, so few may wait if the largest are to go first; and
    trials that wait for a GPU must not keep CPUs idle.
    """

    def __init__(self, demands: dict[int, TrialResources]) -> None:
        super().__init__(metric="time_this_iter_s", mode="min")
        kinds = sorted(set(demands.values()), key=lambda demand: -demand.gpus)
        self._queues = {k: deque(i for i, d in demands.items() if d == k) for k in kinds}
        self._kind_of: dict[str, TrialResources] = {}
        self._out: Counter[TrialResources] = Counter()
        self._slots: dict[TrialResources, int] = {}
        self._counted = -float("inf")

    def suggest(self, trial_id: str) -> dict[str, Any] | None:
        if time.monotonic() - self._counted > _SECONDS_BETWEEN_COUNTS:
            self._slots, self._counted = (
                {kind: kind.slots() for kind in self._queues},
                time.monotonic(),
            )
        for kind, queue in self._queues.items():
            # The extra ones keep actors from being torn down, and tell an autoscaler to grow.
            if queue and self._out[kind] < self._slots[kind] + max(1, self._slots[kind] // 2):
                self._out[kind] += 1
                self._kind_of[trial_id] = kind
                return {"unit": queue.popleft(), "cpus": kind.cpus, "gpus": kind.gpus}
        return None

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        if trial_id in self._kind_of:
            self._out[self._kind_of.pop(trial_id)] -= 1

    def save(self, checkpoint_path: str) -> None:
        """Write an empty checkpoint.

        There is nothing to restore from Tune: the study folder is the record.
        """
        Path(checkpoint_path).touch()


class _Collector(tune.Callback):
    def __init__(self, units: Sequence[Unit], receive: Receiver) -> None:
        self.waiting = dict(enumerate(units))
        self.receive = receive
        self.fault: Exception | None = None
        self.last_round = False

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as an empty callback.

        Tune saves its callbacks for a restore that is never asked of it.
        """
        return tune.Callback, ()

    def on_trial_result(
        self, iteration: int, trials: list[Trial], trial: Trial, result: dict[str, Any], **info: Any
    ) -> None:
        # Popped, or Tune would hold every forecast of the study in memory.
        self._deliver(trial, result.pop("files"), result["time_this_iter_s"])

    def on_trial_error(
        self, iteration: int, trials: list[Trial], trial: Trial, **info: Any
    ) -> None:
        if self.last_round and (unit := self.waiting.get(trial.config["unit"])):
            cause = str(trial.get_pickled_error() or "").strip().splitlines()
            message = f"its worker died {sum(_ATTEMPTS_BY_ROUND)} times"
            self._deliver(trial, unit.failed(": ".join([message, *cause[-1:]])), 0.0)

    def _deliver(self, trial: Trial, files: Files, seconds: float) -> None:
        if unit := self.waiting.pop(trial.config["unit"], None):
            try:
                self.receive(unit, files, seconds)
            except Exception as fault:
                self.fault = fault  # Tune would bury it in an error of its own.
                raise


def share(matrix: Matrix) -> Any:
    """Put the panel in the object store: it crosses to a node once, and its workers share it."""
    return ray.put(matrix)


def run_trials(
    units: Sequence[Unit],
    demands: Sequence[TrialResources],
    shared: Any,
    scratch: Path,
    receive: Receiver,
    imports: Sequence[str] = (),
) -> None:
    """Start the units in the order given, and hand each result to `receive` as it arrives."""
    versions = (imports, version_reader(imports)())
    inputs = [shared, ray.put([cloudpickle.dumps(u) for u in units]), ray.put(versions)]
    collector = _Collector(units, receive)
    for number, attempts in enumerate(_ATTEMPTS_BY_ROUND, 1):
        collector.last_round = number == len(_ATTEMPTS_BY_ROUND)
        if left := {index: demands[index] for index in collector.waiting}:
            _run_round(left, inputs, collector, attempts, scratch / f"tune-{number}")


def _run_round(
    demands: dict[int, TrialResources],
    inputs: list[Any],
    collector: _Collector,
    attempts: int,
    path: Path,
) -> None:
    tuner = tune.Tuner(
        tune.with_resources(
            tune.with_parameters(_UnitTrainable, inputs=inputs),
            lambda config: tune.PlacementGroupFactory(
                [{"CPU": config["cpus"], "GPU": config["gpus"]}]
            ),
        ),
        tune_config=tune.TuneConfig(
            search_alg=_Dispatcher(demands),
            num_samples=len(demands),
            reuse_actors=True,
            trial_dirname_creator=lambda trial: trial.trial_id,
        ),
        run_config=tune.RunConfig(
            name="units",
            storage_path=str(path),
            verbose=0,
            callbacks=[collector],
            failure_config=tune.FailureConfig(max_failures=attempts - 1),
            checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
        ),
    )
    with environment({"TUNE_MAX_PENDING_TRIALS_PG": "100000"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"ray\.")
        try:
            tuner.fit()
        except Exception as error:
            raise collector.fault or error from None
