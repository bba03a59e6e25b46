"""The rules by which a forecast becomes a portfolio."""

import itertools
from dataclasses import dataclass, fields
from typing import Annotated, Literal

from pydantic import Field

from hyperlens.common.columns import Column, Unit
from hyperlens.spec.fields import CHOICES, Count, Percentile, Section, Whole

Quantiles = Annotated[Whole, Field(ge=2, le=100)]
Weighting = Literal["equal", "value", "capped"]
Breakpoints = Literal["all", "large"]
Neutral = Literal["none", "industry", "beta", "country"]
Side = Literal["long_short", "long_only"]
Buffer = Annotated[Whole, Field(ge=0, le=50)]

# Stored studies and predictions without these keys must stay equal to what they would be today.
_OPTIONAL_KEYS = ("side", "buffer")
_QUANTILE_NAMES = {3: "terciles", 4: "quartiles", 5: "quintiles", 10: "deciles"}


@dataclass(frozen=True)
class Rule:
    """One combination of `portfolios.rules`."""

    quantiles: int = 10
    weighting: Weighting = "equal"
    trade_above: int = 0
    breakpoints: Breakpoints = "all"
    hold: int = 1
    neutral: Neutral = "none"
    side: Side = "long_short"
    buffer: int = 0

    @property
    def values(self) -> dict[str, int | str]:
        """Its keys and values, as they are stored."""
        unset = [key for key in _OPTIONAL_KEYS if getattr(self, key) == getattr(Rule, key)]
        return {key: value for key, value in vars(self).items() if key not in unset}

    @property
    def text(self) -> str:
        """As it is written on the command line: quantiles=10,weighting=equal and so on."""
        return ",".join(f"{key}={value}" for key, value in self.values.items())

    @property
    def description(self) -> str:
        """In words, such as: value-weighted deciles, held for 3 months."""
        weights = {"capped": "capped value"}.get(self.weighting, self.weighting)
        quantiles = _QUANTILE_NAMES.get(self.quantiles, f"{self.quantiles}-quantiles")
        departures = {
            "side": "long only",
            "trade_above": f"without the smallest {self.trade_above}% of firms",
            "breakpoints": "with large firms' breakpoints",
            "neutral": f"{self.neutral}-neutral",
            "buffer": f"with a buffer of {self.buffer}%",
            "hold": f"held for {self.hold} months",
        }
        said = (text for key, text in departures.items() if vars(self)[key] != getattr(Rule, key))
        return ", ".join([f"{weights}-weighted {quantiles}", *said])

    @property
    def has_memory(self) -> bool:
        """Whether a month's weights rest on earlier months' forecasts too."""
        return self.hold > 1 or self.buffer > 0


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
        "What the sort leaves out: `none`, the `industry`, the firm's `beta`, or its `country`.",
    ),
    Column(
        "side",
        Unit.TEXT,
        "`long_short`; or `long_only`, whose returns are those above all traded firms.",
    ),
    Column("buffer", Unit.COUNT, "A firm stays in its leg while it is within this outer percent."),
)


class Rules(Section):
    """`portfolios.rules`. Every pick is traded under every combination of its values."""

    quantiles: Annotated[tuple[Quantiles, ...], *CHOICES] | None = None
    weighting: Annotated[tuple[Weighting, ...], *CHOICES] | None = None
    trade_above: Annotated[tuple[Percentile, ...], *CHOICES] = (0,)
    breakpoints: Annotated[tuple[Breakpoints, ...], *CHOICES] = ("all",)
    hold: Annotated[tuple[Annotated[Count, Field(le=60)], ...], *CHOICES] = (1,)
    neutral: Annotated[tuple[Neutral, ...], *CHOICES] = ("none",)
    side: Annotated[tuple[Side, ...], *CHOICES] | None = None
    buffer: Annotated[tuple[Buffer, ...], *CHOICES] | None = None

    def combinations(self, quantiles: int, *, has_size: bool) -> list[Rule]:
        """Every rule. The defaults are these `quantiles`, and value weights if there are sizes."""
        defaults = {"quantiles": (quantiles,), "weighting": ("equal", "value")[: 1 + has_size]}
        values = (
            getattr(self, key) or defaults.get(key, (getattr(Rule, key),)) for key in RULE_KEYS
        )
        return list(itertools.starmap(Rule, itertools.product(*values)))
