"""The earlier homes of what a release's pickles name. A pickle finds a class or a function by its module's path."""

import sys
from importlib import import_module

_MOVED = {
    "problems.estimator": "results.estimator",
    "problems.norms": "results.norms",
    "problems.restored": "results.restored",
    "problems.stabilization": "equations.stabilization",
    "problems.stabilization.gradient_jump": "equations.stabilization.gradient_jump",
    "problems.stabilization.local_projection": "equations.stabilization.local_projection",
}


def keep_old_paths() -> None:
    for old, new in _MOVED.items():
        sys.modules[f"{__package__}.{old}"] = import_module(f"{__package__}.{new}")
