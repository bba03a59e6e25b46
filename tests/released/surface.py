"""Everything that a user's program can rely on, as one flat mapping from a name to its value.

An addition to the product only adds entries. So the product keeps its promise as long as it has
every entry of every release. `python -m tests.released.surface` prints today's.
"""

import dataclasses
import inspect
import json

import numpy as np
from typer.main import get_command

import hyperlens
import hyperlens.families
from hyperlens.cli.commands import app
from hyperlens.models.protocol import Workspace
from hyperlens.models.registry import BUILT_IN
from hyperlens.results import follow
from hyperlens.results.registry import TABLES
from hyperlens.spec.schema import StudyFile
from hyperlens_dashboards.app import make_app
from tests.helpers import ROOT, market, sample_of

# It has something for every page, and asks for every analysis.
FOLDER = ROOT / "tests/fixtures/format-1-analyses/folder"
# The manual says that this one serves our own dashboards, and may change.
NOT_PROMISED = {"details"}
# Pydantic spells a bound in either way, by where its validators stand.
BOUNDS = dict.fromkeys(("minimum", "exclusiveMinimum", "ge", "gt"), "minimum")
BOUNDS |= dict.fromkeys(("maximum", "exclusiveMaximum", "le", "lt"), "maximum")


def present_surface():
    parts = (python_names(), commands(), study_keys(), families(), tables(), routes())
    return json.loads(json.dumps({name: value for part in parts for name, value in part}))


def broken_promises(released, present):
    """A line for each released entry that is gone or differs. A bound may only widen."""

    def kept(name, was, now):
        if name.endswith(" minimum"):
            return now <= was
        return now >= was if name.endswith(" maximum") else now == was

    return [
        f"{name}: was {was!r}, is " + (repr(present[name]) if name in present else "gone")
        for name, was in released.items()
        if name not in present or not kept(name, was, present[name])
    ]


def signature(name, function):
    parameters = list(inspect.signature(function).parameters.values())
    yield f"{name} requires", [p.name for p in parameters if p.default is p.empty]
    for place, p in enumerate(parameters):
        if p.kind is not p.KEYWORD_ONLY:
            yield f"{name}({p.name}) position", place
        if p.kind is not p.POSITIONAL_ONLY:
            default = "a function" if inspect.isfunction(p.default) else repr(p.default)
            yield f"{name}({p.name})", "required" if p.default is p.empty else default


def members(name, kind):
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for member in sorted({*dir(kind), *fields} - {*dir(Exception), *NOT_PROMISED}):
        if member in fields or not inspect.isfunction(getattr(kind, member)):
            yield from [(f"{name}.{member}", "attribute")] * (member[0] != "_")
        elif member[0] != "_":
            yield from signature(f"{name}.{member}", getattr(kind, member))


def python_names():
    for module in (hyperlens, hyperlens.families):
        for export in module.__all__:
            name, thing = f"python {module.__name__}.{export}", getattr(module, export)
            if inspect.isclass(thing):
                yield name, "a ValueError" if issubclass(thing, ValueError) else "a class"
                yield from members(name, thing)
            if thing not in (hyperlens.InputError, hyperlens.Results):  # Users never build these.
                yield from signature(name, thing)
    validated = hyperlens.load(FOLDER).validate("risk", 6)
    yield from members("python validate()", type(validated))
    yield from ((f"python validate().metrics {name}", "key") for name in validated.metrics)
    sample = sample_of(market(firms=10))[0]
    for name, thing in {"sample": sample, "rows": sample.train, "workspace": Workspace()}.items():
        yield from members(f"python a family's {name}", type(thing))


def commands():
    program = get_command(app)
    for name, command in {"hyperlens": program, **program.commands}.items():
        yield f"command {name} requires", [p.opts[0] for p in command.params if p.required]
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        for parameter in command.params:
            flags = [*parameter.opts, *parameter.secondary_opts]
            kind = parameter.type_descriptor.annotation
            if parameter in arguments:
                flags = [f"argument {arguments.index(parameter) + 1}"]
            for flag in flags:
                choices = getattr(kind, "__members__", ())
                takes = "choice" if choices else kind.__name__
                yield f"command {name} {flag}", [takes, parameter.default]
                for choice in choices:
                    yield f"command {name} {flag} {choice}", "choice"


