"""What a column of a table is: its name, its unit and its meaning."""

from dataclasses import dataclass, field
from enum import Enum, StrEnum, auto


class Unit(StrEnum):
    """What a column's values are, which decides their type and how they are shown to people.

    The members stand in the order in which metrics are offered.
    """

    R2 = "R²"  # A fraction, shown in percent with three decimals.
    INFORMATION = "monthly return"  # A fraction, shown in percent with three decimals.
    RETURN = "return"  # A fraction, shown in percent with one decimal.
    SHARE = "share"  # A fraction, shown in whole percent.
    RATIO = "ratio"  # Such as a t-statistic or a Sharpe ratio, shown with two decimals.
    P_VALUE = "p-value"
    STATISTIC = "statistic"  # Any other measurement, shown with four digits.
    RANK_CORRELATION = "rank correlation"  # Shown with three decimals.
    NUMBER = "number"  # Shown with six digits.
    COUNT = "count"
    TEXT = "text"
    FLAG = "true or false"
    SETTING = "setting"  # Stands for columns that the study names, such as its hyperparameters.

    @property
    def is_percent(self) -> bool:
        """Whether people are shown it in percent."""
        return self in (Unit.R2, Unit.INFORMATION, Unit.RETURN, Unit.SHARE)


class Presence(Enum):
    """When a table has a column."""

    ALWAYS = auto()
    WITH_DESIGN = auto()  # If the study has the section `design`.
    WITH_FEATURE_SETS = auto()  # If that section has the key `features`.
    WITH_TRAIN_ON = auto()  # Likewise.
    WITH_PARTIAL_GRID = auto()  # If a grid is a sample, or lacks some combinations.
    ON_REQUEST = auto()  # If an option of the table, such as a remedy, fills it.


@dataclass(frozen=True)
class Column:
    """A column of a table. Its description is its line in the manual."""

    name: str
    unit: Unit
    description: str = ""
    presence: Presence = field(default=Presence.ALWAYS, kw_only=True)


def in_unit(unit: Unit, *names: str) -> dict[str, Column]:
    """Return columns of one unit, by name, for values that no table has."""
    return {name: Column(name, unit) for name in names}
