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
_REPEATS = 5  # How many times as common as any value near it.


def find_codes(values: pl.Series, unit: Unit | None = None) -> list[float]:
    """The codes among these values, which are returns if they have a unit."""
    candidates = _OF_RETURNS[unit] if unit else (*NINES, *_OTHERS)
    low = values.filter(values <= max(candidates) / 2)
    is_candidate = is_any_of(low, candidates)
    if not is_candidate.any():
        return []
    others = low.filter(~is_candidate)
    counts = {code: int(is_any_of(low, [code]).sum()) for code in candidates}
    return [c for c, count in counts.items() if count and _is_code(c, count, others, unit)]


def is_any_of(values: pl.Series, codes: Sequence[float]) -> pl.Series:
    """Whether each value is one of the codes, even if it was once kept in single precision."""
    return (
        values.cast(pl.Float32).is_in(pl.Series(codes, dtype=pl.Float32).implode()).fill_null(False)
    )


def _is_code(code: float, count: int, others: pl.Series, unit: Unit | None) -> bool:
    nearby = others.filter(others.is_between(2 * code, code / 2))
    is_repeated = count >= _REPEATS * max(nearby.unique_counts().to_list(), default=1)
    if unit is None:
        is_alone = not (others <= code / 2).any()
        return (is_alone or is_repeated) if code in NINES else (is_alone and is_repeated)
    everything = -100 if unit == "percent" else -1
    is_alone = not others.is_between(everything, 0.9 * everything, closed="none").any()
    return code < everything or is_repeated or (is_alone and code <= 0.99 * everything)
