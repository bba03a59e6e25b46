"""What `hyperlens clean` prints."""

import polars as pl

from hyperlens.cli.output import show


def show_cleaning(freed: pl.DataFrame, *, dry_run: bool) -> None:
    """Print what was freed, or would be."""
    freed = freed.filter((pl.col("count") > 0) | (pl.col("bytes") > 0))
    if freed.is_empty():
        print("There is nothing to free.")
        return
    title = f"{'Would free' if dry_run else 'Freed'} {sum(freed['bytes']) / 1e6:,.1f} MB"
    rows = [[what, f"{count:,}", f"{size / 1e6:,.1f}"] for what, count, size in freed.rows()]
    show(title, ["no longer used", "count", "MB"], rows)
    print("\nThe track record and the count of what was tried are kept.")
