"""The commented study file that `hyperlens init` writes."""

import json
import os
import re
from pathlib import Path
from typing import Any

from hyperlens.common.errors import InputError, log
from hyperlens.common.months import format_month
from hyperlens.panel.layouts.guess import Guess, guess
from hyperlens.panel.read.formats import open_file

_LEAST_MONTHS = 6

_TIMING = """\
  # How a row's features stand to its return. A wrong choice is look-ahead.
  #   lagged           the features were known before the month whose return the row holds
  #   contemporaneous  features and return are of the same month
  #   lead             the features are of the row's month, the return is next month's
  timing: {timing}  # A GUESS, {why}: correct it if you know better"""

_MODELS = """\
models:
  lasso: {family: lasso, grid: paper}
  enet: {family: enet, grid: paper}
  forest:
    family: forest
    grid: {trees: [30, 100], depth: [1, 2, 4, 8], features: [1, 3, 10]}
  xgboost:
    family: xgboost
    grid: {trees: 100, depth: [1, 2, 4], learning_rate: [0.01, 0.1, 0.3]}
  # Networks take longest. `hyperlens plan` estimates how long.
  # nn2: {family: network, grid: {preset: paper, layers: 2}}

# More on what validation picks: see docs/analyses.md. Adding one later refits no grid.
# explain: {models: [forest]}
# intervals: {models: [nn2]}
"""


def _scalar(value: Any) -> str:
    bare = isinstance(value, str) and re.fullmatch(
        r"(?!true$|false$|null$)[a-z_/][\w./-]*", value, re.I
    )
    return str(value) if bare else json.dumps(value, ensure_ascii=False)


def _file_lines(path: Path, guessed: Guess, output: Path | None, indent: str) -> list[str]:
    written = (
        path.resolve()
        if output is None
        else os.path.relpath(path.resolve(), output.parent.resolve())
    )
    lines = [f"{indent}path: {_scalar(str(written))}"]
    for key, value in guessed.keys.items():
        note = f"  # recognised; its timing is {guessed.layout.timing}" if key == "preset" else ""
        lines.append(f"{indent}{key}: {_scalar(value)}{note}")
    return lines


def _guess(path: Path) -> Guess:
    if not path.exists():
        raise InputError(f"{path}: there is no such file. Name your data file.")
    return guess(open_file(path))


def starter_study(data: Path, returns: Path | None, output: Path | None) -> str:
    """The text of a study file for this data. Its paths are relative to `output`."""
    guessed = _guess(data)
    months, lines = guessed.months, _file_lines(data, guessed, output, "  ")
    if guessed.layout.timing is None:
        timing = "lead" if guessed.leads else "contemporaneous"
        why = "from the return's name" if guessed.leads else "the one that cannot look ahead"
        lines.append(_TIMING.format(timing=timing, why=why))
        log.warning("data.timing is a guess (%s). Read the comment there before you run.", timing)
    else:
        log.info(
            "Recognised as %s, whose timing is %s.", guessed.layout.preset, guessed.layout.timing
        )
    if guessed.exclude:
        lines.append(
            f"  exclude: [{', '.join(map(_scalar, guessed.exclude))}]  # named like ids, or like "
            "the future"
        )
    if returns is not None:
        of_returns = _guess(returns)
        keys = {
            k: v
            for k, v in of_returns.keys.items()
            if k in ("preset", "id", "date", "return", "return_unit")
        }
        lines += [
            "  returns:",
            *_file_lines(returns, Guess(keys, of_returns.layout, []), output, "    "),
        ]
        months = [
            month for month in months if of_returns.months[0] <= month <= of_returns.months[-1]
        ]
    elif not guessed.has_returns:
        lines.append(
            "  returns: {path: YOUR-RETURNS.csv, preset: crsp}  # TO DO: this file has no returns"
        )
        log.warning("No returns were found. Name their file under data.returns, or give --returns.")
    if len(months) < _LEAST_MONTHS:
        raise InputError(f"{data}: only {len(months)} months of data. A study needs years of them.")
    if guessed.layout.preset is None:
        lines.append("  # features: [a, b]  # by default every numeric column not named above")
    if not guessed.layout.lacks_characteristics:
        lines.append("  # derive: [mom1m, mom12m, retvol12]  # from past returns")
    if guessed.layout.preset == "jkp":
        lines.append("  # screens: {keep: {common: 1, obs_main: 1, primary_sec: 1, exch_main: 1}}")
    else:
        lines.append(
            "  # risk_free: F-F_Research_Data_Factors.CSV  # turns total into excess returns"
        )
    earlier = len(months) * 3 // 5
    test_start = months[earlier] - (months[earlier] % 12 if earlier >= 48 else 0)
    return "\n".join(
        [
            "# Next: `hyperlens check` on this file, then `plan`, then `run`.",
            f"name: {_scalar(data.name.split('.')[0] or 'study')}",
            "seed: 0\n\ndata:",
            *lines,
            f"\nschedule:  # the data runs from {format_month(months[0])} to "
            f"{format_month(months[-1])}",
            f"  test_start: {format_month(test_start)}",
            "  refit_every: 12",
            f"  validation: [{min(24, earlier // 3)}]  # months held out before each refit\n",
            _MODELS,
        ]
    )
