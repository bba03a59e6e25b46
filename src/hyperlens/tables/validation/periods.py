"""When the validated forecasts work."""

from collections.abc import Iterable, Iterator

import numpy as np

from hyperlens.common.columns import Column, Unit
from hyperlens.common.recessions import in_recession
from hyperlens.evaluation.metrics import METRICS
from hyperlens.evaluation.parts import R2_PARTS
from hyperlens.store.study import ScoredStudy
from hyperlens.tables.columns import PICK
from hyperlens.tables.forecasts.picks import Pick, ok_picks
from hyperlens.tables.frames import Row
from hyperlens.tables.spec import table


@table(
    "periods",
    row_per="pick and period",
    columns=(
        *PICK,
        Column("period", Unit.TEXT, "A year, `recession` or `expansion`."),
        Column("months", Unit.COUNT, "How many test months it has."),
        *(METRICS[name] for name in ("r2_oos", *R2_PARTS, "information")),
    ),
    logged=True,
)
def periods(study: ScoredStudy) -> Iterable[Row]:
    """Each pick's R², its parts and its information, by year and in and out of recessions."""
    months, zero_mse = study.calendar.months, study.calendar.benchmark.mse
    years = np.array([month[:4] for month in months])
    recession = np.array([in_recession(month) for month in months])
    masks = {"recession": recession, "expansion": ~recession}
    masks |= {str(year): years == year for year in np.unique(years)}

    def rows(pick: Pick) -> Iterator[Row]:
        series = {"r2_oos": pick.path.gain} | pick.path.parts
        for period, inside in masks.items():
            if (total := zero_mse[inside].sum()) > 0:
                r2 = {name: monthly[0, inside].sum() / total for name, monthly in series.items()}
                row = pick.labels | {"period": period, "months": int(inside.sum())} | r2
                yield row | {"information": pick.path.information[0, inside].mean()}

    return [row for pick in ok_picks(study) for row in rows(pick)]
