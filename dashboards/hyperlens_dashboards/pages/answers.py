"""The sentences that each question opens with. They are about the whole study."""

from collections.abc import Callable

import polars as pl

from hyperlens.common.text import counted, in_prose, percent
from hyperlens.results import LiveTests
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.parts import Answer
from hyperlens_dashboards.pages.protocol import Question

_BY_OUTCOME = {True: ("Yes", "yes"), False: ("No", "no"), None: ("Not judged", "unclear")}
_MOST_MODELS_NAMED = 4


def _skill(study: ShownStudy) -> Answer:
    overall = study.table("scorecard").row(-1, named=True)
    return Answer(overall["answer"], overall["skill"])


def _hurdle(study: ShownStudy, hurdle: str) -> Answer | None:
    for row in study.table("hurdles", hurdle=hurdle)[-1:].iter_rows(named=True):
        word, skill = _BY_OUTCOME[row["passed"]]
        note = row["note"].removeprefix("it cannot be judged, since ")
        return Answer(f"{word}: {note}.", skill)
    return None


def _matters(study: ShownStudy) -> Answer | None:
    sentences, model = [], study.leading(study.varied_grids)
    r2 = study.table("configs", model=model, status="ok")["r2_oos"].drop_nulls()
    if len(r2) > 1:
        sentences.append(
            f"The R² of {model} runs from {percent(min(r2))}% to {percent(max(r2))}% across "
            f"{counted(len(r2), 'configuration')}."
        )
    skilled = study.table("scorecard")[:-1].filter(skill="yes")
    leads = dict(skilled.drop_nulls("matters_most")["model", "matters_most"].rows())
    if sentences and model not in skilled["model"]:
        sentences.append("No skill was found in it, so its best configuration may be luck.")
    elif sentences and model not in leads:
        sentences.append("No one hyperparameter of it reliably matters most.")
    if named := [f"{what} in {name}" for name, what in leads.items()]:
        listing = in_prose(named, _MOST_MODELS_NAMED)
        sentences.append(f"For telling firms apart, what matters most is {listing}.")
    if study.has_forks:
        forks = study.table("forks", outcome="sharpe").filter(pl.col("kind") != "model")
        for choice in forks.filter(pl.col("importance") > 0)["choice"].head(1):
            sentences.append(f"Of the design and the rule, {choice} moves the Sharpe ratio most.")
    return Answer(" ".join(sentences), "") if sentences else None


def _delivered(study: ShownStudy) -> Answer | None:
    model, hurdle = study.leader, study.table("hurdles", hurdle="delivered")[-1:]
    pick = study.table("scorecard", model=model).row(0, named=True)
    if pick["r2_oos"] is None or not study.lengths:
        return None
    text = f"Choosing by validation, {model} got an R² of {percent(pick['r2_oos'])}%"
    r2 = study.table("configs", model=model, status="ok")["r2_oos"].drop_nulls()
    if len(r2) > 1:
        text += f", where its best configuration in hindsight has {percent(max(r2))}%"
    if pick["r2_from_selection"] is not None:
        text += f". Telling firms apart gave it {percent(pick['r2_from_selection'])} points"
    if pick["sharpe"] is not None:
        text += f", and its Sharpe ratio is {pick['sharpe']:z.2f} before costs"
    if not hurdle["passed"].count():
        return Answer(f"{text}.", "")
    passed, note = hurdle["passed", "note"].row(0)
    return Answer(f"{text}. {note[0].upper()}{note[1:]}.", _BY_OUTCOME[passed][1])


def _next(study: ShownStudy) -> Answer | None:
    if (record := study.table("track_record")).is_empty():
        return None
    findings = list(LiveTests(record).findings())
    alarms = [finding for finding in findings if finding[2]]
    of_leader = [finding for finding in findings if finding[0] == study.leader]
    shown = alarms[:_MOST_MODELS_NAMED] or (of_leader or findings)[:1]
    texts = (f"For {model}: {text}" for model, text, _ in shown)
    newest = f"The newest forecasts are for {max(record['month'])}."
    return Answer(" ".join([newest, *texts]), "unclear" if alarms else "")


_ANSWERS: dict[Question, Callable[[ShownStudy], Answer | None]] = {
    Question.SKILL: _skill,
    Question.MATTERS: _matters,
    Question.DELIVERED: _delivered,
    Question.NEW: lambda study: _hurdle(study, "new"),
    Question.TRADABLE: lambda study: _hurdle(study, "net"),
    Question.NEXT: _next,
}


def answer_to(question: Question, study: ShownStudy) -> Answer | None:
    """What the study says to a question, if it can say anything."""
    return _ANSWERS[question](study) if question in _ANSWERS else None
