"""A YAML document that remembers the line of every key."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from hyperlens.common.decoding import marked_encoding
from hyperlens.common.errors import InputError, log

Place = tuple[str | int, ...]

MAX_BYTES = 1_000_000
MAX_DEPTH = 20
MAX_VALUES = 200_000

# YAML 1.1 reads 1e-4 as text, 010 as 8 and `no` as false. These are the rules of YAML 1.2.
_INTEGER = re.compile(r"[-+]?\d{1,30}(_\d+)*")
_REAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_KEYWORDS = {"true": True, "false": False, "null": None, "~": None, "": None}


@dataclass(frozen=True)
class Document:
    """A study file's content, with the line of each key for error messages."""

    content: Mapping[str, Any]
    name: str = "study"
    folder: Path = Path()
    lines: Mapping[Place, int] = field(default_factory=dict)
    # Noted at once: while Ray starts, beside the reading of the data, the home is another.
    home: str = field(default_factory=lambda: os.path.expanduser("~"))  # noqa: PTH111

    def path(self, written: str) -> Path:
        """A path as the study writes it: from the study file's folder, or from `~`."""
        path = Path(written)
        from_home = path.parts[:1] == ("~",)
        return self.folder / (Path(self.home, *path.parts[1:]) if from_home else path.expanduser())

    def locate(self, place: Sequence[str | int]) -> str:
        """The file, line and dotted keys of a place, such as `study.yaml:14  schedule.window`."""
        nearest_place = tuple(place)
        while nearest_place and nearest_place not in self.lines:
            nearest_place = nearest_place[:-1]
        line = f":{self.lines[nearest_place]}" if nearest_place else ""
        keys = ".".join(key for key in place if isinstance(key, str))
        return f"{self.name}{line}  {keys}".rstrip()

    def error(self, place: Sequence[str | int], message: str) -> InputError:
        """An error whose message starts with the file, line and keys of this place."""
        return InputError(f"{self.locate(place)}: {message}")


def read_document(path: Path) -> Document:
    """Read a YAML study file, remembering the line of every key."""
    text = _read_text(path).replace("\xa0", " ")  # As pasted from a web page.
    try:
        root = yaml.compose(text, Loader=yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line_number = mark.line + 1 if mark else 1
        line = [*text.split("\n"), ""][line_number - 1]
        advice = "Indent with spaces, not tabs" if "\t" in line else "Check indents and brackets"
        raise InputError(
            f"{path}:{line_number}: not valid YAML ({error.problem}) at {line.strip()[:80]!r}.\n"
            f"{advice}, on this line and the one before."
        ) from None
    except yaml.YAMLError:
        raise InputError(f"{path}: this is not text. Give the study file (YAML).") from None
    except RecursionError:
        raise InputError(f"{path}: nested more than {MAX_DEPTH} deep. Flatten it.") from None
    if not isinstance(root, yaml.MappingNode):
        problem = "is empty" if root is None else "is not a study file"
        raise InputError(
            f"{path}: the file {problem}. It needs the keys data, schedule and models."
        )
    builder = _ContentBuilder(str(path))
    return Document(builder.build(root, ()), str(path), path.parent, builder.lines)


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a study file.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(
            f"{path}: over {MAX_BYTES:,} bytes, too large for a study file. "
            "Give the YAML file that describes the study, not the data."
        )
    try:
        return raw.decode(marked_encoding(raw) or "utf-8")
    except UnicodeDecodeError:
        log.warning("%s is not UTF-8, so it is read as Windows-1252.", path)
        return raw.decode("cp1252", errors="replace")


@dataclass
class _ContentBuilder:
    """Turns YAML nodes into Python values, and records the line of each."""

    name: str
    lines: dict[Place, int] = field(default_factory=dict)
    value_count: int = 0

    def build(self, node: yaml.Node, place: Place) -> Any:
        """The node's Python value. Too deep or too large a document is refused."""
        self.value_count += 1
        if len(place) > MAX_DEPTH or self.value_count > MAX_VALUES:
            raise self._error(
                node,
                f"nested more than {MAX_DEPTH} deep, or over {MAX_VALUES:,} values once its "
                "aliases are expanded. Flatten it.",
            )
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, place)
        if isinstance(node, yaml.SequenceNode):
            for index, item in enumerate(node.value):
                self.lines[*place, index] = item.start_mark.line + 1
            return [self.build(item, (*place, index)) for index, item in enumerate(node.value)]
        assert isinstance(node, yaml.ScalarNode)
        return node.value if node.style else _parse_unquoted(node.value)

    def _mapping(self, node: yaml.MappingNode, place: Place) -> dict[str, Any]:
        inherited: dict[str, Any] = {}
        entries: dict[str, Any] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise self._error(key_node, "a key must be a name. Write `name: value`.")
            key = key_node.value
            if key == "<<" and isinstance(value_node, yaml.MappingNode):
                inherited |= self.build(value_node, (*place, key))
                continue
            if key in entries:
                first_line = self.lines[*place, key]
                raise self._error(
                    key_node, f"{key!r} is already set on line {first_line}. Keep one."
                )
            self.lines[*place, key] = key_node.start_mark.line + 1
            entries[key] = self.build(value_node, (*place, key))
        return inherited | entries

    def _error(self, node: yaml.Node, message: str) -> InputError:
        return InputError(f"{self.name}:{node.start_mark.line + 1}: {message}")


def _parse_unquoted(text: str) -> object:
    if text.lower() in _KEYWORDS:
        return _KEYWORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _REAL.fullmatch(text) else text


def dump_document(content: Mapping[str, Any]) -> str:
    """The content as YAML text that `read_document` reads back the same."""
    return yaml.dump(
        content, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None
    )


class _Dumper(yaml.SafeDumper):
    """Quotes text such as 1e5 or 08, which a study file would otherwise read as a number."""


_Dumper.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"[-+.\d][-+.\deE_]*$"), None)
