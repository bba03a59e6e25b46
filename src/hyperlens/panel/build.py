"""From a study's `data` section to the prepared panel."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from hyperlens.arrays import IntArray
from hyperlens.digests import digest
from hyperlens.errors import InputError, counted, listed, log, suggest
from hyperlens.months import format_month
from hyperlens.panel.align import Aligned, align, check_returns
from hyperlens.panel.derive import FORMULAS, History
from hyperlens.panel.matrix import Matrix
from hyperlens.panel.read.formats import open_file, open_frame
from hyperlens.panel.read.source import Source, frame_source
from hyperlens.panel.records import read_records, without_missing_marks
from hyperlens.panel.roles import assign_roles
from hyperlens.panel.scale import fill_with_median, rank_scale
from hyperlens.panel.simulate import simulate
from hyperlens.spec.schema import Data
from hyperlens.spec.study import Study

_MAX_INDUSTRIES = 1000
_EXTRAS = ("size", "volume", "oracle")


@dataclass(frozen=True)
class Panel:
    matrix: Matrix
    rows: pl.DataFrame  # id, month, return, and any of size, volume, oracle; as the matrix's rows.
    industry: str | None
    month_digests: dict[int, str]

    @property
    def fingerprint(self) -> str:
        sha = hashlib.sha256("\0".join(self.rows["id"].cast(pl.String)).encode())
        for extra in _EXTRAS:
            if extra in self.rows:
                sha.update(extra.encode() + self.rows[extra].to_numpy().tobytes())
        return digest(sha.hexdigest(), self.month_digests)

    def frame(self) -> pl.DataFrame:
        """Columns id, month, return and the features."""
        features = pl.from_numpy(self.matrix.features, list(self.matrix.names), orient="row")
        return self.rows.select("id", "month", "return").hstack(features)


def build_panel(study: Study, frame: Any = None) -> Panel:
    """Prepare the study's data, or `frame` in its place."""
    data, document = study.data, study.document
    _check_derive(study)
    if data.simulate is not None and data.simulate.kind == "market" and frame is None:
        roles_of_market = {
            role: getattr(data, role) or role for role in ("industry", "size", "volume")
        }
        data = data.model_copy(update=roles_of_market)
    source = _open(study, frame)
    records = read_records(source, assign_roles(source, data, document), data)
    if data.simulate is None:
        check_returns(records.rows, data, source.name, document)
    aligned = align(records.rows, data)
    if aligned.rows.is_empty():
        raise document.error(
            ("data", "timing"),
            f"no firm in {source.name} has a return in the month after one of its rows. "
            "The data must be monthly.",
        )
    if aligned.without_return:
        log.warning("Dropped %s with no return to predict.", counted(aligned.without_return, "row"))
    matrix = _assemble(aligned, records.features, data, study)
    return Panel(matrix, _public_rows(aligned.rows), data.industry, matrix.month_digests())


def _check_derive(study: Study) -> None:
    data = study.data
    for index, name in enumerate(data.derive):
        place = ("data", "derive", index)
        if name not in FORMULAS:
            raise study.document.error(
                place, f"unknown feature {name!r}. {suggest(name, FORMULAS)}"
            )
        simulated = data.simulate is not None and data.simulate.kind == "market"
        if name == "indmom" and data.industry is None and not simulated:
            raise study.document.error(place, "indmom needs industries. Set data.industry.")


def _open(study: Study, frame: Any) -> Source:
    data, document = study.data, study.document
    if frame is not None:
        if data.simulate is not None:
            raise document.error(("data", "simulate"), "a frame was passed as well. Keep one.")
        return open_frame(frame)
    if data.simulate is not None:
        return frame_source(simulate(data.simulate, study.seed), "the simulated panel")
    if data.path is None:
        raise document.error(("data",), "there is no data. Set `path` or `simulate`.")
    path = document.folder / Path(data.path).expanduser()
    if not path.is_file():
        raise document.error(
            ("data", "path"),
            f"there is no file {str(path)!r}. The path is relative to the study file.",
        )
    return open_file(path)


