"""Tasks as Ray Tune trials on reused actors. Results come back to the driver, the one writer."""

import itertools
import pickle
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import pyarrow
import ray
from ray import cloudpickle, tune
from ray.tune.execution import class_cache
from ray.tune.experiment import Trial
from threadpoolctl import threadpool_limits

from hyperlens.common.errors import InputError, log
from hyperlens.common.variables import environment, set_variables
from hyperlens.engine.backlog import Backlog
from hyperlens.engine.dispatch import Dispatcher
from hyperlens.engine.nodes import Demands
from hyperlens.engine.versions import differences, version_reader
from hyperlens.fitting.shared_search import SearchPart
from hyperlens.fitting.worker import Task, Worker
from hyperlens.models.gpu import gpu_fault, is_crowded
from hyperlens.models.protocol import Workspace
from hyperlens.panel.matrix import Matrix
from hyperlens.store.fits import Files

Receiver = Callable[[Task, Files, float], None]
# Told why a GPU was not used. Under `device: cuda` its task was not run, and it must raise.
GpuFaultHandler = Callable[[str], None]

# When several nodes go at once, a sound task can be sent to one dead worker after another. So a
# task that has used up its attempts gets a second round, once the rest are done.
_ATTEMPTS_BY_ROUND = (3, 2)
_AFTER_A_REFUSAL = (
    "Its software has changed since the run began, or it joined with other versions. What was "
    "finished is stored: once every node has the same, the same command resumes."
)
_POOLS = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "NUMBA_NUM", "VECLIB_MAXIMUM", "POLARS_MAX")


def hold_threads(threads: int) -> None:
    """Keep every library of this worker to so many threads."""
    # The variables hold libraries that load later, the calls those already loaded.
    set_variables({f"{pool}_THREADS": str(threads) for pool in _POOLS})
    threadpool_limits(threads)
    pyarrow.set_cpu_count(threads)


class _TaskTrainable(tune.Trainable):
    """Runs tasks. An error that leaves `step` makes Tune replace the process, and try again."""

    def setup(self, config: dict[str, Any], inputs: Any = None) -> None:
        assert inputs is not None
        matrix, self._tasks, settings = ray.get(inputs)
        imports, versions, check_gpu, libraries, self._device = settings
        self._node = ray.util.get_node_ip_address()
        # A node may have joined after the start, or its files may have changed since. An error
        # from here would only be retried, so `step` reports it.
        self._mismatch = differences(versions, version_reader(imports)())
        if self._mismatch:
            return
        hold_threads(config["cpus"])
        # All before any is used: a GPU in exclusive mode would refuse the check's process later.
        self._faults = {name: check_gpu(name) for name in libraries if config["gpus"]}
        self._worker = Worker(matrix, Workspace(config["cpus"], device_share=config["gpus"]))

    def step(self) -> dict[str, Any]:
        if self._mismatch:
            return {"done": True, "refusal": f"node {self._node} has {self._mismatch}"}
        sent = self.config["task"]
        task = pickle.loads(sent if isinstance(sent, bytes) else self._tasks[sent])
        fault = self._faults.get(task.gpu_library)
        if fault and self.config["gpus"] < 1 and is_crowded(fault):
            return {"done": True, "crowded": True}
        result = {"done": True, "fault": fault and f"on {self._node}, {fault}"}
        if fault and self._device == "cuda":
            return result
        on_gpu, started = bool(self.config["gpus"] and not fault), time.perf_counter()
        files = self._worker.run(task, "cuda" if on_gpu else "cpu")
        return result | {"files": files, "seconds": time.perf_counter() - started}

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        return True


