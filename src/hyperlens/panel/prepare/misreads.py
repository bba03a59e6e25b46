"""The last line of defence: patterns in a finished panel that real markets do not have."""

import re
from datetime import date

import numpy as np
import polars as pl

from hyperlens.common.arrays import Array
from hyperlens.common.months import format_month, parse_month
from hyperlens.common.text import counted, listed
from hyperlens.panel.layouts.units import level_like
from hyperlens.panel.notices import stop_unless_allowed, warn
from hyperlens.panel.read.codes import NINES, is_any_of
from hyperlens.panel.read.source import unnamed
from hyperlens.spec.document import Document
from hyperlens.spec.schema import Data

_TOTAL_LOSS, _HEAVY_LOSS = -0.95, -0.7
_ROWS_SAMPLED = 100_000
_ENOUGH_FIRMS, _ENOUGH_MONTHS = 10, 36
_FACTORS_OF_UNITS, _OWN_MOVE = (100, 1000), 0.35  # The second is a month's, in logarithms.
_MARKET = re.compile(r"(?i)mkt([ _-]?rf)?|market|rm[ _-]?rf")
_FAR_BETTER, _BEYOND_CHANCE = 0.3, 4  # A gap between correlations, and standard errors.


def look_for_misreads(
    rows: pl.DataFrame, features: dict[str, Array], data: Data, document: Document
) -> None:
    """Stop at what would make the results wrong, and warn of the rest.

    `rows` are sorted by month, and `features` indexed by their `record`.
    """
    _check_calendar(rows["month"], data, document)
    if data.check_returns:
        as_read = pl.col("return") + (pl.col("risk_free") if "risk_free" in rows else 0)
        is_last = pl.col("month") == pl.max("month").over("firm")
        returns = rows.select("id", "month", as_read.round(9), is_last=is_last)
        _check_levels(returns, data, document)
        _check_price_scale(returns, data, document)
        _check_total_losses(returns, data, document)
        _check_repeated_returns(returns, data, document)
    _check_features(rows.gather_every(1 + len(rows) // _ROWS_SAMPLED), features)
    _check_firms(rows, data)


def _check_calendar(months: pl.Series, data: Data, document: Document) -> None:
    filled = months.unique().sort().to_numpy()
    first, last, present = filled[0], filled[-1], parse_month(date.today())
    if last > present:
        message = (
            f"The returns run to {format_month(last)}, which is in the future. Look for a mistyped "
            "year, set data.date_format, or leave those months out with data.end."
        )
        # A calendar that runs on through today is in the right order, and may be simulated.
        if present in filled:
            warn("future_dates", message)
        else:
            stop_unless_allowed("future_dates", message, data, document)
    after_hole = np.flatnonzero(np.diff(filled) > 1) + 1
    if not len(after_hole):
        return
    spans = ((filled[index - 1] + 1, filled[index] - 1) for index in after_hole)
    holes = (" to ".join(map(format_month, dict.fromkeys(span))) for span in spans)
    empty = last - first + 1 - len(filled)
    message = f"No firm has a return in {counted(empty, 'month')}: {listed(holes, 4)}."
    if empty > len(filled) >= 8:
        advice = "The returns must be monthly. Look for a mistyped year, or set data.start."
        stop_unless_allowed("holes", f"{message} {advice}", data, document)
    else:
        warn("holes", message)


def _check_levels(returns: pl.DataFrame, data: Data, document: Document) -> None:
    firms = level_like(returns)
    advice = "Leave such columns out with data.exclude, or such ids with data.exclude_ids."
    if len(levels := firms.filter("is_level")):
        named = listed(f"{firm} ({median:.0%})" for firm, median in levels["id", "median"].rows())
        message = f"These earn so much each month that they must be levels, not returns: {named}."
        stop_unless_allowed("level", f"{message} {advice}", data, document)
    if len(smooth := firms.filter(~pl.col("is_level"))):
        message = f"As smooth as a rate or an index, and never negative: {listed(smooth['id'])}."
        warn("level", f"{message} {advice}")


def _check_price_scale(returns: pl.DataFrame, data: Data, document: Document) -> None:
    """A price that is quoted in pence and then in pounds seems to move by a factor of 100."""
    growth = (1 + pl.col("return")).log()
    for factor in _FACTORS_OF_UNITS:
        is_up, is_down = ((growth - sign * np.log(factor)).abs() < _OWN_MOVE for sign in (1, -1))
        jumps = returns.filter(is_up | (is_down & ~pl.col("is_last")))
        there_and_back = jumps.filter((is_up.any() & is_down.any()).over("id"))
        # A firm that fails loses 99% too, so a fall by itself counts only in a file of prices.
        if (data.returns or data).preset not in ("wide-prices", "long-prices"):
            jumps = jumps.filter(is_up.any().over("id"))
        if len(jumps):
            named = (_example(jumps[at]) for at in range(len(jumps)))
            message = (
                f"Prices seem to move by a factor of {factor:,}, as from pounds to pence: "
                f"{listed(named, 4)}. If so, write each firm's prices in one unit."
            )
            if len(there_and_back):
                stop_unless_allowed("price_scale", message, data, document)
            else:
                warn("price_scale", message)


def check_against_market(
    rows: pl.DataFrame, factors: pl.DataFrame, data: Data, document: Document
) -> None:
    """Refuse returns that move with the market factor of the month before or after."""
    market = next((name for name in factors.columns if _MARKET.fullmatch(name)), None)
    if market is None or not data.check_returns:
        return
    means = rows.drop_nans("return").group_by("month").agg(pl.mean("return"))

    def fit(shift: int) -> tuple[float, int]:
        moved = factors.select(pl.col("month") + shift, market=unnamed(factors[market]))
        both = means.join(moved, "month").drop_nulls()
        return float(np.nan_to_num(both.select(pl.corr("return", "market")).item() or 0)), len(both)

    (same, _), fits = fit(0), {"before": fit(1), "after": fit(-1)}
    for which, (other, months) in fits.items():
        if other > abs(same) + _FAR_BETTER and other * np.sqrt(months) > _BEYOND_CHANCE:
            advice = {
                "before": "If a price of the 1st is that day's own, set as_of: date.",
                "after": "If a row holds the next month's return, set timing: lead.",
            }[which]
            message = (
                f"The firms' mean return has a correlation of {same:z.2f} with {market} of its own "
                f"month, and of {other:.2f} with that of the month {which}. So one of the files is "
                f"dated a month wrong. {advice}"
            )
            stop_unless_allowed("shifted_months", message, data, document)


def _check_total_losses(returns: pl.DataFrame, data: Data, document: Document) -> None:
    """Real losses grow rarer towards 100%, and few firms trade on after one."""
    losses = returns.filter(pl.col("return") <= _TOTAL_LOSS)
    is_cluster = len(losses) > max(
        2, returns["return"].is_between(_TOTAL_LOSS, _HEAVY_LOSS, "right").sum()
    )
    survived = losses.filter(~pl.col("is_last"))
    if is_cluster and len(survived) >= max(3, len(losses) / 2):
        message = (
            f"{len(survived):,} returns are near -100% though their firms trade on, such as "
            f"{_example(survived)}. If it is a code, name it under `missing`."
        )
        stop_unless_allowed("total_losses", message, data, document)
    elif is_cluster:
        warn("total_losses", f"{len(losses):,} returns are near -100%, such as {_example(losses)}.")
    elif len(beyond := losses.filter(pl.col("return") < -1.05)):
        message = f"Some returns lose over 100%, such as {_example(beyond)}. Are they logarithms?"
        warn("total_losses", message)


def _example(returns: pl.DataFrame) -> str:
    firm, month, value = returns["id", "month", "return"].row(0)
    return f"{100 * value:.6g}% for {firm} in {format_month(month)}"


def _check_repeated_returns(returns: pl.DataFrame, data: Data, document: Document) -> None:
    """A firm's last return may well be a set figure, so it is passed over."""
    others = returns.filter(~pl.col("is_last"))
    counts = others["return"].value_counts().sort("count", "return", descending=True)
    if len(counts) < 20:
        return
    advice = "If it is a code, name it under `missing`."
    extreme = counts.filter(pl.col("return").abs() >= 0.5, pl.col("return") > _TOTAL_LOSS)
    is_nines = is_any_of(-extreme["return"], NINES) | is_any_of(-100 * extreme["return"], NINES[3:])
    for value, count in extreme.filter(is_nines | (extreme["count"] >= 3)).head(20).rows():
        if (counts["return"] / value).is_between(0.5, 2).sum() == 1:
            message = (
                f"One value, far from all others, stands for {counted(count, 'return')}, such as "
                f"{_example(others.filter(pl.col('return') == value))}. {advice}"
            )
            stop_unless_allowed("repeated_value", message, data, document)
            return
    for value, count in counts.head(3).rows():
        if count >= max(10 * counts["count"][10], (0.1 if value == 0 else 0.005) * len(others)):
            warn("repeated_value", f"{count:,} returns are exactly {100 * value:.6g}%. {advice}")


def _check_features(rows: pl.DataFrame, features: dict[str, Array]) -> None:
    """Warn of a round value that several firms share, far beyond the rest of its column."""
    records, firms, found = rows["record"].to_numpy(), rows["firm"].to_numpy(), []
    for name, column in features.items():
        values = column[records]
        for end in (np.fmin.reduce(values), np.fmax.reduce(values)):
            is_end = values == end
            if (
                is_end.sum() < 3
                or len(np.unique(firms[is_end])) < 3
                or abs(end - round(end, 2)) > 1e-4
            ):
                continue
            rest = np.unique(values[~is_end & ~np.isnan(values)])
            if len(rest) > 20 and np.abs(rest - end).min() > 3 * np.ptp(rest):
                found.append(f"{end:g} in {name}")
    if found:
        message = f"Repeated, and far from all other values: {listed(found)}."
        warn("repeated_value", f"{message} If it is a code, name it under `missing`.")


def _check_firms(rows: pl.DataFrame, data: Data) -> None:
    counts = (
        rows.group_by("month", maintain_order=True).len().with_columns(before=pl.col("len").shift())
    )
    falls = counts.filter(pl.col("before") >= _ENOUGH_FIRMS, 2 * pl.col("len") < pl.col("before"))
    if len(falls):
        named = (f"{format_month(month)} ({was:,} to {now:,})" for month, now, was in falls.rows())
        warn("lost_firms", f"Most firms vanish in {listed(named, 4)}. Is the file cut short there?")
    firms = rows["firm"].n_unique()
    is_enough = firms >= _ENOUGH_FIRMS and len(counts) >= _ENOUGH_MONTHS
    if is_enough and counts["len"][-1] == firms and not data.screens.complete_history:
        warn(
            "survivors",
            f"None of the {firms:,} firms leaves in {len(counts):,} months. If they are stocks "
            "that were chosen today, the results have survivorship bias.",
        )
