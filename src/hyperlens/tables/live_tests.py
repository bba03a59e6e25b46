"""The tests of the track record against the backtest, which may be read every month."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.common.significance import SIGNIFICANT_EVIDENCE
from hyperlens.common.text import counted
from hyperlens.evaluation.sequential import decay_evidence, skill_evidence
from hyperlens.selection.remedies import WINNER
from hyperlens.spec.design import DESIGN_KEYS, FEATURE_SET, TRAIN_ON
from hyperlens.store.scores import OK
from hyperlens.store.study import ScoredStudy
from hyperlens.tables.forecasts.paths import ScoredPaths, grid_paths
from hyperlens.tables.forecasts.picks import all_picks
from hyperlens.tables.forecasts.scored_remedies import scored_remedies
from hyperlens.tables.frames import Row

_LEAST_BACKTEST = 12  # Months, to set the scale of the live ones.
_NAMING = ("model", "validation_months", *DESIGN_KEYS, "remedy", "family")


def _by_pick(rows: Iterable[Row]) -> list[list[Row]]:
    """The rows of each pick and remedy. A model that changes its family starts anew."""
    groups: dict[tuple[object, ...], list[Row]] = defaultdict(list)
    for row in rows:
        groups[tuple(map(row.get, _NAMING))].append(row)
    return list(groups.values())


def _backtest_path(study: ScoredStudy, row: Row) -> ScoredPaths | None:
    """Today's backtest of the pick and remedy that made a prediction, if the study still has it."""
    model = study.models.get(row["model"])
    of_set = (
        d
        for d in study.designs
        if (d.feature_set, d.train_on) == (row.get(FEATURE_SET), row.get(TRAIN_ON))
    )
    design = next((d for d in of_set if d.labels.items() <= row.items()), None)
    if model is None or design is None or model.record.family != row.get("family"):
        return None
    if row["validation_months"] is None:
        return grid_paths(study, model, design, None) if not model.record.has_choice else None
    wanted = model, row["validation_months"], design
    pick = next(
        (p for p in all_picks(study) if (p.model, p.validation_months, p.design) == wanted), None
    )
    if row["remedy"] == WINNER.name:
        return None if pick is None else pick.path
    of_pick = (each for each in scored_remedies(study) if each.pick is pick)
    return next((each.path for each in of_pick if each.remedy.name == row["remedy"]), None)


def _backtest(study: ScoredStudy, first: Row) -> FloatArray | None:
    """A pick's monthly information before its first prediction, if that can set a scale."""
    if (path := _backtest_path(study, first)) is None or path.status[0] != OK:
        return None
    monthly = path.information[0, np.array(study.calendar.months) < first["month"]]
    return monthly if len(monthly) >= _LEAST_BACKTEST and np.ptp(monthly) > 0 else None


def add_evidence(study: ScoredStudy, rows: list[Row]) -> None:
    """Give each scored row of the track record its pick's evidence up to that month.

    A prediction that was made late may have known its returns, so it is no evidence of skill.
    """
    for own in _by_pick(rows):
        scored = [row for row in own if "information" in row and np.isfinite(row["information"])]
        if not scored or (backtest := _backtest(study, own[0])) is None:
            continue
        monthly, is_live = (np.array([row[n] for row in scored]) for n in ("information", "live"))
        for count, row in enumerate(scored, 1):
            row["decay_evidence"] = decay_evidence(monthly[:count], backtest)
            if len(live := monthly[:count][is_live[:count]]):
                row["evidence"] = skill_evidence(live, backtest)


class LiveTests:
    """What a table `track_record` says of each pick so far."""

    def __init__(self, record: pl.DataFrame) -> None:
        self._picks = _by_pick(record.iter_rows(named=True))
        self._threshold = SIGNIFICANT_EVIDENCE * len(self._picks)
        self._varying = [n for n in _NAMING[1:] if n in record and record[n].n_unique() > 1]

    def findings(self, month: str | None = None) -> Iterator[tuple[str, str, bool]]:
        """Each pick's model, its evidence in words, and whether that is an alarm of decay.

        With a month, only the picks that have a prediction for it.
        """
        for rows in self._picks:
            if month is None or any(row["month"] == month for row in rows):
                yield rows[0]["model"], *self._finding(rows)

    def _finding(self, rows: list[Row]) -> tuple[str, bool]:
        named = ", ".join(f"{name} {rows[0][name]}" for name in self._varying)
        record = f"The track record ({named})" if named else "The track record"
        if not any(row["information"] is not None for row in rows):
            return f"{record} has no scored month yet.", False
        if not (tested := [row for row in rows if row["decay_evidence"] is not None]):
            return (
                f"{record} cannot be tested. That takes {_LEAST_BACKTEST} earlier test months of "
                "the same pick, in which it tells firms apart."
            ), False
        last, live = tested[-1], sum(row["live"] for row in tested)
        skill = "none" if last["evidence"] is None else f"{last['evidence']:.3g}"
        text = (
            f"{record} runs to {last['month']}. Its evidence is {skill} for skill "
            f"({counted(live, 'live month')}) and {last['decay_evidence']:.3g} for decay, where "
            f"{self._threshold} is significant."
        )
        if has_decayed := last["decay_evidence"] >= self._threshold:
            text += " It is doing worse than its backtest."
        elif (last["evidence"] or 0) >= self._threshold:
            text += " The live months confirm its skill."
        return text, has_decayed
