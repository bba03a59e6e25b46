"""The simulations that the papers describe."""

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.panel.prepare.scale import rank_scale
from hyperlens.panel.simulate.parts import ar1_step, feature_columns, month_frame
from hyperlens.spec.schema import Simulate

# The monthly market, size and value factors of Fama and French, 2015 to 2017.
_PREMIA = np.array([0.0093, -0.0004, -0.0006])
_VOLATILITIES = np.array([0.0299, 0.0242, 0.0263])
_CORRELATIONS = np.array([[1, 0.22, 0], [0.22, 1, 0.31], [0, 0.31, 1]])


class ThreeFactors:
    """The three-factor simulation of De Nard, Hediger and Leippold, section 3.1 (Eq. 17 to 24)."""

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
        """Draw the next month's rows."""
        rng = self.rng
        self.latent = ar1_step(self.latent, self.rho, rng)
        self.macro = ar1_step(self.macro, 0.95, rng)
        c, x = rank_scale(self.latent), self.macro[0]
        if self.settings.kind == "linear":
            expected = 0.02 * np.sum([c[k] * x if k == 2 else c[k] for k in range(self.drivers)], 0)
        else:
            expected = 0.04 * c[0] ** 2 + 0.03 * c[0] * c[1] + 0.012 * np.sign(c[2] * x)
        expected = expected * self.settings.signal
        noise = rng.normal(0, 0.05, self.drivers) @ c[: self.drivers]
        noise += 0.05 * rng.standard_t(5, len(expected))
        return month_frame(expected, noise, feature_columns("c", c) | feature_columns("xc", c * x))


class Drifting:
    """A simulation in which each feature's effect wanders from month to month.

    It is that of Wong, Chan, Azizi and Xu, section 4.1.
    """

    def __init__(
        self, rng: np.random.Generator, settings: Simulate, firms: int, characteristics: int
    ) -> None:
        self.rng, self.signal, self.firms = rng, settings.signal, firms
        self.effects = rng.standard_normal((characteristics, 1))

    def step(self) -> pl.DataFrame:
        """Draw the next month's rows."""
        rng = self.rng
        self.effects = 0.95 * self.effects + 0.05 * rng.standard_normal(self.effects.shape)
        c = rng.standard_normal((len(self.effects), self.firms))
        expected = self.signal * np.tanh(c * self.effects).sum(axis=0)
        return month_frame(expected, rng.standard_normal(self.firms), feature_columns("c", c))


class ConditionalFactors:
    """A simulation of three factors, with betas that depend on the characteristics.

    It is that of the confidence interval paper's section 2.4. The median firm's own noise is half
    of its variance.
    """

    def __init__(
        self, rng: np.random.Generator, settings: Simulate, firms: int, characteristics: int
    ) -> None:
        self.rng, self.signal = rng, settings.signal
        self.cholesky = np.linalg.cholesky(_CORRELATIONS * np.outer(_VOLATILITIES, _VOLATILITIES))
        self.latent = rng.standard_normal((characteristics, firms))
        systematic_sd = np.sqrt(
            ((self.cholesky.T @ self._characteristics_and_betas()[1]) ** 2).sum(axis=0).mean()
        )
        self.idiosyncratic_sd = systematic_sd * rng.uniform(0.1, 0.9, firms) / 0.5

    def _characteristics_and_betas(self) -> tuple[FloatArray, FloatArray]:
        """This month's characteristics, as ranks in (0, 1], and the betas that they give."""
        c = (self.latent.argsort(axis=1).argsort(axis=1) + 1) / self.latent.shape[1]
        return c, np.array([c[0] * c[1], (c**2).mean(axis=0), np.median(c, axis=0)])

    def step(self) -> pl.DataFrame:
        """Draw the next month's rows."""
        rng = self.rng
        self.latent = ar1_step(self.latent, 0.7, rng)  # Only its ranks are used, so not its scale.
        c, betas = self._characteristics_and_betas()
        noise = self.cholesky @ rng.standard_normal(3) @ betas + rng.normal(
            0, self.idiosyncratic_sd
        )
        return month_frame(self.signal * _PREMIA @ betas, noise, feature_columns("c", c))
