"""The keys of the study file, and what each may hold."""

import os
import zoneinfo
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, PlainSerializer, Tag

from hyperlens.common.months import format_month, parse_month
from hyperlens.spec.analyses import Analyses, Distinct
from hyperlens.spec.costs import Costs
from hyperlens.spec.design import Designs
from hyperlens.spec.fields import (
    CHOICES,
    ONE,
    SEVERAL,
    Count,
    Names,
    Number,
    Section,
    Text,
    Whole,
    Window,
    many,
)
from hyperlens.spec.rules import Quantiles, Rule, Rules


def _expand_preset(value: object) -> object:
    return {"preset": value} if isinstance(value, str) else value


def _check_encoding(name: str) -> str:
    try:
        "".encode(name)
    except LookupError:
        raise ValueError(f"{name!r} is not an encoding. Give one such as cp1251 or gbk.") from None
    return name


def _check_time_zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone. Give one such as Asia/Tokyo.") from None
    return name


def _check_bounds(bounds: tuple[float, ...] | None) -> tuple[float, ...] | None:
    if bounds is not None and (len(bounds) != 2 or not -1 <= bounds[0] < 0 < bounds[1]):
        raise ValueError(f"{list(bounds)} are no bounds. Give two, as decimals: [-0.5, 1].")
    return bounds


def _check_lag(value: object) -> object:
    if value == "paper" or (type(value) is int and 1 <= value <= 120):
        return value
    raise ValueError(f"{value!r} is not a lag. Give 1 to 120 months, or write `lags: paper`.")


Month = Annotated[int, BeforeValidator(parse_month), PlainSerializer(format_month)]
Unit = Literal["decimal", "percent"]
Timing = Literal["lagged", "contemporaneous", "lead"]
Preset = Literal["gkx", "crsp", "jkp", "openap", "wide-prices", "wide-returns", "long-prices"]
# What `data.allow` can let through.
Fault = Literal[
    "unfinished_month",
    "repeated_value",
    "level",
    "total_losses",
    "future_dates",
    "holes",
    "lost_rows",
    "price_scale",
    "shifted_months",
]


class Simulate(Section):
    """`data.simulate`: the kind and size of a simulated panel."""

    kind: Literal["linear", "nonlinear", "market", "drifting", "factor"]
    firms: Annotated[Whole, Field(ge=2, le=100_000)] | None = None
    months: Annotated[Whole, Field(ge=2, le=2_400)] | None = None
    characteristics: Annotated[Whole, Field(ge=3, le=1_000)] | None = None
    industries: Annotated[Whole, Field(ge=1, le=200)] | None = None
    drivers: Annotated[Whole, Field(ge=1, le=1_000)] | None = None
    signal: Annotated[Number, Field(ge=0, le=100)] = 1.0
    start: Month | None = None
    seed: Annotated[Whole, Field(ge=0)] | None = None


def _expand_path(value: object) -> object:
    return {"path": value} if isinstance(value, str | os.PathLike) else value


def _expand_path_or_column(value: object) -> object:
    is_column = isinstance(value, str) and not set(value) & set("./\\")
    return {"column": value} if is_column else _expand_path(value)


def _check_date(value: object) -> object:
    parts = tuple(str(part) for part in many(value) if isinstance(part, str | int) and part != "")
    if value is None or (1 <= len(parts) <= 3 and len(set(parts)) == len(many(value))):
        return parts if len(parts) > 1 else next(iter(parts), None)
    raise ValueError(f"{value!r} does not fit here. Give a column, or several: [year, month].")


def _as_release(value: object) -> object:
    return str(value) if isinstance(value, float) else value


def _for_every_column(codes: object) -> object:
    return codes if codes is None or isinstance(codes, Mapping) else {EVERY_COLUMN: codes}


EVERY_COLUMN = "*"
_Lag = Annotated[Count, Field(le=120)]
_Codes = Annotated[tuple[Number, ...], BeforeValidator(many)]


class File(Section):
    """How to read a table."""

    path: Text | None = None
    sheet: Text | None = None
    table: Text | None = None
    encoding: Annotated[Text, AfterValidator(_check_encoding)] | None = None
    date: Annotated[Any, BeforeValidator(_check_date)] = None
    date_format: Text | None = None
    time_zone: Annotated[Text, AfterValidator(_check_time_zone)] | None = None
    decimal: Literal[".", ","] | None = None
    missing: Annotated[dict[Text, _Codes] | None, BeforeValidator(_for_every_column)] = None


