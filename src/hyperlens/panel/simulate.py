"""Simulated panels whose true expected return is known."""

import numpy as np
import polars as pl

from hyperlens.arrays import FloatArray
from hyperlens.errors import InputError
from hyperlens.months import format_month, parse_month
from hyperlens.panel.roles import ORACLE
from hyperlens.panel.scale import rank_scale
from hyperlens.spec.schema import Simulate

_START = parse_month("1980-01")
_MAX_CELLS = 1_000_000_000
_DEFAULTS = {
    "linear": {"firms": 100, "months": 480, "characteristics": 100},
    "nonlinear": {"firms": 100, "months": 480, "characteristics": 100},
    "market": {"firms": 500, "months": 360, "characteristics": 20, "industries": 10},
}


def simulate(settings: Simulate, seed: int = 0) -> pl.DataFrame:
    """A lagged panel: id, month, return, the features, and the true expected return last.

    Months are drawn one after another, so a longer panel begins with the shorter one.
    """
    if settings.industries is not None and settings.kind != "market":
        raise InputError(f"simulate: `{settings.kind}` has no industries. Use `market` for them.")
    sizes = {
        key: getattr(settings, key) or default for key, default in _DEFAULTS[settings.kind].items()
    }
    months = sizes.pop("months")
    if months * sizes["firms"] * sizes["characteristics"] > _MAX_CELLS:
        raise InputError(
            f"simulate: firms x months x characteristics is over {_MAX_CELLS:,}. Lower one of them."
        )
    rng = np.random.default_rng(seed if settings.seed is None else settings.seed)
    economy = (_Market if settings.kind == "market" else _ThreeFactors)(rng, settings, **sizes)
    start = _START if settings.start is None else settings.start
    return pl.concat(
        economy.step().insert_column(1, pl.lit(format_month(month)).alias("month"))
        for month in range(start, start + months)
    )


def _persist(state: FloatArray, rho: FloatArray | float, rng: np.random.Generator) -> FloatArray:
    """One step of an AR(1) whose long-run variance is 1."""
    return rho * state + np.sqrt(1 - rho**2) * rng.standard_normal(state.shape)


def _named(prefix: str, values: FloatArray) -> dict[str, pl.Series]:
    return {
        f"{prefix}{number}": pl.Series(row.astype(np.float32), nan_to_null=True)
        for number, row in enumerate(values, start=1)
    }


class _ThreeFactors:
    """De Nard, Hediger and Leippold, section 3.1 (Eq. 17 to 24)."""

    def __init__(
        self, rng: np.random.Generator, settings: Simulate, firms: int, characteristics: int
    ) -> None:
        self.rng, self.settings = rng, settings
        self.rho = rng.uniform(0.9, 1.0, (characteristics, 1))
        self.latent = np.zeros((characteristics, firms))
        self.macro = np.zeros(1)

    def step(self) -> pl.DataFrame:
        rng = self.rng
        self.latent = _persist(self.latent, self.rho, rng)
        self.macro = _persist(self.macro, 0.95, rng)
        c, x = rank_scale(self.latent), self.macro[0]
        if self.settings.kind == "linear":
            expected = 0.02 * (c[0] + c[1] + c[2] * x)
        else:
            expected = 0.04 * c[0] ** 2 + 0.03 * c[0] * c[1] + 0.012 * np.sign(c[2] * x)
        expected *= self.settings.signal
        noise = rng.normal(0, 0.05, 3) @ c[:3] + 0.05 * rng.standard_t(5, len(expected))
        return pl.DataFrame(
            {"id": np.arange(1, len(expected) + 1), "return": expected + noise}
            | _named("c", c)
            | _named("xc", c * x)
            | {ORACLE: expected}
        )


class _Market:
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
        self.latent = _persist(self.latent, self.rho, rng)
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
        size = np.exp(6 + 1.8 * raw[0])
        observed = np.where(rng.random(raw.shape) < self.missing, np.nan, raw)
        month = pl.DataFrame(
            {"id": self.ids, "return": expected + noise, "industry": self.labels[self.industry]}
            | {"size": size, "volume": size * np.exp(rng.normal(-2.5 + 0.5 * c[1], 0.6))}
            | _named("c", observed)
            | {ORACLE: expected}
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
