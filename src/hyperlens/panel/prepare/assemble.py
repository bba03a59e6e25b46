"""Aligned rows to the matrix, a month at a time: derive, scale, impute, add macro and dummies."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from hyperlens.common.arrays import Array, FloatArray
from hyperlens.common.errors import log
from hyperlens.common.machine import machine_memory, size
from hyperlens.common.text import listed, suggest
from hyperlens.panel.layouts.series import read_macro, require_months
from hyperlens.panel.matrix import Matrix
from hyperlens.panel.prepare.align import Aligned
from hyperlens.panel.prepare.derive import FORMULAS, History
from hyperlens.panel.prepare.impute import BxsImputer, fill_with_median, in_original_units
from hyperlens.panel.prepare.industries import number_industries
from hyperlens.panel.prepare.leaks import find_leaks
from hyperlens.panel.prepare.scale import rank_scale
from hyperlens.spec.document import Document
from hyperlens.spec.schema import Data

MAX_FEATURES = 5000
_MAX_MONTHS = 3600


class Assembly:
    def __init__(
        self,
        aligned: Aligned,
        given: dict[str, Array],
        derive: Sequence[str],
        data: Data,
        document: Document,
    ) -> None:
        self._given, self._derive, self._data, self._document = given, derive, data, document
        rows = aligned.rows
        self._record, self._firms = (
            rows[c].to_numpy().astype(np.int64) for c in ("record", "firm")
        )
        self._returns = rows["return"].to_numpy(writable=True)
        self._months = range(rows["month"][0], rows["month"][-1] + 1)
        if len(self._months) > _MAX_MONTHS:
            message = f"the dates span over {_MAX_MONTHS // 12} years. Look for a mistyped year."
            raise document.error(("data", "date"), message)
        self._starts = np.searchsorted(rows["month"].to_numpy(), [*self._months, self._months.stop])
        self._industries, self._debuts = number_industries(rows, document)
        self._history = History(*(c.to_numpy() for c in aligned.history)) if derive else None
        self._macro = pl.DataFrame({"month": self._months})
        if data.macro is not None:
            macro = read_macro(data.macro, document)
            require_months(macro, rows["month"], document, "macro")
            self._macro = self._macro.join(macro, on="month", how="left", maintain_order="left")
        self.characteristics = (*given, *derive)
        self.missing = np.zeros(len(self.characteristics))

    def matrix(self, industry_name: str) -> Matrix:
        data, plain, macro = self._data, len(self.characteristics), self._macro.drop("month")
        crossed = macro.columns if data.macro is not None and data.macro.interactions else []
        names = (
            *self.characteristics,
            *macro.columns,
            *(
                f"{name}_x_{series.removeprefix('macro_')}"
                for series in crossed
                for name in self.characteristics
            ),
            *(f"{industry_name}_{label}" for label in self._debuts),
        )
        self._check(names)
        features = np.zeros((len(self._returns), len(names)), np.float32)
        imputer = (
            BxsImputer(data.bxs, self._firms.max() + 1, plain) if data.impute == "bxs" else None
        )
        varies, dummies_from = np.zeros(plain, bool), len(names) - len(self._debuts)
        for index, month in enumerate(self._months):
            here = slice(*self._starts[index : index + 2])
            if here.start == here.stop:
                continue
            values = self._scaled(month, here, imputer)
            varies |= values.any(axis=1)
            series = macro.row(index) if macro.width else ()
            blocks = [values, *(np.full((1, values.shape[1]), x) for x in series)]
            blocks += [values * x for x in series[: len(crossed)]]
            features[here, :dummies_from] = np.concatenate(blocks, dtype=np.float32).T
        classified = np.flatnonzero(self._industries >= 0)
        features[classified, dummies_from + self._industries[classified]] = 1
        self._report(varies)
        return Matrix(
            features,
            self._returns,
            names,
            self._months,
            self._starts,
            tuple(self._debuts.values()),
            self._clipped(),
        )

    def leaks(self, others: dict[str, Array]) -> list[str]:
        """Among the given features, and `others` that are already in the order of the rows."""

        def values(rows: slice) -> FloatArray:
            return np.vstack([self._raw(rows), *(column[rows] for column in others.values())])

        return find_leaks([*self._given, *others], values, self._firms, self._returns, self._starts)

    def _raw(self, rows: slice) -> FloatArray:
        record = self._record[rows]
        values = np.empty((len(self._given), len(record)))
        for row, column in zip(values, self._given.values(), strict=True):
            row[:] = column[record]
        return values

    def _scaled(self, month: int, here: slice, imputer: BxsImputer | None) -> FloatArray:
        values, firms = self._raw(here), self._firms[here]
        if self._history is not None:
            derived = self._history.derive(self._derive, month, firms, self._industries[here])
            values = np.vstack([values, derived])
        self.missing += np.isnan(values).sum(axis=1) / len(self._returns)
        if self._data.scale == "none" and imputer is None:
            return fill_with_median(values)
        ranks = rank_scale(values)
        if imputer is not None:
            ranks = imputer.fill(month, firms, ranks)
        ranks[np.isnan(ranks)] = 0
        return (
            ranks if self._data.scale == "rank" else np.nan_to_num(in_original_units(values, ranks))
        )

    def _clipped(self) -> FloatArray | None:
        """Each month's returns clipped at that month's own quantiles."""
        tail = self._data.clip_returns
        if tail is None:
            return None
        months = np.split(self._returns, self._starts[1:-1])
        return np.concatenate([m.clip(*np.quantile(m, [tail, 1 - tail])) for m in months if len(m)])

    def _check(self, names: Sequence[str]) -> None:
        error, count = self._document.error, len(self.characteristics)
        if not names:
            raise error(
                ("data", "features"),
                "there are no features. Add numeric columns, or derive some from past returns: "
                "derive: [mom1m, mom12m].",
            )
        taken = {"id", "month", "return"}
        for name in names:
            if name in taken:
                message = (
                    f"the panel would have two columns called {name!r}. Rename or exclude one."
                )
                raise error(("data", "features"), message)
            taken.add(name)
        needed = 4 * len(names) * len(self._returns)
        if len(names) > MAX_FEATURES or needed > machine_memory():
            raise error(
                ("data", "features"),
                f"{len(names):,} features would take {size(needed)}; the limits are "
                f"{MAX_FEATURES:,} and this machine's {size(machine_memory())}. Use fewer.",
            )
        if self._data.impute == "bxs" and count < max(2, self._data.bxs.min_observed):
            raise error(
                ("data", "impute"),
                f"B-XS uses firms with {self._data.bxs.min_observed} observed characteristics, and "
                f"the panel has {count}. Lower bxs.min_observed, or use impute: median.",
            )

    def _report(self, varies: Array) -> None:
        if self.missing.any():
            how = "imputed by B-XS" if self._data.impute == "bxs" else "set to the month's median"
            log.info(
                "%.1f%% of characteristic values are missing: %s.", 100 * self.missing.mean(), how
            )
        if flat := [
            name for name, used in zip(self.characteristics, varies, strict=True) if not used
        ]:
            log.warning("Zero throughout (empty, or the same for all firms): %s.", listed(flat))


def derived_names(data: Data, *, bare: bool, industries: bool, document: Document) -> Sequence[str]:
    """Those asked for; for a layout with no characteristics of its own, by default all."""
    if data.derive is None:
        return [name for name in FORMULAS if bare and (industries or name != "indmom")]
    for index, name in enumerate(data.derive):
        place = ("data", "derive", index)
        if name not in FORMULAS:
            raise document.error(place, f"unknown feature {name!r}. {suggest(name, FORMULAS)}")
        if name == "indmom" and not industries:
            raise document.error(place, "indmom needs industries. Set data.industry.")
    return data.derive
