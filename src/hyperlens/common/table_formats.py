"""The one way to write a table. Formats for programs hold fractions, those for people percent."""

import io
import re
from collections.abc import Callable
from typing import Any

import polars as pl

_PERCENT = re.compile(r"r2_.*|hype_gap|min|max|median|q[13]|.*_whisker")
_RETURN = re.compile(
    r"predicted|mean(_se)?|net_(mean|alpha)|sd|drawdown|(worst|best)_month|"
    r"(predicted|realised)_sd|(cumulative_)?(long|short|long_short)|(rule|cumulative)_return"
)
_SHARE = re.compile(r"share.*|.*_share|grid_percentile|turnover")
_MEASURED = re.compile(
    r"cssed|rank_ic|validation_mse|best_step|break_even_bps|.*likelihood.*|.*_loss(_12m)?|firms|"
    r"nonzero_count|slope"
)
_RATIO = re.compile(
    r"dm.*|t|.*_t|.*sharpe.*(?<!_p)|sortino|skew|kurtosis|information_ratio|correlation|pbo|"
    r"risk_return|gross|loading"
)
_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
# A spreadsheet would run a cell that starts like this. A leading apostrophe keeps it text.
_FORMULA = r"^[=+\-@\t\r]"


def readable_cells(
    table: pl.DataFrame, metric: str | None = None
) -> tuple[list[str], list[list[str]]]:
    """Header and cells as text, without the columns that are empty throughout.

    `metric` is what the table's quartiles and extremes are of, if that is not R².
    """
    columns = [column for column in table if column.count() or table.is_empty()]
    # `alpha` is a penalty beside other hyperparameters, and a return beside `alpha_t`.
    kinds = ["mean" if c.name == "alpha" and "alpha_t" in table else c.name for c in columns]
    if metric is not None and not _PERCENT.fullmatch(metric):
        kinds = [metric if _PERCENT.fullmatch(kind) else kind for kind in kinds]
        columns = [c.alias(re.sub("^r2(?=_)", metric, c.name)) for c in columns]
    in_percent = (any(p.fullmatch(kind) for p in (_PERCENT, _RETURN, _SHARE)) for kind in kinds)
    header = [c.name + " (%)" * flag for c, flag in zip(columns, in_percent, strict=True)]
    cells = [[_cell(kind, v) for v in column] for kind, column in zip(kinds, columns, strict=True)]
    return header, [list(row) for row in zip(*cells, strict=True)]


def _cell(column: str, value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, float):
        return " ".join(str(value).split())
    if _PERCENT.fullmatch(column):
        return percent(value)
    for pattern, scale, digits in ((_RETURN, 100, 1), (_SHARE, 100, 0), (_RATIO, 1, 2)):
        if pattern.fullmatch(column):
            return f"{scale * value:.{digits}f}"
    if column.endswith("_p"):
        return f"{value:.3f}"
    return f"{value:.4g}" if _MEASURED.fullmatch(column) else f"{value:.6g}"


def percent(fraction: float) -> str:
    """A fraction in percent, without the sign %."""
    return f"{100 * fraction:z.3f}" if abs(fraction) < 100 else f"{100 * fraction:.2e}"


def _csv(table: pl.DataFrame) -> bytes:
    def as_text(column: pl.Expr) -> pl.Expr:
        runs = column.str.contains(_FORMULA) & ~column.str.contains(r"^-?\d+$")
        return pl.when(runs).then("'" + column).otherwise(column)

    safe = table.select(
        (as_text(pl.nth(index)) if dtype == pl.String else pl.nth(index)).alias(
            f"'{name}" if re.match(_FORMULA, name) else name
        )
        for index, (name, dtype) in enumerate(table.schema.items())
    )
    return safe.write_csv().encode()


def _parquet(table: pl.DataFrame) -> bytes:
    buffer = io.BytesIO()
    table.write_parquet(buffer)
    return buffer.getvalue()


def markdown_text(text: str) -> str:
    """Text with all that Markdown would act on escaped."""
    return re.sub(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def _markdown(header: list[str], rows: list[list[str]]) -> str:
    lines = [list(map(markdown_text, row)) for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    padded = (" | ".join(map(str.ljust, line, widths)) for line in lines)
    return "".join(f"| {line} |\n" for line in padded)


def _alignment(cells: list[str]) -> str:
    if all(re.fullmatch(r"[-+.\de]*", cell) for cell in cells):
        return "r"
    return "p{9cm}" if max(map(len, cells)) > 60 else "l"


def latex(header: list[str], rows: list[list[str]]) -> str:
    """A LaTeX tabular of these cells, which stay text."""
    escapes = str.maketrans(_LATEX)
    top, *body = (" & ".join(c.translate(escapes) for c in row) + r" \\" for row in (header, *rows))
    columns = "".join(_alignment([row[at] for row in rows]) for at in range(len(header)))
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", top, r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


_FOR_PROGRAMS: dict[str, Callable[[pl.DataFrame], bytes]] = {
    "csv": _csv,
    "json": lambda table: table.write_json().encode() + b"\n",
    "parquet": _parquet,
}
_FOR_PEOPLE = {"markdown": _markdown, "latex": latex}


def format_table(table: pl.DataFrame, format_: str, metric: str | None = None) -> bytes:
    """The table as csv, json, parquet, markdown or latex. `metric` is as for `readable_cells`."""
    if format_ in _FOR_PROGRAMS:
        return _FOR_PROGRAMS[format_](table)
    return _FOR_PEOPLE[format_](*readable_cells(table, metric)).encode()
