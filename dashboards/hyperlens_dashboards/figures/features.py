"""What a validated model does with its features."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from hyperlens_dashboards.figures.style import (
    DIVERGING,
    PALETTE,
    SEQUENTIAL,
    escape_label,
    heat_map,
    label_positions,
    monthly_lines,
    name_colours,
    new_figure,
)
from hyperlens_dashboards.layout.parts import Chart

_MOST_FEATURES, _MOST_CORRELATED, _MOST_LINES = 20, 60, 5
# Each loss: its name, its unit and the factor into that.
LOSSES = {
    "r2_loss": ("R²", " (points)", 100),
    "rank_ic_loss": ("rank IC", "", 1),
    "likelihood_loss": ("log likelihood", "", 1),
}


def ranked(importance: pl.DataFrame, loss: str, most: int = _MOST_FEATURES) -> pl.DataFrame:
    """The features that matter most, for better or worse, with the most helpful first."""
    overall = importance.filter(period="all").drop_nulls(loss)
    largest = overall.sort(pl.col(loss).abs(), descending=True, maintain_order=True).head(most)
    return largest.sort(loss, descending=True, maintain_order=True)


def most_helpful(importance: pl.DataFrame, loss: str, most: int) -> pl.DataFrame:
    """The features that help most. If none helps, those that matter most."""
    helpful = ranked(importance.filter(pl.col(loss) > 0), loss, most)
    return helpful if len(helpful) else ranked(importance, loss, most)


def importance_bars(importance: pl.DataFrame, loss: str, colour: str) -> Chart | None:
    """The loss from each feature, or from each category, as bars."""
    if (top := ranked(importance, loss)).is_empty():
        return None
    (name, unit, scale), kind = LOSSES[loss], top["kind"][0]
    figure = new_figure(f"{name[0].upper()}{name[1:]} lost{unit}", "", height=110 + 22 * len(top))
    figure.add_bar(
        x=(scale * top[loss]).to_list(),
        y=list(range(len(top))),
        orientation="h",
        marker={"color": colour},
        hovertemplate="%{x:.3g}<extra></extra>",
    )
    label_positions(figure.layout.yaxis, [escape_label(feature) for feature in top["feature"]])
    figure.layout.yaxis.update(
        range=figure.layout.yaxis.range[::-1], showgrid=False, zeroline=False
    )
    figure.layout.xaxis.update(showgrid=True, zeroline=True)
    caption = {
        "feature": "What the test months lose when one feature is set to zero, its median, with no "
        "refit. Below zero, the model is better off without it.",
        "category": "The mean over the category's features.",
    }[kind]
    return Chart(
        f"Loss in {name} by {kind}",
        figure,
        caption,
        keys={"loss": loss, "kind": kind},
    )


def _by_column(
    rows: pl.DataFrame, features: Sequence[str], column: str, value: str
) -> tuple[np.ndarray, list[str]]:
    columns = rows[column].unique(maintain_order=True).to_list()
    known = {(feature, at): v for feature, at, v in rows["feature", column, value].iter_rows()}
    return np.array([[known.get((f, at)) for at in columns] for f in features], float), columns


def importance_by_period(importance: pl.DataFrame, loss: str) -> Chart | None:
    """The loss from each feature in each period, as a heat map."""
    features, periods = (
        ranked(importance, loss)["feature"],
        importance.filter(pl.col("period") != "all"),
    )
    if features.is_empty() or periods["period"].n_unique() < 2:
        return None
    name, unit, scale = LOSSES[loss]
    values, columns = _by_column(periods, features.to_list(), "period", loss)
    figure = heat_map(scale * values, columns, features.to_list(), colorscale=DIVERGING, zmid=0)
    name_colours(figure, f"Loss in {name}{unit}")
    caption = f"The loss in {name}{unit} in each period. Purple helped, and orange hurt."
    return Chart(
        f"Loss in {name} over time",
        figure,
        caption,
        keys={"loss": loss},
    )


def subset_frequencies(subsets: pl.DataFrame) -> Chart | None:
    """How often VASA's submodels drew each feature, as a heat map."""
    if subsets.is_empty():
        return None
    totals = subsets.group_by("feature", maintain_order=True).agg(pl.sum("share"))
    top = totals.sort("share", descending=True, maintain_order=True).head(2 * _MOST_FEATURES)
    values, refits = _by_column(subsets, top["feature"].to_list(), "refit", "share")
    scale = {"colorscale": [[0, "#ffffff"], [1, SEQUENTIAL[-1]]], "zmin": 0, "zmax": 100}
    figure = heat_map(100 * np.nan_to_num(values), refits, top["feature"].to_list(), **scale)
    name_colours(figure, "Share of submodels (%)")
    caption = (
        "The share (%) of the winner's submodels that drew a feature, at each refit: the "
        f"{len(top)}"
        " that were drawn most."
    )
    return Chart("Features that the submodels drew", figure, caption, wide=True)


