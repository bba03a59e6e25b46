"""Simulated panels whose true expected return is known."""

from collections.abc import Callable

import numpy as np
import polars as pl

from hyperlens.common.errors import InputError
from hyperlens.common.months import format_month, parse_month
from hyperlens.panel.simulate.market import Market
from hyperlens.panel.simulate.papers import ConditionalFactors, Drifting, ThreeFactors
from hyperlens.spec.schema import Simulate

_START = parse_month("1980-01")
_MAX_CELLS = 1_000_000_000
_KINDS: dict[
    str, tuple[Callable[..., ThreeFactors | Market | Drifting | ConditionalFactors], dict[str, int]]
] = {
    "linear": (ThreeFactors, {"firms": 100, "months": 480, "characteristics": 100, "drivers": 3}),
    "nonlinear": (ThreeFactors, {"firms": 100, "months": 480, "characteristics": 100}),
    "market": (Market, {"firms": 500, "months": 360, "characteristics": 20, "industries": 10}),
    "drifting": (Drifting, {"firms": 200, "months": 180, "characteristics": 100}),
    "factor": (ConditionalFactors, {"firms": 500, "months": 240, "characteristics": 80}),
}


def simulate(settings: Simulate, seed: int = 0) -> pl.DataFrame:
    """Simulate a lagged panel: id, month, return, the features, and the true expected return.

    The columns stand in that order. Months are drawn one after another, so a longer panel begins
    with the shorter one.
    """
    make_simulator, defaults = _KINDS[settings.kind]
    for key, kind in (("industries", "market"), ("drivers", "linear")):
        if getattr(settings, key) is not None and key not in defaults:
            raise InputError(f"simulate: `{settings.kind}` has no {key}. Use `{kind}` for them.")
    sizes = {key: getattr(settings, key) or default for key, default in defaults.items()}
    if sizes.get("drivers", 0) > sizes["characteristics"]:
        raise InputError(
            f"simulate: {sizes['drivers']} drivers are more than the {sizes['characteristics']} "
            "characteristics. Use fewer."
        )
    months = sizes.pop("months")
    if months * sizes["firms"] * sizes["characteristics"] > _MAX_CELLS:
        raise InputError(
            f"simulate: firms x months x characteristics is over {_MAX_CELLS:,}. Lower one of them."
        )
    rng = np.random.default_rng(seed if settings.seed is None else settings.seed)
    simulator = make_simulator(rng, settings, **sizes)
    start = _START if settings.start is None else settings.start
    return pl.concat(
        simulator.step().insert_column(1, pl.lit(format_month(month)).alias("month"))
        for month in range(start, start + months)
    )
