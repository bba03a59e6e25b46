"""Short commands from start to end, against hyperlens 0.2, on all cores: a study of five
configurations, the quickstart when it has nothing to do, and one of its tables."""

import tempfile
from pathlib import Path

import yaml

from benchmarks.common import REPEATS, compare, study_file, timed
from benchmarks.speed.earlier import ROOT, python_in, released_tree

TINY = {
    "data": {"simulate": {"kind": "market", "firms": 100, "months": 72, "characteristics": 5}},
    "schedule": {"test_start": "1984-01", "validation": [12]},
    "models": {
        "lasso": {"family": "lasso", "grid": {"alpha": [0.0001, 0.001, 0.01]}},
        "xgboost": {"family": "xgboost", "grid": {"trees": 20, "depth": [1, 2]}},
    },
}


def main() -> None:
    with tempfile.TemporaryDirectory() as name, released_tree() as released:
        scratch = Path(name)
        for study, settings in (("tiny", TINY), ("quickstart", study_file("quickstart"))):
            (scratch / f"{study}.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))

        def seconds(tree: Path, *words: object) -> float:
            command = ("-c", "from hyperlens.cli import main; main()", *words)
            return timed(python_in, tree, *command, HYPERLENS_CACHE=str(scratch / "cache"))[0]

        def run(tree: Path, study: str, out: object) -> float:
            folder = scratch / f"{tree.name}-{out}"
            return seconds(tree, "run", scratch / f"{study}.yaml", "--out", folder)

        def table(tree: Path) -> float:
            return seconds(tree, "table", scratch / f"{tree.name}-whole", "configs")

        trees = released, ROOT
        for tree in trees:  # This also compiles the kernels.
            run(tree, "quickstart", "whole")
        for label, target, command in (
            ("a tiny study", 2, lambda tree, repeat: run(tree, "tiny", repeat)),
            ("nothing to do", 3, lambda tree, _: run(tree, "quickstart", "whole")),
            ("table", 2, lambda tree, _: table(tree)),
        ):
            times = [[command(tree, repeat) for tree in trees] for repeat in range(REPEATS)]
            compare(label, *zip(*times, strict=True), target)
