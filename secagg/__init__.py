"""Federated treatment effects for hospitals, computed on encrypted sums.

The public API is the names below, and `secagg.testing`. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from secagg.errors import DataWarning, InputError, RunError

if TYPE_CHECKING:
    from secagg.api.comparison import Comparison
    from secagg.api.results import Results
    from secagg.api.runs import compare, run
    from secagg.api.sums import Sum, secure_sum

__all__ = [
    "Comparison",
    "DataWarning",
    "InputError",
    "Results",
    "RunError",
    "Sum",
    "compare",
    "run",
    "secure_sum",
]

# Loaded on first use, so that `secagg --help` and the aggregator import no statistics.
_HOMES = {
    "run": "runs",
    "compare": "runs",
    "Comparison": "comparison",
    "Results": "results",
    "Sum": "sums",
    "secure_sum": "sums",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'secagg' has no attribute {name!r}")
    return getattr(import_module(f"secagg.api.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
