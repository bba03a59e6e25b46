"""A checked study, from a file or a mapping."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hyperlens.common.errors import InputError
from hyperlens.spec import schema
from hyperlens.spec.analyses import Analyses, check_models, require_models
from hyperlens.spec.design import ALL_COUNTRIES, NO_DESIGN, Design, Designs
from hyperlens.spec.document import Document, read_document
from hyperlens.spec.grid import MAX_CONFIGS
from hyperlens.spec.hyperparameters import Declaration
from hyperlens.spec.messages import check_section
from hyperlens.spec.models import ModelSpec, check_ensembles, read_model, refuse_repeats_at

StudySource = str | os.PathLike[str] | Mapping[str, Any]

_MAX_DESIGNS = 1000
_TIMINGS = """it has no default, because a wrong guess is look-ahead. Set it to one of
  lagged           the features were known before the month whose return the row holds
  contemporaneous  features and return are of the same month
  lead             the features are of the row's month, the return is next month's"""


@dataclass(frozen=True)
class Study:
    """A checked study. `document` gives errors their place in its file."""

    name: str
    seed: int
    data: schema.Data
    schedule: schema.Schedule
    portfolios: schema.Portfolios
    resources: schema.Resources
    models: tuple[ModelSpec, ...]
    analyses: Analyses
    document: Document
    baselines: schema.Baselines
    design: Designs | None = None

    @property
    def designs(self) -> list[Design]:
        """The designs under which every model runs."""
        return [NO_DESIGN] if self.design is None else self.design.combinations()

    @property
    def fits_models(self) -> bool:
        """Whether any model is fitted here."""
        return any(model.is_fitted for model in self.models)

    def resolved(self) -> dict[str, Any]:
        """The study with every preset and default written out. It is itself a valid study."""
        design = self.design and self.design.model_dump(mode="json", exclude_none=True)
        baselines = self.baselines.model_dump(mode="json", exclude_defaults=True)
        return {
            "name": self.name,
            "seed": self.seed,
            "data": self.data.model_dump(mode="json", by_alias=True, exclude_none=True),
            "schedule": self.schedule.model_dump(mode="json", exclude_none=True),
            **({"design": design} if design else {}),
            **({"baselines": baselines} if baselines else {}),
            "portfolios": self.portfolios.model_dump(mode="json", exclude_none=True),
            "resources": self.resources.model_dump(exclude_none=True),
            "models": {model.name: model.resolved() for model in self.models},
        } | self.analyses.model_dump(mode="json", exclude_none=True)


def read_study(source: StudySource, families: Mapping[str, Declaration]) -> Study:
    """Read and check a study, from a file or a mapping."""
    if isinstance(source, Mapping):
        document = Document(source)
    elif isinstance(source, str | os.PathLike):
        document = read_document(Path(source))
    else:
        raise InputError(f"study: got a {type(source).__name__}. Give a file's path, or a dict.")
    file = check_section(schema.StudyFile, document)
    _check_data(file.data, document)
    refuse_repeats_at(file.schedule.validation, document, "schedule", "validation")
    if file.portfolios.rules is not None and not file.schedule.validation:
        raise document.error(
            ("portfolios", "rules"),
            "they trade validated forecasts. Give schedule.validation a length, such as [24].",
        )
    file.portfolios.check(document)
    _check_folds(file, document)
    models, faults = [], []
    for name, model in file.models.items():
        try:
            models.append(read_model(name, model, families, document))
        except InputError as fault:
            faults.append(str(fault))
    if faults:
        raise InputError("\n".join(faults))
    check_ensembles(models, document, validated=bool(file.schedule.validation))
    total = sum(math.prod(map(len, model.grid.values())) for model in models)
    if total > MAX_CONFIGS:
        raise document.error(
            ("models",),
            f"{total:,} configurations are over the limit of {MAX_CONFIGS:,}. Split the study.",
        )
    analyses = Analyses.of(dict(file))
    by_model = {model.name: model.family for model in models}
    check_models(analyses, by_model, document, validated=bool(file.schedule.validation))
    require_models(file.baselines.models, by_model, document, ("baselines", "models"))
    name = file.name or Path(document.name).stem
    return Study(
        name,
        file.seed,
        file.data,
        file.schedule,
        file.portfolios,
        file.resources,
        tuple(models),
        analyses,
        document,
        file.baselines,
        _read_design(file, models, document),
    )


def _read_design(
    file: schema.StudyFile, models: list[ModelSpec], document: Document
) -> Designs | None:
    """The section `design` with its window written out, if it suits the rest of the study."""
    if file.design is None:
        return None
    windows = file.design.window or (file.schedule.window,)
    design: Designs = file.design.model_copy(update={"window": windows})
    if (count := math.prod(map(len, design.values()))) > _MAX_DESIGNS:
        raise document.error(
            ("design",), f"{count:,} designs are over the limit of {_MAX_DESIGNS:,}. Use fewer."
        )
    if design.select_by != ("mse",) and not file.schedule.validation:
        raise document.error(
            ("design", "select_by"),
            "there are no validation months to choose on. Give schedule.validation a length.",
        )
    if file.intervals is not None and max(design.horizon) > 1:
        raise document.error(
            ("design", "horizon"),
            f"labels of {max(design.horizon)} months overlap, and `intervals` takes months to be "
            "independent, so its standard errors would be too small. Keep one of the two.",
        )
    if file.intervals is not None and any(design.train_above):
        raise document.error(
            ("design", "train_above"),
            "`intervals` has no standard errors for firms that are smaller than any it was trained "
            "on. Keep one of the two, or use data.screens.min_size_percentile.",
        )
    if file.intervals is not None and set(design.train_on or ()) - {ALL_COUNTRIES}:
        raise document.error(
            ("design", "train_on"),
            "`intervals` has no standard errors for firms of a country that it was not trained on. "
            "Keep one of the two, or keep one country with data.screens.keep.",
        )
    columns = design.combinations()[0].labels
    for model in models:
        for name in model.values().keys() & columns.keys():
            raise document.error(
                ("models", model.name),
                f"its hyperparameter {name!r} would share a column with the design. Give the "
                "hyperparameter another name, or remove the section `design`.",
            )
    return design


def _check_folds(file: schema.StudyFile, document: Document) -> None:
    if (folds := file.schedule.folds) is None:
        return
    if (shortest := min(file.schedule.validation, default=0)) < folds:
        raise document.error(
            ("schedule", "folds"),
            f"{shortest} validation months make no {folds} folds. Use more months, or fewer folds.",
        )
    if file.intervals is not None:
        raise document.error(
            ("schedule", "folds"),
            "a net then forecasts by the mean of its folds' fits, for which `intervals` has no "
            "standard errors. Keep one of the two.",
        )


def _check_data(data: schema.Data, document: Document) -> None:
    if data.simulate is None and data.timing is None and data.preset is None:
        raise document.error(("data", "timing"), f"this key is required: {_TIMINGS}")
    for column, lag in data.lags.items():
        if (column == "preset") != (lag == "paper"):
            raise document.error(
                ("data", "lags", column), f"{lag!r} does not fit here. Give a number of months."
            )
    if data.returns is not None and data.returns.path is None:
        raise document.error(("data", "returns", "path"), "this key is required. Add it.")
    for place, file in ((("data",), data), (("data", "returns"), data.returns)):
        if file and file.adjusted_price and file.preset != "long-prices":
            raise document.error((*place, "adjusted_price"), "it needs `preset: long-prices`.")
        if file and file.preset_release and file.preset not in ("crsp", "jkp"):
            message = "only the presets crsp and jkp have changed. Remove this key."
            raise document.error((*place, "preset_release"), message)
        if file and file.return_ and file.adjusted_price:
            message = "returns are made from `adjusted_price`, or read from this column. Keep one."
            raise document.error((*place, "return"), message)
    if data.risk_free is not None and data.risk_free.unit and data.risk_free.path is None:
        raise document.error(
            ("data", "risk_free", "unit"),
            "a rate beside the returns must be in their unit. Convert it, and remove this key.",
        )
    if data.bxs != schema.Bxs() and data.impute != "bxs":
        raise document.error(("data", "bxs"), "these settings are unused. Add `impute: bxs`.")
    if data.simulate is not None:
        if data.path or data.preset:
            raise document.error(("data", "simulate"), "a file is named as well. Keep one of them.")
        if data.timing not in (None, "lagged") or data.return_unit != "decimal":
            raise document.error(
                ("data", "simulate"),
                "simulated panels are lagged, with decimal returns. Remove timing and return_unit.",
            )
    refuse_repeats_at(data.features or (), document, "data", "features")
    refuse_repeats_at(data.derive or (), document, "data", "derive")
