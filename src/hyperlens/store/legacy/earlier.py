"""What the `earlier.parquet` of hyperlens 0.3 lacks."""

import polars as pl

from hyperlens.store.manifest import Manifest
from hyperlens.store.settings import model_settings


def complete_earlier(table: pl.DataFrame, manifest: Manifest) -> pl.DataFrame:
    """Return the table with today's columns. They stay empty where nothing is known.

    A model whose settings have never changed in this folder had today's.
    """
    if "settings" in table:
        return table
    studies = [*manifest.earlier_studies, manifest.study]
    unchanged = {}
    for name in manifest.study["models"]:
        settings = {model_settings(study, name) for study in studies if name in study["models"]}
        if len(settings) == 1:
            unchanged[name] = settings.pop()
    return table.with_columns(
        information=pl.lit(None, pl.List(pl.Float64)),
        month_names=pl.lit(None, pl.List(pl.String)),
        edition=pl.lit(None, pl.String),
        settings=pl.col("model").replace_strict(unchanged, default=None, return_dtype=pl.String),
    )
