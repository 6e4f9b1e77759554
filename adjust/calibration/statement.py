"""What a certificate states, as plain JSON values in metres and ratios."""

from itertools import pairwise
from typing import Any

import numpy as np

from adjust.arrays import Floats, Integers
from adjust.calibration.baseline import PILLAR
from adjust.calibration.estimation import Estimate, coverage_factor
from adjust.calibration.preparation import Prepared
from adjust.core.fit import solution_of
from adjust.core.statistics import critical_value
from adjust.core.uncertain_values import UncertainValues
from adjust.network.model.certificate import ADDITIVE, CORRECTIONS, SCALE, correction_terms

# Every certificate has these keys, which are null or empty where its procedure does not give them.
ABSENT: dict[str, Any] = {
    **dict.fromkeys((ADDITIVE, SCALE, "covariance", "s", "sigma_s", "dof", "variance", "conformity", "errors")),
    **{key: {} for key in ("cyclic_correction", "tests", "budget")},
    **{key: [] for key in ("pillars", "sections", "curve")},
}


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _with_sigma(traced: UncertainValues) -> list[dict[str, float]]:
    return [
        {"value": value, "sigma": sigma}
        for value, sigma in zip(traced.values.tolist(), traced.sigma.tolist(), strict=True)
    ]


def heading(work: Prepared, identity: str) -> dict[str, Any]:
    settings = work.settings
    link = {
        "procedure": settings.chosen_procedure,
        "title": settings.title or None,
        "serial": work.instrument.serial,
        "date": settings.date,
        "identity": identity,
    }
    return link | {
        "laboratory": settings.laboratory,
        "reflector": work.reflector,
        "range": [float(work.lines.reading.min()), float(work.lines.reading.max())],
        "unit_length": settings.unit_length,
        "reference_height": work.reference_height,
        "confidence": settings.confidence,
        **ABSENT,
        "traceability": [link, *work.traceability],
        "warnings": work.log.warnings,
        "notes": list(dict.fromkeys(work.log.notes)),
    }


