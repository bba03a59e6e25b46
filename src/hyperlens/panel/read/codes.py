"""Numbers that stand for a missing value, such as -99.99, told from real ones by their company."""

from collections.abc import Sequence

import polars as pl

from hyperlens.spec.schema import Unit

NINES = tuple(-float("9" * digits + tail) for digits in range(2, 9) for tail in ("", ".9", ".99"))
CRSP_CODES = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)
_OTHERS = (*CRSP_CODES[:-1], -777.0, -888.0, -7777.0, -8888.0)
# Whoever changed the returns' unit changed the codes too. Left out are -0.99, -44% and -55%,
# which are often put in for a firm that failed.
_OF_RETURNS = {
    "decimal": (*NINES, *_OTHERS, -0.9999, -9.99),
    "percent": (*NINES, *_OTHERS[2:], *(100 * code for code in CRSP_CODES)),
}


def find_codes(values: pl.Series, unit: Unit | None = None) -> tuple[list[float], list[float]]:
    """The codes among these values, and the values that may be. With a unit, they are returns."""
    candidates = _OF_RETURNS[unit] if unit else (*NINES, *_OTHERS)
    low = values.filter(values <= max(candidates) / 10)
    is_candidate = is_any_of(low, candidates)
    if not is_candidate.any():
        return [], []
    others, codes, doubtful = low.filter(~is_candidate), [], []
    for code in candidates:
        if count := int(is_any_of(low, [code]).sum()):
            nearby = others.filter(others.is_between(2 * code, code / 2))
            usual = max(nearby.unique_counts().to_list(), default=0)  # How often a real value is.
            if (
                _is_code_of_returns(code, count, usual, others, unit)
                if unit
                else _is_code(code, count, usual, others)
            ):
                codes.append(code)
            elif code in NINES and count > usual:
                doubtful.append(code)
    return codes, doubtful


def is_any_of(values: pl.Series, codes: Sequence[float]) -> pl.Series:
    """Whether each value is one of the codes, even if it was once kept in single precision."""
    return (
        values.cast(pl.Float32).is_in(pl.Series(codes, dtype=pl.Float32).implode()).fill_null(False)
    )


def _is_code(code: float, count: int, usual: int, others: pl.Series) -> bool:
    is_alone = not (others <= code / (10 if code == -99 and count == 1 else 2)).any()
    is_repeated = count >= (3 if code in NINES[1:] else 5) * max(usual, 1)
    return (is_alone or is_repeated) if code in NINES else (is_alone and is_repeated)


def _is_code_of_returns(code: float, count: int, usual: int, others: pl.Series, unit: Unit) -> bool:
    everything = -100 if unit == "percent" else -1
    loss = code / everything
    if loss < 0.99:
        return count >= 5 * max(usual, 1)
    # A single loss of exactly 99% may be real.
    real, least = (0.99, 0) if loss > 0.995 else (0.95, 1)
    as_heavy = others.is_between(everything, real * everything, closed="none").sum()
    return loss > 1 or count > max(as_heavy, least)
