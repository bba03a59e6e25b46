"""A portfolio's monthly returns and costs, and the prices that it trades at."""

from dataclasses import dataclass, field, fields, replace

import numpy as np

from hyperlens.common.arrays import BoolArray, FloatArray

BASIS_POINT = 1e-4


@dataclass(frozen=True)
class CostRates:
    """What trading a market's rows costs, as shares of the amount."""

    flat: float = 0.0  # Of any trade, if the cost is the same for all firms.
    # Each row's cost of a trade, of a month's short position, and of a squared trade for each unit
    # of capital. It has no rows if these are all zero.
    by_row: FloatArray = field(default_factory=lambda: np.zeros((0, 3)))
    capital: float = 0.0

    @property
    def impact(self) -> FloatArray:
        """Each row's cost of a squared trade, at the capital."""
        return self.capital * self.by_row[:, 2]


@dataclass(frozen=True)
class Portfolio:
    """A portfolio by month. Everything is NaN in a month in which a leg is empty."""

    returns: FloatArray
    predicted: FloatArray
    turnover: FloatArray  # The sum of absolute trades after drift; NaN in the first month.
    trading_cost: FloatArray
    borrowing_cost: FloatArray
    unit_impact: FloatArray  # For each unit of capital.
    capital: float = 0.0

    @staticmethod
    def of(sums: FloatArray, rates: CostRates) -> "Portfolio":
        """The portfolio with these sums from `holding`. Its first purchase is not charged."""
        returns, predicted, turnover, trading, borrowing, impact = sums
        trading += rates.flat * turnover
        turnover[0], trading[0], impact[0] = np.nan, 0, 0
        return Portfolio(returns, predicted, turnover, trading, borrowing, impact, rates.capital)

    @property
    def costs(self) -> FloatArray:
        """Each month's costs of every kind."""
        return self.trading_cost + self.borrowing_cost + self.capital * self.unit_impact

    @property
    def net(self) -> FloatArray:
        """Each month's return after costs."""
        return self.returns - self.costs

    def over(self, months: slice | BoolArray) -> "Portfolio":
        """The same portfolio in some of its months."""
        names = (each.name for each in fields(self) if each.name != "capital")
        return replace(self, **{name: getattr(self, name)[months] for name in names})