def _lines(work: Prepared, residuals: Floats, w: Floats, suspect: Any) -> list[dict[str, Any]]:
    lines = work.lines
    columns = {
        "from": [lines.ids[pillar] for pillar in lines.station],
        "to": [lines.ids[pillar] for pillar in lines.target],
        "pointings": np.bincount(lines.line).tolist(),
        "observed": lines.reading.tolist(),
        "reduced": lines.reduced.tolist(),
        "residual": residuals.tolist(),
        "w": list(map(_number, w)),
        "suspect": suspect.tolist(),
        "where": lines.places,
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def deviations(work: Prepared, known: Floats) -> dict[str, Any]:
    """The simplified procedure: each line less its reference length, against the permitted deviation."""
    assert work.settings.tests.permitted_deviation
    constant, ratio = work.settings.tests.permitted_deviation
    differences = work.lines.reduced - known
    # A deviation that equals the limit to the last digit written is within it.
    shares = np.round(np.abs(differences) / (constant + ratio * known), 6)
    if len(differences) > 3 and abs(np.sign(differences.round(7)).sum()) == len(differences):
        work.log.warn("All deviations have the same sign, which suggests a zero-point or scale error.")
    test = {"statistic": float(shares.max()), "lower": None, "upper": 1.0, "passed": bool(shares.max() <= 1)}
    return {"tests": {"deviation": test}, "lines": _lines(work, differences, np.full(len(known), np.nan), shares > 1)}


def results(work: Prepared, found: Estimate, tests: dict[str, dict[str, Any]]) -> dict[str, Any]:
    corrections = found.errors.only([name for name in CORRECTIONS if name in found.errors.quantities])
    stated = dict(zip(corrections.quantities, _with_sigma(corrections), strict=True))
    dof, warnings = found.stated.dof, work.log.warnings
    w, suspect = _screen(work, found, tests)
    lines = _lines(work, found.final.residuals, w, suspect)
    if suspect.any():
        worst = lines[int(np.nanargmax(np.abs(w)))]
        others = f", as are {np.count_nonzero(suspect) - 1} more" if np.count_nonzero(suspect) > 1 else ""
        warnings.append(
            f"Line {worst['from']}→{worst['to']} ({worst['where']}) is suspect{others}. No line is removed."
        )
    trusted = found.rescaled or not dof or tests["sigma"]["passed"]
    if not dof:
        warnings.append("There is no redundancy: nothing checks these lines, and s cannot be tested.")
    elif work.rescale and not found.rescaled:
        warnings.append("The shared errors explain the residuals entirely, so the sigmas are a priori.")
    elif found.rescaled and found.s < 1e-8:
        warnings.append("The readings agree exactly, so their a posteriori sigmas are about zero and mean nothing.")
    elif not trusted:
        warnings.append(
            "The lines scatter more than stated, so the uncertainties are too small. Correct the sigma, or set "
            'variance = "aposteriori".'
        )
    return {
        ADDITIVE: stated.pop(ADDITIVE),
        SCALE: stated.pop(SCALE, None),
        "covariance": float(corrections.covariance[0, 1]) if SCALE in corrections.quantities else None,
        "cyclic_correction": {name.removeprefix("cyclic_"): term for name, term in stated.items()},
        "s": _number(found.s),
        "sigma_s": _number(found.s / np.sqrt(2 * max(solution_of(found.final).own_redundancy, 1e-12))),
        "dof": dof,
        "variance": "aposteriori" if found.rescaled else "apriori",
        "tests": tests,
        "lines": lines,
        "budget": _budget(corrections),
        "errors": found.errors.plain(),
        **(_curve(work, corrections, trusted) if SCALE in corrections.quantities else {}),
    }


def _screen(work: Prepared, found: Estimate, tests: dict[str, dict[str, Any]]) -> tuple[Floats, Any]:
    """Lines are judged by w while the stated sigmas stand, and otherwise by τ."""
    fit, count, confidence = found.stated, len(work.lines.reduced), work.settings.confidence
    if not fit.dof or not found.rescaled or (work.sigma_stated and tests["sigma"]["passed"]):
        return fit.w, np.abs(fit.w) > critical_value(count, confidence)
    tau = found.final.w / np.sqrt(max(found.final.variance_factor, 1e-8))
    return tau, np.abs(tau) > critical_value(count, confidence, fit.dof)


def _budget(traced: UncertainValues) -> dict[str, dict[str, float]]:
    shares = traced.budget()
    return {
        quantity: {source: float(sigmas[row]) for source, sigmas in shares.items()}
        for row, quantity in enumerate(traced.quantities)
    }


def _curve(work: Prepared, corrections: UncertainValues, trusted: bool) -> dict[str, Any]:
    """The correction over the calibrated range, cyclic terms apart, and the verdict on the specification."""
    settings, readings = work.settings, work.lines.reading

    def along(distances: Floats, terms: UncertainValues) -> tuple[Floats, Floats, Floats]:
        derived = terms.combined(correction_terms(terms.quantities, distances, settings.unit_length))
        factor = coverage_factor(derived, settings.confidence)
        return derived.values, factor * derived.sigma, factor

    distances = np.linspace(readings.min(), readings.max(), 11)
    linear = along(distances, corrections.only([ADDITIVE, SCALE]))
    keys = ("distance", "correction", "expanded_uncertainty", "coverage_factor")
    curve = [dict(zip(keys, row, strict=True)) for row in np.array([distances, *linear]).T.tolist()]
    if not settings.tests.specification:
        return {"curve": curve}
    # A cyclic term takes all of its phases near each distance.
    everywhere = (
        np.linspace(readings.min(), readings.max(), 41)[:, None] + np.linspace(0, settings.unit_length or 0, 24)
    ).ravel()
    correction, uncertainty, _ = along(everywhere, corrections)
    constant, ratio = settings.tests.specification
    margin = constant + ratio * everywhere - np.abs(correction)
    guard = uncertainty * (settings.tests.decision_rule == "guarded")
    verdict = "conforms" if np.all(margin >= guard) else "does not conform" if np.any(margin < -guard) else "undecided"
    # A guard band that the lines themselves reject decides nothing.
    verdict = verdict if trusted or settings.tests.decision_rule == "simple" else "undecided"
    conformity = {
        "constant": constant,
        "ratio": ratio,
        "decision_rule": settings.tests.decision_rule,
        "verdict": verdict,
    }
    return {"curve": curve, "conformity": conformity}


def pillars(work: Prepared, found: Estimate, order: Integers) -> dict[str, Any]:
    """Each pillar's distance from the first, and the sections between neighbours."""
    ids = [work.lines.ids[pillar] for pillar in order]
    functions = np.eye(len(ids), k=-1)
    positions = found.errors.combined(functions, [PILLAR + name for name in ids])
    whole = found.errors.combined(np.vstack([functions, np.eye(len(ids))[-1]]), [*positions.quantities, ADDITIVE])
    sections = _with_sigma(positions.combined(np.diff(np.eye(len(ids)), axis=0)))
    factors = coverage_factor(positions, work.settings.confidence)
    return {
        "pillars": [
            {"id": name, "distance": distance, "sigma": sigma, "expanded_uncertainty": factor * sigma}
            | {"h": work.pillars.height.get(name), "offset": work.pillars.offset.get(name)}
            for name, distance, sigma, factor in zip(
                ids, positions.values.tolist(), positions.sigma.tolist(), factors.tolist(), strict=True
            )
        ],
        "sections": [
            {"from": one, "to": other} | section for (one, other), section in zip(pairwise(ids), sections, strict=True)
        ],
        "budget": _budget(whole.only([ADDITIVE, positions.quantities[-1]])),
        "errors": whole.plain(),
    }
