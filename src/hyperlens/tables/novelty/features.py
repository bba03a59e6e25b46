"""`beyond-features.parquet`: each pick's monthly information beyond features.

A folder holds no features, so a run measures this while it has the panel, and tables read it.
"""

from collections import defaultdict

import numpy as np

from hyperlens.common.arrays import Float32Array, FloatArray
from hyperlens.common.digests import digest
from hyperlens.evaluation.novelty import beyond_baseline
from hyperlens.fitting.columns import Columns
from hyperlens.fitting.plan import Plan
from hyperlens.panel.matrix import Matrix
from hyperlens.store.derived import series_of, series_table
from hyperlens.store.files import NOVELTY
from hyperlens.store.manifest import REFERENCE_FAMILY
from hyperlens.store.settings import model_settings
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.forecasts.shown import ShownForecast, delivered_forecasts, values_of

_SERIES = ("information", "correlation")
_VERSION = 1  # Raise it when the series change, so that stored ones are measured again.


@cached
def _settings(study: StoredStudy, model: str) -> str:
    return model_settings(study.manifest.study, model)


def _key(study: StoredStudy, forecast: ShownForecast, feature: str | None) -> str:
    """A fingerprint of the forecasts, of the panel, and of which features are the baseline."""
    columns = study.scores.frame["forecast_column"].gather(forecast.path.rows[0]).to_list()
    baseline = feature or [_settings(study, forecast.model), forecast.design.labels]
    return digest(_VERSION, study.manifest.test_rows, columns, baseline)


@cached
def _stored(study: StoredStudy) -> dict[str, FloatArray]:
    table = study.folder.read_cache(NOVELTY)
    return {} if table is None or table.is_empty() else series_of(table)


def beyond_features(
    study: StoredStudy, forecast: ShownForecast, feature: str | None
) -> FloatArray | None:
    """Return the monthly information and correlation, if a run has measured them.

    The baseline is the named feature, or with None all of the model's own.
    """
    return _stored(study).get(_key(study, forecast, feature))


def measure_beyond_features(study: StoredStudy, plan: Plan, matrix: Matrix) -> None:
    """Bring the folder's file up to date with its picks. It is rewritten only if it changes."""
    stored, series = _stored(study), {}
    missing: dict[Columns, dict[str, ShownForecast]] = defaultdict(dict)
    sources = {source.record.name: source for source in plan.sources}
    judged = (each for each in delivered_forecasts(study) if each.family != REFERENCE_FAMILY)
    for forecast in judged if matrix.names else ():
        source = sources[forecast.model]
        own = source.columns_under(forecast.design)
        for feature, columns in [(None, own), *plan.baseline_columns.items()]:
            if (key := _key(study, forecast, feature)) in stored:
                series[key] = stored[key]
            elif feature is None and source.is_linear:
                correlation = np.where(forecast.path.constant[0], np.nan, 1)
                series[key] = np.array([np.zeros(len(correlation)), correlation])
            else:
                missing[columns][key] = forecast
    months = matrix.nonempty_months(plan.test_months)
    for columns, by_key in missing.items():
        forecasts = [values_of(study, forecast) for forecast in by_key.values()]
        monthly = [
            beyond_baseline(
                np.array([values[rows] for values in forecasts]),
                _features_in(matrix, month, columns),
                matrix.returns[matrix.rows(month)],
            )
            for month, rows in zip(months, study.calendar.month_rows, strict=True)
        ]
        series.update(zip(by_key, np.transpose(monthly), strict=True))
    if series.keys() != stored.keys():
        study.folder.write_table(NOVELTY, series_table(series, _SERIES, len(months)))


def _features_in(matrix: Matrix, month: range, columns: Columns) -> Float32Array:
    features = matrix.features[matrix.rows(month)]
    return features if columns is None else features[:, list(columns)]