class FirmFile(File):
    """A table of firms by month."""

    preset: Preset | None = None
    preset_release: Annotated[Literal["0.3"] | None, BeforeValidator(_as_release)] = None
    timing: Timing | None = None
    id: Text | None = None
    return_: Text | None = Field(None, alias="return")
    adjusted_price: Text | None = None
    as_of: Literal["date", "period_end"] | None = None
    padding: Literal["keep", "drop"] | None = None
    return_unit: Unit = "decimal"
    check_returns: bool = True


class Factors(File):
    """`data.factors` or `baselines.anomalies`: a file of monthly returns."""

    path: Text
    unit: Unit | None = None


def _expand_paths(value: object) -> object:
    if isinstance(value, list | tuple):
        return list(map(_expand_path, value)) or None
    return _expand_path(value)


_FactorFiles = Annotated[
    Annotated[Factors, Tag(ONE)] | Annotated[tuple[Factors, ...], Tag(SEVERAL)],
    Discriminator(lambda value: SEVERAL if isinstance(value, list | tuple) else ONE),
]


class RiskFree(File):
    """`data.risk_free`: the risk-free rate, in a file of its own or a column beside the returns."""

    column: Text = "RF"
    unit: Unit | None = None


class Macro(File):
    """`data.macro`: a file of monthly macro predictors, and how they become features."""

    path: Text
    predictors: Names = ("dp", "ep", "bm", "ntis", "tbl", "tms", "dfy", "svar")
    interactions: bool = False
    standardize: bool = False
    publication_lag: _Lag | None = None


class Screens(Section):
    """`data.screens`: the conditions that a firm-month must meet to take part."""

    min_price: Number | None = None
    min_size: Number | None = None
    min_size_percentile: Annotated[Number, Field(ge=0, lt=100)] | None = None
    keep: dict[Text, Annotated[tuple[Text, ...], BeforeValidator(many), Field(min_length=1)]] = {}
    min_observed: Count | None = None
    complete_history: bool = False


class Bxs(Section):
    """`data.bxs`: the settings of B-XS imputation."""

    factors: Count = 6
    min_observed: Count = 10
    ridge: Annotated[Number, Field(gt=0)] = 0.01
    covariance_month: Month | None = None


class Data(FirmFile):
    """The `data` section: where the panel comes from, and how it is prepared."""

    simulate: Simulate | None = None
    returns: Annotated[FirmFile | None, BeforeValidator(_expand_path)] = None
    risk_free: Annotated[RiskFree | None, BeforeValidator(_expand_path_or_column)] = None
    factors: Annotated[_FactorFiles | None, BeforeValidator(_expand_paths)] = None
    macro: Annotated[Macro | None, BeforeValidator(_expand_path)] = None
    delisting: Literal["none", "shumway"] | None = None
    features: Names | None = None
    exclude: Names = ()
    exclude_ids: Names | None = None
    derive: Names | None = None
    lags: Annotated[
        dict[Text, Annotated[Any, BeforeValidator(_check_lag)]], BeforeValidator(_expand_preset)
    ] = {}
    publication_lag: _Lag | None = None
    industry: Text | None = None
    sic_digits: Literal[2, 4] | None = None
    sic_groups: Literal["ff48"] | None = None
    min_industry_firms: Count = 10
    size: Text | None = None
    volume: Text | None = None
    price: Text | None = None
    exchange: Text | None = None
    country: Text | None = None
    start: Month | None = None
    end: Month | None = None
    screens: Screens = Screens()
    clip_returns: Annotated[Number, Field(gt=0, le=0.25)] | None = None
    clip_bounds: Annotated[tuple[Number, ...] | None, AfterValidator(_check_bounds)] = None
    impute: Literal["median", "bxs"] = "median"
    bxs: Bxs = Bxs()
    scale: Literal["rank", "none"] = "rank"
    allow: Annotated[tuple[Fault, ...], BeforeValidator(many)] | None = None

    def files(self) -> dict[tuple[str | int, ...], File]:
        """Each section that names a file, by its place in the study file."""
        sections: dict[tuple[str | int, ...], File | None] = {("data",): self}
        for key in ("returns", "risk_free", "factors", "macro"):
            if isinstance(files := getattr(self, key), tuple):
                sections |= {("data", key, index): file for index, file in enumerate(files)}
            else:
                sections["data", key] = files
        return {place: file for place, file in sections.items() if file and file.path}


