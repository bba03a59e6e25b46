"""From the features that a study file names to their columns of the panel."""

from collections.abc import Sequence

from hyperlens.common.text import suggest
from hyperlens.panel.panel import Panel
from hyperlens.spec.design import ALL_FEATURES
from hyperlens.spec.document import Document, Place
from hyperlens.spec.study import Study

Columns = tuple[int, ...] | None  # In the panel's order. None is all of them.


def _known_features(panel: Panel) -> dict[str, tuple[int, ...]]:
    """The columns of each name. That of the industry stands for all of its dummies."""
    names, plain = panel.matrix.names, panel.matrix.characteristics
    known: dict[str, tuple[int, ...]] = {name: (index,) for index, name in enumerate(names)}
    if panel.record.industry is not None and plain < len(names):
        return {panel.record.industry: tuple(range(plain, len(names)))} | known
    return known


def _columns_of_each(
    features: Sequence[str], panel: Panel, document: Document, place: Place
) -> dict[str, tuple[int, ...]]:
    known = _known_features(panel)
    for index, name in enumerate(features):
        if name not in known:
            message = f"the panel has no feature {name!r}. {suggest(name, known)}"
            raise document.error((*place, index), message)
    return {name: known[name] for name in features}


def columns_named(
    features: Sequence[str] | None, panel: Panel, document: Document, place: Place
) -> Columns:
    """Return the columns of the features that are listed at this place in the study file."""
    if features is None:
        return None
    by_name = _columns_of_each(features, panel, document, place)
    columns = tuple(sorted(set().union(*by_name.values())))
    return None if len(columns) == len(panel.matrix.names) else columns


def set_columns(study: Study, panel: Panel) -> dict[str, Columns]:
    """Return the columns of each of `design.features`."""
    sets = (study.design and study.design.features) or {}
    return {
        name: None
        if features == ALL_FEATURES
        else columns_named(features, panel, study.document, ("design", "features", name))
        for name, features in sets.items()
    }


def in_both(first: Columns, second: Columns) -> Columns:
    """Return the columns that both have."""
    if first is None or second is None:
        return first or second
    return tuple(sorted(set(first) & set(second)))


def baseline_columns(study: Study, panel: Panel) -> dict[str, tuple[int, ...]]:
    """Return the columns of each of `baselines.features`."""
    place, size = ("baselines", "features"), study.data.size
    if size in study.baselines.features and size not in _known_features(panel):
        message = f"{size!r} is the size, but no feature. To use it here, list it in data.features."
        raise study.document.error(place, message)
    return _columns_of_each(study.baselines.features, panel, study.document, place)
