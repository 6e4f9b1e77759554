"""Least-squares adjustment that keeps every shared error."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from adjust import synthetic
    from adjust.batch import Batch, calibrate
    from adjust.core.error_model import ErrorModel
    from adjust.core.fit import Fit, solve
    from adjust.exceptions import AdjustError, InputError, SolveError
    from adjust.formats import open_result, read
    from adjust.formats.planning import plan
    from adjust.network.network import Network
    from adjust.network.result import Result
    from adjust.studies.plan import Plan

__version__ = "0.1.0"
__all__ = [
    "AdjustError",
    "Batch",
    "ErrorModel",
    "Fit",
    "InputError",
    "Network",
    "Plan",
    "Result",
    "SolveError",
    "calibrate",
    "open_result",
    "plan",
    "read",
    "solve",
    "synthetic",
]

# Each name is imported on first use, so that a command pays only for what it needs.
_HOMES = {
    "AdjustError": "exceptions",
    "Batch": "batch",
    "ErrorModel": "core.error_model",
    "Fit": "core.fit",
    "InputError": "exceptions",
    "Network": "network.network",
    "Plan": "studies.plan",
    "Result": "network.result",
    "SolveError": "exceptions",
    "calibrate": "batch",
    "open_result": "formats",
    "plan": "formats.planning",
    "read": "formats",
    "solve": "core.fit",
}


def __getattr__(name: str) -> Any:
    if name == "synthetic":
        return import_module("adjust.synthetic")
    if name not in _HOMES:
        raise AttributeError(f"module 'adjust' has no attribute '{name}'")
    return getattr(import_module(f"adjust.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
