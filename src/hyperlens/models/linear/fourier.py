"""Ridge regression on random Fourier features (Kelly, Malamud and Zhou), with a free constant.

The features are sin(gamma w'x) and cos(gamma w'x) in turn. Fewer are the first of more, and one
eigendecomposition serves every alpha. With more features than rows it is that of the rows' kernel.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hyperlens.common.arrays import Float32Array, FloatArray
from hyperlens.common.digests import derive_seed
from hyperlens.models.protocol import OWN_VERSIONS, Family, Fit, Pruner, Rows, Sample, Workspace
from hyperlens.spec.hyperparameters import Config, Integer, Real

_BLOCK_CELLS = 4_000_000
_ROUNDING = 1e-12  # Of an eigenvalue, as a share of the largest.


@dataclass(frozen=True)
class FourierFeatures:
    """The first so many random features of a sample."""

    frequencies: FloatArray  # (pairs, the sample's width), times gamma.

    @classmethod
    def draw(cls, sample: Sample, gamma: float, count: int) -> "FourierFeatures":
        """Each w is standard normal, over the root of the sample's width."""
        rng, width = np.random.default_rng(derive_seed(sample.seed, "fourier")), len(sample.names)
        return cls(gamma * rng.standard_normal((-(-count // 2), width)) / np.sqrt(width))

    def blocks(self, features: Float32Array, count: int) -> Iterator[tuple[slice, FloatArray]]:
        """The first `count` of them for these rows, a few rows at a time."""
        frequencies, step = self.frequencies[: -(-count // 2)], _BLOCK_CELLS // count
        for first in range(0, len(features), step):
            rows = slice(first, first + step)
            # Sines are several times as fast in single precision.
            angles = (features[rows] @ frequencies.T).astype(np.float32)
            waves = np.empty((len(angles), 2 * len(frequencies)))
            waves[:, 0::2], waves[:, 1::2] = np.sin(angles), np.cos(angles)
            yield rows, waves[:, :count]


def _ridge(gram: FloatArray, target: FloatArray, alphas: Sequence[float]) -> FloatArray:
    """The solution of (gram + alpha I) b = target for each alpha; at 0, the shortest."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > _ROUNDING * values[-1]
    values, vectors = values[kept], vectors[:, kept]
    return np.asarray(((target @ vectors) / np.add.outer(alphas, values)) @ vectors.T)


def _moments(basis: FourierFeatures, train: Rows, count: int) -> tuple[FloatArray, ...]:
    """The features' means, and their covariances with each other and with the label."""
    gram, sums = np.zeros((count, count)), np.zeros((2, count))
    weights = np.array([np.ones(len(train.returns)), train.returns - train.returns.mean()])
    for rows, waves in basis.blocks(train.features, count):
        gram += waves.T @ waves
        sums += weights[:, rows] @ waves
    means, target = sums / len(train.returns)
    return means, gram / len(train.returns) - np.outer(means, means), target


def _by_kernel(
    basis: FourierFeatures, train: Rows, count: int, alphas: Sequence[float]
) -> tuple[FloatArray, FloatArray]:
    """The features' means and each alpha's slopes, where there are more features than rows."""
    waves, rows = np.vstack([w for _, w in basis.blocks(train.features, count)]), len(train.returns)
    waves -= (means := waves.mean(axis=0))
    centred = train.returns - train.returns.mean()
    return means, _ridge(waves @ waves.T / rows, centred / rows, alphas) @ waves


def _fit(
    configs: Sequence[Config], sample: Sample, workspace: Workspace, prune: Pruner | None
) -> Fit:
    train, counts = sample.train, sorted({config["features"] for config in configs})
    basis = FourierFeatures.draw(sample, configs[0]["gamma"], counts[-1])
    if few := [count for count in counts if count <= len(train.returns)]:
        all_means, gram, target = _moments(basis, train, few[-1])
    slopes, constants = np.zeros((len(configs), counts[-1])), np.zeros(len(configs))
    for count in counts:
        group = [at for at, config in enumerate(configs) if config["features"] == count]
        alphas = [configs[at]["alpha"] for at in group]
        if count in few:
            means, found = all_means[:count], _ridge(gram[:count, :count], target[:count], alphas)
        else:
            means, found = _by_kernel(basis, train, count, alphas)
        slopes[group, :count], constants[group] = found, train.returns.mean() - found @ means

    def predict(features: Float32Array) -> Float32Array:
        forecasts = np.hstack([slopes @ waves.T for _, waves in basis.blocks(features, counts[-1])])
        return np.asarray(forecasts + constants[:, None], np.float32)

    return Fit(predict)


def _cost(configs: Sequence[Config], rows: int, width: int) -> float:
    counts = {config["features"] for config in configs}
    most = max(counts, default=0)
    solving = sum(3e-10 * min(count, rows) ** 3 for count in counts)
    return float(rows * most * (1e-8 + 3e-11 * (width + min(most, rows))) + solving)


def _memory(configs: Sequence[Config], rows: int, width: int) -> float:
    most = max(config["features"] for config in configs)
    return float(8 * (5 * min(most, rows) * most + 2 * _BLOCK_CELLS))


FOURIER = Family(
    name="fourier",
    hyperparameters={
        "features": Integer(1000, high=50_000),
        "gamma": Real(2.0, exclude_low=True),
        "alpha": Real(1.0),
    },
    group_by=("gamma",),
    fit=_fit,
    cost=_cost,
    memory=_memory,
    version=OWN_VERSIONS,
)
