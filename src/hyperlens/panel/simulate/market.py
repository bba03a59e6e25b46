"""A simulated market with the troubles of a real one."""

import numpy as np
import polars as pl

from hyperlens.panel.layouts.features import TRUE_VOLATILITY
from hyperlens.panel.layouts.roles import ORACLE
from hyperlens.panel.prepare.scale import rank_scale
from hyperlens.panel.simulate.parts import ar1_step, feature_columns
from hyperlens.spec.schema import Simulate

# No feature foretells a crisis, which scales all noise by 1.8 in one month of eleven.
_CRISIS_VOLATILITY_SCALE = np.sqrt((10 + 1.8**2) / 11)


class Market:
    """A simulated market that is shaped like real data.

    c1 is size, c2 drives volatility, and c1 to c5 carry the signal.
    """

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
        self.missing_rates = rng.uniform(0.0, 0.25, (characteristics, 1))
        self.missing_rates[:5] = 0.02
        self.industry_shares = rng.dirichlet(np.full(industries, 4.0))
        self.industry_labels = np.array([f"I{number + 1:02d}" for number in range(industries)])
        self.latent = rng.standard_normal((characteristics, firms))
        self.industry = rng.choice(industries, firms, p=self.industry_shares)
        self.ids = np.arange(1, firms + 1)
        self.is_listed = rng.random(firms) < 0.9
        self.in_crisis = False

    def step(self) -> pl.DataFrame:
        """Draw the next month's rows, one per listed firm."""
        self._list_and_delist()
        rng, firms = self.rng, len(self.ids)
        self.latent = ar1_step(self.latent, self.rho, rng)
        self.in_crisis = rng.random() < (0.85 if self.in_crisis else 0.015)
        raw = np.sqrt(1 - self.loading**2) * self.latent + self.loading * self.latent[self.theme]
        c = rank_scale(raw[np.arange(5) % len(raw)])
        smallness = (1 - c[0]) / 2
        expected = self.signal * (
            0.006
            - 0.005 * c[0]
            + 0.016 * c[2] * smallness
            + 0.006 * c[3]
            - 0.012 * (c[1] > 0.6) * c[4]
            + 0.008 * (c[4] ** 2 - 1 / 3)
        )
        market_shock = 0.04 * rng.standard_t(6) / np.sqrt(1.5) * (1 + 0.4 * c[1])
        industry_shock = rng.normal(0, 0.02, len(self.industry_labels))[self.industry]
        volatility = 0.075 * np.exp(0.45 * c[1] - 0.3 * c[0])
        idiosyncratic = volatility * rng.standard_t(4, firms) / np.sqrt(2)
        # Clipped on both sides, so that the noise keeps a mean of zero.
        noise = np.clip(
            (1.8 if self.in_crisis else 1.0) * (market_shock + industry_shock + idiosyncratic),
            -0.9,
            0.9,
        )
        calm_variance = (0.04 * (1 + 0.4 * c[1])) ** 2 + 0.02**2 + volatility**2
        size = np.exp(6 + 1.8 * raw[0])
        observed = np.where(rng.random(raw.shape) < self.missing_rates, np.nan, raw)
        month = pl.DataFrame(
            {
                "id": self.ids,
                "return": expected + noise,
                "industry": self.industry_labels[self.industry],
            }
            | {"size": size, "volume": size * np.exp(rng.normal(-2.5 + 0.5 * c[1], 0.6))}
            | feature_columns("c", observed)
            | {TRUE_VOLATILITY: _CRISIS_VOLATILITY_SCALE * np.sqrt(calm_variance), ORACLE: expected}
        )
        return month.filter(self.is_listed).sort("id")

    def _list_and_delist(self) -> None:
        """Delist some firms, and list new ones in the places left in earlier months."""
        rng, draw = self.rng, self.rng.random(len(self.ids))
        entering = ~self.is_listed & (draw < 0.07)
        self.is_listed = (self.is_listed & (draw > 0.008)) | entering
        count = int(entering.sum())
        self.ids = self.ids.copy()
        self.ids[entering] = self.ids.max() + 1 + np.arange(count)
        self.latent[:, entering] = rng.standard_normal((len(self.latent), count))
        self.industry[entering] = rng.choice(
            len(self.industry_labels), count, p=self.industry_shares
        )
