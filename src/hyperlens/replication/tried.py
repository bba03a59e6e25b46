"""The list of all that was tried, which a package has beside the study's tables."""

from collections.abc import Iterable

from hyperlens.common.columns import Column, Unit
from hyperlens.results.registry import TABLES
from hyperlens.store.study import ScoredStudy
from hyperlens.tables.columns import FAMILY, MODEL, VALIDATION_MONTHS
from hyperlens.tables.frames import Row
from hyperlens.tables.skill.tried import candidates
from hyperlens.tables.spec import table


@table(
    "tried",
    row_per="forecast that was ever scored on these test rows",
    columns=(
        Column("run", Unit.TEXT, "`present`, or `earlier` if the study file no longer has it."),
        MODEL,
        FAMILY,
        Column("config", Unit.TEXT, "Its configuration's id, its remedy, or `validated`."),
        VALIDATION_MONTHS,
        Column("forecast", Unit.TEXT, "What sets it apart, in words."),
    ),
)
def tried(study: ScoredStudy) -> Iterable[Row]:
    """Every forecast that the tests allow for."""
    for each in candidates(study, remedies=True):
        labels = {name: getattr(each, name) for name in ("model", "family", "config")}
        yield labels | {
            "run": "earlier" if each.earlier else "present",
            "validation_months": each.validation_months,
            "forecast": each.description,
        }


PACKAGE_TABLES = TABLES | {tried.name: tried}