def effect_curves(effects: pl.DataFrame, output: str, given: str | None) -> Chart | None:
    """Marginal effects of several features, or those of one at each value of `given`."""
    if not effects[output].count():
        return None
    name = {"forecast": "Expected return", "volatility": "Volatility"}[output]
    first = effects["feature"][0]
    across = "The feature's rank" if given is None else f"Rank of {escape_label(first)}"
    figure = new_figure(f"{across} (-1 is lowest)", f"{name} (% a month)", legend=True)
    curves = effects.group_by("feature" if given is None else "given_value", maintain_order=True)
    for place, ((key,), curve) in enumerate(curves):
        figure.add_scatter(
            x=curve["value"].to_list(),
            y=(100 * curve[output]).to_list(),
            name=escape_label(key) if given is None else f"{key:g}",
            mode="lines",
            line={"color": (PALETTE if given is None else SEQUENTIAL)[place]},
        )
    if given is None:
        caption = "One feature varies, and the rest are at their medians. The mean over refits."
        return Chart(f"{name}: marginal effects", figure, caption, keys={"output": output})
    caption = f"A line for each rank of {given}. If they are parallel, the two do not interact."
    return Chart(
        f"{name}: {first} with {given}",
        figure,
        caption,
        keys={"output": output, "feature": first, "given": given},
    )


def correlation_map(pairs: pl.DataFrame) -> Chart | None:
    """The correlations of the features, as a heat map."""
    if pairs.is_empty():
        return None
    names = pairs["feature"].unique(maintain_order=True).to_numpy()
    matrix = pairs["correlation"].to_numpy().reshape(len(names), -1)
    kept = np.sort(np.argsort(-np.nansum(np.abs(matrix), axis=0))[:_MOST_CORRELATED])
    shown = names[kept].tolist()
    figure = heat_map(
        matrix[np.ix_(kept, kept)], shown, shown, colorscale=DIVERGING, zmin=-1, zmax=1
    )
    name_colours(figure, "Correlation")
    caption = (
        "The mean monthly correlation, with related features side by side. Zeroing one of a "
        "cluster "
        "understates the cluster."
    )
    if len(kept) < len(names):
        caption += f" These are the {len(kept)} most correlated of {len(names)}."
    return Chart("How the features are related", figure, caption, wide=True)


def rolling_importance(monthly: pl.DataFrame, importance: pl.DataFrame) -> Chart | None:
    """The loss in rank correlation from the features that matter most, as a rolling mean."""
    top = ranked(importance, "rank_ic_loss", _MOST_LINES).select("feature")
    rows = top.join(monthly.drop_nulls("rank_ic_loss_12m"), "feature", maintain_order="left_right")
    if rows["month"].n_unique() < 2:
        return None
    figure = monthly_lines(rows, "feature", "rank_ic_loss_12m", "Rank IC lost, 12-month mean")
    caption = "A line that falls to zero is a feature that has stopped helping."
    return Chart("Rolling importance", figure, caption, wide=True)
