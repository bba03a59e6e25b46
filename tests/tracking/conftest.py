import pytest

from hyperlens.tracking.database import prepare_database


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    prepare_database(folder := tmp_path_factory.mktemp("empty"))
    return folder
