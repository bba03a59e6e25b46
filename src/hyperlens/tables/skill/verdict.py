"""A few plain sentences per model, a line each, made from the other tables."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import polars as pl

from hyperlens.common.significance import SIGNIFICANCE
from hyperlens.common.text import (
    MOST_VALUES_NAMED,
    as_range,
    counted,
    format_p,
    format_r2,
    shorten_value,
)
from hyperlens.evaluation.partial_grids import CONFIDENCE
from hyperlens.evaluation.parts import R2_PARTS
from hyperlens.spec.design import describe_design
from hyperlens.store.aggregates import fact
from hyperlens.store.study import ScoredStudy, StoredStudy
from hyperlens.tables.forecasts.picks import Pick, usual_pick
from hyperlens.tables.forecasts.rules import portfolio_settings
from hyperlens.tables.frames import Row
from hyperlens.tables.sensitivity.configs import summary
from hyperlens.tables.sensitivity.hyperparameters import regions, sensitivity
from hyperlens.tables.sensitivity.spreads import spreads
from hyperlens.tables.skill.scorecard import scorecard
from hyperlens.tables.skill.snooping import ALL, snooping
from hyperlens.tables.trading.specifications import is_swept
from hyperlens.tables.validation.validated import validated

# More sentences for a model's verdict, about this pick of it.
Findings = Callable[[StoredStudy, Pick], Iterable[str]]


def _spread(row: Row, coverage: str) -> Iterator[str]:
    if row["r2_best"] is None:
        return
    error = "" if row["r2_se"] is None else f"standard error is {100 * row['r2_se']:.2f}"
    if row["configs"] == 1:
        yield f"R² is {format_r2(row['r2_best'])}" + (f"; its {error} points." if error else ".")
        return
    flags = "".join(f", {row[flag]} {flag}" for flag in ("diverged", "failed") if row[flag])
    yield (
        f"R² runs from {format_r2(row['r2_worst'])} to {format_r2(row['r2_best'])} over "
        f"{row['configs']} "
        f"configurations (median {format_r2(row['r2_median'])}, {row['share_positive']:.0%} above "
        f"zero{flags})."
    )
    if coverage:
        yield f"That is {coverage}."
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


def _values(corners: pl.DataFrame, boxes: pl.DataFrame) -> str:
    values, levels = corners["value"].to_list(), boxes["value"].to_list()
    if len(values) <= MOST_VALUES_NAMED:
        return " or ".join(map(shorten_value, values))
    return as_range(values, levels) or f"at {len(values)} of its {len(levels)} values"


def _corners(
    regions: pl.DataFrame, boxes: pl.DataFrame, *, skill: bool, is_part: bool
) -> Iterator[str]:
    if boxes.is_empty():
        return
    benchmark = "the mean" if boxes["benchmark"][0] == "mean" else "a zero forecast"
    words = {
        "safe": f"Safe (better than {benchmark} whatever the rest)",
        "lost": f"Lost cause (never better than {benchmark})",
    }
    if not skill:  # A grid can beat the mean by having another mean, on pure noise.
        del words["safe"]
        regions = regions.filter(kind="lost")
        yield "No corner can be called safe without evidence of skill."
    for kind, label in words.items():
        corners = regions.filter(period="whole", kind=kind)
        singles = corners.filter(pl.col("second_value").is_null())
        if set(boxes["verdict"]) == {kind}:
            yield f"{label}: {'all that was tried' if is_part else 'the whole grid'}."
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
            others = f", and {counted(len(corners) - 1, 'other pair')}" if len(corners) > 1 else ""
            yield f"{label}: {first} with {second}{others}."
        elif kind == "safe":
            yield f"No corner of the grid is {'shown to be ' if is_part else ''}safe."
    if is_part and len(shares := regions.filter(period="whole")["least_share"]):
        low, high = (f"{share:.0%}" for share in (min(shares), max(shares)))
        yield (
            f"With {CONFIDENCE:.0%} confidence, that holds for at least "
            f"{low if low == high else f'{low} to {high}'} of each corner in the whole grid."
        )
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


def _against_zero(row: Row) -> Iterator[str]:
    if row["spa_p"] is None:
        return
    subject = (
        f"Of {row['tried']:,} forecasts the steadiest, {row['tested']},"
        if row["tried"] > 1
        else "It"
    )
    test = f"a zero forecast (SPA {format_p(row['spa_p'])})"
    if row["spa_p"] < SIGNIFICANCE:
        yield f"{subject} beats {test}, as the mean return alone often does."
    else:
        yield f"{subject} does not significantly beat {test}."


def _delivered(study: ScoredStudy, card: Row, luck: Row) -> Iterator[str]:
    """What one named pick earned, with standard errors. Lengths are never averaged."""
    if card["r2_oos"] is not None:
        months = card["validation_months"]
        how = ([f"validated on {months} months"] if months else []) + describe_design(
            card, study.designs
        )
        subject = ", ".join([card["validated_model"], *how]) + ("," if how else "")
        parts = [
            f"{format_r2(card[part])} (s.e. {100 * card[f'{part}_se']:.2f}) from {words}"
            for part, words in zip(R2_PARTS, ("the mean", "timing", "selection"), strict=True)
            if card[part] is not None
        ]
        yield (
            f"{subject} has an R² of {format_r2(card['r2_oos'])} (s.e. "
            f"{100 * card['r2_oos_se']:.2f}): {', '.join(parts)}."
        )
    if luck["r2_best"] is not None and luck["tried"] > 1:
        yield f"The best R² in hindsight is {format_r2(luck['r2_best'])}."
    if luck["picks_lost"]:
        yield (
            f"{counted(luck['picks_lost'], 'validated result')} diverged or failed, and these "
            "figures leave that out."
        )


def _tradable(card: Row, costs: str) -> Iterator[str]:
    parts = [
        f"{card[name]:z.2f} (s.e. {card[f'{name}_se']:.2f}) {weighting}-weighted, or "
        f"{card[f'net_{name}']:z.2f} after costs"
        for weighting, name in (("equal", "sharpe"), ("value", "value_sharpe"))
        if None not in (card[name], card[f"net_{name}"])
    ]
    if parts:
        yield (f"That pick's long-short Sharpe ratio is {'; and '.join(parts)}, at {costs}.")


def _volatility(study: ScoredStudy, pick: Pick) -> Iterator[str]:
    row = validated(study).filter(**pick.labels).row(0, named=True)
    if (gain := row["likelihood_gain"]) is not None:
        finding = "beats" if gain > 0 else "loses to"
        yield f"Its volatility {finding} a constant one, by {abs(gain):.3f} in log likelihood."
    if None not in (ratios := (row["sharpe_independent"], row["sharpe_dependent"])):
        yield (
            f"Sorted on that as well, the equal-weighted Sharpe ratio is {ratios[0]:z.2f} "
            f"(independent) or {ratios[1]:z.2f} (dependent)."
        )


def _sentences(
    study: ScoredStudy, card: Row, luck: Row, findings: Sequence[Findings]
) -> Iterator[str]:
    name = card["model"]
    if name != ALL and (study.models[name].all_rows < 0).any():
        yield "Not finished yet."
        return
    yield card["answer"]
    yield from _delivered(study, card, luck)
    yield from _tradable(card, portfolio_settings(study).describe())
    if pick := usual_pick(study, name):
        yield from _volatility(study, pick)

        def of_analyses(stored: StoredStudy) -> list[str]:
            return [sentence for each in findings for sentence in each(stored, pick)]

        yield from fact(study, f"findings of the analyses: {name}", of_analyses, list[str]())
    for row in summary(study).filter(model=name).iter_rows(named=True):
        yield from _spread(row, study.models[name].record.coverage)
    if name != ALL and card["matters_most"] is not None and card["matters_share"] < 1:
        what = (
            "the variance in ranks of selection"
            if study.models[name].record.grid_configs
            else "Optuna's importance"
        )
        yield (
            f"What matters most is {card['matters_most']} ({card['matters_share']:.0%} of {what})."
        )
    if study.calendar.mean_r2() is not None:
        yield from _corners(
            regions(study).filter(model=name),
            sensitivity(study).filter(model=name),
            skill=card["skill"] == "yes",
            is_part=name in study.manifest.partial_grids,
        )
    if is_swept(study) and (name == ALL or len(study.models) == 1):
        yield from spreads(study)["sentence"].head(1)
    yield from _against_zero(luck)


def verdict_rows(study: ScoredStudy, findings: Sequence[Findings]) -> Iterable[Row]:
    """Each model's verdict, with the sentences that `findings` add, and that of all models."""
    pairs = list(zip(scorecard(study).to_dicts(), snooping(study).to_dicts(), strict=True))
    stored, wanted = study.progress
    return (
        {"model": card["model"], "verdict": "\n".join(_sentences(study, card, luck, findings))}
        for card, luck in (pairs if len(study.models) > 1 and stored == wanted else pairs[:-1])
    )
