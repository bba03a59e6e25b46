"""The one step from firms' data to monthly series, on which most tables rest.

A study folder computes these aggregates from its forecasts and notes them down. A replication
package holds those notes, so the same code makes the same tables without any firm's data.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from hyperlens.common.arrays import FloatArray
from hyperlens.common.errors import InputError
from hyperlens.store.study import ScoredStudy, StoredStudy

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class SeriesGroup:
    """A kind of monthly series. Each subject, such as a pick, has an array (series, months)."""

    name: str  # Also that of its file in a package.
    series: Sequence[str]

    def all(
        self, study: ScoredStudy, compute: Callable[[StoredStudy], dict[str, FloatArray]]
    ) -> dict[str, FloatArray]:
        """Return every subject's series, which `compute` gives at once. A snapshot has none."""
        known = self._known(study)
        known.update(study.from_folder(compute, dict))
        return known

    def find(
        self,
        study: ScoredStudy,
        subject: Mapping[str, Any],
        compute: Callable[[StoredStudy], FloatArray | None],
    ) -> FloatArray | None:
        """Return the series of the subject with these labels, if it has any."""
        known, key = self._known(study), subject_key(subject)
        if key not in known and (found := study.from_folder(compute, lambda: None)) is not None:
            known[key] = found
        return known.get(key)

    def get(
        self,
        study: ScoredStudy,
        subject: Mapping[str, Any],
        compute: Callable[[StoredStudy], FloatArray],
    ) -> FloatArray:
        """As `find`, for a subject that must have them."""
        if (found := self.find(study, subject, compute)) is None:
            raise InputError(f"the series {self.name!r} lack {subject_key(subject)}.")
        return found

    def _known(self, study: ScoredStudy) -> dict[str, FloatArray]:
        study.aggregates.names.setdefault(self.name, self.series)
        return study.aggregates.series.setdefault(self.name, {})


def subject_key(labels: Mapping[str, Any]) -> str:
    """Return the text under which the series with these labels are kept."""
    return json.dumps(labels, ensure_ascii=False)


def fact(
    study: ScoredStudy, name: str, compute: Callable[[StoredStudy], _Value], unknown: _Value
) -> _Value:
    """Return something that takes the folder and is no monthly series. JSON must hold it."""
    facts = study.aggregates.facts
    if name not in facts:
        facts[name] = study.from_folder(compute, lambda: unknown)
    return cast(_Value, facts[name])
