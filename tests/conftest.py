import os

import pytest

# The test processes share the cores, so neither BLAS nor NGSolve starts threads of its own.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.hookimpl(wrapper=True)
def pytest_pycollect_makeitem():
    """Under `@pytest.mark.quick("id", ...)`, all other cases of a test are slow.

    This hook sees all cases of one test, even if the command line asks for only one of them.
    """
    cases = yield
    if not isinstance(cases, list) or not cases:
        return cases
    marker = cases[0].get_closest_marker("quick")
    if marker is None:
        return cases
    by_id = {case.callspec.id: case for case in cases if hasattr(case, "callspec")}
    unknown = [name for name in marker.args if name not in by_id]
    if unknown or not marker.args:
        problem = f"has no case {unknown}" if unknown else "names no quick case"
        raise pytest.Collector.CollectError(f"{cases[0].originalname} {problem}. Its cases are {list(by_id)}.")
    for name, case in by_id.items():
        if name not in marker.args:
            case.add_marker(pytest.mark.slow)
    return cases
