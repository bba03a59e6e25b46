"""Compare the fits of a package with the same fits made again."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hyperlens.common.arrays import FloatArray, IntArray
from hyperlens.common.text import counted, listed
from hyperlens.models.gpu import library_of
from hyperlens.models.registry import BUILT_IN
from hyperlens.replication.checks import Check, Outcome
from hyperlens.replication.differences import relative_gap
from hyperlens.store.fits import PROCESSOR
from hyperlens.store.manifest import EnsembleRecord, ModelRecord
from hyperlens.store.redaction import WITHHELD
from hyperlens.store.scores import OK
from hyperlens.store.study import ScoredStudy

# Of a series' root mean square. Training a network compounds the rounding of its processor.
TOLERANCE, NETWORK_TOLERANCE = 0.001, 0.05
# On another processor some networks end up elsewhere, and only these stay close.
_ROUGH_KINDS, _ROUGH_TOLERANCE = ("status", "gain", "validation_mse"), 0.1
# Rounding can swap two firms, which moves these more.
_ORDERINGS = ("rank_ic", "spread", "validation_rank_ic")
_ORDERING_SLACK = 10
_SMALL_GAIN, _USUAL_GAIN = 1e-4, 1e-2  # As an R².
_SMALL_ORDERING = 0.01
_ONLY_ROUNDING = ("hyperlens", "numpy", "scipy", "numba", PROCESSOR)


@dataclass(frozen=True)
class FitComparison:
    """How one model's fits compare, among those that were made again."""

    record: ModelRecord
    gaps: dict[str, float]  # The largest of each configuration, by its id.
    fits: int
    tolerance: float
    other_software: list[str]  # What differs from the author's, and can explain a gap.
    is_roughly_alike: bool  # Whether they are networks whose gains agree, if nothing else does.

    @property
    def largest(self) -> float:
        """The largest gap of any configuration."""
        return max(self.gaps.values(), default=0.0)

    def check(self) -> Check:
        """Return the comparison in words."""
        record, fitted = self.record, "fitted again"
        what = f"{len(self.gaps):,} of {counted(len(record.configs), 'configuration')}"
        if not record.grid_configs:
            what, fitted = f"{self.fits} of {len(record.splits)} searches", "run again"
        elif record.source is not None:
            fitted = "scored again from its file"
        lead = f"Model {record.name}: {what} {fitted}."
        if beyond := [name for name, gap in self.gaps.items() if gap > self.tolerance]:
            size = "in which fits succeed" if np.isinf(self.largest) else f"by {self.largest:.2%}"
            hint = f" The author had {listed(self.other_software)}, which can be the cause."
            is_rounding = self.is_roughly_alike and self.other_software
            return (
                Outcome.NOT_PROVED if is_rounding else Outcome.MISMATCH,
                f"{lead} The scores of {listed(beyond, 4)} differ from the package's {size} "
                f"(tolerance {self.tolerance:.1%}).{hint if self.other_software else ''}",
            )
        return (
            Outcome.PROVED,
            f"{lead} The scores differ from the package's by at most {self.largest:.4%} "
            f"(tolerance {self.tolerance:.1%}).",
        )


def same_plan(given: ModelRecord, again: ModelRecord) -> bool:
    """Return whether two records have the same configurations and splits, whatever their keys."""
    fields = {"family", "splits", "designs"}
    given_plan, plan = (
        each.model_dump(include=fields, exclude={"splits": {"__all__": {"key"}}})
        for each in (given, again)
    )
    if given_plan != plan or len(given.configs) != len(again.configs):
        return False
    return all(
        theirs.id == ours.id
        and theirs.values.keys() == ours.values.keys()
        and all(
            v == ours.values[n] or str(v).startswith(WITHHELD) for n, v in theirs.values.items()
        )
        for theirs, ours in zip(given.configs, again.configs, strict=True)
    )


