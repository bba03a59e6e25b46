"""Every family, by the name that study files use."""

from hyperlens.models.boosting import XGBOOST
from hyperlens.models.forest import FOREST
from hyperlens.models.linear import ENET, LASSO, MEAN, OLS, RIDGE
from hyperlens.models.network import NETWORK

FAMILIES = {
    family.name: family for family in (LASSO, ENET, RIDGE, OLS, MEAN, FOREST, XGBOOST, NETWORK)
}
