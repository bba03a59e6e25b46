"""A program written against a release keeps working. Never edit a release's file: add the next."""

import json

import pytest

import hyperlens
from tests.helpers import ROOT
from tests.released import surface

RELEASES = sorted((ROOT / "tests/fixtures/surfaces").glob("*.json"))
# It says how work is placed, and changes no result. A study that sets it gets what it sets.
CHANGED_ON_PURPOSE = {"study.resources.trials_per_gpu: was 1, is None"}


@pytest.fixture(scope="module")
def present():
    return surface.present_surface()


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_that_was_released_is_gone_or_changed(present, release):
    released = json.loads(release.read_text())
    kinds = {name.replace(".", " ").split()[0] for name in released}
    assert kinds == {"python", "command", "study", "family", "table", "route"}
    assert set(surface.broken_promises(released, present)) <= CHANGED_ON_PURPOSE


@pytest.mark.parametrize(
    ("load", "breaks"),
    [
        (lambda folder, strict=False: None, False),
        (lambda path: None, True),
        (lambda folder, strict: None, True),
        (lambda *, folder: None, True),
        (lambda folder, /: None, True),
    ],
    ids=["optional argument", "renamed", "required argument", "keyword only", "positional only"],
)
def test_only_an_optional_argument_may_be_added(load, breaks):
    released, changed = (dict(surface.signature("load", f)) for f in (hyperlens.load, load))
    assert bool(surface.broken_promises(released, changed)) == breaks


def test_removed_column_changed_default_and_narrowed_bound_are_named(present):
    changed = present | {"study.seed": 1, "study.portfolios.quantiles maximum": 50}
    changed |= {"study.intervals.draws minimum": 2, "table configs new": "Float64"}
    del changed["table configs r2_oos"]
    assert sorted(surface.broken_promises(present, changed)) == [
        "study.portfolios.quantiles maximum: was 100, is 50",
        "study.seed: was 0, is 1",
        "table configs r2_oos: was 'Float64', is gone",
    ]
