"""Sigmas that are simply too small or too large, and the values that would fit the residuals."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from adjust import units
from adjust.arrays import Floats, Mask, number_rows
from adjust.core.statistics import critical_value, variance_factor_bounds
from adjust.core.system import ReadingTests, reading_tests
from adjust.exceptions import SolveError, listing
from adjust.network.model.kinds import KindModel
from adjust.network.model.settings import DEFAULT_INSTRUMENT
from adjust.network.model.survey import Survey
from adjust.network.quality.wording import two_figures
from adjust.network.solver.equations import Equations
from adjust.network.solver.gauss_newton import Undetermined

if TYPE_CHECKING:
    from adjust.network.quality.adjustment import Adjustment

# No survey has sigmas below 0.01 mgon or 0.005 mm. Residuals as small are the rounding of computed readings.
FINEST = {"angle": 0.01 * units.size_of("mgon", "angle"), "length": 5e-6}
# Each trial costs a factorisation.
MOST_TRIALS = 4
# A sigma that is out by less than this factor, or that has less redundancy behind it, gets no advice.
_SLACK, _LEAST_REDUNDANCY = 1.5, 8


@dataclass
class SigmaClass:
    """One instrument's readings of one kind. `key` gives their sigmas, or is empty if the rows state them."""

    instrument: str
    kind: KindModel
    key: str
    members: Mask
    factor: float = 1.0


def sigma_advice(adjustment: "Adjustment") -> list[str]:
    """A warning if other sigmas for some classes of readings leave no class and no reading at odds with them."""
    equations, tests = adjustment.solver.equations, adjustment.screening.readings
    classes, factors = list(classes_of(equations)), np.ones(len(equations.rows))
    for _ in range(MOST_TRIALS):
        changed = False
        for one in classes:
            ratio, redundancy = scatter(tests, one.members)
            if _is_out(ratio, redundancy) or (one.factor != 1 and abs(ratio - 1) > 0.02):
                finest = FINEST[one.kind.quantity] / np.median(equations.whitening.sigma[one.members])
                # The median of normal errors is 0.67 of their root mean square, and that of a few blunders far less.
                if one.factor * ratio < finest or _typical(tests, one.members) < 0.42 * ratio:
                    return []
                one.factor *= ratio
                factors[one.members], changed = one.factor, True
        if not changed:
            break
        if not (found := reweighted(adjustment, factors)):
            return []
        tests = found
    if np.nanmax(np.abs(tests.w), initial=0) > critical_value(len(factors), 0.99):
        return []
    if not all(fits(tests, one.members, _SLACK) for one in classes):
        return []
    # One class that is out makes its neighbours look so at first.
    out = [one for one in classes if _is_out(one.factor, scatter(tests, one.members)[1])]
    sound = [
        one for one in classes if not _is_out(one.factor, np.inf) and scatter(tests, one.members)[1] > _LEAST_REDUNDANCY
    ]
    # Where no class fits and the rows state the sigmas, the verdict's own figure is all there is to say.
    if not (sound or any(one.key for one in out)):
        return []
    return [_sentence(equations, one, classes, out) for one in out]


def classes_of(equations: Equations) -> Iterator[SigmaClass]:
    survey, rows = equations.model.survey, equations.rows
    own = ~np.isnan(survey.observations.sigma[rows])
    # The components of a vector are one kind.
    named = np.array([survey.kinds.names.index(name) for name in survey.kinds.names])[survey.kind[rows]]
    number, first = number_rows(survey.instrument[rows], named, own)
    for index, at in enumerate(first.tolist()):
        name, kind = list(survey.instruments)[survey.instrument[rows[at]]], survey.kinds[named[at]]
        keys = [key for key, _ in kind.sigma_keys if getattr(survey.instruments[name], key) is not None]
        yield SigmaClass(name, kind, "" if own[at] else keys[0], number == index)


def _is_out(ratio: float, redundancy: float) -> bool:
    if redundancy < _LEAST_REDUNDANCY or 1 / _SLACK < ratio < _SLACK:
        return False
    lower, upper = np.sqrt(variance_factor_bounds(round(min(redundancy, 1e6)), 0.99))
    return not lower < ratio < upper


