"""Pictures of the prepared data: its firms, its missing values and its returns."""

import numpy as np

from hyperlens.common.months import format_month, parse_month
from hyperlens.results import RETURN_EDGES, DataRecord
from hyperlens_dashboards.figures.recessions import shade_recessions
from hyperlens_dashboards.figures.style import (
    INK,
    PALETTE,
    by_month,
    heat_map,
    name_colours,
    new_figure,
)
from hyperlens_dashboards.layout.parts import Chart

_MOST_FEATURES_DRAWN, _MOST_YEARS_NAMED = 100, 16


def firms_by_month(record: DataRecord) -> dict[str, int]:
    """The number of firms in each month, also in those with none."""
    first = parse_month(record.first_month)
    return {format_month(first + i): firms for i, firms in enumerate(record.firms_by_month)}


def firms_over_time(record: DataRecord) -> Chart:
    """A line of the firms in each month."""
    figure, counts = by_month(new_figure("", "Firms", height=280)), firms_by_month(record)
    figure.add_scatter(
        x=list(counts), y=list(counts.values()), mode="lines", line={"color": INK}, showlegend=False
    )
    figure.layout.yaxis.rangemode = "tozero"
    shade_recessions(figure, record.first_month, record.last_month)
    return Chart(
        "Firms in each month",
        figure,
        "A step or a hole often marks a fault in a merge.",
        wide=True,
    )


def missing_by_year(record: DataRecord) -> Chart | None:
    """A heat map of the share that is missing, by feature and year, if any is."""
    names = [name for name in record.missing_by_year if record.missing[name]]
    if not names:
        return None
    names = sorted(names, key=lambda name: -record.missing[name])[:_MOST_FEATURES_DRAWN]
    shares = 100 * np.array([record.missing_by_year[name] for name in names], float)
    years = [str(int(record.first_month[:4]) + index) for index in range(shares.shape[1])]
    figure = heat_map(
        shares, years, names, zmin=0, zmax=100, colorscale=[[0, "#f3f3f3"], [1, PALETTE[3]]]
    )
    name_colours(figure, "Missing (%)")
    figure.data[0].update(
        customdata=[years] * len(names), hovertemplate="%{customdata}: %{z:.1f}%<extra></extra>"
    )
    step = 1 + len(years) // _MOST_YEARS_NAMED
    figure.layout.xaxis.update(tickvals=list(range(0, len(years), step)), ticktext=years[::step])
    caption = "Before imputation, the emptiest first. A block may mark a failed join."
    return Chart("Missing values by feature and year (%)", figure, caption, wide=True)


def return_histogram(record: DataRecord) -> Chart | None:
    """A histogram of all returns, on a logarithmic scale so that a rare code shows."""
    if not record.return_counts:
        return None
    below, *counts, above = record.return_counts
    figure = new_figure("Monthly return (%)", "Firm-months", height=300)
    middles = [round(100 * edge) + 1 for edge in RETURN_EDGES[:-1]]
    figure.add_bar(
        x=middles,
        y=counts,
        marker={"color": PALETTE[0]},
        hovertemplate="%{y:,} near %{x}%<extra></extra>",
    )
    figure.layout.yaxis.update(type="log", dtick=1, tickformat=",")
    figure.layout.xaxis.range = [-103, 103]
    caption = (
        "Expect one hump near zero, with thinning tails. A spike elsewhere is often a code for "
        f"missing. Not drawn: {below:,} below -101% and {above:,} above 101%."
    )
    return Chart("The distribution of returns", figure, caption, wide=True)
