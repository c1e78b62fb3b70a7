import pytest

from cases import measured


@pytest.fixture(scope="session")
def data():
    return measured.folder() or pytest.skip(measured.MISSING)


@pytest.fixture(scope="session")
def stage(data):
    return measured.stage()


@pytest.fixture(scope="session")
def stage_frf(data):
    return measured.stage_frf()


@pytest.fixture(scope="session")
def cogging_table(data):
    return measured.cogging_table()
