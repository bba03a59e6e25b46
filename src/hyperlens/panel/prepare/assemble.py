"""Aligned rows to the matrix, a month at a time: derive, scale, impute, add macro and dummies."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from hyperlens.common.arrays import Array, FloatArray, IntArray, hash_columns
from hyperlens.common.errors import log
from hyperlens.common.machine import format_bytes, machine_memory
from hyperlens.common.months import format_month
from hyperlens.common.text import listed, suggest
from hyperlens.panel.layouts.macro import read_macro
from hyperlens.panel.layouts.series import require_months
from hyperlens.panel.matrix import Matrix
from hyperlens.panel.prepare.align import AlignedRows
from hyperlens.panel.prepare.derive import FORMULAS, ReturnHistory
from hyperlens.panel.prepare.impute import BxsImputer, fill_in_original_units, fill_with_median
from hyperlens.panel.prepare.industries import number_industries
from hyperlens.panel.prepare.leaks import find_leaks
from hyperlens.panel.prepare.scale import rank_scale
from hyperlens.spec.document import Document
from hyperlens.spec.schema import Data

MAX_FEATURES = 5000
_MAX_MONTHS = 3600
_FAR_MORE_MISSING = 0.3  # Of a month's rows.


class MatrixBuilder:
    """Builds the feature matrix from aligned rows, and checks the features for leaks."""

    def __init__(
        self,
        aligned: AlignedRows,
        raw_features: dict[str, Array],
        derived_names: Sequence[str],
        data: Data,
        document: Document,
    ) -> None:
        self._raw_features, self._derived_names = raw_features, derived_names
        self._data, self._document = data, document
        rows = aligned.rows
        self._record_numbers, self._firms = (
            rows[c].to_numpy().astype(np.int64) for c in ("record", "firm")
        )
        self._returns = rows["return"].to_numpy(writable=True)
        self._months = range(rows["month"][0], rows["month"][-1] + 1)
        if len(self._months) > _MAX_MONTHS:
            message = f"the dates span over {_MAX_MONTHS // 12} years. Look for a mistyped year."
            raise document.error(("data", "date"), message)
        self._starts = np.searchsorted(rows["month"].to_numpy(), [*self._months, self._months.stop])
        self._industries, self._debuts = number_industries(rows, document)
        self._countries = rows.get_column("country", default=None)
        self._histories = self._return_histories(aligned.history) if derived_names else {}
        self._imputers: dict[str | None, BxsImputer] = {}  # By country.
        self._macro = pl.DataFrame({"month": self._months})
        if data.macro is not None:
            macro = read_macro(data.macro, document)
            require_months(macro, rows["month"], document, "macro")
            self._macro = self._macro.join(macro, on="month", how="left", maintain_order="left")
        self.characteristics = (*raw_features, *derived_names)
        self.missing = np.zeros(len(self.characteristics))
        # A hash of what each row's own features are made from, whichever other firms there are.
        self.inputs = np.zeros(len(rows), np.uint64)
        self._missing_shares: list[FloatArray] = []  # By month.
        self._years = np.array(self._months) // 12 - self._months.start // 12
        self._missing_by_year = np.zeros((self._years[-1] + 1, len(self.characteristics)))

    def matrix(self, industry_name: str) -> Matrix:
        """Build the matrix: characteristics, macro series, their interactions, then dummies."""
        data, characteristic_count = self._data, len(self.characteristics)
        macro = self._macro.drop("month")
        interaction_series = (
            macro.columns if data.macro is not None and data.macro.interactions else []
        )
        names = (
            *self.characteristics,
            *macro.columns,
            *(
                f"{name}_x_{series.removeprefix('macro_')}"
                for series in interaction_series
                for name in self.characteristics
            ),
            *(f"{industry_name}_{label}" for label in self._debuts),
        )
        self._check_features(names)
        features = np.zeros((len(self._returns), len(names)), np.float32)
        varies, first_dummy = np.zeros(characteristic_count, bool), len(names) - len(self._debuts)
        for index, month in enumerate(self._months):
            rows = slice(*self._starts[index : index + 2])
            if rows.start == rows.stop:
                continue
            values = self._month_values(month, rows)
            varies |= values.any(axis=1)
            series = macro.row(index) if macro.width else ()
            self.inputs[rows] += hash_columns(np.array(series)[:, None])
            blocks = [values, *(np.full((1, values.shape[1]), x) for x in series)]
            blocks += [values * x for x in series[: len(interaction_series)]]
            features[rows, :first_dummy] = np.concatenate(blocks, dtype=np.float32).T
        industry_rows = np.flatnonzero(self._industries >= 0)
        features[industry_rows, first_dummy + self._industries[industry_rows]] = 1
        self._report_missing_and_constant(varies)
        if np.isnan(self._returns[-1]):
            self._report_gaps_of_coming_month()
        return Matrix(
            features,
            self._returns,
            names,
            self._months,
            self._starts,
            tuple(self._debuts.values()),
            self._clipped_returns(),
        )

    def missing_by_year(self) -> dict[str, list[float | None]]:
        """Each characteristic's missing share in each year, once the matrix is built."""
        rows = np.bincount(self._years, np.diff(self._starts)).tolist()
        return {
            name: [
                round(count / n, 4) if n else None for count, n in zip(counts, rows, strict=True)
            ]
            for name, counts in zip(
                self.characteristics, self._missing_by_year.T.tolist(), strict=True
            )
        }

    def leaks(self, other_columns: dict[str, Array]) -> dict[str, str]:
        """A warning for each raw feature or other column that seems to leak the return.

        `other_columns` are already in the order of the rows.
        """

        def values(rows: slice) -> FloatArray:
            return np.vstack(
                [self._raw_values(rows), *(column[rows] for column in other_columns.values())]
            )

        return find_leaks(
            [*self._raw_features, *other_columns], values, self._firms, self._returns, self._starts
        )

    def _raw_values(self, rows: slice | IntArray) -> FloatArray:
        record_numbers = self._record_numbers[rows]
        values = np.empty((len(self._raw_features), len(record_numbers)))
        for row, column in zip(values, self._raw_features.values(), strict=True):
            row[:] = column[record_numbers]
        return values

    def _return_histories(self, history: pl.DataFrame) -> dict[str | None, ReturnHistory]:
        """By country. Its market is its own firms, and those whose country is unknown."""
        firms, months, returns = (history[name].to_numpy() for name in ("firm", "month", "return"))
        whole = ReturnHistory(firms, months, returns, int(self._firms.max()) + 1)
        if self._countries is None:
            return {None: whole}
        markets = {
            c: (history["country"] == c).fill_null(True).to_numpy()
            for c in self._countries.unique()
        }
        return {c: whole.with_market(firms[is_in], months[is_in]) for c, is_in in markets.items()}

    def _peers(self, rows: slice) -> Iterator[tuple[str | None, slice | IntArray]]:
        """A month's rows in the groups that are prepared together: all, or each country's."""
        if self._countries is None:
            yield None, rows
            return
        countries = self._countries[rows]
        for country in countries.unique(maintain_order=True):
            yield country, rows.start + np.flatnonzero((countries == country).to_numpy())

    def _month_values(self, month: int, rows: slice) -> FloatArray:
        """One month's characteristics, derived, imputed and scaled: (characteristics, firms)."""
        parts, missing = [], np.zeros(len(self.characteristics))
        for country, peers in self._peers(rows):
            raw = self._with_derived(month, peers, country)
            missing += np.isnan(raw).sum(axis=1)
            parts.append((peers, self._scaled(month, peers, country, raw)))
        self._missing_shares.append(missing / (rows.stop - rows.start))
        self.missing += missing / len(self._returns)
        self._missing_by_year[self._years[month - self._months.start]] += missing
        if len(parts) == 1:
            return parts[0][1]
        values = np.empty((len(self.characteristics), rows.stop - rows.start))
        for peers, part in parts:
            values[:, np.asarray(peers) - rows.start] = part
        return values

    def _with_derived(self, month: int, rows: slice | IntArray, country: str | None) -> FloatArray:
        values, industries = self._raw_values(rows), self._industries[rows]
        if self._derived_names:
            history, firms = self._histories[country], self._firms[rows]
            values = np.vstack(
                [values, history.derive(self._derived_names, month, firms, industries)]
            )
        own = [name != "indmom" for name in self.characteristics]
        self.inputs[rows] = hash_columns(np.vstack([values[own], industries]))
        return values

    def _scaled(
        self, month: int, rows: slice | IntArray, country: str | None, values: FloatArray
    ) -> FloatArray:
        if self._data.impute == "bxs" and country not in self._imputers:
            firm_count = int(self._firms.max()) + 1
            self._imputers[country] = BxsImputer(self._data.bxs, firm_count, len(values))
        imputer, firms = self._imputers.get(country), self._firms[rows]
        if self._data.scale == "none" and imputer is None:
            return fill_with_median(values)
        ranks = rank_scale(values)
        if imputer is not None:
            ranks = imputer.fill(month, firms, ranks)
        ranks[np.isnan(ranks)] = 0
        return (
            ranks
            if self._data.scale == "rank"
            else np.nan_to_num(fill_in_original_units(values, ranks))
        )

    def _clipped_returns(self) -> FloatArray | None:
        """The returns clipped at the quantiles of their month and country, and at any bounds."""
        tail, bounds, returns = self._data.clip_returns, self._data.clip_bounds, self._returns
        if tail is not None:
            returns = returns.copy()
            for first, stop in itertools.pairwise(np.unique(self._starts).tolist()):
                for _, peers in self._peers(slice(first, stop)):
                    own = returns[peers]
                    returns[peers] = own.clip(*np.quantile(own, [tail, 1 - tail]))
        if bounds is not None:
            returns = returns.clip(bounds[0], bounds[1])
        return None if returns is self._returns else returns

    def _check_features(self, names: Sequence[str]) -> None:
        error, count = self._document.error, len(self.characteristics)
        used_names = {"id", "month", "return"}
        for name in names:
            if name in used_names:
                message = (
                    f"the panel would have two columns called {name!r}. Rename or exclude one."
                )
                raise error(("data", "features"), message)
            used_names.add(name)
        bytes_needed = 4 * len(names) * len(self._returns)
        if len(names) > MAX_FEATURES or bytes_needed > machine_memory():
            raise error(
                ("data", "features"),
                f"{len(names):,} features would take {format_bytes(bytes_needed)}; the limits are "
                f"{MAX_FEATURES:,} and this machine's {format_bytes(machine_memory())}. Use fewer.",
            )
        if self._data.impute == "bxs" and count < max(2, self._data.bxs.min_observed):
            raise error(
                ("data", "impute"),
                f"B-XS uses firms with {self._data.bxs.min_observed} observed characteristics, and "
                f"the panel has {count}. Lower bxs.min_observed, or use impute: median.",
            )

    def _report_gaps_of_coming_month(self) -> None:
        *earlier, now = self._missing_shares
        # Some features are filled in only once a year.
        worse = now > np.max([np.zeros_like(now), *earlier[-12:]], axis=0) + _FAR_MORE_MISSING
        if names := list(itertools.compress(self.characteristics, worse)):
            log.warning(
                "In %s, far more values are missing than usual, and are imputed: %s. Fill them in.",
                *(format_month(self._months[-1]), listed(names)),
            )

    def _report_missing_and_constant(self, varies: Array) -> None:
        if self.missing.any():
            treatment = (
                "imputed by B-XS" if self._data.impute == "bxs" else "set to the month's median"
            )
            log.info(
                "%.1f%% of characteristic values are missing: %s.",
                100 * self.missing.mean(),
                treatment,
            )
        if constant_names := [
            name
            for name, has_variation in zip(self.characteristics, varies, strict=True)
            if not has_variation
        ]:
            log.warning(
                "Zero throughout (empty, or the same for all firms): %s.", listed(constant_names)
            )


def derived_feature_names(
    data: Data, *, derive_by_default: bool, has_industries: bool, document: Document
) -> Sequence[str]:
    """The names of the features to derive from past returns.

    They are those asked for; for a layout with no characteristics of its own, by default all.
    """
    if data.derive is None:
        return [
            name for name in FORMULAS if derive_by_default and (has_industries or name != "indmom")
        ]
    for index, name in enumerate(data.derive):
        place = ("data", "derive", index)
        if name not in FORMULAS:
            raise document.error(place, f"unknown feature {name!r}. {suggest(name, FORMULAS)}")
        if name == "indmom" and not has_industries:
            raise document.error(place, "indmom needs industries. Set data.industry.")
    return data.derive
