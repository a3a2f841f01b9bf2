import os
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """The matrices are small and the tests run in parallel, so more threads only contend."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def shared_data():
    folder = os.environ.get("THETAFOLIO_TEST_DATA")
    if not folder:
        pytest.skip("THETAFOLIO_TEST_DATA does not name a folder of real data")
    return Path(folder).resolve()
