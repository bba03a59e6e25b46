"""Pydantic's validation errors, reworded in the terms of the study file."""

from collections.abc import Iterator
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from hyperlens.common.errors import InputError
from hyperlens.common.text import suggest
from hyperlens.spec.document import Document
from hyperlens.spec.fields import ONE, SEVERAL

_Section = TypeVar("_Section", bound=BaseModel)

_EXPECTED_BY_TYPE = {
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "bool": "true or false",
    "string": "a name",
    "dict": "keys with values, such as {key: value}",
    "model": "keys with values, such as {key: value}",
}
_BOUND_WORDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def check_section(section: type[_Section], document: Document) -> _Section:
    """Validate the document, reporting all of its faults at once."""
    try:
        return section.model_validate(document.content)
    except ValidationError as failure:
        errors = failure.errors()
    for error in errors:
        error["loc"] = tuple(key for key in error["loc"] if key not in (ONE, SEVERAL))
    # A misspelt key is also a missing one: say it once.
    misspelt_sections = {
        error["loc"][:-1] for error in errors if error["type"] == "extra_forbidden"
    }
    raise InputError(
        "\n".join(
            str(document.error(error["loc"], _explain(section, error)))
            for error in errors
            if not (error["type"] == "missing" and error["loc"][:-1] in misspelt_sections)
        )
    )


def _explain(root: type[BaseModel], error: ErrorDetails) -> str:
    kind, value, context = error["type"], error["input"], error.get("ctx", {})
    if kind == "extra_forbidden":
        *parents, key = error["loc"]
        return f"unknown key {key!r}. {suggest(key, _key_annotations(_section_at(root, parents)))}"
    if kind == "missing":
        return "this key is required. Add it."
    if kind == "value_error":
        return str(context["error"])
    if value is None or kind in ("too_short", "string_too_short"):
        return "this is empty. Fill it in."
    value_text = repr(value)[:80]
    if kind == "literal_error":
        options = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return f"{value_text} is not allowed here. {suggest(value, options)}"
    for bound, words in _BOUND_WORDS.items():
        if bound in context:
            return f"{value_text} is out of range. It must be {words} {context[bound]}."
    if "max_length" in context:
        return f"{value_text} is too long. Use at most {context['max_length']} characters."
    expected = _EXPECTED_BY_TYPE.get(kind.split("_")[0])
    return f"{value_text} does not fit here. " + (
        f"Give {expected}." if expected else f"{error['msg']}."
    )


def _key_annotations(section: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in section.model_fields.items()}


def _section_at(section: type[BaseModel], place: list[str | int]) -> type[BaseModel]:
    keys = iter(place)
    for key in (key for key in keys if isinstance(key, str)):
        annotation = _key_annotations(section)[str(key)]
        if getattr(annotation, "__origin__", None) is dict:
            next(keys)  # A name of the user's choosing.
        section = next(_sections_in(annotation))
    return section


def _sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections_in(argument)
