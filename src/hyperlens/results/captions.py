"""What a table's columns leave unsaid: its portfolios' rule, its costs, and any sample."""

from hyperlens.evaluation.metrics import TRADING_METRICS
from hyperlens.spec.rules import Rule
from hyperlens.store.study import ScoredStudy
from hyperlens.tables.forecasts.rules import costs_note, portfolio_settings, study_rules
from hyperlens.tables.spec import TableSpec
from hyperlens.tables.trading.scope import plain_rules

_OF_GRIDS = ("summary", "configs", "sensitivity", "importance", "regions")


def table_caption(
    study: ScoredStudy, table: TableSpec, rule: Rule | None = None, metric: str | None = None
) -> str:
    """The sentences that go with a table. It is empty for one that needs none."""
    sentences, names = [], {column.name for column in table.columns}
    if rule is not None:
        sentences.append(f"The portfolios are {rule.description}.")
    elif "anomaly" in names and "alpha" in names:
        sentences.append(f"The portfolios are {study_rules(study)[0].description}, before costs.")
    elif table.takes("rule") and "capital" not in names:
        rules = " and ".join(each.description for each in plain_rules(study))
        sentences.append(f"The portfolios are {rules}, of all firms.")
        if portfolio_settings(study).rules is not None:
            sentences.append("For the study's own rule, add --rule first.")
    is_net = metric in {each.name for each in TRADING_METRICS if each.name.startswith("net_")}
    if is_net or ("capital" not in names and any(name.startswith("net_") for name in names)):
        sentences.append(costs_note(study))
    if table.name in _OF_GRIDS:
        parts = study.manifest.partial_grids.items()
        sentences += [f"Model {name} has {coverage}." for name, coverage in parts]
    return " ".join(sentences)
