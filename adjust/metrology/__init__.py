"""The uncertainty of any measurement, by the GUM: series, budgets, fits and rounding."""

from typing import TYPE_CHECKING

from adjust._lazy import lazy_names

if TYPE_CHECKING:
    from adjust.api.metrology import evaluate, fit
    from adjust.metrology.outcomes import Curve, Evaluation
    from adjust.metrology.rounding import rounded, stated
    from adjust.metrology.significant_figures import Figures

__all__ = ["Curve", "Evaluation", "Figures", "evaluate", "fit", "rounded", "stated"]

# Every report rounds through this package, and should not pay for the rest of it.
__getattr__, __dir__ = lazy_names(
    __name__,
    {
        "api.metrology": "evaluate fit",
        "metrology.outcomes": "Curve Evaluation",
        "metrology.rounding": "rounded stated",
        "metrology.significant_figures": "Figures",
    },
)
