"""The rules by which a forecast becomes a long-short portfolio."""

import itertools
from dataclasses import dataclass, fields
from typing import Annotated, Literal

from pydantic import Field

from hyperlens.common.columns import Column, Unit
from hyperlens.spec.fields import CHOICES, Count, Percentile, Section, Whole

Quantiles = Annotated[Whole, Field(ge=2, le=100)]
Weighting = Literal["equal", "value", "capped"]
Breakpoints = Literal["all", "large"]
Neutral = Literal["none", "industry"]


@dataclass(frozen=True)
class Rule:
    """One combination of `portfolios.rules`."""

    quantiles: int = 10
    weighting: Weighting = "equal"
    trade_above: int = 0
    breakpoints: Breakpoints = "all"
    hold: int = 1
    neutral: Neutral = "none"


RULE_KEYS = tuple(field.name for field in fields(Rule))
RULE_COLUMNS = (
    Column("quantiles", Unit.COUNT, "The number of portfolios that firms are sorted into."),
    Column("weighting", Unit.TEXT, "`equal`, `value`, or `capped` values."),
    Column("trade_above", Unit.COUNT, "The percentile of size below which firms are not traded."),
    Column(
        "breakpoints",
        Unit.TEXT,
        "Whether `all` firms or only `large` ones set the quantiles' boundaries.",
    ),
    Column("hold", Unit.COUNT, "For how many months a portfolio is held."),
    Column(
        "neutral",
        Unit.TEXT,
        "`industry` if firms are sorted within their industries, and else `none`.",
    ),
)


class Rules(Section):
    """`portfolios.rules`. Every pick is traded under every combination of its values."""

    quantiles: Annotated[tuple[Quantiles, ...], *CHOICES] | None = None
    weighting: Annotated[tuple[Weighting, ...], *CHOICES] | None = None
    trade_above: Annotated[tuple[Percentile, ...], *CHOICES] = (0,)
    breakpoints: Annotated[tuple[Breakpoints, ...], *CHOICES] = ("all",)
    hold: Annotated[tuple[Annotated[Count, Field(le=60)], ...], *CHOICES] = (1,)
    neutral: Annotated[tuple[Neutral, ...], *CHOICES] = ("none",)

    def combinations(self, quantiles: int, *, has_size: bool) -> list[Rule]:
        """Every rule. The defaults are these `quantiles`, and value weights if there are sizes."""
        defaults = {"quantiles": (quantiles,), "weighting": ("equal", "value")[: 1 + has_size]}
        values = (getattr(self, key) or defaults[key] for key in RULE_KEYS)
        return list(itertools.starmap(Rule, itertools.product(*values)))