def compare_fits(package: ScoredStudy, again: ScoredStudy, model: str) -> FitComparison:
    """Compare those of a model's fits that `again` has. Both must have the `same_plan`."""
    record = package.models[model].record
    theirs, ours = (_rows(study, model) for study in (package, again))
    has_networks = _has_networks(package, record)
    by_kind = {
        config.id: dict(_gaps(package, given[made >= 0], again, made[made >= 0], has_networks))
        for config, given, made in zip(record.configs, theirs, ours, strict=True)
        if (made >= 0).any()
    }
    other_software = [
        f"{name} {version}"
        for name, version in sorted(_software(package, record) - _software(again, record))
        if has_networks or name not in _ONLY_ROUNDING
    ]
    tolerance = NETWORK_TOLERANCE if has_networks else TOLERANCE
    is_roughly_alike = has_networks and all(
        gaps[kind] <= _ROUGH_TOLERANCE for gaps in by_kind.values() for kind in _ROUGH_KINDS
    )
    largest = {config: max(gaps.values()) for config, gaps in by_kind.items()}
    fits = int((ours >= 0).sum())
    return FitComparison(record, largest, fits, tolerance, other_software, is_roughly_alike)


def _software(study: ScoredStudy, record: ModelRecord) -> set[tuple[str, str]]:
    """Each library and processor behind a model's fits, with its version."""
    names = record.members if isinstance(record, EnsembleRecord) else [record.name]
    rows = np.concatenate([study.models[name].all_rows for name in names])
    recorded = study.scores.frame["software"].gather(rows).drop_nulls().unique()
    return {(name, str(version)) for text in recorded for name, version in json.loads(text).items()}


def _has_networks(study: ScoredStudy, record: ModelRecord) -> bool:
    if isinstance(record, EnsembleRecord):
        return any(_has_networks(study, study.models[name].record) for name in record.members)
    family = BUILT_IN.get(record.family)
    return family is not None and (library_of(family) == "torch" or family.learns_monthly)


def _rows(study: ScoredStudy, model: str) -> IntArray:
    """The rows of the scores, shaped (configurations, splits)."""
    record, row_of = study.models[model].record, study.scores.row_of
    return np.array(
        [[row_of.get((c.key, s.key), -1) for s in record.splits] for c in record.configs]
    )


def _gaps(
    package: ScoredStudy, given: IntArray, again: ScoredStudy, made: IntArray, has_networks: bool
) -> Iterator[tuple[str, float]]:
    """The gap of each kind of score, over these fits of one configuration."""
    status = again.scores.status[made]
    is_alike = np.array_equal(package.scores.status[given], status) and np.array_equal(
        package.scores.usable[given], again.scores.usable[made]
    )
    yield "status", 0.0 if is_alike else np.inf
    mse, sound = float(again.calendar.benchmark.mse.mean()), status == OK

    def both(name: str) -> tuple[FloatArray, FloatArray]:
        return _values(package, name, given[sound]), _values(again, name, made[sound])

    for name in ("gain", "selection", "variance", "validation_selection"):
        theirs, ours = both(name)
        if name == "gain" or _is_stored(name, theirs, ours):
            yield name, relative_gap(theirs, ours, _SMALL_GAIN * mse)
    # In a network that has all but collapsed, rounding decides the order of the firms.
    variance = both("variance")[1]
    is_collapsed = has_networks and len(variance) and np.median(variance) < _SMALL_GAIN * mse
    for name in () if is_collapsed else _ORDERINGS:
        theirs, ours = both(name)
        if not name.startswith("validation") or _is_stored(name, theirs, ours):
            theirs, ours = (np.where(np.isfinite(each), each, 0) for each in (theirs, ours))
            yield name, relative_gap(theirs, ours, _SMALL_ORDERING) / _ORDERING_SLACK
    # Winners are decided by small differences in this loss, so its own size is no yardstick.
    theirs, ours = both("validation_mse")
    yield "validation_mse", relative_gap(theirs, ours) / _USUAL_GAIN


def _is_stored(name: str, theirs: FloatArray, ours: FloatArray) -> bool:
    """An older release may lack a score, and a linear fit may lack a criterion of validation."""
    is_deferred = name.startswith("validation") and not np.isfinite(ours).any()
    return bool(np.isfinite(theirs).any()) and not is_deferred


def _values(study: ScoredStudy, name: str, rows: IntArray) -> FloatArray:
    column = study.scores.frame[name].gather(rows)
    flat = column.drop_nulls().explode() if column.dtype.is_nested() else column
    return np.asarray(flat.to_numpy(), float)
