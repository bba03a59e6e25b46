"""Write docs/api.md from the docstrings of the public API: python docs/make_api.py."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import hyperlens

PAGE = Path(__file__).with_name("api.md")
_NOT_PUBLIC = ("details",)


def _signature(name: str, member: Any) -> str:
    """The call with its defaults. The types are left to the source, where editors find them."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(member).parameters.values()
        if parameter.name != "self"
    ]
    return f"{name}{inspect.Signature(parameters)}"


def _text(member: Any) -> str:
    """The docstring as Markdown, with its arguments as a list."""
    text, _, example = (inspect.getdoc(member) or "").partition("\n\nExample:\n")
    text = re.sub(r"\n {8}", " ", text)
    text = re.sub(r"(?m)^ {4}(\w+): ", r"- `\1`: ", text)
    text = re.sub(r"(?m)^(Args|Attributes):\n", "", text)
    text = re.sub(r"docs/(\w+\.md)", r"[\1](\1)", text)
    text = re.sub(r"(?m)^Returns:\n +(.)", lambda m: f"Returns {m[1].lower()}", text)
    text = text.replace("\n    ", "\n")
    return f"{text}\n\n```pycon\n{textwrap.dedent(example)}\n```" if example else text


def _entries(name: str, member: Any) -> Iterator[str]:
    is_made_by_users = member not in (
        hyperlens.Results,
        hyperlens.InputError,
        hyperlens.Verification,
    )
    call = f"```text\n{_signature(name, member)}\n```\n\n" if is_made_by_users else ""
    yield f"## {name}\n\n{call}{_text(member)}\n"
    ours = (
        [c for c in inspect.getmro(member) if c.__module__.startswith("hyperlens")]
        if inspect.isclass(member)
        else []
    )
    for key, value in (item for each in reversed(ours) for item in vars(each).items()):
        if key.startswith("_") or key in _NOT_PUBLIC:
            continue
        if isinstance(value, property | cached_property):
            yield f"### {name}.{key}\n\n{_text(value)}\n"
        elif inspect.isfunction(value):
            yield f"### {name}.{key}\n\n```text\n{_signature(key, value)}\n```\n\n{_text(value)}\n"


def page() -> str:
    """The reference's Markdown."""
    names = dict.fromkeys(
        [
            "run",
            "predict",
            "clean",
            "load",
            "Results",
            "paper",
            "export",
            "verify",
            *hyperlens.__all__,
        ]
    )
    head = (
        "# API reference\n\nEverything here is imported from `hyperlens`, and keeps working in "
        "later releases. `hyperlens.families` is\ndescribed in [Extending](extending.md). Anything "
        "else may change.\n\n"
        "The examples follow `import hyperlens`, and use the `results` of the first.\n"
    )
    return "\n".join(
        [head, *(e for name in names for e in _entries(name, getattr(hyperlens, name)))]
    )


if __name__ == "__main__":
    PAGE.write_text(page())
