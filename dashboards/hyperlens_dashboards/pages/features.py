"""The page "Features": importance and effects."""

import polars as pl

from hyperlens_dashboards.figures import features
from hyperlens_dashboards.layout.parts import Part, non_empty
from hyperlens_dashboards.pages.analysis import ShownPick, analysis_page

_EFFECTS_SHOWN = 4


def _parts(pick: ShownPick) -> list[Part]:
    importance, effects = pick.table("feature_importance"), pick.table("effects")
    by_feature, by_category = (importance.filter(kind=kind) for kind in ("feature", "category"))
    parts: list[Part | None] = []
    for loss in features.LOSSES:
        parts.append(features.importance_bars(by_feature, loss, pick.colour))
        parts.append(features.importance_by_period(by_feature, loss))
    parts.append(features.rolling_importance(pick.table("monthly_importance"), by_feature))
    parts += [features.importance_bars(by_category, loss, pick.colour) for loss in features.LOSSES]
    for output, loss in (("forecast", "r2_loss"), ("volatility", "likelihood_loss")):
        drawable = by_feature.filter(pl.col("feature").is_in(effects["feature"].unique().to_list()))
        top = features.ranked(drawable, loss, _EFFECTS_SHOWN).select("feature")
        curves = top.join(effects, on="feature", maintain_order="left_right")
        parts.append(features.effect_curves(curves.filter(pl.col("given").is_null()), output, None))
        pairs = curves.drop_nulls("given").group_by("feature", "given", maintain_order=True)
        parts += [features.effect_curves(rows, output, given) for (_, given), rows in pairs]
    return non_empty(*parts, features.subset_frequencies(pick.table("subsets")))


FEATURES = analysis_page(
    path="features",
    title="Features",
    lead="What the validated model does with its features.",
    tables=("feature_importance", "subsets"),
    parts=_parts,
)
