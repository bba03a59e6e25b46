"""A study as it may be shown to those who lack the data's licence."""

from collections.abc import Collection
from copy import copy

import numpy as np
import polars as pl

from hyperlens.common.errors import InputError
from hyperlens.results.registry import TABLES
from hyperlens.results.results import StudyResults
from hyperlens.results.state import state_of
from hyperlens.store.fits import complete_scores
from hyperlens.store.package.contents import AggregatedStudy
from hyperlens.store.redaction import Redaction
from hyperlens.store.saved import Aggregates, Saved
from hyperlens.store.study import ScoredStudy, StoredStudy
from hyperlens.tables.forecasts.oracle import oracle
from hyperlens.tables.forecasts.traded import TRADED_GROUP, traded
from hyperlens.tables.skill.disclosure import disclosure
from hyperlens.tables.skill.snooping import ALL
from hyperlens.tables.skill.warnings import warnings
from hyperlens.tables.spec import Needs, TableSpec
from hyperlens.tables.trading.specifications import forks


def require_finished(study: ScoredStudy) -> None:
    """Refuse a study whose numbers are still to change."""
    if not (state := state_of(study)).is_complete:
        raise InputError(
            f"{study.origin}: the study is not finished. {' '.join(state.progress)} "
            "`hyperlens run` completes it."
        )


def excerpt(study: ScoredStudy, models: Collection[str]) -> StudyResults:
    """Return the study's tables and curves for these models, without anything private.

    No test is made again: the rows `all` and the disclosure are still those of every model.
    """

    def of_folder(stored: StoredStudy) -> tuple[ScoredStudy, Collection[TableSpec]]:
        has_private_values = Redaction(stored.manifest, ()).withholds_values
        quoting = list(TABLES.values()) if has_private_values else [warnings, disclosure]
        return shareable(stored, quoting), quoting

    public, quoting = study.from_folder(of_folder, lambda: (study, ()))
    records = [record for record in public.manifest.models if record.name in models]
    manifest = public.manifest.model_copy(update={"models": records})
    part = AggregatedStudy(manifest, study.calendar, public.scores.frame.head(-1), study.revision)
    part.aggregates = public.aggregates
    part.aggregates.series[TRADED_GROUP.name] = traded(study)
    for name, table in TABLES.items():
        if table is not forks:  # These are of the specifications that are left.
            rows = table(public if table in quoting else study)
            is_kept = pl.col("model").is_in([*models, ALL]) if "model" in rows else pl.lit(True)
            part.saved.tables[name] = rows.filter(is_kept)
    return StudyResults(part)


def shareable(study: StoredStudy, wanted: Collection[TableSpec]) -> AggregatedStudy:
    """Return the study without anything private, and with all that the `wanted` tables rest on.

    It makes those anew of its own series, since the folder's may quote firms and files.
    """
    names = {table.name for table in wanted}
    afresh = copy(study)
    afresh.cache, afresh.aggregates = {}, Aggregates()
    afresh.saved = Saved({n: each for n, each in study.saved.tables.items() if n not in names})
    for name, table in TABLES.items():
        if name in names and table.needs is not Needs.FORECASTS:
            table(afresh)  # This notes down its series.
    oracle(afresh)
    redaction = Redaction(study.manifest, study.rows["id"].unique().cast(pl.String).to_list())
    used = np.unique(np.concatenate([model.all_rows for model in study.models.values()]))
    scores = redaction.scores(complete_scores(study.scores.frame[used[used >= 0]]))
    public = AggregatedStudy(redaction.manifest(), study.calendar, scores, study.revision)
    series = {
        group: {redaction.subject(subject): values for subject, values in by_subject.items()}
        for group, by_subject in afresh.aggregates.series.items()
    }
    public.aggregates = Aggregates(series, afresh.aggregates.names, afresh.aggregates.facts)
    public.saved.tables = {
        name: table(study).clear() if table.of_single_firms else table(study)
        for name, table in TABLES.items()
        if table.needs is Needs.FORECASTS and (name in names or name == "track_record")
    }
    return public
