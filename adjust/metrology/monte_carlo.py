"""A check of the linearisation: the same draws go through the formulas and through their tangents."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from adjust.arrays import Floats
from adjust.core.threads import require_memory
from adjust.metrology.formula import Formula
from adjust.metrology.model import LIMITS, MeasurementModel, coverage_factor
from adjust.metrology.rounding import significant, stated

# An uncertainty is given to two digits, so a change of this share may show in it.
TOLERANCE = 0.05


def _draws(random: np.random.Generator, distribution: str, count: int) -> Floats:
    """Of unit variance."""
    match distribution:
        case "uniform":
            return random.uniform(-1, 1, count) * LIMITS[distribution]
        case "triangular":
            return random.triangular(-1, 0, 1, count) * LIMITS[distribution]
        case "arcsine":
            return np.sin(random.uniform(0, 2 * np.pi, count)) * LIMITS[distribution]
    return random.standard_normal(count)


def check(
    model: MeasurementModel, formulas: Mapping[str, Formula], outputs: dict[str, Any], draws: int, seed: int
) -> None:
    """Give each output its `monte_carlo`, and the model the warnings."""
    require_memory(16.0 * draws * (len(model.values) + len(formulas) + 4), "the Monte Carlo check", "Use fewer draws.")
    random = np.random.default_rng(seed)
    errors = {name: np.zeros(draws) for name in model.values}
    for source in model.sources:
        unit = _draws(random, source.distribution, draws)
        for name, effect in source.effects.items():
            errors[name] += effect * unit
    drawn = {name: value + errors[name] for name, value in model.values.items()}
    for name, formula in formulas.items():
        drawn[name] = np.broadcast_to(formula.values(drawn), draws)
        slopes = outputs[name]["sensitivities"]
        tangent = sum((np.nan_to_num(slope) * errors[input] for input, slope in slopes.items()), np.zeros(draws))
        outputs[name]["monte_carlo"] = _compare(model, name, outputs[name], drawn[name], tangent)


def _compare(
    model: MeasurementModel, name: str, output: dict[str, Any], drawn: Floats, tangent: Floats
) -> dict[str, Any]:
    value, confidence = output["value"], min(output["confidence"], 0.9999)
    # Past this size their squares would overflow.
    inside = np.abs(drawn) < 1e150
    outside = int(np.count_nonzero(~inside))
    if outside:
        model.warnings.append(
            f"In {significant(100 * outside / len(drawn), 2, zeros=False)} % of the Monte Carlo draws the formula of "
            f"{name} has no value: its inputs reach outside its domain, and its uncertainty is doubtful."
        )
    errors = drawn[inside] - value if inside.any() else np.zeros(1)
    ends, straight = (np.quantile(sample, [(1 - confidence) / 2, (1 + confidence) / 2]) for sample in (errors, tangent))
    sigma, half = float(errors.std()), float(np.ptp(straight)) / 2
    rounding = 64 * np.spacing(abs(value)) + 64 * sum(
        abs(np.nan_to_num(slope)) * np.spacing(abs(model.values[input]))
        for input, slope in output["sensitivities"].items()
    )
    linear = bool(
        abs(sigma - tangent.std()) <= TOLERANCE * tangent.std() + rounding
        and np.abs(ends - straight).max() <= TOLERANCE * half + rounding
    )
    mean, normal = value + float(errors.mean()), coverage_factor(np.inf, confidence)
    if not linear:
        model.warnings.append(
            f"Linearisation fails for {name}: the Monte Carlo check gives {stated(mean, sigma)}, against "
            f"{stated(value, output['u'])} from the sensitivities. Use its uncertainty and interval."
        )
    elif len(drawn) >= 20_000 and half > rounding:
        factor = half / float(tangent.std())
        if abs(factor / normal - 1) > TOLERANCE:
            model.notes.append(
                f"The errors of {name} are far from normal, which k assumes. By their own shape k would be "
                f"{significant(factor, 3)}."
            )
    # The draws take each uncertainty as known, so the interval is widened as Student's t widens k.
    middle, widening = np.median(errors), coverage_factor(output["dof"] or np.inf, confidence) / normal
    interval = (value + middle + widening * (ends - middle)).tolist()
    return {"value": mean, "u": sigma, "interval": interval, "outside": outside, "linear": linear and not outside}
