"""The kinds of value that sections of the study file hold."""

import os
from collections.abc import Sequence
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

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


Text = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]
Names = Annotated[tuple[Text, ...], BeforeValidator(many)]
Whole = Annotated[int, BeforeValidator(_refuse_boolean)]
Number = Annotated[float, BeforeValidator(_refuse_boolean), Field(allow_inf_nan=False)]
Count = Annotated[Whole, Field(ge=1)]


class Section(BaseModel):
    """The base of every section of the study file: immutable, and refusing unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True)
