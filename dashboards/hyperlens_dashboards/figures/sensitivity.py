"""Box plots across grids: the core paper's Figures 4 to 7."""

from collections.abc import Mapping, Sequence

import numpy as np
import plotly.graph_objects as go
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.common.boxes import box
from hyperlens.common.columns import Unit
from hyperlens.common.text import counted
from hyperlens_dashboards.figures.axes import Extent, apply_extent, extent_of
from hyperlens_dashboards.figures.style import (
    INK,
    MEAN_GREY,
    PALETTE,
    SYMBOLS,
    Quantity,
    describe,
    escape_label,
    faded,
    label_positions,
    new_figure,
    short_label,
)
from hyperlens_dashboards.layout.parts import Chart

_MOST_TICKS_IN_A_NARROW_CHART = 8


def labelled(rows: pl.DataFrame, varied: Sequence[str]) -> pl.DataFrame:
    """A model's rows of `configs`, with a `label` that names each and its `row` among them."""
    labels = [
        f"{escape_label(row['model'])} {row['config']}<br>"
        + describe({name: row[name] for name in varied})
        for row in rows.select("model", "config", *varied).iter_rows(named=True)
    ]
    return rows.with_columns(label=pl.Series(labels, dtype=pl.String)).with_row_index("row")


def drawable(rows: pl.DataFrame) -> pl.DataFrame:
    """The rows that have a result to draw."""
    return rows if set(rows["status"].to_list()) <= {"ok"} else rows.filter(status="ok")


def count_note(rows: pl.DataFrame, *, hollow: bool = False) -> str:
    """For captions: how many configurations there are, and which are not drawn."""
    absent = rows.filter(pl.col("status") != "ok")["status"].value_counts().sort("status")
    notes = [f"{count} {status} (not drawn)" for status, count in absent.iter_rows()]
    notes = notes or ["none diverged"]
    if constant := drawable(rows)["constant"].sum():
        notes.append(f"{constant} constant across firms" + (" (hollow)" if hollow else ""))
    return "; ".join([counted(len(rows), "configuration"), *notes]) + "."


def _values(rows: pl.DataFrame, metric: Quantity) -> FloatArray:
    """The rows' metric in the unit of the axis.

    A constant forecast has no rank correlation or Sharpe ratio, and is drawn at 0.
    """
    return np.array([0.0 if v is None else metric.scale * v for v in rows[metric.column].to_list()])


def _cut_note(values: FloatArray, extent: Extent, metric: Quantity) -> str:
    below = int((values < extent.floor).sum())
    return (
        f" ▼ marks {below} below the axis, down to {metric.text(extent.lowest)}." if below else ""
    )


def _thinned(rows: pl.DataFrame, metric: Quantity, most: int | None) -> pl.DataFrame:
    """At most so many rows, evenly spaced from the worst to the best."""
    if most is None or len(rows) <= most:
        return rows
    places = np.linspace(0, len(rows) - 1, most).round().astype(int)
    ranked = rows.sort(pl.col(metric.column).fill_null(0), maintain_order=True)
    return ranked.select(pl.all().gather(places))


def _boxes_and_points(
    groups: Mapping[int, pl.DataFrame],
    colour: str,
    metric: Quantity,
    extent: Extent,
    most_dots: int | None = None,
) -> list[dict[str, object]]:
    """Traces for groups by position. Plotly's own quartiles are not the paper's: it gets ours."""
    boxes = {at: box(_values(rows, metric)) for at, rows in groups.items() if len(rows) > 1}
    names = {"lowerfence": "lower_whisker", "upperfence": "upper_whisker"}
    names |= {name: name for name in ("q1", "median", "q3")}
    outline: dict[str, object] = {
        key: [getattr(b, name) for b in boxes.values()] for key, name in names.items()
    }
    outline |= {"type": "box", "x": list(boxes), "width": 0.6, "hoverinfo": "skip"}
    outline |= {"line": {"color": colour, "width": 1.5}, "fillcolor": faded(colour, 0.15)}
    groups = {at: _thinned(rows, metric, most_dots) for at, rows in groups.items()}
    rows = pl.concat(groups.values())
    values, constant = _values(rows, metric), rows["constant"].to_numpy().astype(bool)
    x = np.repeat(list(groups), [len(group) for group in groups.values()]).astype(float)
    x += np.random.default_rng(0).uniform(-0.22, 0.22, len(x)) * bool(boxes)
    texts = np.array(
        [
            f"{label}<br>{metric.name} {metric.text(v)}"
            for label, v in zip(rows["label"], values, strict=True)
        ]
    )
    edge = np.full(len(values), extent.floor - 0.035 * (extent.top - extent.floor))
    traces = [outline] if boxes else []
    for shown, heights, symbol, size in (
        (~constant, values, "circle", 5 if boxes else 8),
        (constant, values, "circle-open", 5 if boxes else 8),
        (values < extent.floor, edge, "triangle-down", 9),
    ):
        if shown.any():
            traces.append(
                {
                    "type": "scatter",
                    "x": x[shown].astype(np.float32),
                    "y": heights[shown].astype(np.float32),
                    "mode": "markers",
                    "marker": {"color": faded(colour, 0.7), "size": size, "symbol": symbol},
                    "customdata": rows["row"].filter(shown).to_list(),
                    "hovertext": texts[shown],
                    "hoverinfo": "text",
                }
            )
    return [trace | {"showlegend": False} for trace in traces]


