"""Read a table of forecasts made elsewhere, in a form that is small enough for 100 million rows."""

import re
from dataclasses import dataclass, replace

import polars as pl

from hyperlens.common.errors import log
from hyperlens.common.text import listed
from hyperlens.external.configs import CONFIG, ConfigNumbers
from hyperlens.external.reshape import COLUMN, forecast_like, last_of_each_month, stacked
from hyperlens.external.scores import INFINITE
from hyperlens.panel.layouts.columns import find_id, is_named_like, is_unnamed, named_like
from hyperlens.panel.layouts.finder import ColumnFinder
from hyperlens.panel.layouts.series import locate
from hyperlens.panel.read.formats import open_file, open_frame
from hyperlens.panel.read.source import ROW, Source, same_name, unnamed
from hyperlens.panel.read.typed import TypedReader, month_of
from hyperlens.spec.analyses import STANDARD_ERRORS
from hyperlens.spec.document import Document, Place
from hyperlens.spec.schema import ForecastFile

_FORECAST = re.compile(
    r"(?i)\W?(forecasts?|pred(ict(ed|ions?)?)?|y[ _.]?(hat|pred)|fitted|expected)([ _.]?ret(urn)?)?"
)
_ACTUAL = re.compile(r"(?i)actual|reali[sz]ed|y([ _.]?true)?")
_OF_OUR_EXPORTS = ("volatility", *STANDARD_ERRORS)


@dataclass(frozen=True)
class ForecastTable:
    """A file's rows, typed and checked, before they meet the panel."""

    source: Source
    rows: pl.DataFrame  # ROW, CONFIG, id, date, forecast in decimal; and `return`, if it has one.
    numbers: ConfigNumbers
    decimal: str

    def span(self, ahead: int) -> tuple[int, int]:
        """Its first and last month, if each row is for the month `ahead` of its date."""
        dates = pl.DataFrame({"date": [self.rows["date"].min(), self.rows["date"].max()]})
        first, last = dates.select(month_of(pl.col("date")) + ahead).to_series()
        return first, last


def read_forecasts(file: ForecastFile, document: Document, place: Place) -> ForecastTable:
    """Read the file or frame of an external model."""
    if isinstance(file.path, str):
        source = open_file(locate(file, document, place), file)
    else:
        source = open_frame(file.path, f"the frame of model {place[-1]!r}")
    finder, date = ColumnFinder(source, document, place).dated(file, "month", "date")
    finder = _with_one_column_of_forecasts(finder, date, file)
    source, roles = finder.source, _roles(finder, date, file)
    hyperparameters = _hyperparameters(finder, roles, file)
    numbers, forecast = ConfigNumbers(source.name, hyperparameters), roles["forecast"]
    numeric = [roles[role] for role in ("forecast", "return") if role in roles]

    def compact(batch: pl.DataFrame) -> pl.DataFrame:
        labels = (batch[column].cast(pl.Categorical) for column in (date, roles["id"]))
        values = (
            unnamed(batch[c]).clip(-INFINITE, INFINITE).cast(pl.Float32).alias(c) for c in numeric
        )
        return pl.DataFrame([batch[ROW], numbers.number(batch).alias(CONFIG), *labels, *values])

    unit = None if file.unit == "score" else file.unit or "decimal"
    reader = TypedReader(
        source, file, date, [roles["id"], *hyperparameters], numeric, unit == "percent"
    )
    table = reader.read([*roles.values(), *hyperparameters], compact)
    values = reader.missing.without_codes(forecast, reader.check(table[forecast], table[ROW]), unit)
    reader.missing.report()
    by_role = {role: table[column] for role, column in roles.items()}
    by_role["forecast"] = values / 100 if unit == "percent" else values
    rows = pl.DataFrame({ROW: table[ROW], CONFIG: table[CONFIG]} | by_role)
    if file.timing == "lead":
        rows = last_of_each_month(rows, source.name)
    return ForecastTable(source, rows, numbers, reader.decimal)


def _with_one_column_of_forecasts(
    finder: ColumnFinder, date: str, file: ForecastFile
) -> ColumnFinder:
    """If no column is the forecast by its name, each that looks like one is a configuration."""
    source = finder.source
    named = [column for column in source.columns if _FORECAST.fullmatch(column)]
    if (len(named) == 1 and not file.forecast) or source.find("forecast"):
        return finder
    if file.forecast and not file.exclude:
        return finder
    firm = source.find(file.id or "id") or find_id(source, date)
    actual = (c for c in source.columns if _ACTUAL.fullmatch(c) or is_named_like(c, "return"))
    columns = forecast_like(source, {date, firm or "", *_OF_OUR_EXPORTS, *actual})
    excluded = [c for c in columns if any(same_name(c, name) for name in file.exclude or ())]
    if file.forecast:
        if excluded:
            log.warning(
                "%s: if the excluded %s are forecasts too, no test allows for having tried them. "
                "Without `forecast` and `exclude`, each column is a configuration.",
                *(source.name, listed(excluded)),
            )
        return finder
    columns = [column for column in columns if column not in excluded]
    if len(columns) < 2 or source.find(COLUMN):
        return finder
    return replace(finder, source=stacked(source, columns))


def _roles(finder: ColumnFinder, date: str, file: ForecastFile) -> dict[str, str]:
    """The columns of the id, date and forecast, and of any realised return."""
    source = finder.source
    firm = file.id or source.find("id") or find_id(source, date) or "id"
    guesses = [column for column in source.columns if _FORECAST.fullmatch(column)]
    guess = guesses[0] if len(guesses) == 1 else "forecast"
    roles = {"id": finder.column(firm, "id"), "date": date}
    roles["forecast"] = finder.column(file.forecast or guess, "forecast")
    if len(set(roles.values())) < len(roles):
        raise finder.document.error(
            finder.section,
            f"the id, date and forecast are {listed(roles.values())}. Name three columns.",
        )
    if (roles["id"], roles["forecast"]) != (file.id or "id", file.forecast or "forecast"):
        log.info(
            "%s: the ids are in %r, the forecasts in %r.", source.name, firm, roles["forecast"]
        )
    taken = [*roles.values(), *filter(None, map(source.find, file.exclude or ()))]
    actual = (c for c in source.columns if c not in taken and _ACTUAL.fullmatch(c))
    if returns := named_like(source, "return", taken, patterns=2) or next(actual, None):
        roles["return"] = returns
    return roles


def _hyperparameters(finder: ColumnFinder, roles: dict[str, str], file: ForecastFile) -> list[str]:
    excluded = {finder.column(name, "exclude", at) for at, name in enumerate(file.exclude or ())}
    others = [c for c in finder.source.columns if c not in {*roles.values(), *excluded}]
    ignored = [c for c in others if is_unnamed(c) or c in _OF_OUR_EXPORTS]
    if ignored:
        log.info("%s: not used: %s.", finder.source.name, listed(ignored))
    return [column for column in others if column not in ignored]
