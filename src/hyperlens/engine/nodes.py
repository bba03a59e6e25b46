"""What the cluster has, and which of it each family's trials ask for."""

import hashlib
import platform
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import metadata, util
from pathlib import Path

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from hyperlens.common.errors import InputError, log
from hyperlens.spec.document import Document
from hyperlens.spec.schema import Resources

_SECONDS_TO_ANSWER = 120

Versions = dict[str, str]


@dataclass(frozen=True)
class TrialResources:
    """The CPUs, and the share of a GPU, that one trial asks for."""

    cpus: int
    gpus: float = 0

    def slots(self) -> int:
        """How many such trials the cluster can run at once, as it is now."""
        return sum(
            int(
                min(
                    has.get("CPU", 0) / self.cpus,
                    has.get("GPU", 0) / self.gpus + 1e-6 if self.gpus else 1e9,
                )
            )
            for has in (node["Resources"] for node in ray.nodes() if node["Alive"])
        )


def version_reader(imports: Sequence[str]) -> Callable[[], Versions]:
    """A function that gives the versions of the packages on the node where it runs.

    It is a closure, so that Ray sends its code: it must also run where hyperlens is missing.
    """

    def versions() -> Versions:
        installed = {"python": ".".join(platform.python_version_tuple()[:2])}
        for name in (
            "hyperlens",
            "numpy",
            "scipy",
            "numba",
            "pyarrow",
            "torch",
            "xgboost",
            "optuna",
        ):
            try:
                installed[name] = metadata.version(name).partition("+")[
                    0
                ]  # CPU and CUDA builds agree.
            except metadata.PackageNotFoundError:
                installed[name] = "absent"
        owners = metadata.packages_distributions() if imports else {}
        for name in imports:
            releases = ", ".join(map(metadata.version, sorted(set(owners.get(name, ())))))
            installed[name] = (releases or "present") if util.find_spec(name) else "absent"
        package = util.find_spec("hyperlens")
        files = (
            sorted(Path(package.origin).parent.rglob("*.py")) if package and package.origin else []
        )
        installed["hyperlens source"] = hashlib.sha256(
            b"".join(map(Path.read_bytes, files))
        ).hexdigest()[:8]
        return installed

    return versions


def differences(here: Versions, there: Versions) -> str:
    """The versions that differ between two nodes, in words; empty if none does."""
    return ", ".join(
        f"{name} {there[name]} (here {version})"
        for name, version in here.items()
        if there[name] != version
    )


def check_versions(imports: Sequence[str]) -> None:
    """Refuse a cluster whose nodes have other versions than this machine.

    Other versions would give other numbers under the same keys.
    """
    read = version_reader(imports)
    nodes = [node for node in ray.nodes() if node["Alive"]]
    task, here, faults = ray.remote(num_cpus=0)(read), read(), []
    asked = [
        task.options(
            scheduling_strategy=NodeAffinitySchedulingStrategy(n["NodeID"], soft=False)
        ).remote()
        for n in nodes
    ]
    for node, answer in zip(nodes, asked, strict=True):
        try:
            mismatch = differences(here, ray.get(answer, timeout=_SECONDS_TO_ANSWER))
        except ray.exceptions.RayError:
            log.warning(
                "Node %s did not answer; it is checked if it takes work.",
                node["NodeManagerAddress"],
            )
        else:
            faults += [f"node {node['NodeManagerAddress']} has {mismatch}"] if mismatch else []
    if faults:
        raise InputError(
            "\n".join([*faults, "Install the same versions on every node, and restart Ray there."])
        )


def cuda_works() -> bool:
    """Whether torch can use the cluster's GPUs."""
    from hyperlens.models.network.devices import has_cuda

    return bool(ray.get(ray.remote(num_cpus=0, num_gpus=0.001)(has_cuda).remote()))


def trial_resources(
    resources: Resources, document: Document, *, wants_gpu: bool
) -> tuple[TrialResources, TrialResources]:
    """What a trial asks for if it cannot use a GPU, and if it can.

    Resources that the cluster lacks are refused now, and not after a wait.
    """
    on_cpu = TrialResources(resources.cpus_per_trial)
    if not on_cpu.slots():
        raise document.error(
            ("resources", "cpus_per_trial"),
            f"no node has {resources.cpus_per_trial} CPUs to give. Lower it, or add a worker "
            "first.",
        )
    # Ray counts in ten-thousandths, and three times a rounded third must still fit.
    on_gpu = TrialResources(resources.cpus_per_trial, 10_000 // resources.trials_per_gpu / 10_000)
    if resources.device == "cpu" or not wants_gpu:
        return on_cpu, on_cpu
    if on_gpu.slots() and cuda_works():
        return on_cpu, on_gpu
    fault = "torch cannot use the GPUs that Ray sees" if on_gpu.slots() else "Ray sees no GPU"
    if resources.device == "cuda":
        raise document.error(
            ("resources", "device"), f"cuda was asked for, but {fault}. Use auto or cpu."
        )
    if on_gpu.slots():
        log.warning("Running on CPUs: %s. Install its CUDA build.", fault)
    return on_cpu, on_cpu
