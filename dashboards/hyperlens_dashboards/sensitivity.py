"""Box plots of R² across grids: the core paper's Figures 4 to 7."""

from collections.abc import Mapping, Sequence

import numpy as np
import plotly.graph_objects as go
import polars as pl

from hyperlens.errors import counted
from hyperlens.evaluation.boxes import box
from hyperlens.store.manifest import ModelRecord
from hyperlens.store.render import percent
from hyperlens_dashboards.axes import Extent, apply_extent, extent_of
from hyperlens_dashboards.style import (
    INK,
    R2_AXIS,
    SYMBOLS,
    Chart,
    describe,
    faded,
    new_figure,
    plain,
    short,
)

_MOST_TICKS_IN_A_NARROW_CHART = 8


def dimensions(record: ModelRecord) -> list[str]:
    """What varies among a model's rows of `configs`."""
    several_lengths = record.stops_early and len(record.validations) > 1
    return record.varied + (["validation_months"] if several_lengths else [])


def labelled(configs: pl.DataFrame, record: ModelRecord) -> pl.DataFrame:
    """This model's rows, with a `label` that names each."""
    rows, names = configs.filter(pl.col("model") == record.name), dimensions(record)
    labels = [
        f"{plain(record.name)} {row['config']}<br>{describe({name: row[name] for name in names})}"
        for row in rows.iter_rows(named=True)
    ]
    return rows.with_columns(label=pl.Series(labels, dtype=pl.String))


