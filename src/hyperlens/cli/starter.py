"""The commented study file that `hyperlens init` writes."""

import json
import os
import re
import shlex
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hyperlens.cli.init_summary import show_understood
from hyperlens.common.errors import InputError, log
from hyperlens.common.months import format_month
from hyperlens.common.text import listed
from hyperlens.panel.layouts.guess import Guess
from hyperlens.panel.layouts.reports import USUAL_LAGS, report_columns, report_step
from hyperlens.panel.prepare.derive import FORMULAS
from hyperlens.panel.survey import Survey, survey
from hyperlens.store.files import save_file

_LEAST_MONTHS = 6
_KEYS_OF_SPELLING = ("date_format", "time_zone", "decimal", "encoding")
_KEYS_OF_RETURNS = ("preset", "id", "date", "return", "return_unit", "as_of", *_KEYS_OF_SPELLING)

_TIMING = """\
  # How a row's features stand to its return. A wrong choice is look-ahead.
  #   lagged           the features were known before the month whose return the row holds
  #   contemporaneous  features and return are of the same month
  #   lead             the features are of the row's month, the return is next month's
  timing: {timing}  # A GUESS, {why}: correct it if you know better"""

_MODELS = """\
baselines:
  models: [ols]  # To count as new, a forecast must add to these, and to its own features.

models:
  ols: {family: ols}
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
    if isinstance(value, list):
        return f"[{', '.join(map(_scalar, value))}]"
    bare = isinstance(value, str) and re.fullmatch(
        r"(?!true$|false$|null$)[a-z_/][\w./-]*", value, re.I
    )
    return str(value) if bare else json.dumps(value, ensure_ascii=False)


def write_starter(
    data: Path, returns: Path | None, output: Path | None, options: dict[str, Any]
) -> None:
    """Write a study file for this data. `options` are keys of its section `data`."""
    if output is not None and output.exists():
        raise InputError(f"{output}: it exists already. Name another file, or delete it first.")
    if "," in options.get("date", ""):
        options = options | {"date": [name.strip() for name in options["date"].split(",")]}
    try:
        text = _starter_study(data, returns, output, options)
    except InputError as error:
        keys = re.findall(r"data\.(date_format|time_zone|decimal)\b", str(error))
        hints = (f"\nWith init, that key is --{key.replace('_', '-')}." for key in keys[:1])
        raise InputError("".join([str(error), *hints])) from None
    if output is None:
        print(text, end="")
    else:
        save_file(output, text.encode())
        log.info("Wrote %s. Read it, then: hyperlens check %s", output, shlex.quote(str(output)))


def _starter_study(
    data: Path, returns: Path | None, output: Path | None, given: Mapping[str, Any]
) -> str:
    """The text of a study file for this data, with the `given` keys as they are.

    Its paths are relative to `output`. With a file of `returns`, the keys for returns are its.
    """
    of_returns = {key: given[key] for key in ("return", "return_unit") if returns and key in given}
    of_data = {key: value for key, value in given.items() if key not in of_returns}
    main = survey(data, of_data, wants_returns=returns is None)
    show_understood(main)
    months, lines = main.months, _file_lines(data, main.guess, output, "  ")
    lines += [*_timing_lines(main), *_left_out_lines(main), *_lag_lines(main, given)]
    if returns is not None:
        second = _survey_returns(returns, of_returns, given)
        show_understood(second, features=False)
        keys = {key: value for key, value in second.guess.keys.items() if key in _KEYS_OF_RETURNS}
        if not second.guess.layout.timing and second.guess.timing == "lead":
            keys["timing"] = "lead"
        lines += [
            "  returns:",
            *_file_lines(returns, replace(second.guess, keys=keys), output, "    "),
        ]
        months = [month for month in second.months if months[0] <= month <= months[-1]]
    elif main.guess.returns is None:
        lines.append(
            "  returns: {path: YOUR-RETURNS.csv, preset: crsp}  # TO DO: this file has no returns"
        )
        log.warning(
            "No returns were found. Name their column with --return, or their file with --returns "
            "or under data.returns."
        )
    if len(months) < _LEAST_MONTHS:
        raise InputError(f"{data}: only {len(months)} months of data. A study needs years of them.")
    earlier = len(months) * 3 // 5
    test_start = months[earlier] - (months[earlier] % 12 if earlier >= 48 else 0)
    return "\n".join(
        [
            "# Next: `hyperlens check` on this file, then `plan`, then `run`.",
            f"name: {_scalar(data.resolve().name.split('.')[0] or 'study')}",
            "seed: 0\n\ndata:",
            *lines,
            *_feature_lines(main),
            f"\nschedule:  # the data runs from {format_month(months[0])} to "
            f"{format_month(months[-1])}",
            f"  test_start: {format_month(test_start)}",
            "  refit_every: 12",
            f"  validation: [{min(24, earlier // 3)}]  # months held out before each refit\n",
            _MODELS,
        ]
    )


def _survey_returns(path: Path, keys: dict[str, Any], given: Mapping[str, Any]) -> Survey:
    """If it cannot be read by itself, it may be spelt as the main file is."""
    spelling = {key: given[key] for key in _KEYS_OF_SPELLING if key in given}
    try:
        return survey(path, keys)
    except InputError:
        if not spelling:
            raise
    return survey(path, keys | spelling)


def _file_lines(path: Path, guessed: Guess, output: Path | None, indent: str) -> list[str]:
    written = (
        path.resolve()
        if output is None
        else os.path.relpath(path.resolve(), output.parent.resolve())
    )
    lines = [f"{indent}path: {_scalar(str(written))}"]
    for key, value in guessed.keys.items():
        note = f"  # its timing is {guessed.layout.timing}" if key == "preset" else ""
        lines.append(f"{indent}{key}: {_scalar(value)}{note}")
    return lines


def _timing_lines(main: Survey) -> list[str]:
    if main.guess.layout.timing or "timing" in main.guess.keys:
        return []
    timing = main.guess.timing
    why = "from the return's name" if timing == "lead" else "the one that cannot look ahead"
    log.warning("data.timing is a guess (%s). Read the comment there, or give --timing.", timing)
    return [_TIMING.format(timing=timing, why=why)]


def _left_out_lines(main: Survey) -> list[str]:
    left_out, lines = main.guess.left_out, []
    if left_out:
        lines.append(
            f"  exclude: {_scalar(list(left_out))}  # {'; '.join(dict.fromkeys(left_out.values()))}"
        )
    if main.levels:
        key = "exclude_ids" if main.guess.returns else "exclude"
        lines.append(f"  {key}: {_scalar(list(main.levels))}  # levels, not returns")
    return lines


def _lag_lines(main: Survey, given: Mapping[str, Any]) -> list[str]:
    """Ask when quarterly or annual values were published, and start from the usual answer."""
    if main.records is None or main.records.timing == "lagged" or "publication_lag" in given:
        return []
    rows = main.records.rows
    if (step := report_step(rows)) > 1:
        line, what = f"  publication_lag: {USUAL_LAGS[step]}", f"It has a row every {step} months"
    elif steps := report_columns(rows, main.records.features):
        lags = ", ".join(f"{_scalar(name)}: {USUAL_LAGS[step]}" for name, step in steps.items())
        line, what = f"  lags: {{{lags}}}", f"{listed(steps)}: filled in only every few months"
    else:
        return []
    log.warning(
        "%s. How many months after its date was a value published? The study file has the usual "
        "publication lag as a guess: correct it there, or give --publication-lag.",
        what,
    )
    return [f"{line}  # A GUESS: the months from a value's date until it was public"]


def _feature_lines(main: Survey) -> list[str]:
    layout, lines = main.guess.layout, []
    if layout.preset is None:
        lines.append("  # features: [a, b]  # by default every numeric column not named above")
    if layout.preset is None and main.records and not main.records.features:
        names = [name for name in FORMULAS if name != "indmom" or "industry" in main.guess.keys]
        lines.append(f"  derive: {_scalar(names)}  # from past returns: the file has no features")
    elif not layout.lacks_characteristics:
        lines.append("  # derive: [mom1m, mom12m, retvol12]  # from past returns")
    if layout.preset == "jkp":
        return [
            *lines,
            "  # screens: {keep: {common: 1, obs_main: 1, primary_sec: 1, exch_main: 1}}",
        ]
    if main.records and {"delisting_code", "delisting_flag"} & main.records.roles.keys():
        lines.append("  # delisting: shumway  # for firms that failed with no delisting return")
    return [
        *lines,
        "  # risk_free: F-F_Research_Data_Factors.CSV  # turns total into excess returns",
    ]
