"""A page's controls. Their state is the URL's query, so every view has an address."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from hyperlens_dashboards.layout.parts import Part

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Control:
    """One input of a page: a choice of one value, of several, or of a span of years."""

    key: str
    label: str
    kind: str  # one, many or span
    options: dict[str, str]  # The label of each value.
    value: Any


@dataclass
class View:
    """A page of the app at one address, while it is being filled.

    A page asks for each setting as it needs it, and thereby gets the control for it.
    """

    query: Mapping[str, list[str]]
    lead: str = ""
    controls: list[Control] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # Of something that is wrong.
    hints: list[str] = field(default_factory=list)  # Of a choice that this page cannot follow.
    link_rows: dict[str, dict[str, str]] = field(default_factory=dict)  # Label, then text and URL.
    parts: list[Part] = field(default_factory=list)

    def asked(self, key: str) -> str | None:
        """The address's value for this key, if it has one."""
        return next(iter(self.query.get(key, ())), None)

    @property
    def shared_query(self) -> dict[str, list[str]]:
        """The choices that follow the user to other pages: all but those about one model's grid."""
        return {
            key: values
            for key, values in self.query.items()
            if key not in ("row", "preset") and not key.startswith("v.")
        }

    def one(
        self,
        key: str,
        label: str,
        options: Mapping[_Value, str],
        default: _Value | None = None,
        elsewhere: Collection[str] = (),
    ) -> _Value:
        """Add a control for one of the options, and give the one that is chosen.

        `elsewhere` are values that other pages offer, and so are no mistake in an address.
        """
        by_text = {str(value): value for value in options}
        asked, chosen = self.asked(key), next(iter(options)) if default is None else default
        if asked is not None and asked not in by_text and asked not in elsewhere:
            self.notes.append(
                f"This study has no {label.lower()} {asked!r}; showing {options[chosen]}."
            )
        chosen = by_text.get(asked or "", chosen)
        if len(options) > 1:
            self.controls.append(
                Control(key, label, "one", {str(v): t for v, t in options.items()}, str(chosen))
            )
        return chosen

    def many(self, key: str, label: str, options: Mapping[_Value, str]) -> list[_Value]:
        """Add a control for several options, and give those chosen: by default all."""
        chosen = [
            value for value in options if key not in self.query or str(value) in self.query[key]
        ]
        labels = {str(value): text for value, text in options.items()}
        self.controls.append(Control(key, label, "many", labels, list(map(str, chosen))))
        return chosen

    def years(self, months: list[str]) -> tuple[int, int]:
        """Add a control for a span of years, and give its first and last year with test months."""
        years = list(dict.fromkeys(int(month[:4]) for month in months))
        asked = [int(year) for year in self.query.get("years", ()) if year.isdecimal()] or years
        if not (inside := [year for year in years if min(asked) <= year <= max(asked)]):
            self.notes.append("No test month lies in those years; showing them all.")
            inside = years
        if len(years) > 1:
            labels = {str(year): str(year) for year in years}
            self.controls.append(
                Control("years", "Test period", "span", labels, [inside[0], inside[-1]])
            )
        return inside[0], inside[-1]
