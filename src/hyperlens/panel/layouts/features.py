"""Which of a file's columns are features."""

from hyperlens.common.errors import log
from hyperlens.common.text import listed
from hyperlens.panel.layouts.columns import (
    holds_dates,
    holds_row_numbers,
    holds_text,
    is_other_id,
    is_unnamed,
    names_the_future,
)
from hyperlens.panel.layouts.finder import ColumnFinder
from hyperlens.panel.layouts.presets import Layout
from hyperlens.panel.layouts.roles import NEVER_FEATURES
from hyperlens.panel.read.source import Source
from hyperlens.spec.roles import COST_PREFIX, MEASURE_ROLES
from hyperlens.spec.schema import Data

TRUE_VOLATILITY = "true_volatility"


def choose_features(
    finder: ColumnFinder, roles: dict[str, str], layout: Layout, data: Data
) -> dict[str, str]:
    """The column of each feature. Those not named may yet turn out to be text."""
    # Naming a column as a cost must not change the features, or the models would be fitted again.
    roles = {role: column for role, column in roles.items() if not role.startswith(COST_PREFIX)}
    parts_of_date = roles["date"].split(", ")
    excluded = {
        finder.column(name, "exclude", index)
        for index, name in enumerate(data.exclude)
        if name not in parts_of_date
    }
    if data.features is None:
        # A preset knows whether its size column is a characteristic too; otherwise a role is all.
        feature_roles = MEASURE_ROLES if layout.is_feature else ()
        excluded.add(TRUE_VOLATILITY)
        non_features = excluded | {
            column for role, column in roles.items() if role not in feature_roles
        }
        candidates = (
            c for c in finder.source.columns if c not in non_features and not is_unnamed(c)
        )
        chosen = list(filter(layout.is_feature, candidates))
        if layout.lacks_characteristics:
            chosen = _own_features(finder.source, chosen, {*roles.values(), *excluded})
        return {column: column for column in chosen}
    features = {}
    for index, name in enumerate(data.features):
        if layout.lacks_characteristics and name == "size" and not finder.source.find(name):
            continue  # The preset computes it.
        column = finder.column(name, "features", index)
        for role in NEVER_FEATURES:
            if roles.get(role) == column:
                hint = " For last month's return, use derive: [mom1m]." if role == "return" else ""
                raise finder.document.error(
                    ("data", "features", index),
                    f"{column!r} is the {role} column and cannot be a feature. Remove it.{hint}",
                )
        if column not in excluded:
            features[name] = column
    return features


def _own_features(source: Source, columns: list[str], taken: set[str]) -> list[str]:
    """The features that a user added to a file which has none by itself."""
    own = [c for c in columns if c not in taken and not is_other_id(c) and not names_the_future(c)]
    own = [c for c in own if not holds_dates(source, c) and not holds_row_numbers(source, c)]
    if numeric := [column for column in own if not holds_text(source, column)]:
        log.info("%s: taken for features: %s.", source.name, listed(numeric))
    if unused := [c for c in source.columns if c not in {*own, *taken} and not is_unnamed(c)]:
        log.info("Not used, unless listed under data.features: %s.", listed(unused))
    return own
