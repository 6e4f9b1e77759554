"""The statistical tests of a calibration. Each gives its statistic, its bounds, and whether it passed."""

from typing import Any

import numpy as np
from scipy import special

from adjust.calibration.estimation import Estimate, LineEquations, coverage_factor, estimate
from adjust.calibration.job import TestKeys
from adjust.network.model.certificate import ADDITIVE, CYCLIC, SCALE

# Cyclic terms are refused when the spacing makes any this many times less certain than an even spread of phases would.
MOST_INFLATION = 5.0


def _test(statistic: float, lower: float | None, upper: float) -> dict[str, Any]:
    passed = bool((lower is None or lower <= statistic) and statistic <= upper)
    return {"statistic": float(statistic), "lower": lower and float(lower), "upper": float(upper), "passed": passed}


def iso_tests(found: Estimate, keys: TestKeys, confidence: float, *, sigma_stated: bool) -> dict[str, dict[str, Any]]:
    """The three questions of ISO 17123-4, as far as the job states something to compare with."""
    dof, tail, tests = found.stated.dof, (1 - confidence) / 2, {}
    if dof and sigma_stated:
        tests["sigma"] = _test(found.stated.weighted_squares, None, special.chdtri(dof, 1 - confidence))
    if dof and keys.other_s:
        lower, upper = special.fdtri(dof, keys.other_dof or dof, [tail, 1 - tail])
        tests["other_sample"] = _test((found.s / keys.other_s) ** 2, lower, upper)
    additive = found.errors.only([ADDITIVE])
    if additive.sigma[0]:
        bound = coverage_factor(additive, confidence)[0]
        tests["correction"] = _test((additive.values[0] - keys.expected_correction) / additive.sigma[0], -bound, bound)
        tests["correction"]["expected"] = keys.expected_correction
    return tests


def separable_orders(problem: LineEquations) -> list[int]:
    """The cyclic orders that these lines can tell from each other and from the additive and scale corrections."""
    for orders in ([1, 2], [1]):
        design = problem.only([ADDITIVE, SCALE, *(name for order in orders for name in CYCLIC[order])]).design
        if len(design) > design.shape[1]:
            cyclic = design[:, 2:] - design[:, :2] @ np.linalg.lstsq(design[:, :2], design[:, 2:])[0]
            if np.linalg.svd(cyclic, compute_uv=False)[-1] * MOST_INFLATION > np.sqrt(len(design) / 2):
                return orders
    return []


def with_significant_terms(
    problem: LineEquations, orders: list[int], confidence: float, warnings: list[str], *, rescale: bool
) -> tuple[Estimate, dict[str, dict[str, Any]]]:
    """Fit all these cyclic orders, test each pair, and fit again with those that are significant.

    A test passes when its pair is not significant. The level holds for both pairs together.
    """

    def fitted(kept: list[int]) -> Estimate:
        quantities = [ADDITIVE, SCALE, *(name for order in kept for name in CYCLIC[order])]
        return estimate(problem.only(quantities), rescale=rescale)

    whole, tests = fitted(orders), {}
    for order in orders:
        pair = whole.errors.only(CYCLIC[order])
        statistic = float(pair.values @ np.linalg.pinv(pair.covariance) @ pair.values) / 2
        bound = special.fdtri(2, min(pair.effective_dof().min(), 1e7), confidence ** (1 / len(CYCLIC)))
        tests[f"cyclic_{order}"] = _test(statistic, None, bound)
    kept = [order for order in orders if not tests[f"cyclic_{order}"]["passed"]]
    final = whole if kept == orders else fitted(kept)
    # Where the phases cluster, a cyclic error that is too uncertain to show still passes into the corrections.
    before, after = (found.errors.only([ADDITIVE, SCALE]) for found in (whole, final))
    if np.any(np.abs(before.values - after.values) > 2 * after.sigma):
        warnings.append(
            "Cyclic terms that are not significant are left out, yet with them the corrections would be "
            f"{1e3 * before.values[0]:.2f} ± {1e3 * before.sigma[0]:.2f} mm and {1e6 * before.values[1]:.2f} ± "
            f"{1e6 * before.sigma[1]:.2f} ppm. These lines hardly tell the two apart."
        )
    return final, tests