def _sentence(equations: Equations, one: SigmaClass, classes: list[SigmaClass], out: list[SigmaClass]) -> str:
    survey, rows = equations.model.survey, equations.rows[one.members]
    whose = f" of '{one.instrument}'" if one.instrument != DEFAULT_INSTRUMENT else ""
    size = two_figures(max(one.factor, 1 / one.factor))
    text = (
        f"The sigmas of the {one.kind.name} readings{whose} seem {size} times too "
        f"{'small' if one.factor > 1 else 'large'}, and no reading stands out once that is allowed for."
    )
    if not one.key:
        return f"{text} Check the sigmas in {listing(survey.observations.file[rows].unique(), 3)}."
    key = one.kind.sigma_keys[0][0]
    text += f" The residuals fit {_setting(survey, one)}"
    for other in classes:
        # Those that share the key must not change with it.
        if (other.instrument, other.key) == (one.instrument, key) and not any(other is entry for entry in out):
            if other.kind.sigma_keys[0][0] != key:
                text += f", with {_setting(survey, replace(other, factor=1.0))} to keep the {other.kind.name}s' own"
            else:
                text += f", though the {other.kind.name} readings, which share it, do not ask for a change"
    if one.factor < 1 and 2 * len(number_rows(survey.setup[rows], survey.ends[1, rows])[1]) <= len(rows):
        return f"{text}. But many are repeats, which do not show an error that is common to their line."
    return f"{text}."


def _setting(survey: Survey, one: SigmaClass) -> str:
    """The kind's own key with the value that fits: as a flag, unless a project describes the instrument."""
    key, stated = one.kind.sigma_keys[0][0], getattr(survey.instruments[one.instrument], one.key)
    factor = one.factor * dict(one.kind.sigma_keys)[one.key]
    if one.kind.electronic:
        parts = [(stated[0], "mm", "length"), (stated[1], "ppm", "ratio")]
    elif one.kind.quantity == "angle":
        parts = [(stated, "mgon" if survey.settings.units.angle == "gon" else "arcsec", "angle")]
    else:
        parts = [(stated, "mm", "length")]
    value = " + ".join(
        f"{two_figures(factor * size / units.size_of(unit, quantity))} {unit}" for size, unit, quantity in parts if size
    )
    if one.instrument == DEFAULT_INSTRUMENT and not survey.settings.locate(("instruments", one.instrument, one.key))[0]:
        return f"--{key.replace('_', '-')} {value.replace(' ', '')}"
    return f'instruments.{one.instrument}.{key} = "{value}"'


def scatter(tests: ReadingTests, group: Mask) -> tuple[float, float]:
    """How large a group's residuals are for its sigmas, and the redundancy behind that."""
    checked = group & ~np.isnan(tests.w)
    shares = np.clip(tests.redundancy[checked], 0, 1)
    redundancy = float(shares.sum())
    return float(np.sqrt(shares @ tests.w[checked] ** 2 / max(redundancy, 1e-12))), redundancy


def _typical(tests: ReadingTests, group: Mask) -> float:
    """The median |w| of the group's readings that are well checked."""
    return float(np.nanmedian(np.abs(tests.w[group & (tests.redundancy >= tests.redundancy[group].max() / 10)])))


def fits(tests: ReadingTests, group: Mask, slack: float) -> bool:
    """Whether the group's residuals are as expected, by chance or within a factor; and not through a few blunders."""
    ratio, redundancy = scatter(tests, group)
    if redundancy < 1:
        return True
    lower, upper = np.sqrt(variance_factor_bounds(round(redundancy), 0.99))
    return bool(min(lower, 1 / slack) < ratio < max(upper, slack) and _typical(tests, group) > 0.3 * ratio)


def reweighted(adjustment: "Adjustment", factors: Floats) -> ReadingTests | None:
    """The tests with the sigmas times these factors, linearised at the solution."""
    solver, solution = adjustment.solver, adjustment.solution
    whitening = replace(solver.equations.whitening, sigma=solver.equations.whitening.sigma * factors)
    system = replace(solution.linearisation.system, whitening=whitening)
    try:
        factor = solver.factorise(solution.state, replace(solution.linearisation, system=system), solution.datum)
    except (Undetermined, SolveError):
        return None
    residuals = solution.linearisation.residuals
    return reading_tests(system, factor, residuals - system.design @ factor.least_squares(system.right_side(residuals)))
