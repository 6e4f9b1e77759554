"""Least-squares adjustment that keeps every shared error."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from adjust._version import __version__ as __version__

if TYPE_CHECKING:
    from adjust.api.compare import compare
    from adjust.api.plan import plan
    from adjust.batch import Batch, calibrate
    from adjust.core.error_model import ErrorModel
    from adjust.core.fit import Fit, solve
    from adjust.exceptions import AdjustError, InputError, SolveError
    from adjust.formats import open_result, read
    from adjust.network.network import Network
    from adjust.network.results.result import Result
    from adjust.studies.coverage import Coverage, simulate
    from adjust.studies.movement.comparison import Comparison
    from adjust.studies.plan import Plan

__all__ = [
    "AdjustError",
    "Batch",
    "Comparison",
    "Coverage",
    "ErrorModel",
    "Fit",
    "InputError",
    "Network",
    "Plan",
    "Result",
    "SolveError",
    "calibrate",
    "compare",
    "metrology",
    "open_result",
    "plan",
    "read",
    "simulate",
    "solve",
    "synthetic",
]

# Each name is imported on first use, so that a command pays only for what it needs.
_HOMES = {
    "AdjustError": "exceptions",
    "Batch": "batch",
    "Comparison": "studies.movement.comparison",
    "Coverage": "studies.coverage",
    "ErrorModel": "core.error_model",
    "Fit": "core.fit",
    "InputError": "exceptions",
    "Network": "network.network",
    "Plan": "studies.plan",
    "Result": "network.results.result",
    "SolveError": "exceptions",
    "calibrate": "batch",
    "compare": "api.compare",
    "open_result": "formats",
    "plan": "api.plan",
    "read": "formats",
    "simulate": "studies.coverage",
    "solve": "core.fit",
}


def __getattr__(name: str) -> Any:
    if name in ("metrology", "synthetic"):
        return import_module(f"adjust.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'adjust' has no attribute '{name}'")
    return getattr(import_module(f"adjust.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
