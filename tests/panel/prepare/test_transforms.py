import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from hyperlens import InputError
from hyperlens.common.months import format_month
from hyperlens.panel.prepare.impute import BxsImputer
from hyperlens.panel.prepare.scale import rank_scale
from hyperlens.spec.schema import Bxs
from tests.helpers import from_month, market, panel_of, run_here, sample_of, study_of

MONTHS = [format_month(2000 * 12 + index) for index in range(60)]


def persistent_ranks(rng, months, firms, characteristics):
    """Correlated through three factors, and persistent in both factors and noise."""
    loadings, state = (
        rng.normal(size=(characteristics, 3)),
        rng.normal(size=(3 + characteristics, firms)),
    )
    for _ in range(months):
        state = 0.9 * state + np.sqrt(0.19) * rng.normal(size=state.shape)
        yield loadings @ state[:3] + state[3:]


def slow_bxs(months, factors, min_observed, fixed=None):
    """The five steps, one firm and one characteristic at a time."""
    last, filled, kept = {}, [], None
    for month, (firms, ranks) in enumerate(months):
        x, count = ranks.T / 2, len(ranks)
        used = [i for i in range(len(x)) if np.isfinite(x[i]).sum() >= min_observed]
        covariance = np.zeros((count, count))
        for a, b in np.ndindex(count, count):
            products = [x[i, a] * x[i, b] for i in used if np.isfinite(x[i, a] * x[i, b])]
            covariance[a, b] = np.mean(products) if products else 0
        roots, vectors = np.linalg.eigh(covariance)
        loadings = vectors[:, -factors:] * np.sqrt(roots[-factors:]) if kept is None else kept
        kept = loadings if fixed is not None and month >= fixed else None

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


@pytest.mark.parametrize("fixed", [None, 2])
def test_bxs_equals_a_slow_loop(fixed):
    rng, months = np.random.default_rng(0), []
    for values in persistent_ranks(rng, 5, 50, 8):
        firms = np.flatnonzero(rng.random(50) < 0.9)
        values[rng.random(values.shape) < 0.25] = np.nan
        values[0, ::2] = values[1, 1::2] = np.nan  # A pair that is never seen together.
        months.append((firms, rank_scale(values[:, firms])))
    settings = Bxs(factors=3, min_observed=5).model_copy(update={"covariance_month": fixed})
    imputer = BxsImputer(settings, 50, 8)
    for month, expected in enumerate(slow_bxs(months, 3, 5, fixed)):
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


def test_annual_value_is_used_from_its_lag_until_the_next_and_for_a_year_at_most():
    reports = {"2000-12": 1.0, "2001-06": 2.0}
    frame = pl.DataFrame(
        {"id": 1, "month": MONTHS, "return": 0.01, "bm": [reports.get(m) for m in MONTHS]}
    )
    for timing in ("contemporaneous", "lagged", "lead"):
        used = (
            panel_of(frame, timing=timing, lags="paper", scale="none")
            .frame()
            .filter(pl.col("bm") > 0)
        )
        spans = used.group_by("bm", maintain_order=True).agg(
            first=pl.min("month"), last=pl.max("month")
        )
        assert spans.rows() == [(1, "2001-06", "2001-11"), (2, "2001-12", "2002-11")]
    with pytest.raises(InputError, match="no lag for 'x'"):
        panel_of(frame.with_columns(x=1), lags="paper")


def test_lag_never_borrows_from_another_firm():
    frame = pl.DataFrame({"id": [1, 2, 2], "month": MONTHS[:3], "return": 0.01, "x": [5.0, 6, 7]})
    assert panel_of(frame, lags={"x": 1}, scale="none").frame()["x"].to_list() == [0, 0, 6]