def _assemble(aligned: Aligned, given: dict[str, pl.Series], data: Data, study: Study) -> Matrix:
    rows = aligned.rows
    month_of_row, firms = rows["month"].to_numpy(), rows["firm"].to_numpy().astype(np.int64)
    months = range(int(month_of_row[0]), int(month_of_row[-1]) + 1)
    starts = np.searchsorted(month_of_row, np.arange(months.start, months.stop + 1))
    industries, debuts = _industries(rows, data, study)
    names = (*given, *data.derive, *(f"{data.industry}_{label}" for label in debuts))
    _check_names(names, study)
    plain = len(given) + len(data.derive)
    features = np.zeros((len(rows), len(names)), np.float32)
    history = _history(aligned) if data.derive else None
    table, record = pl.DataFrame(given), rows["record"].to_numpy()
    missing, varies = 0, np.zeros(plain, bool)
    for month, first, stop in zip(months, starts, starts[1:], strict=False):
        if first == stop or not plain:
            continue
        here = slice(first, stop)
        values = np.empty((plain, stop - first))
        if given:
            values[: len(given)] = table[record[here]].to_numpy().T
        if history is not None:
            values[len(given) :] = history.derive(data.derive, month, firms[here], industries[here])
        missing += int(np.isnan(values).sum())
        values = (
            np.nan_to_num(rank_scale(values), copy=False)
            if data.scale == "rank"
            else fill_with_median(values)
        )
        varies |= values.any(axis=1)
        features[here, :plain] = values.T
    classified = np.flatnonzero(industries >= 0)
    features[classified, plain + industries[classified]] = 1
    if missing:
        share = missing / (plain * len(rows))
        log.info(
            "%.1f%% of characteristic values are missing: set to the month's median.", 100 * share
        )
    if flat := [name for name, used in zip(names, varies, strict=False) if not used]:
        log.warning(
            "Zero throughout (empty, or the same for all firms and ranked): %s.", listed(flat)
        )
    returns = rows["return"].to_numpy(writable=True)
    return Matrix(features, returns, names, months, starts, tuple(debuts.values()))


def _history(aligned: Aligned) -> History:
    firms, months, returns = (column.to_numpy() for column in aligned.history)
    return History(firms.astype(np.int64), months, returns)


def _industries(rows: pl.DataFrame, data: Data, study: Study) -> tuple[IntArray, dict[str, int]]:
    """Each row's industry number (-1 if missing), and each industry's first month."""
    if "industry" not in rows:
        return np.full(len(rows), -1), {}
    labelled = rows.select("month", label=without_missing_marks(rows["industry"]))
    debuts = labelled.drop_nulls().group_by("label").agg(pl.min("month")).sort("month", "label")
    if len(debuts) > _MAX_INDUSTRIES:
        raise study.document.error(
            ("data", "industry"),
            f"{data.industry!r} has {len(debuts):,} values, over the limit of "
            f"{_MAX_INDUSTRIES:,} dummies. Use a coarser classification.",
        )
    numbers = labelled["label"].replace_strict(
        debuts["label"], range(len(debuts)), default=-1, return_dtype=pl.Int64
    )
    return numbers.to_numpy(), dict(debuts.iter_rows())


def _check_names(names: Sequence[str], study: Study) -> None:
    if not names:
        raise InputError(
            f"{study.document.locate(('data', 'features'))}: there are no features. "
            "Add numeric columns, or derive some from past returns: derive: [mom1m, mom12m]."
        )
    taken = {"id", "month", "return"}
    for name in names:
        if name in taken:
            raise study.document.error(
                ("data", "features"),
                f"the panel would have two columns called {name!r}. "
                "Rename that column, or list data.features without it.",
            )
        taken.add(name)


def _public_rows(rows: pl.DataFrame) -> pl.DataFrame:
    numbers = rows["id"].cast(pl.Int64, strict=False)
    ids = numbers if numbers.cast(pl.String).equals(rows["id"]) else rows["id"]
    months = rows["month"].unique()
    texts = rows["month"].replace_strict(months, [format_month(month) for month in months])
    extras = (pl.col(extra).cast(pl.Float64) for extra in _EXTRAS if extra in rows)
    return rows.select(ids, texts, "return", *extras)
