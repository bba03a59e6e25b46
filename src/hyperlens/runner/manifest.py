"""The manifest of a study that is about to run."""

import hashlib
import json
import platform
import uuid
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import polars as pl

from hyperlens.common.digests import digest
from hyperlens.common.errors import log
from hyperlens.common.months import format_month
from hyperlens.fitting.plan import Plan
from hyperlens.panel.matrix import Matrix
from hyperlens.panel.panel import Panel
from hyperlens.panel.similarity import nearly_the_same, row_sample
from hyperlens.schedule import Refit
from hyperlens.spec.study import Study
from hyperlens.store.manifest import Manifest, format_for
from hyperlens.tables.forecasts.market import market_marks

_PACKAGES = "hyperlens numpy scipy numba polars pyarrow xgboost torch optuna ray mlflow plotly"


def make_manifest(
    study: Study, panel: Panel, plan: Plan, test_rows: pl.DataFrame, previous: Manifest | None
) -> Manifest:
    """The manifest of this plan, which carries on the history of the `previous` one."""
    data, test, factors = panel.record, plan.test_months, {}
    if panel.factors is not None:
        tested = panel.factors.filter(pl.col("month").is_in(list(map(format_month, test))))
        factors = {c.name: dict(zip(tested["month"], c, strict=True)) for c in tested.drop("month")}
        if (covered := len(tested.drop_nulls())) < len(test):
            log.warning(
                "The factors cover %d of %d test months; alphas use those.", covered, len(test)
            )
    # Exchanges and costs are not in the data's fingerprint, on which stored analyses depend.
    nyse = [
        hashlib.sha256(c.to_numpy().tobytes()).hexdigest() for c in panel.rows if c.name == "nyse"
    ]
    rows = digest(data.fingerprint, test.start, test.stop, *nyse, *market_marks(study, test_rows))
    resolved = json.loads(json.dumps(study.resolved()))
    earlier = [*previous.earlier_studies, previous.study] if previous else []
    sample, edition = row_sample(panel), data.fingerprint
    if previous is not None and nearly_the_same(previous.row_sample, sample):
        edition = previous.data_edition
    last_months = {*(_last_months(previous) if previous else ()), format_month(test[-1])}
    return Manifest(
        format_version=format_for(plan.records, has_countries="country" in panel.rows),
        id=previous.id if previous else uuid.uuid4().hex,
        name=study.name,
        study=resolved,
        earlier_studies=[settings for settings in earlier if _differs(settings, resolved)],
        data=data,
        versions={"python": platform.python_version()}
        | {p: _version(p) for p in _PACKAGES.split()},
        unrecorded_versions=previous.older_versions if previous else {},
        test_rows=f"test-rows-{rows[:12]}.parquet",
        refits=[format_month(refit.test.start) for refit in plan.refits],
        window_means=_window_means(plan.refits_under(study.designs[0]), panel.matrix),
        design_means={
            window: _window_means(plan.refits_under(design), panel.matrix)
            for window, design in {str(d.window): d for d in study.designs if d.window}.items()
        },
        factors=factors,
        models=plan.records,
        last_months=sorted(last_months),
        row_sample=sample,
        data_edition=edition,
    )


def _last_months(manifest: Manifest) -> list[str]:
    """The months at which a folder's tests have ended. If none is recorded, its last run's."""
    last = manifest.data.last_month
    return manifest.last_months or [min(last, manifest.study["schedule"].get("test_end", last))]


def _window_means(refits: list[Refit], matrix: Matrix) -> list[float]:
    return [matrix.returns[matrix.rows(refit.past)].mean() for refit in refits]


def _differs(earlier: dict[str, Any], present: dict[str, Any]) -> bool:
    """Whether two resolved studies tried different things. Where they ran does not count."""
    return earlier | {"resources": None} != present | {"resources": None}


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:  # Installed under another name, such as xgboost-cpu.
        return "unknown"
