"""A simulated market with the troubles of a real one."""

import numpy as np
import polars as pl

from hyperlens.panel.layouts.roles import ORACLE, TRUE_VOLATILITY
from hyperlens.panel.prepare.scale import rank_scale
from hyperlens.panel.simulate.parts import named, persist
from hyperlens.spec.schema import Simulate

# No feature foretells a crisis, which scales all noise by 1.8 in one month of eleven.
_CRISIS_PREMIUM = np.sqrt((10 + 1.8**2) / 11)


class Market:
    """Shaped like real data. c1 is size, c2 drives volatility, and c1 to c5 carry the signal."""

    def __init__(
        self,
        rng: np.random.Generator,
        settings: Simulate,
        firms: int,
        characteristics: int,
        industries: int,
    ) -> None:
        self.rng, self.signal = rng, settings.signal
        self.rho = rng.uniform(0.8, 0.99, (characteristics, 1))
        self.rho[0] = 0.995
        # Real characteristics come in correlated themes; the first five stand alone.
        self.theme = np.arange(characteristics) % 5
        self.loading = rng.uniform(0.0, 0.9, (characteristics, 1))
        self.loading[:5] = 0
        self.missing = rng.uniform(0.0, 0.25, (characteristics, 1))
        self.missing[:5] = 0.02
        self.shares = rng.dirichlet(np.full(industries, 4.0))
        self.labels = np.array([f"I{number + 1:02d}" for number in range(industries)])
        self.latent = rng.standard_normal((characteristics, firms))
        self.industry = rng.choice(industries, firms, p=self.shares)
        self.ids = np.arange(1, firms + 1)
        self.listed = rng.random(firms) < 0.9
        self.crisis = False

    def step(self) -> pl.DataFrame:
        self._turn_over()
        rng, firms = self.rng, len(self.ids)
        self.latent = persist(self.latent, self.rho, rng)
        self.crisis = rng.random() < (0.85 if self.crisis else 0.015)
        raw = np.sqrt(1 - self.loading**2) * self.latent + self.loading * self.latent[self.theme]
        c = rank_scale(raw[np.arange(5) % len(raw)])
        small = (1 - c[0]) / 2
        expected = self.signal * (
            0.006
            - 0.005 * c[0]
            + 0.016 * c[2] * small
            + 0.006 * c[3]
            - 0.012 * (c[1] > 0.6) * c[4]
            + 0.008 * (c[4] ** 2 - 1 / 3)
        )
        common = 0.04 * rng.standard_t(6) / np.sqrt(1.5) * (1 + 0.4 * c[1])
        sector = rng.normal(0, 0.02, len(self.labels))[self.industry]
        volatility = 0.075 * np.exp(0.45 * c[1] - 0.3 * c[0])
        own = volatility * rng.standard_t(4, firms) / np.sqrt(2)
        # Clipped on both sides, so that the noise keeps a mean of zero.
        noise = np.clip((1.8 if self.crisis else 1.0) * (common + sector + own), -0.9, 0.9)
        calm_variance = (0.04 * (1 + 0.4 * c[1])) ** 2 + 0.02**2 + volatility**2
        size = np.exp(6 + 1.8 * raw[0])
        observed = np.where(rng.random(raw.shape) < self.missing, np.nan, raw)
        month = pl.DataFrame(
            {"id": self.ids, "return": expected + noise, "industry": self.labels[self.industry]}
            | {"size": size, "volume": size * np.exp(rng.normal(-2.5 + 0.5 * c[1], 0.6))}
            | named("c", observed)
            | {TRUE_VOLATILITY: _CRISIS_PREMIUM * np.sqrt(calm_variance), ORACLE: expected}
        )
        return month.filter(self.listed).sort("id")

    def _turn_over(self) -> None:
        """Firms leave, and new ones take their places some months later."""
        rng, draw = self.rng, self.rng.random(len(self.ids))
        entering = ~self.listed & (draw < 0.07)
        self.listed = (self.listed & (draw > 0.008)) | entering
        count = int(entering.sum())
        self.ids = self.ids.copy()
        self.ids[entering] = self.ids.max() + 1 + np.arange(count)
        self.latent[:, entering] = rng.standard_normal((len(self.latent), count))
        self.industry[entering] = rng.choice(len(self.labels), count, p=self.shares)
