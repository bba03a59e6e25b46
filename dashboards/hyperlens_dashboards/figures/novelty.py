"""What is left of each pick beyond its baselines, the known anomalies and the other picks."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from hyperlens.common.significance import ONE_SIDED_T, SIGNIFICANCE
from hyperlens.common.text import shorten_name
from hyperlens_dashboards.figures.style import (
    DIVERGING,
    INK,
    MEAN_GREY,
    PALETTE,
    escape_label,
    heat_map,
    label_positions,
    new_figure,
)
from hyperlens_dashboards.layout.parts import Chart

_GROUP_WIDTH = 0.8  # Of a model's bars together.
_KINDS = pl.Enum(["features", "model", "feature"])
_COLOURS = PALETTE[6:]  # The first ones stand for models.


def beyond_baselines(novelty: pl.DataFrame, validated: pl.DataFrame) -> Chart | None:
    """For each model, a bar for its whole information, and one for what each baseline leaves."""
    if novelty.is_empty():
        return None
    models = novelty["model"].unique(maintain_order=True).to_list()
    whole = validated.filter(pl.col("model").is_in(models)).rename({"information_t": "t"})
    bars = [("all of it", MEAN_GREY, whole)]
    in_order = novelty.sort(pl.col("kind").cast(_KINDS), maintain_order=True)
    by_baseline = in_order.partition_by("kind", "baseline", as_dict=True)
    for place, ((kind, name), rows) in enumerate(by_baseline.items()):
        label = "its features" if kind == "features" else shorten_name(str(name), 18)
        bars.append((f"beyond {label}", _COLOURS[place % len(_COLOURS)], rows))
    figure, width = new_figure("", "Information (% a month)", legend=True), _GROUP_WIDTH / len(bars)
    for place, (label, colour, rows) in enumerate(bars):
        offset, information = width * (place + 0.5) - _GROUP_WIDTH / 2, 100 * rows["information"]
        errors = (ONE_SIDED_T * information / rows["t"]).fill_null(0).fill_nan(0)
        figure.add_bar(
            x=[models.index(model) + offset for model in rows["model"]],
            y=information.to_list(),
            width=0.92 * width,
            name=escape_label(label),
            marker={"color": colour},
            error_y={"array": errors.to_list(), "thickness": 1, "width": 0, "color": INK},
            hovertemplate="%{y:.3f}%",
        )
    figure.layout.barmode = "overlay"
    label_positions(figure.layout.xaxis, [escape_label(shorten_name(name, 14)) for name in models])
    caption = (
        "A month's return to one standard deviation of the forecast, and the part of it that a "
        "linear function of each baseline does not have. A linear model has nothing beyond its "
        "features. Lines: 90% intervals."
    )
    return Chart(
        "Information beyond the baselines", figure, caption, wide=len(models) * len(bars) > 32
    )


def among_anomalies(
    anomalies: pl.DataFrame, sharpes: pl.DataFrame, colours: Mapping[str, str], rule: str
) -> Chart | None:
    """All anomalies' Sharpe ratios in rising order, with each pick at its place among them."""
    picks, known = anomalies.filter(anomaly=pl.lit("all")), sharpes.sort("sharpe")
    if picks.is_empty():
        return None
    figure = new_figure("Percentile among the anomalies", "Sharpe ratio (annualised)", legend=True)
    figure.add_scatter(
        x=(100 * (np.arange(len(known)) + 0.5) / len(known)).tolist(),
        y=known["sharpe"].to_list(),
        mode="markers",
        name="anomalies",
        marker={"color": MEAN_GREY, "size": 4},
        hovertext=[
            f"{escape_label(name)}: {r:z.2f}" for name, r in known["anomaly", "sharpe"].rows()
        ],
        hoverinfo="text",
    )
    for model, percentile, sharpe in picks["model", "sharpe_percentile", "sharpe"].rows():
        figure.add_scatter(
            x=[percentile],
            y=[sharpe],
            mode="markers",
            name=escape_label(shorten_name(model, 14)),
            meta=escape_label(model),
            marker={"color": colours[model], "size": 11, "symbol": "diamond"},
            hovertemplate="%{y:.2f}, above %{x:.0f}% of the anomalies",
        )
    figure.layout.xaxis.range = [-3, 103]
    caption = (
        f"The {len(known):,} anomalies and the picks ({rule}), in the test months and before costs."
    )
    return Chart("Among the known anomalies", figure, caption)


@dataclass(frozen=True)
class Comparison:
    """One of the tests of the table `comparisons`, as a matrix."""

    title: str
    value: str  # The column that is written in a cell.
    t: str
    p: str
    caption: str


COMPARISONS = {
    "encompassing": Comparison(
        "Does the column's model add to the row's?",
        *("encompassing_t", "encompassing_t", "encompassing_p"),
        "The t of the column's information beyond the row's. Without a star, the row's model "
        "encompasses the column's.",
    ),
    "sharpe": Comparison(
        "The row's Sharpe ratio less the column's",
        *("sharpe_difference", "sharpe_difference_t", "sharpe_difference_p"),
        "The colour is the difference's t.",
    ),
    "accuracy": Comparison(
        "Is the row's model more accurate?",
        *("dm", "dm", "dm_p"),
        "Diebold-Mariano statistics. A positive one favours the row's model over the column's.",
    ),
}


def comparison_matrix(pairs: pl.DataFrame, test: Comparison) -> Chart | None:
    """A cell for each ordered pair of models, with a star where the test is significant."""
    if (rows := pairs.drop_nulls(test.value)).is_empty():
        return None
    names = pairs["model"].unique(maintain_order=True).to_list()
    shades, texts = np.full((len(names), len(names)), np.nan), [[""] * len(names) for _ in names]
    for row in rows.iter_rows(named=True):
        i, j, p = names.index(row["model"]), names.index(row["other_model"]), row[test.p]
        shades[i, j] = row[test.t] or 0
        star = "*" if p is not None and p < SIGNIFICANCE else ""
        texts[i][j] = f"{row[test.value]:z.2f}{star}"
    labels = [shorten_name(name, 14) for name in names]
    scale = {"zmin": -6, "zmax": 6, "colorscale": DIVERGING, "showscale": False}
    figure = heat_map(shades, labels, labels, text=texts, texttemplate="%{text}", **scale)
    figure.data[0].update(hovertemplate="%{text}<extra></extra>", hoverongaps=False)
    figure.layout.height = max(340, 26 * len(names) + 120)
    caption = f"{test.caption} *: significant at 5%, allowing for all pairs."
    return Chart(test.title, figure, caption, wide=len(names) > 8)
