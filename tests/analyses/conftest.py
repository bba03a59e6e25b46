import pytest

from tests.analyses.helpers import FRAME, STUDY
from tests.helpers import run_here


@pytest.fixture(scope="session")
def results(tmp_path_factory):
    return run_here(STUDY, FRAME, tmp_path_factory.mktemp("analysed"))


@pytest.fixture(scope="session")
def net(results):
    return results.forecasts("net", validation=6).to_pandas()