def drawn(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.filter(pl.col("status") == "ok", pl.col("r2_oos").is_not_null())


def census(rows: pl.DataFrame) -> str:
    """For captions: how many configurations there are, and which are not drawn."""
    absent = rows.filter(pl.col("status") != "ok")["status"].value_counts().sort("status")
    notes = [f"{count} {status} (not drawn)" for status, count in absent.iter_rows()]
    notes = notes or ["none diverged"]
    if constant := drawn(rows)["constant"].sum():
        notes.append(f"{constant} constant across firms (hollow)")
    return "; ".join([counted(len(rows), "configuration"), *notes]) + "."


def _r2(rows: pl.DataFrame) -> np.ndarray:
    return (100 * rows["r2_oos"]).to_numpy()


def _cut_note(values: np.ndarray, extent: Extent) -> str:
    below = int((values < extent.floor).sum())
    return (
        f" ▼ marks {below} below the axis, down to {percent(extent.lowest / 100)}%."
        if below
        else ""
    )


def _add_group(
    figure: go.Figure, rows: pl.DataFrame, position: int, colour: str, extent: Extent
) -> None:
    """A box with its points. Plotly's own quartiles are not the paper's, so it is given ours."""
    values = _r2(rows)
    if len(values) > 1:
        stats = box(values)
        figure.add_box(
            x=[position],
            lowerfence=[stats.lower_whisker],
            q1=[stats.q1],
            median=[stats.median],
            q3=[stats.q3],
            upperfence=[stats.upper_whisker],
            width=0.6,
            line={"color": colour, "width": 1.5},
            fillcolor=faded(colour, 0.15),
            hoverinfo="skip",
            showlegend=False,
        )
    # Golden-ratio steps scatter the points evenly, and the same way every time.
    jitter = 0.45 * ((0.5 + 0.618034 * np.arange(len(values))) % 1 - 0.5)
    texts = np.array(
        [f"{label}<br>R² {percent(r2)}%" for label, r2 in rows["label", "r2_oos"].iter_rows()]
    )
    shapes = np.where(rows["constant"].to_numpy(), "circle-open", "circle")
    below = values < extent.floor
    for shown, heights, symbol, size in (
        (slice(None), values, shapes.tolist(), 5 if len(values) > 1 else 8),
        (
            below,
            np.full(below.sum(), extent.floor - 0.035 * (extent.top - extent.floor)),
            "triangle-down",
            9,
        ),
    ):
        if len(heights):
            figure.add_scatter(
                x=(position + jitter[shown]).round(3),
                y=heights,
                mode="markers",
                marker={"color": colour, "opacity": 0.7, "size": size, "symbol": symbol},
                hovertext=texts[shown].tolist(),
                hoverinfo="text",
                showlegend=False,
            )


def _label_positions(figure: go.Figure, labels: Sequence[str]) -> None:
    figure.layout.xaxis.update(
        tickvals=list(range(len(labels))), ticktext=list(labels), range=[-0.6, len(labels) - 0.4]
    )


def _add_oracle(figure: go.Figure, oracle: float | None) -> None:
    if oracle is not None:
        line = {"color": INK, "dash": "dot", "width": 1}
        figure.add_hline(
            y=100 * oracle, line=line, annotation_text="oracle", annotation_position="bottom right"
        )


def side_by_side(
    grids: Mapping[str, pl.DataFrame],
    validated: pl.DataFrame,
    colours: Mapping[str, str],
    oracle: float | None,
) -> Chart:
    """Every model's distribution, with what validation picked marked on it."""
    everything, picked = pl.concat(grids.values()), drawn(validated)
    values = np.concatenate([_r2(drawn(everything)), _r2(picked)])
    extent = extent_of(values, always=None if oracle is None else np.array([100 * oracle]))
    figure, names = new_figure("", R2_AXIS, legend=True, height=440), list(grids)
    for position, name in enumerate(names):
        _add_group(figure, drawn(grids[name]), position, colours[name], extent)
    lengths = picked["validation_months"].unique().sort()
    for index, months in enumerate(lengths):
        own = picked.filter(pl.col("validation_months") == months)
        offset = 0.36 * ((index + 0.5) / len(lengths) - 0.5)
        figure.add_scatter(
            x=[names.index(name) + offset for name in own["model"]],
            y=np.maximum(_r2(own), extent.floor),
            mode="markers",
            name=f"validated on {months} months",
            marker={
                "color": INK,
                "size": 11,
                "symbol": [
                    SYMBOLS[index % len(SYMBOLS)] if r2 >= extent.floor else "triangle-down"
                    for r2 in _r2(own)
                ],
                "line": {"color": "white", "width": 1},
            },
            hovertext=[
                f"{plain(name)}, validated on {months} months<br>R² {percent(r2)}%"
                for name, r2 in own["model", "r2_oos"].iter_rows()
            ],
            hoverinfo="text",
        )
    _label_positions(figure, [plain(name) for name in names])
    _add_oracle(figure, oracle)
    apply_extent(figure, extent)
    caption = (
        "Each dot is one configuration, held fixed through the test period. A black mark is what "
        f"validation delivered, choosing anew at each refit. {census(everything)}"
    )
    return Chart("All models side by side", figure, caption + _cut_note(values, extent), wide=True)


def _levels(rows: pl.DataFrame, name: str) -> pl.Series:
    levels = rows[name].unique(maintain_order=True)
    return levels.sort() if levels.dtype.is_numeric() else levels


def one_fixed(rows: pl.DataFrame, name: str, colour: str) -> Chart:
    """R² with one hyperparameter fixed and the rest free."""
    levels, values = _levels(rows, name), _r2(drawn(rows))
    extent, figure = extent_of(values), new_figure(plain(name), R2_AXIS)
    for position, level in enumerate(levels):
        _add_group(figure, drawn(rows).filter(pl.col(name) == level), position, colour, extent)
    _label_positions(figure, [short(level) for level in levels])
    apply_extent(figure, extent)
    alone = len(levels) == len(rows)
    how = "One dot per value." if alone else f"Each box fixes {name} and leaves the rest free."
    caption = f"{how} {census(rows)}{_cut_note(values, extent)}"
    return Chart(f"R² by {name}", figure, caption, wide=len(levels) > _MOST_TICKS_IN_A_NARROW_CHART)


def sparsity(rows: pl.DataFrame, colour: str) -> Chart:
    """The share of non-zero coefficients along alpha (Figure 4b)."""
    figure, shown = new_figure("alpha", "Non-zero coefficients (%)"), drawn(rows)
    medians = shown.group_by("alpha").agg(pl.median("nonzero_share")).sort("alpha")
    positions = {level: position for position, level in enumerate(_levels(rows, "alpha"))}
    figure.add_scatter(
        x=[positions[alpha] for alpha in medians["alpha"]],
        y=100 * medians["nonzero_share"].to_numpy(),
        mode="lines",
        line={"color": colour},
        hoverinfo="skip",
    )
    figure.add_scatter(
        x=[positions[alpha] for alpha in shown["alpha"]],
        y=100 * shown["nonzero_share"].to_numpy(),
        mode="markers",
        marker={
            "color": colour,
            "opacity": 0.6,
            "size": 6,
            "symbol": ["circle-open" if c else "circle" for c in shown["constant"]],
        },
        hovertext=[
            f"{label}<br>{share:.1%} non-zero"
            for label, share in shown["label", "nonzero_share"].iter_rows()
        ],
        hoverinfo="text",
    )
    _label_positions(figure, [short(level) for level in positions])
    figure.layout.yaxis.rangemode = "tozero"
    caption = f"Averaged over refits, the constant not counted. {census(rows)}"
    wide = len(positions) > _MOST_TICKS_IN_A_NARROW_CHART
    return Chart("Features in use, by alpha", figure, caption, wide)
