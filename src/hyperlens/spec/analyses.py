"""The optional sections of a study file that ask for more work on validated models."""

from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from hyperlens.common.text import suggest
from hyperlens.spec.document import Document, Place
from hyperlens.spec.fields import LIST, Count, Names, Number, Section, Text, Whole, refuse_repeats
from hyperlens.spec.hyperparameters import ENSEMBLE, EXTERNAL, Declaration

Distinct = Annotated[Names, AfterValidator(refuse_repeats)]
Some = Annotated[Distinct, Field(min_length=1)]
Fraction = Annotated[Number, Field(gt=0, lt=1)]


class AnalysisSettings(Section):
    """A section that asks for an analysis of some models."""

    models: Distinct

    def check(self, families: Mapping[str, Declaration], document: Document) -> None:
        """Refuse settings that the models' families cannot serve."""


class Explain(AnalysisSettings):
    """The section `explain`."""

    models: Some
    categories: dict[Text, Some] = {}
    years: Count = 1
    given: Distinct | None = None

    def check(self, families: Mapping[str, Declaration], document: Document) -> None:
        """Refuse a model that cannot be asked for other forecasts than those that it has."""
        for index, name in enumerate(self.models):
            if families[name] is EXTERNAL or families[name] is ENSEMBLE:
                why = "was fitted elsewhere" if families[name] is EXTERNAL else "is an ensemble"
                raise document.error(
                    ("explain", "models", index),
                    f"model {name!r} {why}, and this needs its fit. Leave it out.",
                )


class DoubleSorts(AnalysisSettings):
    """The section `double_sorts`."""

    models: Distinct = ()
    characteristics: Distinct = ()
    measures: Annotated[tuple[Literal["garch", "gjr", "linear"], ...], *LIST] = ()

    def check(self, families: Mapping[str, Declaration], document: Document) -> None:
        """Refuse a section with nothing to sort on, or no model to sort."""
        place = ("double_sorts",)
        if not self.characteristics and not self.measures:
            raise document.error(
                place, "there is nothing to sort on. Give `characteristics` or `measures`."
            )
        if not self.models and not any(family.forecasts_variance for family in families.values()):
            raise document.error(
                place, "no model is of family volatility. Name others under `models`."
            )


#: The columns that `intervals` adds to forecasts.
STANDARD_ERRORS = ("se_closed_form", "se_bootstrap", "se")


class Intervals(AnalysisSettings):
    """The section `intervals`."""

    models: Some
    draws: Annotated[Whole, Field(ge=10, le=10_000)] = 100
    steps: Annotated[Count, Field(le=1000)] = 10
    terms: Annotated[Count, Field(le=6)] = 3

    def check(self, families: Mapping[str, Declaration], document: Document) -> None:
        """Refuse a model whose family has no standard errors."""
        for index, name in enumerate(self.models):
            if not families[name].resamples:
                raise document.error(
                    ("intervals", "models", index),
                    f"{name!r} is of family {families[name].name}, which has no standard errors. "
                    "Name a model of family network or volatility.",
                )


class Allocations(AnalysisSettings):
    """The section `allocations`."""

    models: Some
    firms: Annotated[Whole, Field(ge=2, le=5000)] = 500
    history: Annotated[Whole, Field(ge=24)] = 240
    factors: Annotated[Count, Field(le=20)] = 3
    volatility: Annotated[Number, Field(gt=0, le=1)] = 0.2
    confidence: Annotated[tuple[Fraction, ...], *LIST] = (0.25, 0.5, 0.75)
    prior_scale: Annotated[Number, Field(gt=0)] = 0.01
    uncertainty_aversion: Annotated[Number, Field(ge=0)] = 1.0
    top: Annotated[tuple[Count, ...], *LIST] = (100, 200, 500)
    fdr: Fraction = 0.05
    standard_error: Literal["larger", "closed_form", "bootstrap"] | None = None


class Analyses(Section):
    """The sections that ask for analyses. Each is None unless the study file has it."""

    explain: Explain | None = None
    double_sorts: DoubleSorts | None = None
    intervals: Intervals | None = None
    allocations: Allocations | None = None

    @staticmethod
    def of(study: Mapping[str, Any]) -> "Analyses":
        """These sections of a resolved study."""
        return Analyses.model_validate({name: study.get(name) for name in Analyses.model_fields})

    def asked(self) -> dict[str, AnalysisSettings]:
        """The sections that the study file has, by name."""
        return {name: section for name, section in self if section is not None}


def check_models(
    analyses: Analyses, families: Mapping[str, Declaration], document: Document, *, validated: bool
) -> None:
    """Refuse an analysis that does not suit the study's models. `families` holds each model's."""
    for section, settings in analyses.asked().items():
        if not validated:
            raise document.error(
                (section,), "this needs validated models. Give schedule.validation a length."
            )
        require_models(settings.models, families, document, (section, "models"))
        settings.check(families, document)


def require_models(
    names: Sequence[str], known: Collection[str], document: Document, place: Place
) -> None:
    """Refuse a list of models, at this place, that names one which the study lacks."""
    for index, name in enumerate(names):
        if name not in known:
            message = f"there is no model {name!r}. {suggest(name, known)}"
            raise document.error((*place, index), message)
