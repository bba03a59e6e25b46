"""The layouts of the field's data sets: their timing, roles and codes for missing."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import polars as pl

from hyperlens.panel.layouts.columns import is_quote
from hyperlens.panel.layouts.crsp import (
    CIZ_DELISTING_ROLES,
    DELISTING_ROLES,
    is_crsp_column,
    tidy_crsp,
)
from hyperlens.panel.read.source import Source
from hyperlens.spec.schema import Timing


def _word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The conventions of one kind of data file: its columns, timing and codes for missing."""

    preset: str | None = None
    signature: tuple[str, ...] = ()  # The columns by which it is recognised.
    timing: Timing | None = None
    roles: Mapping[str, str] = field(default_factory=dict)  # Used where the file has the column.
    sic_digits: int | None = None
    is_feature: Callable[[str], bool] | None = None  # None: whatever has no role.
    tidy: Callable[[pl.DataFrame], pl.DataFrame] = lambda rows: rows
    has_crsp_codes: bool = False  # Letters and -44 to -99 in returns mean missing.
    allows_repeats: bool = False  # A firm-month may stand several times with the same values.
    total_returns: bool = False
    lacks_characteristics: bool = False  # By default, size and those derived from returns.
    # What release 0.3 did otherwise: roles that it lacked, and columns that it took as features.
    newer_roles: tuple[str, ...] = ()
    former_features: frozenset[str] = frozenset()

    def as_in_release(self, release: str | None) -> "Layout":
        """The layout as `preset_release` asks for it."""
        if release is None or self.is_feature is None:
            return self
        is_feature, former = self.is_feature, self.former_features
        return replace(
            self,
            roles={role: name for role, name in self.roles.items() if role not in self.newer_roles},
            is_feature=lambda column: is_feature(column) or column.lower() in former,
            newer_roles=(),
            former_features=frozenset(),
        )


# Some releases add the same month's return, price and shares, which would give the return away.
_GKX_NON_FEATURES = _word_set("permno date sic2 ret prc shrout mve0")
_JKP_NON_FEATURES = _word_set(
    "id eom date permno permco gvkey iid excntry curcd fx common obs_main primary_sec exch_main "
    "comp_tpci crsp_shrcd comp_exchg crsp_exchcd source_crsp size_grp me me_company gics naics sic "
    "ff49 ret ret_local ret_exc ret_lag_dif adjfct shares prc_local prc_high prc_low bidask tvol "
    "dolvol ret_exc_wins me_lag1"
)


def _crsp_layout(timing: Timing, signature: tuple[str, ...], **roles: str) -> Layout:
    newer = CIZ_DELISTING_ROLES if signature[0] == "MthCalDt" else {}
    if newer and timing == "contemporaneous":  # The exchange is that of the month's end.
        newer = newer | {"exchange": "PrimaryExch"}
    return Layout(
        preset="crsp",
        signature=("PERMNO", *signature),
        timing=timing,
        roles={"id": "PERMNO", "date": signature[0], "return": signature[1]} | roles | newer,
        newer_roles=tuple(newer),
        sic_digits=4,
        # What a user added is dated as the row is, which would be a month early beside MthPrevCap.
        is_feature=lambda column: timing == "contemporaneous" and not is_crsp_column(column),
        tidy=tidy_crsp,
        has_crsp_codes=True,
        allows_repeats=True,
        total_returns=True,
        lacks_characteristics=True,
    )


# Where several fit a file, the first is taken.
LAYOUTS = (
    Layout(
        preset="gkx",
        signature=("permno", "DATE", "mvel1"),
        timing="lagged",
        roles={"id": "permno", "date": "DATE", "return": "RET", "industry": "sic2"}
        | {"size": "mvel1", "volume": "dolvol"},
        sic_digits=2,
        is_feature=lambda column: column.lower() not in _GKX_NON_FEATURES,
        has_crsp_codes=True,
        total_returns=True,
    ),
    Layout(
        preset="jkp",
        signature=("id", "eom", "ret_exc_lead1m"),
        timing="lead",
        roles={"id": "id", "date": "eom", "return": "ret_exc_lead1m", "industry": "ff49"}
        | {"size": "me", "volume": "dolvol", "price": "prc", "exchange": "crsp_exchcd"},
        newer_roles=("exchange",),
        former_features=_word_set("ret_exc_wins me_lag1"),
        is_feature=lambda column: (
            column.lower() not in _JKP_NON_FEATURES and "_lead" not in column.lower()
        ),
    ),
    _crsp_layout(
        "contemporaneous",
        ("MthCalDt", "MthRet", "MthCap"),
        size="MthCap",
        price="MthPrc",
        volume="MthVol",
        industry="SICCD",
    ),
    _crsp_layout(
        "lagged", ("MthCalDt", "MthRet", "MthPrevCap"), size="MthPrevCap", price="MthPrevPrc"
    ),
    _crsp_layout(
        "contemporaneous", ("MthCalDt", "MthRet"), price="MthPrc", volume="MthVol", industry="SICCD"
    ),
    _crsp_layout(
        "contemporaneous",
        ("date", "RET"),
        **DELISTING_ROLES,
        price="PRC",
        shares="SHROUT",
        volume="VOL",
        industry="SICCD",
    ),
    Layout(
        preset="openap",
        signature=("permno", "yyyymm"),
        timing="contemporaneous",
        roles={"id": "permno", "date": "yyyymm"},
    ),
    Layout(
        preset="wide-prices",
        timing="contemporaneous",
        total_returns=True,
        lacks_characteristics=True,
    ),
    Layout(preset="wide-returns", timing="lagged", lacks_characteristics=True),
    Layout(
        preset="long-prices",
        timing="contemporaneous",
        is_feature=lambda column: not is_quote(column),
        total_returns=True,
        lacks_characteristics=True,
    ),
)


def choose_layout(preset: str | None, source: Source) -> Layout:
    """The preset's first layout that matches the file, or a blank layout without a preset.

    If none matches it is the preset's last, whose columns are then reported as missing.
    """
    variants = [layout for layout in LAYOUTS if layout.preset == preset] or [Layout()]
    return next((layout for layout in variants if matches_signature(layout, source)), variants[-1])


def matches_signature(layout: Layout, source: Source) -> bool:
    """Whether the file has every column by which the layout is recognised."""
    return all(source.find(column) for column in layout.signature)
