"""The keys of the study file, and what each may hold."""

import os
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer

from hyperlens.months import format_month, parse_month


def _text(value: object) -> object:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return str(value) if type(value) is int else value


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"{str(value).lower()} is not a number. Give a number.")
    return value


def _many(value: object) -> object:
    if value is None:
        return ()
    return value if isinstance(value, list | tuple) else [value]


def _window(value: Any) -> object:
    if value == "expanding" or (type(value) is int and value > 0):
        return value
    raise ValueError(f"{value!r} is not a window. Write `expanding`, or a number of months.")


Text = Annotated[str, BeforeValidator(_text), Field(min_length=1)]
Names = Annotated[tuple[Text, ...], BeforeValidator(_many)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Number = Annotated[float, BeforeValidator(_not_boolean), Field(allow_inf_nan=False)]
Count = Annotated[Whole, Field(ge=1)]
Month = Annotated[int, BeforeValidator(parse_month), PlainSerializer(format_month)]
Timing = Literal["lagged", "contemporaneous", "lead"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Simulate(Section):
    kind: Literal["linear", "nonlinear", "market"]
    firms: Annotated[Whole, Field(ge=2, le=100_000)] | None = None
    months: Annotated[Whole, Field(ge=2, le=2_400)] | None = None
    characteristics: Annotated[Whole, Field(ge=3, le=1_000)] | None = None
    industries: Annotated[Whole, Field(ge=1, le=200)] | None = None
    signal: Annotated[Number, Field(ge=0, le=100)] = 1.0
    start: Month | None = None
    seed: Annotated[Whole, Field(ge=0)] | None = None


class Data(Section):
    path: Text | None = None
    simulate: Simulate | None = None
    id: Text = "id"
    date: Text | None = None
    date_format: Text | None = None
    decimal: Literal[".", ","] | None = None
    return_: Text = Field("return", alias="return")
    return_unit: Literal["decimal", "percent"] = "decimal"
    check_returns: bool = True
    timing: Timing | None = None
    features: Names | None = None
    derive: Names = ()
    industry: Text | None = None
    size: Text | None = None
    volume: Text | None = None
    impute: Literal["median"] = "median"
    scale: Literal["rank", "none"] = "rank"


class Schedule(Section):
    start: Month | None = None
    test_start: Month
    test_end: Month | None = None
    refit_every: Count = 12
    window: Annotated[Literal["expanding"] | int, BeforeValidator(_window)] = "expanding"
    validation: Annotated[tuple[Count, ...], BeforeValidator(_many)] = (24,)


class Prior(Section):
    preset: Text | None = None
    between: Names | None = None
    correlation: Annotated[Number, Field(ge=-0.99, le=0.99)] | None = None
    kappa: Annotated[Number, Field(ge=0, lt=1)] = 0.25
    log: bool = False


def _preset(value: object) -> object:
    return {"preset": value} if isinstance(value, str) else value


Table = Annotated[dict[str, Any], BeforeValidator(_preset)]


class Search(Section):
    trials: Annotated[Count, Field(le=100_000)] = 100
    space: Table | None = None
    prior: Annotated[Prior | None, BeforeValidator(_preset)] = None
    pruning: bool = True


class Model(Section):
    family: Text
    grid: Table | None = None
    search: Search | None = None
    features: Names | None = None


class StudyFile(Section):
    name: Annotated[Text, Field(max_length=200)] | None = None
    seed: Annotated[Whole, Field(ge=0)] = 0
    data: Data
    schedule: Schedule
    models: Annotated[dict[Annotated[Text, Field(max_length=200)], Model], Field(min_length=1)]
