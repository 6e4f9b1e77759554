"""Least-squares adjustment that keeps every shared error."""

from typing import TYPE_CHECKING

from adjust._lazy import lazy_names
from adjust._version import __version__ as __version__

if TYPE_CHECKING:
    from adjust.api.compare import compare
    from adjust.api.plan import plan
    from adjust.batch import Batch, calibrate
    from adjust.core.error_model import ErrorModel
    from adjust.core.fit import Fit, solve
    from adjust.core.nonlinear import solve_nonlinear
    from adjust.exceptions import AdjustError, InputError, SolveError
    from adjust.formats import open_result, read
    from adjust.network.model.user_kinds import Kind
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
    "Kind",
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
    "solve_nonlinear",
    "synthetic",
]

__getattr__, __dir__ = lazy_names(
    __name__,
    {
        "api.compare": "compare",
        "api.plan": "plan",
        "batch": "Batch calibrate",
        "core.error_model": "ErrorModel",
        "core.fit": "Fit solve",
        "core.nonlinear": "solve_nonlinear",
        "exceptions": "AdjustError InputError SolveError",
        "formats": "open_result read",
        "metrology": "metrology",
        "network.model.user_kinds": "Kind",
        "network.network": "Network",
        "network.results.result": "Result",
        "studies.coverage": "Coverage simulate",
        "studies.movement.comparison": "Comparison",
        "studies.plan": "Plan",
        "synthetic": "synthetic",
    },
)
