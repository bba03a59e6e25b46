"""A package's study as it may be run here: on the verifier's files, without a stranger's code."""

import json
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

from hyperlens.common.errors import InputError
from hyperlens.common.text import listed
from hyperlens.models.estimators import SKLEARN
from hyperlens.models.registry import BUILT_IN, FAMILIES
from hyperlens.spec.analyses import Analyses
from hyperlens.spec.fields import many
from hyperlens.spec.hyperparameters import ENSEMBLE, EXTERNAL
from hyperlens.spec.study import Study, read_study
from hyperlens.store.redaction import WITHHELD, file_sections

_OUR_OWN = {name: family for name, family in BUILT_IN.items() if family is not SKLEARN}


@dataclass(frozen=True)
class Runnable:
    """A study that can be run, and why any part of the package's is not in it."""

    study: Study
    left_out: list[str]


def runnable_study(
    resolved: Mapping[str, Any], data: Path | None, *, allow_code: bool, whole: bool
) -> Runnable:
    """Return the study on the files in `data`. Unless it is `whole`, it only fits its models."""
    study, left_out = deepcopy(dict(resolved)), []
    # The author's devices and threads are not the verifier's.
    study["resources"] = {"boosting": study.get("resources", {}).get("boosting")}
    absent = _find_files(study, data)
    for section, key in (("data", "factors"), ("baselines", "anomalies")):
        given = study.get(section, {}).get(key) or []
        for file in given if isinstance(given, list) else [given]:
            if file["path"] in absent and study[section].pop(key, None):
                left_out.append(f"The series of {section}.{key}: {file['path']} is not there.")
    if "factors" not in study["data"]:
        study.get("portfolios", {}).pop("factor_models", None)
    models = study["models"]
    for name in sorted(models, key=lambda name: "members" in models[name]):
        if reason := _why_not(models[name], models, absent, allow_code=allow_code):
            if models.pop(name).get("if_missing") == "drop":
                raise InputError(f"--data: the panel depends on model {name!r}, but {reason}.")
            left_out.append(f"The series of model {name}: {reason}.")
    if left_out or not whole:
        study = {k: v for k, v in study.items() if k not in ("baselines", *Analyses.model_fields)}
    if not models:  # The data can be checked all the same.
        study["models"] = {"no model": {"family": "mean"}}
    return Runnable(read_study(study, FAMILIES if allow_code else _OUR_OWN), left_out)


def _find_files(study: dict[str, Any], data: Path | None) -> set[str]:
    """Point each of the study's paths into `data`, and return those at which there is nothing."""
    main, sections = study["data"], [s for s in file_sections(study) if "path" in s]
    for section in sections:
        name = section["path"]
        if not isinstance(name, str) or PureWindowsPath(name).name != name or not name.strip("."):
            raise InputError(
                f"the package's study names {name!r}, which is no plain file name, so it was not "
                "written by `hyperlens export`. Ask its author for the file again."
            )
    if data is None:
        if "simulate" not in main:
            raise InputError("fitting again takes the study's data. Name it with --data.")
        return {section["path"] for section in sections}
    if not data.exists():
        raise InputError(f"--data: there is no {str(data)!r}. Name the data's file or folder.")
    is_main = "simulate" not in main and not ("path" in main and (data / main["path"]).exists())
    if is_main and data.is_dir() and PureWindowsPath(main.get("path", "")).suffix:
        raise InputError(
            f"--data: {data} has no {main['path']}. Rename the main data file so, or name that "
            "file itself with --data."
        )
    if "simulate" in main and not sections:
        raise InputError("--data: this study simulates its data. Give --sample or --all instead.")
    folder = data.absolute().parent if is_main or data.is_file() else data.absolute()
    for section in sections:
        section["path"] = str(folder / section["path"])
    if is_main:
        main["path"] = str(data.absolute())
    return {section["path"] for section in sections if not Path(section["path"]).exists()}


def _why_not(
    model: Mapping[str, Any], models: Mapping[str, Any], absent: set[str], *, allow_code: bool
) -> str | None:
    """Why a model cannot be fitted here, if it cannot."""
    family = model["family"]
    if family == ENSEMBLE.name and "members" in model:
        has_all = all(member in models for member in model["members"])
        return None if has_all else "one of its members cannot be fitted"
    if family == EXTERNAL.name and "grid" not in model:
        if "path" not in model:
            return "its forecasts were passed in Python, and have no file"
        return f"its file {model['path']} is not there" if model["path"] in absent else None
    if f'"{WITHHELD}' in json.dumps(model):
        return "one of its values is a path or a secret, and was withheld"
    if family not in _OUR_OWN and not allow_code:
        named = listed(many(model.get("grid", {}).get("estimator", family)))
        return f"it runs other code ({named}). If you trust that, add --allow-code"
    return None
