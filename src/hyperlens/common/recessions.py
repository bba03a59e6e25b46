"""US recessions as dated by the NBER's Business Cycle Dating Committee."""

# (peak, trough). A recession is the months after the peak, through the trough.
NBER = (
    ("1926-10", "1927-11"),
    ("1929-08", "1933-03"),
    ("1937-05", "1938-06"),
    ("1945-02", "1945-10"),
    ("1948-11", "1949-10"),
    ("1953-07", "1954-05"),
    ("1957-08", "1958-04"),
    ("1960-04", "1961-02"),
    ("1969-12", "1970-11"),
    ("1973-11", "1975-03"),
    ("1980-01", "1980-07"),
    ("1981-07", "1982-11"),
    ("1990-07", "1991-03"),
    ("2001-03", "2001-11"),
    ("2007-12", "2009-06"),
    ("2020-02", "2020-04"),
)


def in_recession(month: str) -> bool:
    """Whether this month, as YYYY-MM, was in a US recession."""
    return any(peak < month <= trough for peak, trough in NBER)
