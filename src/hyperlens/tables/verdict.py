"""A few plain sentences per model, a line each, made from the other tables."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import polars as pl

from hyperlens.common.text import MOST_VALUES_NAMED, as_range, counted, shorten_value
from hyperlens.store.study import StoredStudy
from hyperlens.tables import sensitivity, snooping
from hyperlens.tables.configs import summary
from hyperlens.tables.frames import Row, make_table
from hyperlens.tables.portfolios import portfolio_settings, portfolios
from hyperlens.tables.validation import validated

# More sentences for the verdict of the model of this name.
Findings = Callable[[StoredStudy, str], Iterable[str]]


def _r2(value: float) -> str:
    return f"{100 * value:z.2f}%" if abs(value) < 100 else f"{100 * value:.0e}%"


def _p(value: float) -> str:
    return "< 0.001" if value < 0.001 else f"= {value:.3f}"


def _spread(row: Row) -> Iterator[str]:
    if row["r2_best"] is None:
        return
    error = "" if row["r2_se"] is None else f"standard error is {100 * row['r2_se']:.2f}"
    if row["configs"] == 1:
        yield f"R² is {_r2(row['r2_best'])}" + (f"; its {error} points." if error else ".")
        return
    flags = "".join(f", {row[flag]} {flag}" for flag in ("diverged", "failed") if row[flag])
    yield (
        f"R² runs from {_r2(row['r2_worst'])} to {_r2(row['r2_best'])} over {row['configs']} "
        f"configurations (median {_r2(row['r2_median'])}, {row['share_positive']:.0%} above "
        f"zero{flags})."
    )
    if error and row["r2_sd"] is not None:
        seeds = (
            ""
            if row["r2_seed_sd"] is None
            else f", and seeds alone give {100 * row['r2_seed_sd']:.2f}"
        )
        yield (
            f"Its standard deviation across them is {100 * row['r2_sd']:.2f} points; "
            f"the best one's {error}{seeds}."
        )


def _what_matters(importance: pl.DataFrame) -> Iterator[str]:
    column = "rank_share" if importance["rank_share"].count() else "share"
    ranked = importance.drop_nulls(column).sort(column, descending=True)
    if len(ranked) > 1:
        what = "the variance in ranks" if column == "rank_share" else "Optuna's importance"
        yield (
            f"What matters most is {ranked['hyperparameter'][0]} ({ranked[column][0]:.0%} of "
            f"{what})."
        )


def _values(corners: pl.DataFrame, boxes: pl.DataFrame) -> str:
    values, levels = corners["value"].to_list(), boxes["value"].to_list()
    if len(values) <= MOST_VALUES_NAMED:
        return " or ".join(map(shorten_value, values))
    return as_range(values, levels) or f"at {len(values)} of its {len(levels)} values"


def _corners(regions: pl.DataFrame, boxes: pl.DataFrame) -> Iterator[str]:
    if boxes.is_empty() or boxes["benchmark"][0] != "mean":
        return
    words = {
        "safe": "Safe (better than the mean whatever the rest)",
        "lost": "Lost cause (never better than the mean)",
    }
    for kind, label in words.items():
        corners = regions.filter(period="whole", kind=kind)
        singles = corners.filter(pl.col("second_value").is_null())
        if set(boxes["verdict"]) == {kind}:
            yield f"{label}: the whole grid."
        elif len(singles):
            parts = (
                f"{name} {_values(rows, boxes.filter(hyperparameter=name))}"
                for (name,), rows in singles.group_by("hyperparameter", maintain_order=True)
            )
            yield f"{label}: {'; '.join(parts)}."
        elif len(corners):
            pair = corners.sort("r2_worst", descending=kind == "safe").row(0, named=True)
            first, second = (
                f"{pair[p + 'hyperparameter']} {shorten_value(pair[p + 'value'])}"
                for p in ("", "second_")
            )
            others = f", and {counted(len(corners) - 1, 'other pair')}" * (len(corners) > 1)
            yield f"{label}: {first} with {second}{others}."
        elif kind == "safe":
            yield "No corner of the grid is safe."
    early = regions.filter(period="first half")
    checks = [
        f"{rows['held'].sum()} of {len(rows)} {kind}"
        for (kind,), rows in early.group_by("kind", maintain_order=True)
    ]
    if checks:
        yield (
            f"Of the corners found on the first half of the test period, {' and '.join(checks)} "
            "held in the second."
        )


def _luck(row: Row) -> Iterator[str]:
    if row["spa_p"] is not None:
        naive = "" if row["naive_p"] is None else f", naive p {_p(row['naive_p'])}"
        finding = "beats" if row["spa_p"] < snooping.SIGNIFICANCE else "does not significantly beat"
        subject = (
            f"Allowing for the search, the best of {row['tried']:,} forecasts"
            if row["tried"] > 1
            else "It"
        )
        yield f"{subject} {finding} a zero forecast (SPA p {_p(row['spa_p'])}{naive})."
    if row["hype_gap"] is not None and row["tried"] > 1:
        yield (
            f"Validation delivered {_r2(row['r2_validated'])}, against {_r2(row['r2_best'])} for "
            "the best in hindsight."
        )
    if row["picks_lost"]:
        yield (
            f"{counted(row['picks_lost'], 'validated result')} diverged or failed, and these "
            "figures leave that out."
        )


def _tradable(spreads: pl.DataFrame, cost_bps: float) -> Iterator[str]:
    """The sentence on the long-short Sharpe ratios.

    Averaged over validation lengths: quoting the best would be snooping of our own.
    """
    means = (
        spreads.drop_nulls("sharpe")
        .group_by("weighting", maintain_order=True)
        .agg(pl.mean("sharpe", "net_sharpe"))
    )
    parts = [
        f"{row['sharpe']:z.2f} {row['weighting']}-weighted ({row['net_sharpe']:z.2f} after costs)"
        for row in means.iter_rows(named=True)
    ]
    if parts:
        yield (
            f"Its long-short Sharpe ratio is {' and '.join(parts)}, at {cost_bps:g} basis points "
            "a trade."
        )


def column_means(table: pl.DataFrame, *columns: str) -> tuple[float, ...] | None:
    """The means of these columns over the rows that have them all; None if none does."""
    known = table.select(columns).drop_nulls()
    return known.mean().row(0) if len(known) else None


def _volatility(picks: pl.DataFrame) -> Iterator[str]:
    if gain := column_means(picks, "likelihood_gain"):
        finding = "beats" if gain[0] > 0 else "loses to"
        yield f"Its volatility {finding} a constant one, by {abs(gain[0]):.3f} in log likelihood."
    if ratios := column_means(picks, "sharpe_independent", "sharpe_dependent"):
        yield (
            f"Sorted on that as well, the equal-weighted Sharpe ratio is {ratios[0]:z.2f} "
            f"(independent) or {ratios[1]:z.2f} (dependent)."
        )


def _sentences(
    study: StoredStudy, name: str, luck: Row, findings: Sequence[Findings]
) -> Iterator[str]:
    if (study.models[name].all_rows < 0).any():
        yield "Not finished yet."
        return
    if not luck["tried"]:
        yield "Every fit diverged or failed."
    yield from _luck(luck)
    for row in summary(study).filter(model=name).iter_rows(named=True):
        yield from _spread(row)
    yield from _what_matters(sensitivity.importance(study).filter(model=name))
    yield from _corners(
        sensitivity.regions(study).filter(model=name),
        sensitivity.sensitivity(study).filter(model=name),
    )
    yield from _tradable(
        portfolios(study).filter(model=name, portfolio="H-L"), portfolio_settings(study).cost_bps
    )
    yield from _volatility(validated(study).filter(model=name, status="ok"))
    for sentences in findings:
        yield from sentences(study, name)


def verdict_table(study: StoredStudy, findings: Sequence[Findings]) -> pl.DataFrame:
    """Each model's verdict, with the sentences that `findings` add, and that of all models."""
    *models, overall = snooping.snooping(study).iter_rows(named=True)
    rows = [
        {"model": r["model"], "verdict": "\n".join(_sentences(study, r["model"], r, findings))}
        for r in models
    ]
    stored, wanted = study.progress
    if len(models) > 1 and stored == wanted and (sentences := "\n".join(_luck(overall))):
        rows.append({"model": snooping.ALL, "verdict": sentences})
    return make_table(rows, {"model": pl.String, "verdict": pl.String})