def test_screens_use_what_was_known_and_count_every_row():
    frame = market().with_columns(price=pl.col("size") / 50)
    screens = {"min_price": 4, "min_size_percentile": 25}
    panel = panel_of(frame, timing="lead", size="size", price="price", screens=screens)
    plain = frame.to_pandas()
    large = plain[plain["size"] >= plain.groupby("month")["size"].transform("quantile", 0.25)]
    expected = large.query("price >= 4")
    assert panel.rows["size"].to_list() == expected["size"].tolist()
    assert list(panel.record.dropped.values()) == [
        len(frame) - len(large),
        len(large) - len(expected),
    ]
    with pytest.raises(InputError, match=r"no price column. Name it as data\.price"):
        panel_of(frame, size="size", screens=screens)


def test_complete_history_is_flagged_as_look_ahead(caplog):
    rows = panel_of(market(), screens={"complete_history": True}).rows
    assert set(rows["id"].value_counts()["count"]) == {60}
    assert "LOOK-AHEAD" in caplog.text


def test_clipping_touches_training_returns_only():
    (plain, _, tested), (clipped, _, also_tested) = (
        sample_of(market(), clip_returns=t) for t in (None, 0.05)
    )
    by_month = pd.Series(plain.train.returns).groupby(
        np.repeat(range(36), np.diff(plain.train.starts))
    )
    np.testing.assert_allclose(
        clipped.train.returns, by_month.transform(lambda r: r.clip(*r.quantile([0.05, 0.95])))
    )
    np.testing.assert_array_equal(clipped.validation.returns, plain.validation.returns)
    np.testing.assert_array_equal(tested, also_tested)


def test_small_sic_group_is_merged_until_it_first_has_enough_firms():
    codes = [[3571, 3572, 2011, 100], [3571, 2011, 2012, 0], [3571, 2011, None, 9999]]
    frame = pl.DataFrame(
        {
            "id": [1, 2, 3, 4] * 3,
            "month": np.repeat(MONTHS[:3], 4),
            "return": 0.01,
            "sic": np.ravel(codes).tolist(),
        }
    )
    dummies = panel_of(frame, industry="sic", sic_digits=4, min_industry_firms=2).frame()[:, 3:]
    groups = [
        next((name[4:] for name, on in row.items() if on), None) for row in dummies.to_dicts()
    ]
    assert groups == [
        *("35", "35", "other_manufacturing", "other_agriculture"),
        *("35", "20", "20", None),
        *("35", "20", None, "other_public"),
    ]


def with_prices(frame):
    return frame.with_columns(
        price=(1 + pl.col("return")).cum_prod().over("id") * pl.col("size").first().over("id")
    )


@pytest.mark.parametrize(
    ("leak", "subject"),
    [
        (pl.col("return"), "'x'"),
        (pl.col("price"), "the monthly change in 'x'"),
        (pl.col("price").log() - 6, "the monthly change in 'x'"),
        (1 / pl.col("price"), "the monthly change in 'x'"),
    ],
)
def test_leak_alarm_rings_for_unlagged_values_and_not_once_the_timing_is_right(
    caplog, leak, subject
):
    frame = with_prices(market(signal=1)).with_columns(x=leak).drop("price")
    panel_of(frame, timing="contemporaneous")
    assert "LEAK" not in caplog.text
    panel_of(frame, timing="lagged")
    assert caplog.text.count("LEAK ALARM") == caplog.text.count(f"LEAK ALARM: {subject} has") == 1


@pytest.mark.parametrize("features", [["c1"], ["c1", "Price"]])
def test_unlagged_size_rings_the_alarm_and_its_lag_reaches_the_weights(caplog, features):
    frame = with_prices(market(signal=0))
    panel_of(frame, size="price", features=features)
    assert caplog.text.count("LEAK ALARM") == 1
    caplog.clear()
    lagged = panel_of(
        frame, size="price", features=features, lags={features[-1].replace("c1", "price"): 1}
    )
    assert (
        lagged.rows["size"].to_list()
        == frame.select(pl.col("price").shift().over("id"))["price"].to_list()
    )
    assert "LEAK" not in caplog.text


