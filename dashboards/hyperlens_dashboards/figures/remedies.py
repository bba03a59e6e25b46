"""How far each way of choosing is ahead of validation's winner."""

from collections.abc import Mapping

import polars as pl

from hyperlens.common.significance import CRITICAL_T
from hyperlens.results import REMEDIES
from hyperlens_dashboards.figures.style import escape_label, label_positions, new_figure
from hyperlens_dashboards.layout.parts import Chart


def over_winner(
    remedies: pl.DataFrame, column: str, what: str, colours: Mapping[str, str]
) -> Chart | None:
    """Each model's remedies as dots with their 95% intervals. The winner is the zero line."""
    if (rows := remedies.drop_nulls(column)).is_empty():
        return None
    names = [name for name in REMEDIES if name in rows["remedy"]]
    figure = new_figure("", "Less the winner's (points of R²)", legend=True, height=380)
    by_model = rows.partition_by("model", as_dict=True)
    for place, ((model,), of_model) in enumerate(by_model.items()):
        offset = 0.7 * ((place + 0.5) / len(by_model) - 0.5)
        errors = 100 * CRITICAL_T * of_model[f"{column}_se"]
        figure.add_scatter(
            x=[names.index(name) + offset for name in of_model["remedy"]],
            y=(100 * of_model[column]).to_list(),
            error_y={
                "array": errors.to_list(),
                "thickness": 1.2,
                "width": 0,
                "color": colours[model],
            },
            mode="markers",
            name=escape_label(model),
            marker={"color": colours[model], "size": 7},
            hovertemplate="%{y:.3f}",
        )
    label_positions(figure.layout.xaxis, [name.replace("_", " ") for name in names])
    caption = "Above zero, it beat validation's winner. Each line is a 95% interval, taken alone."
    return Chart(
        f"{what}, against the winner",
        figure,
        caption,
        keys={"part": "selection" if "selection" in column else "all"},
    )
