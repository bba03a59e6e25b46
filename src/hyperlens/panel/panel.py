"""The prepared panel, and the account of how it came to be."""

import hashlib
from dataclasses import dataclass, field

import polars as pl
from pydantic import BaseModel, ConfigDict

from hyperlens.common.arrays import Float32Array
from hyperlens.common.digests import digest
from hyperlens.panel.matrix import Matrix
from hyperlens.spec.hyperparameters import Value

EXTRAS = ("size", "volume", "oracle")
RETURN_EDGES = tuple(percent / 100 for percent in range(-101, 102, 2))


class DataRecord(BaseModel):
    """A summary of the prepared data and what was dropped, kept in the study folder's manifest."""

    model_config = ConfigDict(frozen=True)

    fingerprint: str
    rows: int
    firms: int
    first_month: str
    last_month: str
    features: list[str]
    industry: str | None = None
    rows_read: int = 0
    rows_added: int = 0  # Between quarterly or annual reports.
    dropped: dict[str, int] = {}
    firms_by_month: list[int] = []
    firms_with_gaps: int = 0
    missing: dict[str, float] = {}
    missing_by_year: dict[str, list[float | None]] = {}  # From the first month's year on.
    return_counts: list[int] = []  # Between RETURN_EDGES; the first and the last are the tails.
    notices: list[tuple[str, str]] = []  # (level, message)
    warnings: list[tuple[str, str]] = []  # (kind, message), of the notices that cast doubt.
    mended: list[str] | None = None  # As in `Notices`. Release 0.3 and earlier have None.

    @property
    def alarms(self) -> list[str]:
        """The notices that the data may look ahead."""
        return [text for _, text in self.notices if text.startswith(("LEAK ALARM", "LOOK-AHEAD"))]


@dataclass(frozen=True)
class ExternalForecasts:
    """Forecasts made elsewhere, on the panel's rows of some months."""

    configs: list[dict[str, Value]]
    months: range
    values: Float32Array  # (configurations, rows). NaN only before the test months.


@dataclass(frozen=True)
class Panel:
    """The prepared data: its matrix, each row's id and month, the factors and a summary."""

    matrix: Matrix
    # id, month, return, any of EXTRAS, `nyse` or `country`, costs, and a hash of the raw `inputs`.
    rows: pl.DataFrame  # In the matrix's order.
    # id as text, month as a number, and return: also of the firms that the study leaves out.
    file_returns: pl.DataFrame
    factors: pl.DataFrame | None  # month, and a decimal return per factor.
    month_digests: dict[int, str]
    record: DataRecord
    external: dict[str, ExternalForecasts] = field(default_factory=dict)  # By model.

    def frame(self) -> pl.DataFrame:
        """The panel as a table with the columns id, month, return and the features."""
        features = pl.from_numpy(self.matrix.features, list(self.matrix.names), orient="row")
        return self.rows.select("id", "month", "return").hstack(features.get_columns())


def fingerprint(rows: pl.DataFrame, month_digests: dict[int, str]) -> str:
    """A digest of the panel: its ids, its extra columns and each month's numbers."""
    sha = hashlib.sha256(rows["id"].cast(pl.String).str.join("\0").item().encode())
    for extra in EXTRAS:
        if extra in rows:
            sha.update(extra.encode() + rows[extra].to_numpy().tobytes())
    if "country" in rows:
        sha.update(rows["country"].str.join("\0").item().encode())
    return digest(sha.hexdigest(), month_digests)