@pytest.mark.parametrize("value", [True, 1, "TRUE"])
def test_flags_can_be_kept_however_they_are_spelt(value):
    frame = market().with_columns(flag=pl.col("id") % 2 == 0)
    assert set(panel_of(frame, screens={"keep": {"flag": value}}).rows["id"] % 2) == {0}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"screens": {"keep": {"code": 99}}}, "no row has it. Choose from: 35"),
        ({"industry": "code", "sic_digits": 4}, "no industry is a SIC code of 4 digits"),
        ({"risk_free": "rf"}, "typically 30.0% a month"),
        ({"risk_free": {"column": "rf", "unit": "percent"}}, "must be in their unit"),
    ],
)
def test_setting_that_cannot_be_what_was_meant_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        panel_of(market().with_columns(code=35, rf=0.3), **data)


def test_leak_alarm_is_quiet_on_small_panels_of_noise(caplog):
    for seed in range(10):
        panel_of(market(firms=5, months=12, signal=0, seed=seed, characteristics=30))
    assert "LEAK" not in caplog.text


def test_changing_the_future_leaves_past_forecasts_unchanged_under_every_transform(tmp_path):
    rng = np.random.default_rng(0)
    frame = (
        market(characteristics=12)
        .with_columns(sic=pl.col("id") * 137 % 3000 + 1000, rf=0.001)
        .drop("industry")
    )
    macro = pl.DataFrame(
        {"month": [format_month(1998 * 12 + i) for i in range(84)], "level": rng.normal(size=84)}
    )
    later, forecasts = from_month("2003-06"), []  # A row's features predict the month after it.
    for version, factor in enumerate((1, -3)):
        changed = frame.with_columns(
            *(
                pl.when(later).then(pl.col(c) * factor).otherwise(c).alias(c)
                for c in ("return", "c6", "c7")
            ),
            pl.when(later).then(pl.col("size") ** factor).otherwise("size").alias("size"),
            pl.when(later & (factor < 0)).then(2011).otherwise("sic").alias("sic"),
        )
        macro.with_columns(
            level=pl.when(later).then(pl.col("level") * factor).otherwise("level")
        ).write_csv(tmp_path / "macro.csv")
        data = {
            "timing": "contemporaneous",
            "check_returns": False,
            "risk_free": "rf",
            "industry": "sic",
            "sic_digits": 4,
            "min_industry_firms": 3,
            "lags": {"c6": 4},
            "screens": {"min_size_percentile": 10},
            "clip_returns": 0.05,
            "impute": "bxs",
            "bxs": {"covariance_month": "2003-09"},
            "macro": {
                "path": tmp_path / "macro.csv",
                "predictors": ["level"],
                "interactions": True,
                "standardize": True,
            },
        }
        study = study_of({"m": {"family": "forest", "grid": {"trees": 5, "depth": [2, 6]}}}, data)
        forecasts.append(
            run_here(study, changed, tmp_path / str(version))
            .forecasts("m", validation=6)
            .drop("return")
        )
    assert_frame_equal(*(f.filter(~from_month("2003-07")) for f in forecasts), check_exact=True)
    assert not forecasts[0].equals(forecasts[1])


def test_standardized_macro_uses_its_own_past(tmp_path):
    level = pd.Series(np.random.default_rng(0).normal(5, 2, 72))
    pl.DataFrame(
        {"month": [format_month(1999 * 12 + i) for i in range(72)], "level": level}
    ).write_csv(tmp_path / "m.csv")
    frame = panel_of(
        market(), macro={"path": tmp_path / "m.csv", "predictors": "level", "standardize": True}
    ).frame()
    expected = ((level - level.expanding().mean()) / level.expanding().std())[11:71]
    np.testing.assert_allclose(
        frame.unique("month", maintain_order=True)["macro_level"], expected, atol=1e-6
    )
