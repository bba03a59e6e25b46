"""Every family, by the name that study files use: ours, and those that other packages register."""

from collections.abc import Iterator, Mapping
from importlib.metadata import entry_points

from hyperlens.common.errors import InputError, log
from hyperlens.models.boosting import XGBOOST
from hyperlens.models.estimators import SKLEARN
from hyperlens.models.forest import FOREST
from hyperlens.models.lgbm import LIGHTGBM
from hyperlens.models.linear import ENET, LASSO, MEAN, OLS, RIDGE
from hyperlens.models.linear.components import PCR, PLS
from hyperlens.models.linear.fourier import FOURIER
from hyperlens.models.linear.vasa import VASA
from hyperlens.models.network import NETWORK
from hyperlens.models.online import ONLINE
from hyperlens.models.protocol import Family
from hyperlens.models.volatility import VOLATILITY

_GROUP = "hyperlens.families"

BUILT_IN = {
    family.name: family
    for family in (
        *(LASSO, ENET, RIDGE, OLS, MEAN, FOREST, XGBOOST, NETWORK),
        *(VASA, ONLINE, VOLATILITY, SKLEARN, PCR, PLS, FOURIER, LIGHTGBM),
    )
}
# These came after other packages could register families, and yield to one of the same name.
_YIELDING = (PCR.name, PLS.name, FOURIER.name, LIGHTGBM.name)


class _Families(Mapping[str, Family]):
    """The built-in and registered families, by name.

    Another package is imported only when a study names its family.
    """

    def __contains__(self, name: object) -> bool:
        return name in BUILT_IN or name in entry_points(group=_GROUP).names

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*BUILT_IN, *sorted(entry_points(group=_GROUP).names)]))

    def __len__(self) -> int:
        return len(list(iter(self)))

    def __getitem__(self, name: str) -> Family:
        if name in BUILT_IN and name not in _YIELDING:
            return BUILT_IN[name]
        entries = {entry.value: entry for entry in entry_points(group=_GROUP, name=name)}
        if not entries:
            return BUILT_IN[name]
        place = f"family {name!r} of {' and '.join(entries)}"
        if len(entries) > 1:
            raise InputError(f"{place}: two packages register it. Uninstall one.")
        try:
            family = entries.popitem()[1].load()
        except Exception as error:
            raise InputError(f"{place}: it cannot be imported ({error}). Mend it.") from None
        if not isinstance(family, Family) or family.name != name:
            raise InputError(f"{place}: it must be a hyperlens.families.Family named {name!r}.")
        if name in BUILT_IN:
            log.warning("Using %s, and not hyperlens's own. For ours, rename that one.", place)
        return family


FAMILIES = _Families()
