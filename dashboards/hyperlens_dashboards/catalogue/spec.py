"""How a figure is declared."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hyperlens.results import Rule
from hyperlens_dashboards.catalogue.options import VALIDATION, Option, Subject
from hyperlens_dashboards.catalogue.scope import PICK, Scope
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.parts import Chart

Draw = Callable[[Subject], Iterable[Chart | None]]


@dataclass(frozen=True)
class FigureSpec:
    """A figure of the report. Call it with a `Subject` to get its charts.

    It has several if, say, each hyperparameter gets one. Their `keys` then tell them apart.
    """

    name: str
    draw: Draw
    # What it is of. A function gets the subject and one of the charts.
    scope: Scope | Callable[[Subject, Chart], Scope] = PICK
    options: Sequence[Option] = ()
    takes_design: bool = False
    takes_years: bool = False
    takes_rule: bool = False  # And a period.
    # The models to choose from, if it shows one at a time.
    models: Callable[[ShownStudy], Sequence[str]] | None = None
    # The rule to draw without one: by default that of the stored tables.
    default_rule: Callable[[ShownStudy], Rule | None] = lambda study: None
    applies: Callable[[ShownStudy], object] = lambda study: True
    # For `Results.figure`: the figure that stands in for this one, given the model that is named.
    stand_in: Callable[[ShownStudy, str | None], "FigureSpec | None"] = lambda study, model: None
    # And the one chart that it gives, if that is not the first.
    merge: Callable[[Subject, list[Chart]], Chart | None] = lambda subject, charts: None

    @property
    def option_keys(self) -> list[str]:
        """The names of its options, apart from the design's keys and its charts' own."""
        keys = [] if self.models is None else ["model"]
        keys += [option.key for option in self.options]
        keys += ["rule", "period"] if self.takes_rule else []
        return [*keys, "years"] if self.takes_years else keys

    def __call__(self, subject: Subject) -> list[Chart]:
        """Draw it. Charts with nothing to show are left out."""
        subject = replace(subject, rule=subject.rule or self.default_rule(subject.study))
        return [self.labelled(chart, subject) for chart in self.draw(subject) if chart is not None]

    def labelled(self, chart: Chart, subject: Subject) -> Chart:
        """One of its charts, with its name and its scope."""
        scope = self.scope(subject, chart) if callable(self.scope) else self.scope
        if self.takes_rule:
            scope = replace(scope, rule=subject.shown_rule.description)
        model = chart.keys.get("model", "" if self.models is None else subject.model)
        shown = replace(
            subject,
            model=str(model),
            years=subject.years if self.takes_years else None,
            period=subject.period if self.takes_rule else None,
        )
        return replace(chart, name=self.name, scope=chart.scope or scope.describe(shown))


def figure(name: str, **settings: Any) -> Callable[[Draw], FigureSpec]:
    """Declare a figure, as a decorator of the function that draws it. See `FigureSpec`."""
    return lambda draw: FigureSpec(name, draw, **settings)


def of_all_picks(name: str, **settings: Any) -> Callable[[Draw], FigureSpec]:
    """Declare a figure of every model's pick, at one validation length and design."""
    return figure(
        name,
        options=[VALIDATION],
        takes_design=True,
        applies=lambda study: study.lengths,
        **settings,
    )
