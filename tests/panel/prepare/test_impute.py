import numpy as np
import polars as pl
import pytest

from hyperlens.panel.prepare.impute import BxsImputer
from hyperlens.panel.prepare.scale import rank_scale
from hyperlens.spec.schema import Bxs
from tests.helpers import market, panel_of
from tests.panel.helpers import MONTHS


def persistent_ranks(rng, months, firms, characteristics):
    """Yield each month's characteristics.

    They are correlated through three factors, and persistent in both factors and noise.
    """
    loadings, state = (
        rng.normal(size=(characteristics, 3)),
        rng.normal(size=(3 + characteristics, firms)),
    )
    for _ in range(months):
        state = 0.9 * state + np.sqrt(0.19) * rng.normal(size=state.shape)
        yield loadings @ state[:3] + state[3:]


def slow_bxs(months, factors, min_observed, covariance_month=None):
    """B-XS in its five steps, one firm and one characteristic at a time."""
    last, filled, fixed_loadings = {}, [], None
    for month, (firms, ranks) in enumerate(months):
        x, count = ranks.T / 2, len(ranks)
        used = [i for i in range(len(x)) if np.isfinite(x[i]).sum() >= min_observed]
        covariance = np.zeros((count, count))
        for a, b in np.ndindex(count, count):
            products = [x[i, a] * x[i, b] for i in used if np.isfinite(x[i, a] * x[i, b])]
            covariance[a, b] = np.mean(products) if products else 0
        eigenvalues, vectors = np.linalg.eigh(covariance)
        loadings = (
            vectors[:, -factors:] * np.sqrt(eigenvalues[-factors:])
            if fixed_loadings is None
            else fixed_loadings
        )
        fixed_loadings = (
            loadings if covariance_month is not None and month >= covariance_month else None
        )

        def fit(row, column, leave_out, loadings=loadings):
            seen = [
                c
                for c in range(len(row))
                if np.isfinite(row[c]) and not (leave_out and c == column)
            ]
            gram = loadings[seen].T @ loadings[seen] + 0.01 * np.eye(factors)
            return loadings[column] @ np.linalg.solve(gram, loadings[seen].T @ row[seen])

        out = x.copy()
        for c in range(count):
            design = {i: [fit(x[i], c, True), *last.get((firms[i], c), ())] for i in used}
            sample = [i for i in used if np.isfinite(x[i, c]) and len(design[i]) == 3]
            if len(sample) >= 10:
                slopes = np.linalg.lstsq([design[i] for i in sample], x[sample, c])[0]
            for i in used:
                if np.isfinite(x[i, c]):
                    last[firms[i], c] = (x[i, c], x[i, c] - fit(x[i], c, False))
                else:
                    with_history = len(sample) >= 10 and len(design[i]) == 3
                    out[i, c] = np.clip(
                        slopes @ design[i] if with_history else design[i][0], -0.5, 0.5
                    )
        filled.append(2 * out.T)
    return filled


@pytest.mark.slow
@pytest.mark.parametrize("covariance_month", [None, 2])
def test_bxs_equals_a_slow_loop(covariance_month):
    rng, months = np.random.default_rng(0), []
    for values in persistent_ranks(rng, 5, 50, 8):
        firms = np.flatnonzero(rng.random(50) < 0.9)
        values[rng.random(values.shape) < 0.25] = np.nan
        values[0, ::2] = values[1, 1::2] = np.nan  # A pair that is never seen together.
        months.append((firms, rank_scale(values[:, firms])))
    settings = Bxs(factors=3, min_observed=5).model_copy(
        update={"covariance_month": covariance_month}
    )
    imputer = BxsImputer(settings, 50, 8)
    for month, expected in enumerate(slow_bxs(months, 3, 5, covariance_month)):
        np.testing.assert_allclose(imputer.fill(month, *months[month]), expected, atol=1e-9)


@pytest.mark.parametrize("scale", ["rank", "none"])
def test_bxs_beats_the_median_on_masked_values(scale):
    rng = np.random.default_rng(1)
    values = np.hstack(list(persistent_ranks(rng, 12, 300, 20))).T
    masked = rng.random(values.shape) < 0.2

    def prepared(table, impute):
        keys = {"id": np.tile(range(300), 12), "month": np.repeat(MONTHS[:12], 300), "return": 0.01}
        return panel_of(
            pl.DataFrame(keys).hstack(pl.DataFrame(table)), impute=impute, scale=scale
        ).matrix.features

    truth, gapped = prepared(values, "median"), np.where(masked, np.nan, values)
    bxs, median = (prepared(gapped, impute) for impute in ("bxs", "median"))
    np.testing.assert_array_equal(bxs[~masked], median[~masked])
    assert np.mean((bxs - truth)[masked] ** 2) < np.mean((median - truth)[masked] ** 2) / 3


def test_unscaled_features_are_filled_with_their_months_median():
    pandas_frame = market().to_pandas()
    expected = pandas_frame["c6"].fillna(pandas_frame.groupby("month")["c6"].transform("median"))
    actual = panel_of(market(), features=["c6"], scale="none").matrix.features[:, 0]
    np.testing.assert_allclose(actual, expected, rtol=1e-6)
