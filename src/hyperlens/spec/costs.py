"""The keys of `portfolios` that say what trading costs."""

import statistics
from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from hyperlens.spec.document import Document, Place
from hyperlens.spec.fields import CHOICES, ONE, SEVERAL, Number, Section, Text, many

MOST_BPS = 10_000
LEAST_USUAL_BPS = 1  # Costs that are typically lower were written as decimals or in percent.
DEFAULT_BPS = 10.0

_Bps = Annotated[Number, Field(ge=0, le=MOST_BPS)]


class PerFirm(Section):
    """A cost in basis points that differs between firms: by their size, or from a column."""

    by_size: Annotated[tuple[_Bps, ...], BeforeValidator(many)] | None = None
    column: Text | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.by_size) == bool(self.column):
            raise ValueError("give one of `by_size: [150, 60, 25, 10, 5]` and `column: NAME`.")
        positive = [rate for rate in self.by_size or () if rate]
        if positive and statistics.median(positive) < LEAST_USUAL_BPS:
            raise ValueError(
                f"most of {positive} are under one basis point. Write 150 for a cost of 1.5%."
            )
        return self


class Impact(Section):
    """`portfolios.impact`: where each firm's daily trading volume comes from."""

    daily_volume: Text | None = None
    share_of_size: Annotated[Number, Field(gt=0, le=1)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.daily_volume is None) == (self.share_of_size is None):
            raise ValueError("give one of `daily_volume: COLUMN` and `share_of_size: 0.005`.")
        return self


def _refuse_list(value: object) -> object:
    if isinstance(value, list | tuple):
        raise ValueError(
            f"a list does not fit here. For costs by size, write {{by_size: {value}}}."
        )
    return value


Rate = Annotated[
    Annotated[_Bps, Tag(ONE)] | Annotated[PerFirm, Tag(SEVERAL)],
    Discriminator(lambda value: SEVERAL if isinstance(value, Mapping | PerFirm) else ONE),
    BeforeValidator(_refuse_list),
]


class Costs(Section):
    """What a trade costs, and a short position, and the price impact at some amounts of capital."""

    cost_bps: Rate = DEFAULT_BPS
    borrow_bps: Rate | None = None
    impact: Impact | None = None
    capital: Annotated[tuple[Annotated[Number, Field(ge=0)], ...], *CHOICES] | None = None

    @property
    def columns(self) -> dict[Place, str]:
        """The columns of the data that these costs name, by their place in the section."""
        named: dict[Place, str | None] = {
            (key, "column"): rate.column for key, rate in self.per_firm.items()
        }
        named["impact", "daily_volume"] = self.impact.daily_volume if self.impact else None
        return {place: name for place, name in named.items() if name}

    @property
    def per_firm(self) -> dict[str, PerFirm]:
        """Those of the two rates that differ between firms, by key."""
        rates = {"cost_bps": self.cost_bps, "borrow_bps": self.borrow_bps}
        return {key: rate for key, rate in rates.items() if isinstance(rate, PerFirm)}

    @property
    def flat_bps(self) -> float:
        """The cost of a trade if it is the same for all firms, and else 0."""
        return 0.0 if isinstance(self.cost_bps, PerFirm) else self.cost_bps

    @property
    def is_flat(self) -> bool:
        """Whether the only cost is one that is the same for every trade."""
        return not (self.per_firm or self.borrow_bps or self.impact)

    def describe(self, capital: float | None = None) -> str:
        """In words, at this capital or else at the first, such as: 10 basis points a trade."""
        parts = [_in_words(self.cost_bps, "a trade")]
        if self.borrow_bps:
            parts.append(_in_words(self.borrow_bps, "a year on short positions"))
        if self.capital:
            amount = self.capital[0] if capital is None else capital
            parts.append(f"price impact at a capital of {amount:,.15g}")
        return " and ".join(filter(None, (", ".join(parts[:-1]), parts[-1])))

    def check(self, document: Document) -> None:
        """Refuse price impact without capital, and the other way round."""
        if self.impact and not self.capital:
            message = "it depends on how much is invested. Add `capital`, in the volume's unit."
            raise document.error(("portfolios", "impact"), message)
        if self.capital and not self.impact:
            message = "only price impact depends on it. Add `impact: {share_of_size: 0.005}`, say."
            raise document.error(("portfolios", "capital"), message)


def _in_words(rate: float | PerFirm, what_for: str) -> str:
    if not isinstance(rate, PerFirm):
        return f"{rate:g} basis points {what_for}"
    if rate.by_size:
        return f"{rate.by_size[0]:g} to {rate.by_size[-1]:g} basis points {what_for} by size"
    return f"each firm's {rate.column} {what_for}"
