"""The simulations that the papers describe."""

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.panel.prepare.scale import rank_scale
from hyperlens.panel.simulate.parts import month_of, named, persist
from hyperlens.spec.schema import Simulate

# The monthly market, size and value factors of Fama and French, 2015 to 2017.
_PREMIA = np.array([0.0093, -0.0004, -0.0006])
_DEVIATIONS = np.array([0.0299, 0.0242, 0.0263])
_CORRELATIONS = np.array([[1, 0.22, 0], [0.22, 1, 0.31], [0, 0.31, 1]])


class ThreeFactors:
    """De Nard, Hediger and Leippold, section 3.1 (Eq. 17 to 24)."""

    def __init__(
        self,
        rng: np.random.Generator,
        settings: Simulate,
        firms: int,
        characteristics: int,
        drivers: int = 3,
    ) -> None:
        self.rng, self.settings, self.drivers = rng, settings, drivers
        self.rho = rng.uniform(0.9, 1.0, (characteristics, 1))
        self.latent = np.zeros((characteristics, firms))
        self.macro = np.zeros(1)

    def step(self) -> pl.DataFrame:
        rng = self.rng
        self.latent = persist(self.latent, self.rho, rng)
        self.macro = persist(self.macro, 0.95, rng)
        c, x = rank_scale(self.latent), self.macro[0]
        if self.settings.kind == "linear":
            expected = 0.02 * np.sum([c[k] * x if k == 2 else c[k] for k in range(self.drivers)], 0)
        else:
            expected = 0.04 * c[0] ** 2 + 0.03 * c[0] * c[1] + 0.012 * np.sign(c[2] * x)
        expected = expected * self.settings.signal
        noise = rng.normal(0, 0.05, self.drivers) @ c[: self.drivers]
        noise += 0.05 * rng.standard_t(5, len(expected))
        return month_of(expected, noise, named("c", c) | named("xc", c * x))


class Drifting:
    """Wong, Chan, Azizi and Xu, section 4.1: each feature's effect wanders from month to month."""

    def __init__(
        self, rng: np.random.Generator, settings: Simulate, firms: int, characteristics: int
    ) -> None:
        self.rng, self.signal, self.firms = rng, settings.signal, firms
        self.effects = rng.standard_normal((characteristics, 1))

    def step(self) -> pl.DataFrame:
        rng = self.rng
        self.effects = 0.95 * self.effects + 0.05 * rng.standard_normal(self.effects.shape)
        c = rng.standard_normal((len(self.effects), self.firms))
        expected = self.signal * np.tanh(c * self.effects).sum(axis=0)
        return month_of(expected, rng.standard_normal(self.firms), named("c", c))


class ConditionalFactors:
    """The confidence interval paper's section 2.4: three factors, with betas that depend on the
    characteristics. The median firm's own noise is half of its variance."""

    def __init__(
        self, rng: np.random.Generator, settings: Simulate, firms: int, characteristics: int
    ) -> None:
        self.rng, self.signal = rng, settings.signal
        self.root = np.linalg.cholesky(_CORRELATIONS * np.outer(_DEVIATIONS, _DEVIATIONS))
        self.latent = rng.standard_normal((characteristics, firms))
        common = np.sqrt(((self.root.T @ self._characteristics()[1]) ** 2).sum(axis=0).mean())
        self.own = common * rng.uniform(0.1, 0.9, firms) / 0.5

    def _characteristics(self) -> tuple[FloatArray, FloatArray]:
        """And the betas that they give."""
        c = (self.latent.argsort(axis=1).argsort(axis=1) + 1) / self.latent.shape[1]
        return c, np.array([c[0] * c[1], (c**2).mean(axis=0), np.median(c, axis=0)])

    def step(self) -> pl.DataFrame:
        rng = self.rng
        self.latent = persist(self.latent, 0.7, rng)  # Only its ranks are used, so not its scale.
        c, betas = self._characteristics()
        noise = self.root @ rng.standard_normal(3) @ betas + rng.normal(0, self.own)
        return month_of(self.signal * _PREMIA @ betas, noise, named("c", c))
