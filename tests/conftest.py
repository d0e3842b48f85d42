import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real files, which are not ours to distribute."""
    folder = os.environ.get("XSMOOTH_TEST_DATA")
    if not folder:
        pytest.skip("set XSMOOTH_TEST_DATA to the folder of real test files")
    return Path(folder)
