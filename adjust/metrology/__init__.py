"""The uncertainty of any measurement, by the GUM: series, budgets, fits and rounding."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from adjust.api.metrology import evaluate, fit
    from adjust.metrology.outcomes import Curve, Evaluation
    from adjust.metrology.rounding import rounded, stated
    from adjust.metrology.significant_figures import Figures

__all__ = ["Curve", "Evaluation", "Figures", "evaluate", "fit", "rounded", "stated"]

# Every report rounds through this package, and should not pay for the rest of it.
_HOMES = {
    "Curve": "metrology.outcomes",
    "Evaluation": "metrology.outcomes",
    "Figures": "metrology.significant_figures",
    "evaluate": "api.metrology",
    "fit": "api.metrology",
    "rounded": "metrology.rounding",
    "stated": "metrology.rounding",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'adjust.metrology' has no attribute '{name}'")
    return getattr(import_module(f"adjust.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