class Schedule(Section):
    """The `schedule` section: the test period, the refits, and the months that each learns from."""

    start: Month | None = None
    test_start: Month
    test_end: Month | None = None
    refit_every: Count = 12
    window: Window = "expanding"
    validation: Annotated[tuple[Count, ...], BeforeValidator(many)] = (24,)
    folds: Annotated[Whole, Field(ge=2, le=20)] | None = None


class Prior(Section):
    """`search.prior`: a joint truncated normal prior on two hyperparameters."""

    preset: Text | None = None
    between: Names | None = None
    correlation: Annotated[Number, Field(ge=-0.99, le=0.99)] | None = None
    kappa: Annotated[Number, Field(ge=0, lt=1)] = 0.25
    log: bool = False


HyperparameterTable = Annotated[dict[str, Any], BeforeValidator(_expand_preset)]


class Search(Section):
    """A model's `search`: the space, prior and number of trials of an Optuna search."""

    trials: Annotated[Count, Field(le=100_000)] = 100
    space: HyperparameterTable | None = None
    prior: Annotated[Prior | None, BeforeValidator(_expand_preset)] = None
    pruning: bool = True


def _path_or_frame(value: object) -> object:
    if isinstance(value, str | os.PathLike):
        return os.fspath(value) or None
    if value is None or type(value).__name__ in ("DataFrame", "LazyFrame"):
        return value
    raise ValueError(f"{str(value)[:80]!r} is no file's path, nor a frame. Give one of these.")


class ForecastFile(File):
    """The keys of a model of the family `external`: a table of forecasts made elsewhere."""

    path: Annotated[Any, BeforeValidator(_path_or_frame)] = None
    id: Text | None = None
    forecast: Text | None = None
    exclude: Names | None = None
    unit: Literal["decimal", "percent", "score"] | None = None
    timing: Literal["lagged", "lead"] | None = None
    if_missing: Literal["refuse", "zero", "mean", "drop"] | None = None
    check_unit: bool | None = None


class Model(ForecastFile):
    """An entry of `models`: a family, with its grid or search and features, members or file."""

    family: Text
    grid: HyperparameterTable | None = None
    sample: Count | None = None
    search: Search | None = None
    features: Names | None = None
    members: Distinct | None = None


class Portfolios(Costs):
    """The `portfolios` section: quantiles, the cost of trading, more rules, sorts and factors."""

    quantiles: Quantiles = 10
    rules: Rules | None = None
    size_sorts: Annotated[tuple[Text, ...], *CHOICES] | None = None
    factor_models: dict[Text, Annotated[tuple[Text, ...], *CHOICES]] | None = None

    @property
    def costs(self) -> Costs:
        """The keys that say what trading costs."""
        return Costs(**{key: getattr(self, key) for key in Costs.model_fields})

    def all_rules(self, *, has_size: bool) -> list[Rule]:
        """The rules under which each pick is traded."""
        return (self.rules or Rules()).combinations(self.quantiles, has_size=has_size)


class Baselines(Section):
    """The `baselines` section: what a forecast must add to, beside its own features."""

    models: Distinct = ()
    features: Distinct = ()
    anomalies: Annotated[_FactorFiles | None, BeforeValidator(_expand_paths)] = None

    def files(self) -> dict[tuple[str | int, ...], Factors]:
        """Each file of anomalies, by its place in the study file."""
        place = "baselines", "anomalies"
        if isinstance(self.anomalies, tuple):
            return {(*place, index): file for index, file in enumerate(self.anomalies)}
        return {} if self.anomalies is None else {place: self.anomalies}


class Resources(Section):
    """The `resources` section: the device, and each trial's share of the CPUs and of a GPU."""

    device: Literal["auto", "cpu", "cuda"] = "auto"
    trials_per_gpu: Annotated[Count, Field(le=64)] | None = None  # By the panel's size.
    cpus_per_trial: Annotated[Count, Field(le=1024)] = 1
    boosting: Literal["auto", "library"] | None = None


class StudyFile(Analyses):
    """The whole study file, with the sections of the analyses."""

    name: Annotated[Text, Field(max_length=200)] | None = None
    seed: Annotated[Whole, Field(ge=0)] = 0
    data: Data
    schedule: Schedule
    design: Designs | None = None
    baselines: Baselines = Baselines()
    portfolios: Portfolios = Portfolios()
    resources: Resources = Resources()
    models: Annotated[dict[Annotated[Text, Field(max_length=200)], Model], Field(min_length=1)]
