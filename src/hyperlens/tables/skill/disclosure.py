"""The disclosure of all that was tried, which the core paper asks authors to publish."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from hyperlens.common.columns import Column, Unit
from hyperlens.common.text import format_value
from hyperlens.spec.analyses import Analyses
from hyperlens.store.fits import DEVICE, IMPLEMENTATION
from hyperlens.store.study import ScoredStudy
from hyperlens.tables.frames import Row
from hyperlens.tables.skill.software import all_versions, describe_software
from hyperlens.tables.spec import table

_Setting = tuple[str, str, str]
_SECTIONS = ("schedule", "design", "data", "baselines", "portfolios")
_OF_A_MODEL = ("family", "sample", "features", "members")


def _text(value: Any) -> str:
    if isinstance(value, Mapping) and "low" in value:
        return f"{_text(value['low'])} to {_text(value['high'])}" + (
            ", log scale" if value["log"] else ""
        )
    if isinstance(value, Mapping):
        return "; ".join(
            f"{key} {_text(entry)}"
            for key, entry in value.items()
            if entry not in ({}, False) and key != "path"
        )
    if isinstance(value, list):
        return ", ".join(filter(None, map(_text, value)))
    return format_value(value, 6)


def _settings(study: Mapping[str, Any]) -> Iterator[_Setting]:
    yield "study", "seed", _text(study["seed"])
    for section in (*_SECTIONS, *Analyses.model_fields):
        for key, value in study.get(section, {}).items():
            unused = key == "bxs" and study["data"]["impute"] != "bxs"
            if key not in ("path", "check_returns") and not unused and _text(value):
                yield section, key, _text(value)
    for name, model in study["models"].items():
        search = dict(model.get("search", {}))
        identity = {key: model[key] for key in _OF_A_MODEL if key in model}
        if "features" in identity:
            identity["uses only"] = identity.pop("features")
        if "grid" not in model:  # Its forecasts were made elsewhere.
            identity = {key: value for key, value in model.items() if key != "path"}
        for key, value in (
            identity | model.get("grid", {}) | search.pop("space", {}) | search
        ).items():
            yield f"model {name}", key, _text(value)


@table(
    "disclosure",
    row_per="setting",
    columns=(
        Column("run", Unit.TEXT, "`present`, or which earlier run in this folder had it."),
        Column("part", Unit.TEXT, "The study, one of its sections, or a model."),
        Column("setting", Unit.TEXT, "The setting's name."),
        Column("values", Unit.TEXT, "Its value, grid or range."),
    ),
)
def disclosure(study: ScoredStudy) -> Iterable[Row]:
    """Every range, grid, validation scheme and seed.

    The present settings come first, then what earlier runs in this folder had set differently.
    """
    manifest, seen, rows = study.manifest, set(), []
    facts = [
        ("study", "data fingerprint", manifest.data.fingerprint),
        ("study", "software", _text(all_versions(study, study.models))),
    ]
    if manifest.factors:
        facts.append(("data", "factor names", _text(list(manifest.factors))))
    if len(manifest.last_months) > 1:
        facts.append(("study", "last test months so far", _text(manifest.last_months)))
    for name in study.models:
        facts += [(f"model {name}", "fitted with", text) for text in describe_software(study, name)]
    fits = np.concatenate([model.all_rows for model in study.models.values()])
    details = study.scores.frame["details"].gather(fits)
    if on_gpus := details.str.contains(f'"{DEVICE}": "cuda"', literal=True).sum():
        facts.append(("study", "fitted on GPUs", f"{on_gpus:,} of {len(fits):,} results"))
    by_kernel, by_library = (
        details.str.contains(f'"{IMPLEMENTATION}": "{name}"', literal=True).sum()
        for name in ("kernel", "library")
    )
    if by_kernel or by_library:
        boosted = [m.all_rows for m in study.models.values() if m.record.family == "xgboost"]
        text = f"{by_kernel:,} of {sum(map(len, boosted)):,} results by the kernel"
        facts.append(("study", "boosting", f"{text}, the rest by the XGBoost library"))
    facts += [
        (f"model {m.name}", "part of grid", m.coverage) for m in manifest.models if m.coverage
    ]
    for record in (model for model in manifest.models if model.source):
        facts.append((f"model {record.name}", "forecasts' fingerprint", str(record.source)))
        for name in record.configs[0].values:
            values = list(dict.fromkeys(config.values[name] for config in record.configs))
            facts.append((f"model {record.name}", name, _text(values)))
    runs = [("present", [*facts, *_settings(manifest.study)])]
    runs += [
        (f"earlier {n}", list(_settings(s))) for n, s in enumerate(manifest.earlier_studies, 1)
    ]
    for run, settings in runs:
        rows += [(run, *setting) for setting in settings if setting not in seen]
        seen.update(settings)
    names = ("run", "part", "setting", "values")
    return [dict(zip(names, row, strict=True)) for row in rows]
