"""How much of each pick's information is left beyond its baselines."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from hyperlens.common.arrays import FloatArray
from hyperlens.common.columns import Column, Unit
from hyperlens.evaluation.accuracy import diebold_mariano
from hyperlens.evaluation.skill import all_positive, beyond_market
from hyperlens.spec.schema import Baselines
from hyperlens.store.aggregates import SeriesGroup
from hyperlens.store.manifest import REFERENCE_FAMILY
from hyperlens.store.study import ScoredStudy, cached
from hyperlens.tables.columns import PICK
from hyperlens.tables.forecasts.resampling import LEAST_MONTHS, resamples
from hyperlens.tables.forecasts.shown import ShownForecast, delivered_forecasts
from hyperlens.tables.frames import Row
from hyperlens.tables.novelty.features import beyond_features
from hyperlens.tables.novelty.pairs import beyond_pick
from hyperlens.tables.spec import Needs, table

_BEYOND_FEATURES = SeriesGroup("beyond_features", ("information", "correlation"))


class Kind(StrEnum):
    """What a baseline is."""

    OWN_FEATURES = "features"
    MODEL = "model"
    FEATURE = "feature"


@dataclass(frozen=True, eq=False)
class Baseline:
    """One baseline of one forecast."""

    name: str
    kind: Kind
    series: FloatArray | None  # The monthly information beyond it and correlation, if measured.

    @property
    def description(self) -> str:
        """Its name in a sentence."""
        return "a linear function of its features" if self.kind is Kind.OWN_FEATURES else self.name

    @property
    def leaves_nothing(self) -> bool:
        """Whether the forecast tells firms apart, and is a linear function of it in every month."""
        if self.series is None:
            return False
        information, correlation = self.series
        return not information.any() and not np.isnan(correlation).all()

    def fits_anything(self, forecast: ShownForecast) -> bool:
        """Return whether, in most months, it has too many columns for anything to be left."""
        if self.series is None or self.kind is not Kind.OWN_FEATURES:
            return False
        return bool(np.mean(np.isnan(self.series[1]) & ~forecast.path.constant[0]) > 0.5)


@cached
def baseline_settings(study: ScoredStudy) -> Baselines:
    """The study's section `baselines`."""
    return Baselines.model_validate(study.manifest.study.get("baselines", {}))


def baselines_of(study: ScoredStudy, forecast: ShownForecast) -> Iterator[Baseline]:
    """Yield a forecast's own features and the study's baselines. No model is its own."""
    settings = baseline_settings(study)
    if study.manifest.data.features:
        yield Baseline(Kind.OWN_FEATURES, Kind.OWN_FEATURES, _beyond(study, forecast, None))
    for name in settings.models:
        if name != forecast.model:
            picks = ((model, forecast.validation_months) for model in (forecast.model, name))
            series = beyond_pick(study, forecast.design, *picks)
            yield Baseline(name, Kind.MODEL, series)
    for name in settings.features:
        yield Baseline(name, Kind.FEATURE, _beyond(study, forecast, name))


def _beyond(study: ScoredStudy, forecast: ShownForecast, feature: str | None) -> FloatArray | None:
    subject = forecast.labels | {"feature": feature}
    return _BEYOND_FEATURES.find(
        study, subject, lambda stored: beyond_features(stored, forecast, feature)
    )


def novelty_p(study: ScoredStudy, information: FloatArray) -> float:
    """Return the one-sided p-value of a monthly information, also beyond the market."""
    conditions = beyond_market(information[None], study.calendar.mean_return)
    return all_positive(conditions, resamples(study)).p


def _figures(study: ScoredStudy, forecast: ShownForecast, series: FloatArray) -> Row:
    (information, correlation), plain = series, forecast.path.information[0].mean()
    known = correlation[~np.isnan(correlation)]
    return {
        "information": information.mean(),
        "t": diebold_mariano(information),
        "p": novelty_p(study, information) if len(information) >= LEAST_MONTHS else None,
        "share_kept": information.mean() / plain if plain > 0 else None,
        "correlation": known.mean() if len(known) else None,
    }


@table(
    "novelty",
    row_per="pick and baseline",
    columns=(
        *PICK,
        Column("baseline", Unit.TEXT, "A model, a feature, or `features` for all of its own."),
        Column("kind", Unit.TEXT, "Which of these it is: `model`, `feature` or `features`."),
        Column(
            "information",
            Unit.INFORMATION,
            "The information that a linear function of the baseline does not have.",
        ),
        Column("t", Unit.RATIO, "Its Newey-West t."),
        Column("p", Unit.P_VALUE, "Its one-sided p-value, by the test of the hurdles."),
        Column(
            "share_kept",
            Unit.SHARE,
            "Its share of the pick's whole information. Empty unless that is positive.",
        ),
        Column(
            "correlation",
            Unit.RATIO,
            "The mean correlation across firms of forecast and baseline. For several columns it "
            "is the multiple correlation.",
        ),
    ),
    needs=Needs.SERIES,
    logged=True,
)
def novelty(study: ScoredStudy) -> Iterable[Row]:
    """Each pick's information beyond its own features, and beyond each of `baselines`."""
    return [
        forecast.labels
        | {"baseline": str(baseline.name), "kind": str(baseline.kind)}
        | _figures(study, forecast, baseline.series)
        for forecast in delivered_forecasts(study)
        if forecast.family != REFERENCE_FAMILY
        for baseline in baselines_of(study, forecast)
        if baseline.series is not None and not baseline.fits_anything(forecast)
    ]
