"""The kinds of value that sections of the study file hold."""

import os
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

# Pydantic's tags for a key that takes a section or a list of them. No key can be called so.
ONE, SEVERAL = "\0one", "\0several"


def _as_text(value: object) -> object:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return str(value) if isinstance(value, int) else value


def _refuse_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"{str(value).lower()} is not a number. Give a number.")
    return value


def many(value: object) -> Sequence[object]:
    """The value as a list or tuple: None gives an empty one, and a single value a list of one."""
    if value is None:
        return ()
    return value if isinstance(value, list | tuple) else [value]


def refuse_repeats(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """The values as they are. Raises ValueError if one is listed twice."""
    if twice := [value for value in values if values.count(value) > 1]:
        raise ValueError(f"{twice[0]!r} is listed twice. Keep one.")
    return values


def _refuse_none(values: tuple[Any, ...]) -> tuple[Any, ...]:
    if not values:
        raise ValueError("the list is empty. Give a value, or remove this key.")
    return values


def _parse_window(value: Any) -> object:
    if str(value).lower() == "expanding":
        return "expanding"
    if str(value).isdecimal() and int(value) > 0:
        return int(value)
    raise ValueError(f"{value!r} is not a window. Write `expanding`, or a number of months.")


# Annotations for a key that takes a value or a list of distinct ones. CHOICES needs at least one.
LIST = (BeforeValidator(many), AfterValidator(refuse_repeats))
CHOICES = (*LIST, AfterValidator(_refuse_none))
Text = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]
Names = Annotated[tuple[Text, ...], BeforeValidator(many)]
Whole = Annotated[int, BeforeValidator(_refuse_boolean)]
Number = Annotated[float, BeforeValidator(_refuse_boolean), Field(allow_inf_nan=False)]
Count = Annotated[Whole, Field(ge=1)]
Percentile = Annotated[Whole, Field(ge=0, le=99)]
Window = Annotated[Literal["expanding"] | int, BeforeValidator(_parse_window)]


class Section(BaseModel):
    """The base of every section of the study file: immutable, and refusing unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True)