def study_keys():
    schema = StudyFile.model_json_schema(by_alias=True)

    def walk(name, node):
        node = schema["$defs"][node["$ref"].rpartition("/")[2]] if "$ref" in node else node
        for option in node.get("anyOf", node.get("oneOf", ())):
            yield from walk(name, option)
        for choice in node.get("enum", [node["const"]] if "const" in node else ()):
            yield f"{name} {choice}", "choice"
        for spelling, bound in BOUNDS.items():
            yield from [(f"{name} {bound}", node.get(spelling))] * (spelling in node)
        if "properties" in node:
            yield f"{name} requires", node.get("required", [])
        for key, child in node.get("properties", {}).items():
            # A section's default is that of each of its keys, and it may gain some.
            default = child.get("default")
            yield f"{name}.{key}", None if isinstance(default, dict) else default
            yield from walk(f"{name}.{key}", child)
        for inner in ("items", "additionalProperties"):
            if isinstance(node.get(inner), dict):
                yield from walk(f"{name}.*", node[inner])

    return walk("study", schema)


def families():
    for family in BUILT_IN.values():
        name = f"family {family.name}"
        yield name, "family"
        for key, kind in family.hyperparameters.items():
            yield f"{name} {key}", kind.default
            for word in (w for words in ("options", "words") for w in getattr(kind, words, ())):
                yield f"{name} {key} {word}", "choice"
            for end, bound in (("low", "minimum"), ("high", "maximum")):
                if np.isfinite(getattr(kind, end, np.inf)):
                    yield f"{name} {key} {bound}", getattr(kind, end)
        for presets in ("grids", "spaces", "priors"):
            for preset, values in getattr(family, presets).items():
                yield f"{name} {presets} {preset}", values


def tables():
    results = hyperlens.load(FOLDER)
    forecasts, validated = results.forecasts("risk", validation=6), results.validate("risk", 6)
    frames = {name: results.table(name) for name in TABLES} | {
        "forecasts()": forecasts,
        "weights()": results.weights("risk"),
        "interval()": results.interval("risk", forecasts.rename({"forecast": "weight"})),
        "validate().selected": validated.selected,
        "validate().cssed": validated.cssed,
    }
    for name, frame in frames.items():
        for column, dtype in frame.schema.items():
            yield f"table {name} {column}", str(dtype)


def draw_page(client, path, query=""):
    """What the app answers a browser that has gone to this address."""
    outputs = [("head", "children"), ("controls", "children"), ("parts", "data")]
    (callback,) = (c for c in client.get("/_dash-dependencies").json if "head" in c["output"])
    values = {"pathname": path, "search": query}
    request = {
        "output": callback["output"],
        "outputs": [{"id": name, "property": what} for name, what in outputs],
        "inputs": [i | {"value": values.get(i["property"])} for i in callback["inputs"]],
        "changedPropIds": ["url.pathname"],
    }
    return client.post("/_dash-update-component", json=request).json["response"]


def values_under(key, tree):
    if isinstance(tree, dict) and key in tree:
        yield tree[key]
    for branch in tree.values() if isinstance(tree, dict) else tree if type(tree) is list else ():
        yield from values_under(key, branch)


def routes():
    client = make_app([follow(FOLDER)] * 2).server.test_client()

    def links(path):
        return values_under("href", draw_page(client, path)["head"])

    for path in dict.fromkeys(page for question in links("/") for page in links(question)):
        yield f"route {path}", "page"
        for key in values_under("control", draw_page(client, path)["controls"]):
            yield f"route {path}?{key}", "control"


if __name__ == "__main__":
    entries = (f" {json.dumps(name)}: {json.dumps(v)}" for name, v in present_surface().items())
    print("{\n" + ",\n".join(entries) + "\n}")
