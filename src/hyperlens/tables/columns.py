"""The columns that name the rows of many tables."""

from hyperlens.common.columns import Column, Unit
from hyperlens.spec.design import DESIGN_COLUMNS

MODEL = Column("model", Unit.TEXT, "The model's name in the study file.")
MODEL_OR_ALL = Column("model", Unit.TEXT, "The model's name, or `all` for the whole study.")
FAMILY = Column("family", Unit.TEXT, "The model's family.")
VALIDATION_MONTHS = Column("validation_months", Unit.COUNT, "The length of validation, in months.")
DESIGN = DESIGN_COLUMNS
#: What names a pick: the forecasts that validation delivered.
PICK = (MODEL, VALIDATION_MONTHS, *DESIGN)
STATUS = Column("status", Unit.TEXT, "`ok`, `diverged`, `failed` or `pending`.")
HYPERPARAMETERS = Column("hyperparameters", Unit.SETTING, "A column for each, under its own name.")
REFIT = Column("refit", Unit.TEXT, "The refit, named by its first test month.")
MONTH = Column("month", Unit.TEXT, "The month of the returns.")
WEIGHTING = Column("weighting", Unit.TEXT, "`equal` or `value`.")
REMEDY = Column("remedy", Unit.TEXT, "The way of choosing, such as `winner` or `median`.")


def error_of(column: Column) -> Column:
    """The column of another one's standard error."""
    return Column(f"{column.name}_se", column.unit, f"The standard error of `{column.name}`.")
