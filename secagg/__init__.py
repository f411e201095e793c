"""Federated treatment effects for hospitals, computed on encrypted sums.

The public API is the names below, and `secagg.testing`. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from secagg.errors import DataWarning, InputError, RunError

if TYPE_CHECKING:
    from secagg.api.comparison import Comparison
    from secagg.api.evidence import Audit, Drill, PartyView, Preview, audit, drill, preview
    from secagg.api.gram import Gram
    from secagg.api.results import Results
    from secagg.api.runs import compare, run
    from secagg.api.simulation import Simulation, simulate
    from secagg.api.sums import Sum, secure_sum

__all__ = [
    "Audit",
    "Comparison",
    "DataWarning",
    "Drill",
    "Gram",
    "InputError",
    "PartyView",
    "Preview",
    "Results",
    "RunError",
    "Simulation",
    "Sum",
    "audit",
    "compare",
    "drill",
    "preview",
    "run",
    "secure_sum",
    "simulate",
]

# Loaded on first use, so that `secagg --help` and the aggregator import no statistics.
_MODULES = {
    "comparison": ("Comparison",),
    "evidence": ("Audit", "Drill", "PartyView", "Preview", "audit", "drill", "preview"),
    "gram": ("Gram",),
    "results": ("Results",),
    "runs": ("compare", "run"),
    "simulation": ("Simulation", "simulate"),
    "sums": ("Sum", "secure_sum"),
}


def __getattr__(name: str) -> object:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"secagg.api.{module}"), name)
    raise AttributeError(f"module 'secagg' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