def _scaled(metric: Quantity, *values: float | None) -> FloatArray:
    return np.array([metric.scale * value for value in values if value is not None])


def _add_level(figure: go.Figure, height: float, name: str, line: dict[str, object]) -> None:
    ends = {"xref": "paper", "x0": 0, "x1": 1, "y0": height, "y1": height}
    label = {"xref": "paper", "x": 1, "y": height, "xanchor": "left", "align": "left"}
    figure.layout.margin.r = 64  # The label stands beside the boxes.
    figure.add_shape(ends | {"type": "line", "line": line, "layer": "below"})
    figure.add_annotation(
        label | {"text": name, "showarrow": False, "font": {"color": line["color"], "size": 11}}
    )


def _add_the_mean(figure: go.Figure, metric: Quantity, of_mean: float | None) -> None:
    """A line at the R² that the mean return has by itself."""
    for height in _scaled(metric, of_mean):
        _add_level(
            figure, height, "the mean<br>alone", {"color": MEAN_GREY, "dash": "dash", "width": 1.5}
        )


def side_by_side(
    grids: Mapping[str, pl.DataFrame],
    validated: pl.DataFrame,
    colours: Mapping[str, str],
    metric: Quantity,
    oracle: float | None = None,
    of_mean: float | None = None,
    in_view: Sequence[float] = (),
    most_dots: int | None = None,
) -> Chart | None:
    """Every model's distribution, with what validation picked marked on it.

    The axis is never cut above any of the values `in_view`.
    """
    picked, names = drawable(validated), list(grids)
    values = np.concatenate([_values(drawable(rows), metric) for rows in (*grids.values(), picked)])
    if not len(values):
        return None
    extent = extent_of(values, always=_scaled(metric, oracle, of_mean, *in_view))
    each = None  # The most dots of one model.
    if most_dots is not None and sum(len(drawable(rows)) for rows in grids.values()) > most_dots:
        each = max(most_dots // len(names), 2)
    traces = [
        trace
        for at, name in enumerate(names)
        for trace in _boxes_and_points(
            {at: drawable(grids[name])}, colours[name], metric, extent, each
        )
    ]
    figure = new_figure("", metric.axis, legend=True, height=440, traces=traces)
    _mark_validated(figure, picked, names, metric, extent)
    label_positions(figure.layout.xaxis, [escape_label(name) for name in names])
    for height in _scaled(metric, oracle):
        _add_level(figure, height, "oracle", {"color": INK, "dash": "dot", "width": 1})
    _add_the_mean(figure, metric, of_mean)
    apply_extent(figure, extent)
    everything = pl.concat(rows["status", "constant"] for rows in grids.values())
    caption = (
        "Each dot is one configuration, held fixed through the test period. A black mark is what "
        f"validation delivered, choosing anew at each refit. {count_note(everything, hollow=True)}"
    )
    if each is not None:
        caption += f" Each box is of all, and has up to {each} dots, from its worst to its best."
    return Chart(
        f"{metric.heading} of every model",
        figure,
        caption + _cut_note(values, extent, metric),
        True,
        metric.column,
    )


def _mark_validated(
    figure: go.Figure, picked: pl.DataFrame, names: list[str], metric: Quantity, extent: Extent
) -> None:
    lengths = picked["validation_months"].unique().sort()
    for index, months in enumerate(lengths):
        of_length = picked.filter(validation_months=months)
        offset, values = 0.36 * ((index + 0.5) / len(lengths) - 0.5), _values(of_length, metric)
        symbols = np.where(values >= extent.floor, SYMBOLS[index % len(SYMBOLS)], "triangle-down")
        figure.add_scatter(
            x=[names.index(name) + offset for name in of_length["model"]],
            y=np.maximum(values, extent.floor),
            mode="markers",
            name=f"validated on {months} months",
            marker={
                "color": INK,
                "size": 11,
                "symbol": symbols.tolist(),
                "line": {"color": "white", "width": 1},
            },
            hovertext=[
                f"{escape_label(name)}, validated on {months} months<br>"
                f"{metric.name} {metric.text(value)}"
                for name, value in zip(of_length["model"], values, strict=True)
            ],
            hoverinfo="text",
        )


def _by_level(rows: pl.DataFrame, name: str) -> tuple[list[str], dict[int, pl.DataFrame]]:
    levels = rows[name].unique(maintain_order=True)
    levels = levels.sort() if levels.dtype.is_numeric() else levels
    groups = drawable(rows).partition_by(name, as_dict=True)
    return [short_label(v) for v in levels], {
        at: groups[v,] for at, v in enumerate(levels) if (v,) in groups
    }


def boxes_by_value(
    rows: pl.DataFrame,
    name: str,
    colour: str,
    metric: Quantity,
    of_mean: float | None = None,
    fixed: str | None = None,
) -> Chart:
    """Box plots of the metric by one hyperparameter, which the caption calls `fixed` or by name."""
    (levels, groups), values = _by_level(rows, name), _values(drawable(rows), metric)
    extent = extent_of(values, always=_scaled(metric, of_mean))
    traces = _boxes_and_points(groups, colour, metric, extent)
    figure = new_figure(escape_label(name), metric.axis, traces=traces)
    _add_the_mean(figure, metric, of_mean)
    label_positions(figure.layout.xaxis, levels)
    apply_extent(figure, extent)
    alone = len(levels) == len(rows)
    how = (
        "One dot per value."
        if alone
        else f"Each box fixes {fixed or name} and leaves the rest free."
    )
    caption = f"{how} {count_note(rows, hollow=True)}{_cut_note(values, extent, metric)}"
    title, wide = f"{metric.heading} by {name}", len(levels) > _MOST_TICKS_IN_A_NARROW_CHART
    return Chart(title, figure, caption, wide, metric.column, keys={"hyperparameter": name})


def sparsity(rows: pl.DataFrame, colour: str) -> Chart:
    """The share of non-zero coefficients along alpha (Figure 4b)."""
    metric = Quantity("nonzero_share", "non-zero", "Non-zero coefficients (%)", Unit.SHARE)
    figure = boxes_by_value(rows, "alpha", colour, metric).figure
    caption = f"Averaged over refits, the constant not counted. {count_note(rows, hollow=True)}"
    return Chart(
        "Features in use, by alpha",
        figure,
        caption,
        rows["alpha"].n_unique() > _MOST_TICKS_IN_A_NARROW_CHART,
    )


def by_depth(nets: pl.DataFrame, metric: Quantity, of_mean: float | None) -> Chart | None:
    """Box plots by depth across all network models, for each validation length (Figure 7a)."""
    depths, lengths = (
        drawable(nets)[n].unique().sort().to_list() for n in ("depth", "validation_months")
    )
    if len(depths) < 2:
        return None
    values, step = _values(drawable(nets), metric), len(lengths) + 1
    extent = extent_of(values, always=_scaled(metric, of_mean))
    figure = new_figure("Hidden layers", metric.axis, legend=True, height=400)
    _add_the_mean(figure, metric, of_mean)
    for place, months in enumerate(lengths):
        parts = drawable(nets).filter(validation_months=months).partition_by("depth")
        groups = {step * depths.index(rows["depth"][0]) + place: rows for rows in parts}
        traces = _boxes_and_points(groups, PALETTE[place % len(PALETTE)], metric, extent)
        traces[0] |= {"name": f"stopped on {months} months", "showlegend": True}
        # A click on a dot would open a configuration of the page's own model.
        figure.add_traces([{k: v for k, v in t.items() if k != "customdata"} for t in traces])
    middles = [step * at + (len(lengths) - 1) / 2 for at in range(len(depths))]
    figure.layout.xaxis.update(tickvals=middles, ticktext=list(map(str, depths)))
    apply_extent(figure, extent)
    caption = f"All grids of the family network. {count_note(nets, hollow=True)}"
    caption += _cut_note(values, extent, metric)
    return Chart(f"{metric.heading} of networks by depth", figure, caption, True, metric.column)
