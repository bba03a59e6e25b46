"""Each grid's spread of R² across firms, its R² on three bases, and its rank IC.

Run it on a study folder: python -m benchmarks.replications.claims DIR
"""

import sys

import polars as pl

import hyperlens

LEAST_MONTHS = 60


def firm_r2(forecasts: pl.DataFrame) -> dict[str, float]:
    errors, returns = pl.col("return") - pl.col("forecast"), pl.col("return")
    firms = forecasts.group_by("id").agg(
        r2=1 - errors.dot(errors) / returns.dot(returns), n=pl.len()
    )
    r2 = firms.filter(pl.col("n") >= LEAST_MONTHS, pl.col("r2").is_finite())["r2"]
    return {"sd": r2.std(), "iqr": r2.quantile(0.75) - r2.quantile(0.25), "p10": r2.quantile(0.1)}


def demeaned_r2(forecasts: pl.DataFrame) -> dict[str, float]:
    """The mean of the months' R² against their own mean return, as in Wong and others."""
    errors, returns = pl.col("return") - pl.col("forecast"), pl.col("return")
    months = forecasts.group_by("month").agg(r2=1 - (errors**2).mean() / returns.var(ddof=0))
    return {"demeaned": months["r2"].mean()}


def main(folder: str) -> None:
    results = hyperlens.load(folder)
    configs = results.table("configs").filter(status="ok", constant=False)
    forecasts = (
        results.forecasts(model, config=config, validation=months)
        for model, config, months in configs["model", "config", "validation_months"].rows()
    )
    spreads = pl.DataFrame(firm_r2(rows) | demeaned_r2(rows) for rows in forecasts)
    figures = pl.col("sd", "iqr", "p10", "r2_oos", "r2_from_selection", "demeaned", "rank_ic") * 100
    ends = (figures.quantile(q, "linear").name.suffix(f" {q:g}") for q in (0, 0.5, 1))
    table = configs.hstack(spreads).group_by("model", maintain_order=True).agg(pl.len(), *ends)
    print(table.select("model", "len", *sorted(table.columns[2:])).write_csv(float_precision=2))


if __name__ == "__main__":
    main(sys.argv[1])
