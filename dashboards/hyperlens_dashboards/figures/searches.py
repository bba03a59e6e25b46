"""Where a search looked: the prior's draws with the trials on top (the core paper's Figure 10)."""

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.common.text import counted
from hyperlens.results import Range, SearchSpec
from hyperlens_dashboards.figures.style import INK, describe, escape_label, new_figure
from hyperlens_dashboards.layout.parts import Chart


def trial_map(
    search: SearchSpec,
    trials: pl.DataFrame,
    selected: pl.DataFrame,
    prior_draws: FloatArray | None,
    colour: str,
) -> Chart:
    """A search's trials and winners on two of its hyperparameters, over the prior's draws."""
    ranges_first = sorted(search.space, key=lambda name: not isinstance(search.space[name], Range))
    x, y = search.prior.between if search.prior else [*ranges_first, "validation_mse"][:2]
    figure = new_figure(escape_label(x), escape_label(y), legend=True, height=420)
    if prior_draws is not None:
        figure.add_scatter(
            x=np.float32(prior_draws[:, 0]),
            y=np.float32(prior_draws[:, 1]),
            mode="markers",
            name="draws of the prior",
            marker={"color": "#999", "size": 3, "opacity": 0.3},
            hoverinfo="skip",
        )
    pruned = pl.col("state") == "pruned"
    for name, rows, marker in (
        ("pruned", trials.filter(pruned), {"color": colour, "symbol": "circle-open", "size": 6}),
        ("trials", trials.filter(~pruned), {"color": colour, "size": 6, "opacity": 0.6}),
        ("chosen", selected, {"color": INK, "symbol": "diamond", "size": 9}),
    ):
        if len(rows) and x in rows and y in rows:
            figure.add_scatter(
                x=rows[x].to_list(),
                y=rows[y].to_list(),
                mode="markers",
                name=name,
                marker=marker,
                hovertext=[
                    f"{row['refit']}, {row['validation_months']} months<br>"
                    + describe({key: row[key] for key in search.space})
                    for row in rows.iter_rows(named=True)
                ],
                hoverinfo="text",
            )
    for axis, name in ((figure.layout.xaxis, x), (figure.layout.yaxis, y)):
        dimension = search.space.get(name)
        axis.zeroline = False
        if isinstance(dimension, Range) and dimension.log:
            axis.type = "log"
    states = ", ".join(
        f"{n:,} {state}" for state, n in trials["state"].value_counts().sort("state").iter_rows()
    )
    caption = f"{counted(len(trials), 'trial')} over all refits: {states}."
    if prior_draws is not None:
        caption += " Whole-number hyperparameters are rounded after they are drawn."
    return Chart(
        "The prior and the trials" if search.prior else "The trials",
        figure,
        caption,
        wide=True,
    )


def convergence(trials: pl.DataFrame, colour: str, criterion: str | None) -> Chart:
    """How far the best trial so far is above its search's eventual best."""
    search = ["validation_months", "refit"]  # Each of their combinations is a search of its own.
    column = "validation_mse" if criterion == "mse" else "validation_loss"
    loss = pl.when(pl.col("state") == "complete").then(column)
    gap, axis = loss.cum_min().forward_fill() - loss.min(), f"{criterion} below the final best"
    if criterion == "mse":
        gap, axis = 100 * gap / loss.min(), "MSE above the final best (%)"
    gaps = trials.select("trial", gap=gap.over(search))
    figure = new_figure("Trial", axis, legend=True)
    for name, quantile, dash in (("median search", 0.5, "solid"), ("slowest tenth", 0.9, "dot")):
        curve = gaps.group_by("trial").agg(pl.col("gap").quantile(quantile, "linear")).sort("trial")
        line = {"color": colour, "dash": dash, "shape": "hv"}
        figure.add_scatter(
            x=curve["trial"].to_list(), y=curve["gap"].to_list(), name=name, mode="lines", line=line
        )
    return Chart(
        "Were there enough trials?",
        figure,
        "A curve that is flat at its end had stopped improving.",
    )
