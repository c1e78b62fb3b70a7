import shutil

import pytest

import spatialrc as src
from cases.machines import servo


@pytest.fixture(scope="session")
def compiler():
    return shutil.which("gcc") or pytest.skip("gcc was not found; install it to test the C code")


@pytest.fixture(scope="session")
def servo_rc():
    return servo().design()


@pytest.fixture(scope="session")
def servo_export(servo_rc):
    return src.to_c(servo_rc, counts_per_period=2**17)