class _Collector(tune.Callback, tune.Stopper):
    """Delivers results, and ends a round that cannot go on as it was started."""

    def __init__(
        self, dispatcher: Dispatcher, receive: Receiver, on_gpu_fault: GpuFaultHandler
    ) -> None:
        self.dispatcher, self.receive, self.on_gpu_fault = dispatcher, receive, on_gpu_fault
        self.fault: Exception | None = None
        self.crowded = False  # A GPU has refused to be shared.
        self.causes: dict[str, list[str]] = {}  # By trial that has used up its attempts.

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as an empty callback.

        Tune saves its callbacks for a restore that is never asked of it.
        """
        return tune.Callback, ()

    def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
        return False

    def stop_all(self) -> bool:
        return self.crowded or self.dispatcher.is_stranded()

    def on_trial_start(
        self, iteration: int, trials: list[Trial], trial: Trial, **info: Any
    ) -> None:
        self.dispatcher.started.add(trial.trial_id)

    def on_trial_result(
        self, iteration: int, trials: list[Trial], trial: Trial, result: dict[str, Any], **info: Any
    ) -> None:
        if result.get("crowded"):
            self.crowded = True
            return
        # Popped, or Tune would hold every forecast of the study in memory.
        files, on_gpu = result.pop("files", None), bool(trial.config["gpus"])
        try:
            if "refusal" in result:
                raise InputError(f"{result['refusal']}.\n{_AFTER_A_REFUSAL}")
            if result["fault"]:
                self.on_gpu_fault(result["fault"])
            if task := self.dispatcher.tasks.pop(trial.trial_id, None):
                self.dispatcher.backlog.finish(task, result["seconds"], on_gpu=on_gpu)
                if isinstance(task, SearchPart):
                    self.dispatcher.backlog.follow_up(task, files)
                    files = {}
                self.receive(task, files, result["seconds"])
        except Exception as fault:
            self.fault = fault  # Tune would bury it in an error of its own.
            raise

    def on_trial_error(
        self, iteration: int, trials: list[Trial], trial: Trial, **info: Any
    ) -> None:
        self.causes[trial.trial_id] = str(trial.get_pickled_error() or "").strip().splitlines()[-1:]


def share(matrix: Matrix) -> Any:
    """Put the panel in the object store: it crosses to a node once, and its workers share it."""
    return ray.put(matrix)


def shared_matrix(shared: Any) -> Matrix:
    """The panel that `share` has put in the object store."""
    matrix: Matrix = ray.get(shared)
    return matrix


def run_trials(
    backlog: Backlog,
    demands: Demands,
    shared: Any,
    scratch: Path,
    receive: Receiver,
    on_gpu_fault: GpuFaultHandler,
    imports: Sequence[str] = (),
) -> None:
    """Run the backlog's tasks, and hand each result to `receive` as it arrives."""
    tasks, device = backlog.tasks, backlog.device
    places = {id(task): place for place, task in enumerate(tasks)}
    libraries = {task.gpu_library for task in tasks} - {None}
    settings = (imports, version_reader(imports)(), gpu_fault, libraries, device)
    inputs = [shared, ray.put([cloudpickle.dumps(task) for task in tasks]), ray.put(settings)]
    rounds, paths = list(_ATTEMPTS_BY_ROUND), (scratch / f"tune-{n}" for n in itertools.count())
    while rounds:
        collector = _Collector(Dispatcher(backlog, demands, places), receive, on_gpu_fault)
        with collector.dispatcher.asking:
            _run_round(inputs, collector, rounds[0], next(paths))
        if not (left := collector.dispatcher.tasks):
            return
        if collector.crowded:
            log.warning("A GPU is too full or exclusive to be shared, so each takes one trial.")
            demands = replace(demands, on_gpu=replace(demands.on_gpu, gpus=1))
            backlog = Backlog([*left.values(), *backlog.tasks], device)
        else:  # What has failed on GPUs so often, or has lost them, may yet succeed on a CPU.
            backlog = Backlog(list(left.values()), "cpu" if device == "auto" else device)
            rounds.pop(0)
    for trial, task in left.items():
        message = f"its worker died {sum(_ATTEMPTS_BY_ROUND)} times"
        receive(task, task.failed(": ".join([message, *collector.causes.get(trial, ())])), 0.0)


def _run_round(inputs: list[Any], collector: _Collector, attempts: int, path: Path) -> None:
    tuner = tune.Tuner(
        tune.with_resources(
            tune.with_parameters(_TaskTrainable, inputs=inputs),
            lambda config: tune.PlacementGroupFactory(
                [{"CPU": config["cpus"], "GPU": config["gpus"]}]
            ),
        ),
        tune_config=tune.TuneConfig(
            search_alg=collector.dispatcher,
            num_samples=-1,
            reuse_actors=True,
            trial_dirname_creator=lambda trial: trial.trial_id,
        ),
        run_config=tune.RunConfig(
            name="tasks",
            storage_path=str(path),
            verbose=0,
            progress_reporter=tune.CLIReporter(),  # That for notebooks would clear the cell.
            callbacks=[collector],
            stop=collector,
            failure_config=tune.FailureConfig(max_failures=attempts - 1),
            checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
        ),
    )
    with (
        environment({"TUNE_MAX_PENDING_TRIALS_PG": "100000"}),
        # Tune would send AWS's keys to every node, and any variable rules out the idle workers.
        patch.multiple(class_cache, DEFAULT_ENV_VARS={}, ENV_VARS_TO_PROPAGATE=set()),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", module=r"ray\.")
        try:
            tuner.fit()
        except Exception as error:
            raise collector.fault or error from None
