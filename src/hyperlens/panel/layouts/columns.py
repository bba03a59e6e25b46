"""What a column seems to hold, judged by its name and by its first rows."""

import re
from collections.abc import Collection

import polars as pl

from hyperlens.panel.read.dates import is_date_like
from hyperlens.panel.read.numbers import find_decimal, parse_numbers
from hyperlens.panel.read.source import FILE_NAME, Source, as_text, unnamed
from hyperlens.panel.read.time_zones import read_stamps

# Per role, patterns for its column's name, the likeliest first.
_NAMES = {
    "id": (
        "permno|id",
        "gvkey|ticker|symbol|isin|cusip|sedol|permco|tic|ric|instrument|stkcd|ts_code",
        "(firm|stock|company|asset|security)_?(id|code)?|code",
    ),
    "date": ("month|date|yyyymm|eom", ".*(date|month|period|time).*"),
    "year": ("year|yr|yyyy",),
    "month": ("month|mon|mo|mm|mth",),
    "quarter": ("quarter|qtr|fqtr",),
    "day": ("day|dd",),
    "return": (
        r"(excess_?|ex_?|x)ret(urn)?s?|ret(urn)?_?(exc|excess|rf)",
        "ret(urn)?s?",
        r"(.*_)?ret(urn)?s?(_.*)?|.*return.*",
    ),
    "country": ("excntry|country(_?(code|name|iso))?|cntry|nation|market",),
    "change": (
        r"(pct|percent(age)?|%)_?(chg|change)|(chg|change)_?(pct|percent(age)?|%)|p_change|涨跌幅",
    ),
    "industry": ("industry|sector", r"sic(2|cd)?|ff\d\d|gics|naics"),
    "size": ("size|me|mve?|mvel1|m(ar)?ke?t_?(cap|equity)|mcap|cap",),
    "volume": ("volume|dolvol",),
    "price": ("close|price|prc", r"(close|closing|last)_?(price)?|close/last|px_last|prcc[dm]"),
    "adjusted_price": (r"adj(usted)?_?(close|price|prc)?|(close|price|prc)_?adj(usted)?",),
}
_QUOTE = re.compile(
    r"(adj(usted)?_?)?(open|high|low|close|last|price|vol(ume)?|vwap|bid|ask|amount)(_?adj\w*)?"
    r"|adjusted|close/last|dividends?|(stock_)?splits?|capital_gains|openint"
    r"|(adj|split)_?(factor|ratio)|ex-dividend|(prc[chlo]|ajex|ajp|trf|cshtr)[dm]i?|cfac(pr|shr)"
)
_OTHER_IDS = re.compile(
    r"permno|permco|gvkey|cusip|cik|year|month|yyyymm|id|index|level_0|sic(2|cd)?|naics|gics"
)
_FUTURE = re.compile(
    r"lead(?!er)|next|fwd|forward|future(?!s)|ahead|\+1|^label\d*$|^f1?_?ret|ret\w*_(f\d*m?|t1)$"
)
_UNNAMED = re.compile(rf"Unnamed: \d+|__index_level_\d+__|{FILE_NAME}")
_MOST_CHECKED = 50


def _plain(name: str) -> str:
    return re.sub(r"[ ._]+", "_", name.lower().strip("<>*"))


def named_like(
    source: Source, role: str, taken: Collection[str] = (), patterns: int | None = None
) -> str | None:
    """The column whose name best fits the role, by the first so many of its patterns."""
    fitting = (
        column
        for pattern in _NAMES[role][:patterns]
        for column in source.columns
        if column not in taken and re.fullmatch(pattern, _plain(column))
    )
    return next(fitting, None)


def is_named_like(name: str, *roles: str) -> bool:
    """Whether the name fits one of these roles."""
    return any(re.fullmatch(pattern, _plain(name)) for role in roles for pattern in _NAMES[role])


def is_quote(name: str) -> bool:
    """Whether the name is that of a field of price quotes, such as Open or Adj Close."""
    return bool(_QUOTE.fullmatch(_plain(name)))


def is_other_id(name: str) -> bool:
    """Whether the name is that of an identifier or a part of the date."""
    return bool(_OTHER_IDS.fullmatch(_plain(name)))


