"""From a study and its panel to its splits, its configurations and the keys of its results."""

from dataclasses import dataclass, replace
from typing import cast

from hyperlens.common.firms import countries_of, number_firms
from hyperlens.fitting.columns import baseline_columns
from hyperlens.fitting.designs import check_designs
from hyperlens.fitting.keys import SplitKeys
from hyperlens.fitting.software import outside_packages
from hyperlens.fitting.sources.ensemble import EnsembleSource, plan_ensemble
from hyperlens.fitting.sources.external import plan_external
from hyperlens.fitting.sources.fitted import FittedSource, plan_fitted
from hyperlens.fitting.sources.protocol import ForecastSource
from hyperlens.models.protocol import Family
from hyperlens.panel.matrix import Matrix
from hyperlens.panel.panel import Panel
from hyperlens.schedule import Refit, first_month, make_refits
from hyperlens.spec.design import Design
from hyperlens.spec.study import Study
from hyperlens.store.manifest import GridRecord, SearchRecord


@dataclass(frozen=True)
class Plan:
    """Everything that a study asks to be fitted."""

    seed: int
    refits: list[Refit]
    sources: list[ForecastSource]  # One for each model, in the study's order.
    imports: list[str]  # Packages beyond our own that the families need on workers.
    first_month: int  # That may be trained on.
    baseline_columns: dict[str, tuple[int, ...]]  # Of each of `baselines.features`.

    @property
    def fitted(self) -> list[FittedSource]:
        """The models that workers fit."""
        return [source for source in self.sources if isinstance(source, FittedSource)]

    @property
    def ensembles(self) -> list[EnsembleSource]:
        """The models that combine the picks of others."""
        return [source for source in self.sources if isinstance(source, EnsembleSource)]

    @property
    def records(self) -> list[GridRecord | SearchRecord]:
        """The models as the manifest lists them."""
        return [source.record for source in self.sources]

    def refits_under(self, design: Design) -> list[Refit]:
        """The refits with a design's window and labels."""
        return [refit.under(design, self.first_month) for refit in self.refits]

    @property
    def test_months(self) -> range:
        """The months from the first test month to the last."""
        return range(self.refits[0].test.start, self.refits[-1].test.stop)


def make_plan(study: Study, panel: Panel) -> Plan:
    """Lay out a study's refits on its panel, and give each result its keys."""
    schedule = study.schedule
    if not study.fits_models or (study.design and schedule.window not in study.design.window):
        schedule = schedule.model_copy(update={"validation": ()})  # No fit has that window.
    refits = make_refits(schedule, panel.matrix, study.document)
    start = first_month(study.schedule, panel.matrix)
    plan = Plan(study.seed, refits, [], _imports(study), start, baseline_columns(study, panel))
    if study.fits_models:
        check_designs(study, panel, plan.refits_under)
    keys = SplitKeys(study.seed, panel)
    sources: dict[str, ForecastSource] = {}
    for spec in sorted(study.models, key=lambda spec: bool(spec.members)):  # Members come first.
        if spec.members:
            members = [sources[name] for name in spec.members]
            sources[spec.name] = plan_ensemble(
                spec, study, members, panel.matrix, plan.refits_under
            )
        elif spec.is_fitted:
            sources[spec.name] = plan_fitted(spec, study, panel, keys, plan.refits_under)
        else:
            sources[spec.name] = plan_external(spec, study, panel, refits)
    return replace(plan, sources=[sources[spec.name] for spec in study.models])


def matrix_for(study: Study, panel: Panel) -> Matrix:
    """The panel's matrix, with what the study's designs and analyses need of each row."""
    matrix = panel.matrix
    if study.analyses.asked() or any(design.horizon > 1 for design in study.designs):
        matrix = replace(matrix, firms=number_firms(panel.rows["id"]))
    if any(design.train_above for design in study.designs):
        matrix = replace(matrix, sizes=panel.rows["size"].to_numpy())
    if "country" in panel.rows and any(any(design.training.screen) for design in study.designs):
        names = tuple(panel.rows["country"].unique().sort())
        matrix = replace(matrix, countries=countries_of(panel.rows), country_names=names)
    return matrix


def _imports(study: Study) -> list[str]:
    packages: set[str] = set()
    for spec in (spec for spec in study.models if spec.is_fitted):
        packages |= outside_packages(cast(Family, spec.family), spec.values())
    return sorted(packages)
