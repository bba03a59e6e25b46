"""The roles that a column of a data file can have. Each is a key of the section `data`."""

#: Numbers that describe a firm's month, and that may also be features.
MEASURE_ROLES = ("size", "volume", "price")
OPTIONAL_ROLES = ("industry", *MEASURE_ROLES)
COLUMN_ROLES = ("id", "date", "return", "country", *OPTIONAL_ROLES)
#: Before a column's name, the role of one that `portfolios` reads. It may be a feature as well.
COST_PREFIX = "cost:"
