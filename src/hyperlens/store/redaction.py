"""A study's manifest and scores without firms' ids, secrets, or paths of the author's machine."""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from copy import deepcopy
from pathlib import PureWindowsPath
from typing import Any

import polars as pl

from hyperlens.common.credentials import has_password, without_secrets
from hyperlens.common.pseudonyms import pseudonym
from hyperlens.panel.panel import DataRecord
from hyperlens.panel.warning_kinds import without_details
from hyperlens.store.manifest import Manifest

WITHHELD = "withheld-"  # With a number, in place of a hyperparameter's value.
_SECRET_NAME = re.compile(r"password|passwd|token$|secret|credential|(api|access)_?key", re.I)
_ABSOLUTE_PATH = re.compile(r"""(^|[\s'"=(]|file:/*)(~?/[^/\s]|[A-Za-z]:[\\/]|\\\\\w)""")
_NAMES_FIRMS = re.compile(r"(^|_)id$|perm(no|co)|gvkey|cusip|isin|sedol|tic|symbol|name", re.I)
_OF_A_FILE = "LEAK ALARM: the forecasts of "


class Redaction:
    """Knows what is private in one study, and takes it out of whatever is to be shared."""

    def __init__(self, manifest: Manifest, ids: Collection[str]) -> None:
        self._manifest, self._ids = manifest, {each.lower() for each in ids}
        studies = (manifest.study, *manifest.earlier_studies)
        # The values of forecasts made elsewhere are in their file, and not in the study.
        given = [
            config.values for model in manifest.models if model.source for config in model.configs
        ]
        private = _private_values([*map(_hyperparameters, studies), given], "")
        numbered = enumerate(dict.fromkeys(private), 1)
        self._stand_ins = {value: f"{WITHHELD}{number}" for number, value in numbered}
        self._file_names: dict[str, str] = {}

    @property
    def withholds_values(self) -> bool:
        """Whether some hyperparameter's value is a path or a secret."""
        return bool(self._stand_ins)

    def subject(self, key: str) -> str:
        """Return the key of some series. That of an earlier forecast describes its values."""
        if '"description": ' not in key or not key.startswith("{"):
            return key
        labels = json.loads(key)
        text = labels["description"]
        for value in sorted(self._stand_ins, key=len, reverse=True):
            text = text.replace(value, self._stand_ins[value])
        # Its values may be of a file that the study no longer has.
        text = re.sub(r"(?<=[ (])(\w+) ([^,)]+)", _without_private_value, text)
        return json.dumps(labels | {"description": text}, ensure_ascii=False)

    def values(self, content: Any) -> Any:
        """Return JSON content with a stand-in for each private value of a hyperparameter."""
        if isinstance(content, Mapping):
            return {key: self.values(value) for key, value in content.items()}
        if isinstance(content, list | tuple):
            return list(map(self.values, content))
        return self._stand_ins.get(content, content) if isinstance(content, str) else content

    def manifest(self) -> Manifest:
        """Return the manifest as it may be shared."""
        whole = self._manifest
        public = {
            "study": self._study(whole.study),
            "earlier_studies": list(map(self._study, whole.earlier_studies)),
            "data": self._data(whole.data),
            "row_sample": [],
        }
        return Manifest.model_validate(self.values(whole.model_dump(mode="json") | public))

    def scores(self, scores: pl.DataFrame) -> pl.DataFrame:
        """Return the scores with only the type of each error, since its message may quote data."""

        def public(text: str | None) -> str:
            details = self.values(json.loads(text or "{}"))
            if "message" in details:
                kind = details["message"].partition(":")[0]
                details["message"] = kind if kind.isidentifier() else "an error"
            return json.dumps(details)

        return scores.with_columns(pl.Series("details", map(public, scores["details"]), pl.String))

    def _study(self, study: Mapping[str, Any]) -> dict[str, Any]:
        public = deepcopy(dict(study))
        for section in file_sections(public):
            if "path" in section:
                section["path"] = self._file_name(section["path"])
        data = public["data"]
        if "exclude_ids" in data:
            data["exclude_ids"] = list(map(pseudonym, data["exclude_ids"]))
        keep = data.get("screens", {}).get("keep", {})
        for column in self._screens_of_firms(data):
            keep[column] = [pseudonym(value.lower()) for value in keep[column]]
        return public

    def _screens_of_firms(self, data: Mapping[str, Any]) -> Iterator[str]:
        """The columns of `screens.keep` whose values are firms."""
        for column, values in data.get("screens", {}).get("keep", {}).items():
            are_ids = "id" not in data and not self._ids.isdisjoint(map(str.lower, values))
            if (
                are_ids
                or column.lower() == data.get("id", "").lower()
                or _NAMES_FIRMS.search(column)
            ):
                yield column

    def _file_name(self, path: str) -> str:
        """The file's name without its folders. Files of one name are numbered."""
        if path not in self._file_names:
            name = PureWindowsPath(path).name.lstrip("~")  # It knows both kinds of slash.
            name = name if name.strip(".") else "data"
            is_taken = name in self._file_names.values()
            self._file_names[path] = f"{len(self._file_names) + 1}-{name}" if is_taken else name
        return self._file_names[path]

    def _data(self, record: DataRecord) -> dict[str, Any]:
        """Notices quote ids, returns and paths, so only alarms and the kinds of warning stay."""
        of_a_file = "LEAK ALARM: some forecasts that were made elsewhere are too good to be true."
        alarms = [of_a_file if text.startswith(_OF_A_FILE) else text for text in record.alarms]
        kinds = dict.fromkeys(kind for kind, _ in record.warnings)
        warnings = [(kind, without_details(kind)) for kind in kinds]
        screens = list(self._screens_of_firms(self._manifest.study["data"]))

        def public(reason: str) -> str:
            named = (column for column in screens if reason.startswith(f"{column} is not "))
            return next((f"{column} is not among those kept" for column in named), reason)

        return record.model_dump(mode="json") | {
            "notices": [("WARNING", text) for text in (*alarms, *(text for _, text in warnings))],
            "warnings": warnings,
            "mended": None,
            "dropped": {public(reason): count for reason, count in record.dropped.items()},
        }


def file_sections(study: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield each section of a resolved study that can name a file. The main data comes first."""
    data = study["data"]
    others = (data.get(key) for key in ("returns", "risk_free", "factors", "macro"))
    anomalies = study.get("baselines", {}).get("anomalies")
    for section in (data, *others, anomalies, *study["models"].values()):
        yield from filter(None, section if isinstance(section, list) else [section])


def _without_private_value(pair: re.Match[str]) -> str:
    is_private = not pair[2].startswith(WITHHELD) and any(_private_values(pair[2], pair[1]))
    return f"{pair[1]} withheld" if is_private else pair[0]


def _hyperparameters(study: Mapping[str, Any]) -> list[Any]:
    models = study["models"].values()
    return [[model.get("grid"), model.get("search", {}).get("space")] for model in models]


def _private_values(content: Any, name: str) -> Iterator[str]:
    if isinstance(content, Mapping):
        for key, value in content.items():
            yield from _private_values(value, key)
    elif isinstance(content, list):
        for value in content:
            yield from _private_values(value, name)
    elif isinstance(content, str) and content not in ("", "None"):
        is_secret = _SECRET_NAME.search(name) or _SECRET_NAME.search(content)
        has_secret = without_secrets(content) != content or has_password(content)
        if is_secret or has_secret or _ABSOLUTE_PATH.search(content):
            yield content
