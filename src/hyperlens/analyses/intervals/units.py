"""Each test row's standard errors, with what a portfolio's can be computed from."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from hyperlens.analyses.intervals.standard_errors import (
    FourierBasis,
    clustered_root,
    standard_errors,
)
from hyperlens.analyses.winner import Winner
from hyperlens.common.digests import derive_seed
from hyperlens.models.protocol import Workspace
from hyperlens.panel.matrix import Matrix
from hyperlens.spec.analyses import Intervals


def intervals(
    winner: Winner, settings: Intervals, matrix: Matrix, workspace: Workspace
) -> Iterator[pl.DataFrame]:
    walk, sample = winner.refit(matrix, workspace)
    fit, train = walk.fit, sample.train
    assert fit.resample is not None
    basis = FourierBasis(train, sample.dummies, settings.terms)
    root = clustered_root(
        (basis(month.features), month.returns - fit.predict(month.features)[0])
        for month in train.by_month()
    )
    # One multiplier a month: firms share their shocks, and a finer bootstrap would lose that.
    rng = np.random.default_rng(derive_seed(sample.seed, "multipliers"))
    multipliers = rng.standard_normal((settings.draws, len(train.months)))
    replicas = fit.resample(0, multipliers, matrix.month_of_row(train.months), settings.steps)

    def table(month: range) -> pl.DataFrame:
        features = walk.features(month)
        parts = {
            "loadings": (basis(features) @ root).astype(np.float32),
            "draws": np.ascontiguousarray(replicas(features).T),
        }
        if not np.isfinite(parts["draws"]).all():
            raise ArithmeticError("a bootstrap replica diverged; use a lower learning rate")
        return pl.DataFrame(standard_errors(**parts) | parts)

    for split in winner.splits:
        yield pl.concat(map(table, matrix.filled(split.test)))
