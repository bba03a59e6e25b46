"""The words that a paper has for columns, and for the values that name rows."""

import re

from hyperlens.common.columns import Column

# Any other heading is the column's name, word by word.
_HEADINGS = {
    "r2_oos": "R²",
    "r2_from_mean": "R² from the mean",
    "r2_worst": "Lowest R²",
    "r2_median": "Median R²",
    "r2_mean": "Mean R²",
    "r2_best": "Highest R²",
    "r2_sd": "S.d. of R²",
    "r2_pooled": "Pooled R²",
    "r2_validated": "Validated R²",
    "r2_factors": "R² of the factors",
    "r2_portfolio": "R² of the portfolio",
    "r2_loss": "Loss in R²",
    "rank_ic_loss": "Loss in rank correlation",
    "rank_ic_loss_12m": "Its mean over a year",
    "rank_ic": "Rank correlation",
    "skill_p": "p of skill",
    "pick_p": "p of the pick",
    "p": "p-value",
    "t": "t-statistic",
    "se": "Standard error",
    "tried": "Forecasts tried",
    "config": "Configuration",
    "configs": "Configurations",
    "validation_months": "Months of validation",
    "mean": "Mean return",
    "predicted": "Predicted return",
    "net_mean": "Net mean return",
    "sd": "Volatility",
    "sharpe": "Sharpe ratio",
    "net_sharpe": "Net Sharpe ratio",
    "value_sharpe": "Value-weighted Sharpe ratio",
    "net_value_sharpe": "Net value-weighted Sharpe ratio",
    "sortino": "Sortino ratio",
    "skew": "Skewness",
    "break_even_bps": "Break-even cost (bp)",
    "break_even_capital": "Break-even capital",
    "non_standard_error": "Non-standard error",
    "alpha_months": "Months",
    "share_positive": "Share above zero",
    "rank_share": "Share of ranks",
    "long_short": "Long-short",
    "min": "Lowest",
    "max": "Highest",
    "q1": "First quartile",
    "q3": "Third quartile",
    "mr_p": "p of a monotonic rise",
    "naive_p": "Unadjusted p",
    "romano_wolf_p": "Romano-Wolf p",
    "all_romano_wolf_p": "Romano-Wolf p, all models",
    "hold": "Months held",
    "of": "Forecast",
    "by": "Sorted by",
}
_WORDS = {"r2": "R²", "se": "s.e.", "sd": "s.d.", "sharpe": "Sharpe", "vs": "against"} | {
    word: word.upper() for word in ("dm", "cssed", "mse", "spa", "pbo", "mr", "ic")
}
_VALUES = {
    "model": {"all": "All models"},
    "anomaly": {"all": "All together"},
    "baseline": {"features": "Its own features"},
    "weighting": {"equal": "Equal", "value": "Value", "capped": "Capped value"},
    "step": {
        "best": "Best in hindsight",
        "debiased": "Without its luck",
        "validated": "The pick",
        "value_weighted": "Value-weighted",
        "net": "After costs",
    },
    "hurdle": {"net": "After costs"},
}
# These hold names of ours, which are worded like headings. Any other text may be a user's.
_OF_OUR_NAMES = ("hurdle", "step", "remedy", "choice", "outcome", "stops_at", "strategy", "side")
_CLAUSES = {
    "validation_months": "validation takes {} months",
    "other_validation_months": "the other model's validation takes {} months",
    "weighting": "the weights are {}",
    "quantiles": "firms are sorted into {} portfolios",
    "trade_above": "the smallest {}% of firms are not traded",
    "train_above": "training leaves out the smallest {}% of firms",
    "train_on": "training is on the country {}",
    "select_by": "validation chooses by {}",
    "breakpoints": "the breakpoints are those of {} firms",
    "hold": "portfolios are held for {} months",
    "neutral": "the sort is neutral to {}",
    "by": "the sort is by {}",
}
_PANEL_TITLES = {
    "model": "{}",
    "hyperparameter": "{}",
    "outcome": "{}",
    "weighting": "{} weights",
    "validation_months": "{} months of validation",
    "part": "{}",
}


def heading(name: str) -> str:
    """Return a column's name in words, without its unit."""
    if percentile := re.fullmatch(r"r2_p(\d+)", name):
        return f"Percentile {percentile[1]} of R²"
    words = _HEADINGS.get(name) or " ".join(_WORDS.get(word, word) for word in name.split("_"))
    return words if re.match(r"[pt]\b", words) else words[:1].upper() + words[1:]


def heading_with_unit(column: Column) -> str:
    """Return a column's heading, which says so if its numbers are percentages."""
    return heading(column.name) + (" (%)" if column.unit.is_percent else "")


def in_a_sentence(name: str) -> str:
    """Return a column's heading as it stands within a sentence."""
    words = heading(name)
    is_name = re.match(r"[A-Z][^a-z.]|Sharpe|Sortino|Romano", words)
    return words if is_name else words[:1].lower() + words[1:]


def worded_value(column: str, value: str) -> str:
    """Return a value that names a row, as a paper has it."""
    if value in _VALUES.get(column, {}):
        return _VALUES[column][value]
    if column == "remedy":  # The remedy `mean` is no mean return.
        return value.replace("_", " ").capitalize()
    return heading(value) if column in _OF_OUR_NAMES and value else value


def panel_phrase(column: str, value: str) -> str:
    """Return the phrase that says which value of a column some rows have."""
    pattern = _PANEL_TITLES.get(column, f"{in_a_sentence(column)} {{}}")
    return pattern.replace("{}", value if column == "weighting" else worded_value(column, value))


def clause(column: str, value: str, *, is_ours: bool) -> str:
    """Return a clause that gives a column's value. A hyperparameter's name stays as it is."""
    if not is_ours:
        return f"{column} is {value}"
    if (column, value) == ("baseline", "features"):
        return "the baseline is the model's own features"
    pattern = _CLAUSES.get(column, f"the {in_a_sentence(column)} is {{}}")
    return pattern.replace("{}", value.replace("_", " ") if column in _OF_OUR_NAMES else value)


def definition(column: Column) -> str:
    """Return a column's description as a sentence of a table's note."""

    def worded(found: re.Match[str]) -> str:
        name = found[1]
        if name == "all":
            return "all together"
        return in_a_sentence(name) if "_" in name or name in _HEADINGS else name

    text = re.sub(r"`([^`]+)`", worded, column.description)
    is_name = re.match(r"[A-Z][^a-z ]|Sharpe|Romano", text)
    return f"{heading(column.name)}: {text if is_name else text[:1].lower() + text[1:]}"
