import pytest

from hyperlens.runner import run_backtest
from tests.analyses.helpers import FRAME, STUDY


@pytest.fixture(scope="session")
def results(tmp_path_factory):
    return run_backtest(STUDY, FRAME, tmp_path_factory.mktemp("analysed"))


@pytest.fixture(scope="session")
def net(results):
    return results.forecasts("net", validation=6).to_pandas()
