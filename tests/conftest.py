import os
import signal
from pathlib import Path

import numba
import pytest
from hypothesis import settings

pytest_plugins = ["tests.fixtures"]

ROOT = Path(__file__).resolve().parent.parent

# Set here and not in the environment, so that the processes which tests start run the kernels that users get.
numba.config.BOUNDSCHECK = 1
numba.config.CACHE_DIR = str(ROOT / ".pytest_cache" / "bounds-checked")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A shell's background job starts with SIGINT ignored, and the commands that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """Other people's data, which lies beside the checkout where it is to be had."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real recordings, in ../shared/data, are not there")
    return folder
