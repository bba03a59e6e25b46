"""What `hyperlens check` prints."""

from pathlib import Path

from hyperlens.cli.output import show
from hyperlens.fitting.plan import make_plan
from hyperlens.models.registry import FAMILIES
from hyperlens.panel.build import build_panel
from hyperlens.spec.study import read_study
from hyperlens_dashboards.pages import data


def show_check(path: Path) -> None:
    """Print the account of a study's data, and check that the study fits it."""
    study = read_study(path, FAMILIES)
    panel = build_panel(study)
    print(data.describe(panel.record))
    for table in (
        data.row_account(panel.record),
        data.coverage(panel.record),
        data.missing(panel.record),
    ):
        if table.rows:
            show(table.title, table.header, table.rows)
    alarms = panel.record.alarms
    print("", *alarms or ["No feature tracks the return implausibly well."], sep="\n")
    make_plan(study, panel)  # The schedule and the models must fit the data too.
