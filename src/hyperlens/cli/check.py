"""What `hyperlens check` prints and writes."""

from pathlib import Path

import hyperlens
from hyperlens.cli.output import show
from hyperlens.common.errors import InputError, log
from hyperlens.external import with_external
from hyperlens.fitting.plan import make_plan
from hyperlens.fitting.trial_fits import check_estimators
from hyperlens.models.registry import FAMILIES
from hyperlens.panel.build import build_panel
from hyperlens.spec.study import read_study
from hyperlens.store.files import save_file
from hyperlens.store.folder import default_folder
from hyperlens.tables.novelty.anomaly_returns import tested_anomalies
from hyperlens_dashboards.pages import data
from hyperlens_dashboards.report import render_check

_PAGE = "check.html"


def show_check(path: Path, out: Path | None) -> None:
    """Print the account of a study's data, write its page, and check that the study fits it."""
    study = read_study(path, FAMILIES)
    panel = with_external(study, build_panel(study))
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
    for _, text in panel.record.warnings:
        print(f"Warning: {text}")
    page = (out or default_folder(study.name)) / _PAGE
    try:
        save_file(page, render_check(study.name, panel.record, hyperlens.__version__).encode())
        print(f"Pictures  {page}")
    except InputError:  # The check itself needs no writable folder.
        log.warning("%s cannot be written. For the pictures, name another folder with --out.", page)
    plan = make_plan(study, panel)  # The schedule and the models must fit the data too.
    tested_anomalies(study, plan.test_months)
    check_estimators(plan, panel.matrix, study.document)
