"""Run the named benchmarks, or all but the long ones, and print what they measure."""

import importlib
import os
import platform
import sys
import time
from pathlib import Path

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ["HYPERLENS_CACHE"] = "off"

USUAL = (
    "linear",
    "forest",
    "boosting",
    "lightgbm",
    "network",
    "network_recipes",
    "commands",
    "recipe",
    "queries",
)
LONG = (
    "memory",
    "scaling",
    "reading",
    "daily",
    "wide",
    "external",
    "specifications",
    "throughput",
    "scheduling",
    "gpu",
)
REPLICATIONS = (
    "vasa",
    "drifting",
    "volatility",
    "coverage",
    "snooping",
    "skill",
    "haircuts",
    "designs",
    "novelty",
)


def processor() -> str:
    """Its name and, since a virtual machine's may be vague, its family and model."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    facts = {
        key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)
    }
    if "model name" not in facts:
        return platform.processor() or platform.machine()
    return f"{facts['model name']} (family {facts.get('cpu family')}, model {facts.get('model')})"


def main(names: list[str]) -> None:
    if unknown := set(names) - {*USUAL, *LONG, *REPLICATIONS}:
        sys.exit(
            f"no benchmark {', '.join(unknown)}. Choose from: "
            f"{', '.join(USUAL + LONG + REPLICATIONS)}."
        )
    print(
        f"{os.cpu_count()} x {processor()}, {platform.platform()}, Python {sys.version.split()[0]}"
    )
    for name in names or USUAL:
        package = "replications" if name in REPLICATIONS else "speed"
        module = importlib.import_module(f"benchmarks.{package}.{name}")
        started = time.perf_counter()
        print(f"\n## {name}\n{module.__doc__}", flush=True)
        module.main()
        print(f"(took {time.perf_counter() - started:.0f} s)", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
