"""Nets of two layers with batch norm, dropout or tanh: an epoch of a stack of 32, against one lone
net in a loop over indexed tensors. Then one refit of the paper's wide search of networks, with 100
trials of five seeds on 50,000 rows, against hyperlens 0.3. Both use one core."""

import numpy as np

from benchmarks.common import REPEATS, compare, one_core, one_split, paper_grid, timed
from benchmarks.speed.earlier import ROOT, python_in, released_tree
from benchmarks.speed.network import FAMILY, indexed_loop, tensors
from hyperlens.models.protocol import Workspace

RECIPES = {
    "plain": {},
    "batch norm": {"batch_norm": True},
    "dropout": {"dropout": 0.1},
    "tanh": {"activation": "tanh"},
}
EPOCHS = 3
WIDE_SEARCH = """
import json, pathlib, sys, tempfile
import polars as pl
from benchmarks.common import one_core, study_of
from benchmarks.speed.system import fitting_seconds
try:
    from hyperlens.runner import run_backtest
    fit_here = lambda study, folder: run_backtest(study, None, folder)
except ImportError:
    from benchmarks.common import fit_here
firms, trials = map(int, sys.argv[1:])
search = {"family": "network", "grid": {"layers": 2, "seeds": 5}}
search["search"] = {"trials": trials, "space": "wide"}
study = study_of({"wide": search}, firms, 252, validation=[24])
with tempfile.TemporaryDirectory() as name, one_core():
    fit_here(study, folder := pathlib.Path(name))
    (details,) = pl.read_parquet(folder / "scores")["details"]
    best = min(trial["validation_mse"] or 1 for trial in json.loads(details)["trials"])
    print(fitting_seconds(folder), best)
"""


def recipes() -> None:
    sample = one_split()[0]
    data = tensors(sample)
    for label, recipe in RECIPES.items():
        fixed = {"layers": 2, "activation": "relu", "seeds": 1, "epochs": EPOCHS} | recipe
        configs, times = paper_grid("network", **fixed), []
        FAMILY.fit([{**configs[0], "epochs": 1}], sample, Workspace(), None)
        for _ in range(REPEATS):
            stacked = timed(FAMILY.fit, configs, sample, Workspace(), None)[0] / len(configs)
            times.append([timed(indexed_loop, sample, data, configs[0])[0], stacked])
        compare(f"{label}, 100 epochs", *(100 / EPOCHS * np.transpose(times)), 7)


def wide_search() -> None:
    with released_tree("0.3") as released:
        for tree in (released, ROOT):  # This compiles the kernels.
            python_in(tree, "-c", WIDE_SEARCH, 20, 20)
        runs = [python_in(tree, "-c", WIDE_SEARCH, 260, 100).split() for tree in (released, ROOT)]
    (theirs, their_loss), (ours, our_loss) = np.array(runs, float)
    compare("the wide search", [theirs], [ours], 2)
    print(f"its best validation MSE: {our_loss:.7f}, and {their_loss:.7f} in 0.3")


def main() -> None:
    with one_core():
        recipes()
    wide_search()
