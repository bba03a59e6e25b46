"""From a study's requests to units of work, with their rough costs in seconds on one core."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import polars as pl

from hyperlens.analyses.allocations import units as allocations
from hyperlens.analyses.double_sorts import units as measures
from hyperlens.analyses.explain import units as explain
from hyperlens.analyses.intervals import units as intervals
from hyperlens.analyses.requests import Request, given_features, has_intervals, requests_for
from hyperlens.analyses.units import AnalysisUnit
from hyperlens.analyses.winner import Winner
from hyperlens.common.errors import log
from hyperlens.common.text import suggest
from hyperlens.fitting.costs import typical_configs
from hyperlens.fitting.plan import Plan, PlannedModel
from hyperlens.models.network import epoch_cost
from hyperlens.panel.matrix import Matrix
from hyperlens.panel.panel import Panel
from hyperlens.schedule import Refit, Split
from hyperlens.spec.analyses import Analyses
from hyperlens.spec.hyperparameters import Config
from hyperlens.spec.study import Study
from hyperlens.store.study import StoredStudy
from hyperlens.tables.picks import Pick

_LEAST_HISTORY = 24
_SECONDS_PER_GARCH = 0.01


def check_analyses(study: Study, panel: Panel, plan: Plan) -> None:
    """What can only be checked against the data, before any fitting."""
    analyses, matrix, document = study.analyses, panel.matrix, study.document
    characteristics = list(matrix.names[: matrix.characteristics])
    named: list[tuple[tuple[str, ...], Sequence[str], list[str]]] = []
    if analyses.explain is not None:
        features = characteristics + [name for name in [panel.record.industry] if name]
        named.append((("explain", "given"), analyses.explain.given or (), characteristics))
        categories = analyses.explain.categories.items()
        named += [(("explain", "categories", key), own, features) for key, own in categories]
    if analyses.double_sorts is not None:
        place = ("double_sorts", "characteristics")
        named.append((place, analyses.double_sorts.characteristics, characteristics))
    for where, names, known in named:
        for index, name in enumerate(names):
            if name not in known:
                message = f"the panel has no feature {name!r}. {suggest(name, known)}"
                raise document.error((*where, index), message)
    if analyses.allocations is None:
        return
    if "size" not in panel.rows:
        raise document.error(
            ("allocations",), "these hold the largest firms. Name their size column in data.size."
        )
    if (months := _months_before(plan, matrix)) < _LEAST_HISTORY:
        raise document.error(
            ("allocations",),
            f"{months} months before test_start are too few for a covariance. Move test_start to "
            f"at least {_LEAST_HISTORY} months after the start of the data.",
        )
    if months < analyses.allocations.history:
        log.info("Allocations use %d months of history: no more precede test_start.", months)


def _months_before(plan: Plan, matrix: Matrix) -> int:
    return plan.test_months.start - matrix.months.start


@dataclass(frozen=True)
class Planner:
    analyses: Analyses
    plan: Plan
    matrix: Matrix  # Its features are not read.

    def units(self, study: StoredStudy, wanted: Sequence[Request]) -> list[AnalysisUnit]:
        """For those requests whose inputs are stored, the dearest first."""
        sharing: dict[object, dict[str, Request]] = {}
        for request in wanted:
            sharing.setdefault(self._shared_fit(request), {})[request.key] = request
        units = (self._unit(study, list(group.values())) for group in sharing.values())
        return sorted(filter(None, units), key=lambda unit: -unit.cost)

    def _shared_fit(self, request: Request) -> object:
        """Refits that lie on one path are explained in one walk along it."""
        if request.kind != "explain" or isinstance(request.subject, str):
            return request.key
        model, config, split = self._chosen(request.subject, request.refit)
        window = model.family.fitted_on(split.train)
        held_out = model.family.stops_early or model.record.search is not None
        months = request.subject.validation_months if held_out else None
        return model.record.name, tuple(config.items()), window.start, window.stop, months

    def _chosen(self, pick: Pick, refit: int) -> tuple[PlannedModel, Config, Split]:
        model = next(m for m in self.plan.models if m.record.name == pick.name)
        split = self.plan.refits[refit].split(
            pick.validation_months if model.family.stops_early else 0
        )
        return model, pick.chosen[refit], split

    def _unit(self, study: StoredStudy, group: list[Request]) -> AnalysisUnit | None:
        group.sort(key=lambda request: request.refit)
        first, keys = group[0], tuple(request.key for request in group)
        kind, refit, pick = first.kind, self.plan.refits[first.refit], first.subject
        if kind == "correlations":
            return AnalysisUnit(kind, keys, explain.correlations, 1.0)
        if isinstance(pick, str):
            measure = partial(measures.measure, pick, refit)
            return AnalysisUnit(kind, keys, measure, self._measure_cost(pick, refit))
        if kind == "allocations":
            return self._allocations(study, pick, first)
        model, config, _ = self._chosen(pick, first.refit)
        splits = tuple(self._chosen(pick, request.refit)[2] for request in group)
        winner = Winner(model.family, config, self.plan.seed, splits)
        cost = self._winner_cost(kind, model, winner)
        if kind == "intervals":
            assert self.analyses.intervals is not None
            errors = partial(intervals.intervals, winner, self.analyses.intervals)
            return AnalysisUnit(kind, keys, errors, cost, model.columns, model.family.uses_gpu)
        ranked = study.manifest.study["data"]["scale"] == "rank"
        losses = explain.Explainer(
            winner, given_features(study), ranked, study.manifest.data.industry
        )
        return AnalysisUnit(kind, keys, losses, cost, model.columns, model.family.uses_gpu)

    def _allocations(self, study: StoredStudy, pick: Pick, request: Request) -> AnalysisUnit | None:
        settings, refit = self.analyses.allocations, self.plan.refits[request.refit]
        assert settings is not None
        forecast = study.refit_forecasts(pick.path.rows[:, request.refit], request.refit)[0]
        rows = study.rows[study.calendar.rows_of(request.refit)].select(
            "size", pl.Series("forecast", forecast)
        )
        if has_intervals(study, pick):
            key = requests_for(study, "intervals", pick)[request.refit].key
            if not study.folder.has_analysis(key):
                return None
            rows = rows.hstack(study.folder.analysis(key, ["se", "loadings"]))
        history = min(settings.history, _months_before(self.plan, self.matrix))
        months = list(allocations.known_by_month(refit.test, history, rows, settings, self.matrix))
        quantiles = study.manifest.study["portfolios"]["quantiles"]
        compute = partial(allocations.allocations, months, settings, quantiles)
        return AnalysisUnit(request.kind, (request.key,), compute, self._allocation_cost(refit))

    def _winner_cost(self, kind: str, model: PlannedModel, winner: Winner) -> float:
        rows = self.matrix.count(winner.splits[-1].train)
        width = len(model.columns or self.matrix.names)
        cost = winner.family.cost([winner.config], rows, width)
        if kind == "intervals" and (settings := self.analyses.intervals):
            epochs = settings.draws * settings.steps * winner.config["seeds"]
            closed_form = 3e-11 * rows * (2 * settings.terms * width) ** 2
            return float(cost + epochs * epoch_cost(winner.config, rows, width) + closed_form)
        return cost + 5e-7 * width * sum(self.matrix.count(split.test) for split in winner.splits)

    def _measure_cost(self, name: str, refit: Refit) -> float:
        if name in ("garch", "gjr"):
            return _SECONDS_PER_GARCH * self.matrix.count(refit.test) / len(refit.test)
        return 1e-7 * self.matrix.count(refit.past) * len(self.matrix.names) * (name == "linear")

    def _allocation_cost(self, refit: Refit) -> float:
        assert self.analyses.allocations is not None
        firms = min(
            self.analyses.allocations.firms, self.matrix.count(refit.test) / len(refit.test)
        )
        return len(refit.test) * (0.05 + (firms / 500) ** 3)

    def outlook(self) -> Iterator[tuple[str, float, int]]:
        """Each section's seconds and bytes, with a typical configuration in the winner's place."""
        for section, settings in self.analyses.asked().items():
            seconds, size = 0.0, 0
            for refit in self.plan.refits:
                if section == "double_sorts":
                    names = getattr(settings, "measures", ())
                    seconds += sum(self._measure_cost(name, refit) for name in names)
                    continue
                for model in self.plan.models:
                    if model.record.name in settings.models:
                        own = self._guess(section, model, refit)
                        seconds += len(model.record.validations) * own[0]
                        size += len(model.record.validations) * own[1]
            yield section, seconds, size

    def _guess(self, section: str, model: PlannedModel, refit: Refit) -> tuple[float, int]:
        if section == "allocations":
            return self._allocation_cost(refit), 0
        record, size = model.record, 0
        config = (
            typical_configs(model.family, record.search)[0]
            if record.search
            else record.configs[len(record.configs) // 2].values
        )
        if section == "intervals" and (settings := self.analyses.intervals):
            basis = 1 + 2 * settings.terms * len(model.columns or self.matrix.names)
            size = (
                4 * self.matrix.count(refit.test) * (settings.draws + min(basis, len(refit.past)))
            )
        winner = Winner(model.family, config, self.plan.seed, (refit.split(),))
        return self._winner_cost(section, model, winner), size