def names_the_future(name: str) -> bool:
    """Whether the name says that its values are of a later month."""
    return bool(_FUTURE.search(_plain(name)))


def is_unnamed(name: str) -> bool:
    """Whether the file gave the column no name."""
    return bool(_UNNAMED.fullmatch(name))


def sample_texts(source: Source, column: str) -> pl.Series:
    """The column's first cells as trimmed text, with null for the empty ones."""
    return as_text(unnamed(source.sample[column])).str.strip_chars().replace("", None)


def sample_numbers(source: Source, column: str) -> pl.Series:
    """The numbers among the column's first cells; none if it is mostly text."""
    numbers, texts = _parse_sample(source, column)
    return numbers if len(numbers) >= texts else numbers.clear()


def holds_text(source: Source, column: str) -> bool:
    """Whether the column's first cells are mostly text. A mark for missing, such as NA, is none."""
    numbers, texts = _parse_sample(source, column)
    return texts > len(numbers)


def _parse_sample(source: Source, column: str) -> tuple[pl.Series, int]:
    """The numbers among the column's first cells, and how many others are not missing."""
    texts = sample_texts(source, column)
    try:
        decimal = find_decimal(texts.head(_MOST_CHECKED), source.delimiter)
    except ValueError:
        decimal = None
    parsed = parse_numbers(texts, decimal or ".")
    return parsed["number"].drop_nulls(), int(parsed["bad"].sum())


def holds_dates(source: Source, column: str) -> bool:
    """Whether nearly all of the column's first cells are dates."""
    cells = sample_texts(source, column).drop_nulls()
    texts = cells.gather_every(1 + len(cells) // _MOST_CHECKED).to_list()
    if not texts:
        return False
    if sum(map(is_date_like, texts)) >= 0.8 * len(texts):
        return True
    return len(set(texts)) > 1 and bool(read_stamps(texts))


def holds_row_numbers(source: Source, column: str) -> bool:
    """Whether the column counts up from 0 or 1."""
    numbers = sample_numbers(source, column)
    return (
        len(numbers) > 3 and numbers[0] in (0, 1) and bool((numbers.diff().drop_nulls() == 1).all())
    )


def find_id(source: Source, date: str) -> str | None:
    """The column of ids: by its name, or the first that tells each date's rows apart."""
    dates = sample_texts(source, date)
    labels = (c for c in source.columns if c != date and _holds_labels(source, c))
    named = named_like(source, "id", [date])
    if named is not None and (
        dates.drop_nulls().is_duplicated().any() or _holds_labels(source, named)
    ):
        return named
    if FILE_NAME in source.columns:
        files = pl.DataFrame({"id": source.sample[FILE_NAME], "date": dates}).drop_nulls()
        is_by_period = files["id"].n_unique() > 1 and files["date"].is_unique().all()
        if files.n_unique() >= 0.98 * len(files) and not is_by_period:
            return FILE_NAME
    for column in labels if dates.drop_nulls().is_duplicated().any() else ():
        pairs = pl.DataFrame({"id": sample_texts(source, column), "date": dates}).drop_nulls("date")
        recurs = pairs["date"].n_unique() < 3 or pairs["id"].n_unique() < 0.8 * len(pairs)
        if recurs and not pairs["id"].has_nulls() and pairs.n_unique() >= 0.98 * len(pairs):
            return column
    return None


def _holds_labels(source: Source, column: str) -> bool:
    """Whether it has text or whole numbers, and is no count of rows."""
    numbers = sample_numbers(source, column)
    is_whole = bool((numbers == numbers.floor()).all())
    return (
        is_whole
        and not holds_dates(source, column)
        and not (
            is_unnamed(column)
            and numbers.is_sorted()
            and numbers.is_unique().all()
            and len(numbers) > 0
        )
    )


def find_return(source: Source, taken: Collection[str]) -> str | None:
    """The column of returns: by its name, or by a hint in its name and values of both signs."""
    if named := named_like(source, "return", taken):
        return named
    for column in source.columns:
        if column not in taken and re.search(
            r"ret(?!ain|ail|ire)|^label\d*$|收益率|回报率", _plain(column)
        ):
            numbers = sample_numbers(source, column)
            if len(numbers) and 0.2 <= (numbers < 0).sum() / len(numbers) <= 0.8:
                return column
    return None
