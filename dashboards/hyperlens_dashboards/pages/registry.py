"""Every page, in the order of the app's menu and of the report."""

from hyperlens_dashboards.pages.allocations import ALLOCATIONS
from hyperlens_dashboards.pages.coming import COMING
from hyperlens_dashboards.pages.cross_section import CROSS_SECTION
from hyperlens_dashboards.pages.data import DATA
from hyperlens_dashboards.pages.features import FEATURES
from hyperlens_dashboards.pages.intervals import INTERVALS
from hyperlens_dashboards.pages.novelty import NOVELTY
from hyperlens_dashboards.pages.over_time import OVER_TIME
from hyperlens_dashboards.pages.overview import OVERVIEW
from hyperlens_dashboards.pages.picks import PICKS
from hyperlens_dashboards.pages.portfolios import PORTFOLIOS
from hyperlens_dashboards.pages.remedies import REMEDIES
from hyperlens_dashboards.pages.searches import SEARCHES
from hyperlens_dashboards.pages.sensitivity import SENSITIVITY
from hyperlens_dashboards.pages.specifications import SPECIFICATIONS
from hyperlens_dashboards.pages.volatility import VOLATILITY
from hyperlens_dashboards.pages.what_if import WHAT_IF

PAGES = (
    OVERVIEW,
    *(SENSITIVITY, OVER_TIME, SPECIFICATIONS, SEARCHES, FEATURES),
    *(PICKS, WHAT_IF, REMEDIES, INTERVALS),
    NOVELTY,
    *(PORTFOLIOS, CROSS_SECTION, VOLATILITY, ALLOCATIONS),
    COMING,
    DATA,
)
