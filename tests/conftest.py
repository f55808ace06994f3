import os
from collections import defaultdict

import pytest

# The test processes share the cores, so neither BLAS nor NGSolve starts threads of its own.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a `sampled` test, only every seventh case is quick."""
    counts = defaultdict(int)
    for item in items:
        if item.get_closest_marker("sampled"):
            if counts[item.function] % 7:
                item.add_marker(pytest.mark.slow)
            counts[item.function] += 1
