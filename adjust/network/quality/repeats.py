"""Whether repeated pointings agree far better than the lines do, and the `line_sigma` that would explain it.

The readings' own residuals, which are rid of the shared and estimated errors, split into each line's mean and the
scatter about it. The scatter gives the true sigma of a repeat. If the lines had no errors of their own, the squares of
their means would follow from that sigma, and an F test compares the two.

Those squares also take something from other kinds of reading and from the stated shared errors. So where the plain
ratio is large, their expectation is found by putting random errors through the factor that the adjustment has. The
same with errors of the lines gives the estimate, by equating squares to their expectation (Henderson's third method).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from adjust import units
from adjust.arrays import Floats, Integers, Mask
from adjust.exceptions import Cause, Doubt
from adjust.network.model.error_terms import INSTRUMENT_ERRORS
from adjust.network.model.line_errors import ALONG, line_errors, ways_of
from adjust.network.model.survey import Survey
from adjust.network.quality.adjustment import Adjustment
from adjust.network.quality.outlier_tests import Screening
from adjust.network.quality.wording import two_figures

# The chance of a false alarm in one class, and that at which further classes are named once there is an alarm.
_ALARM, _ALSO = 0.002, 0.01
# Lines must scatter this many times as much, in variance, as the repeats explain.
_FAR = 2.0
# Lines with less than this part of their stated variance do no harm: all the sigmas are then too large.
_HARMLESS = 0.1
# The least variance factor of repeats, which may agree to the last digit.
_EXACT = 1e-4
# One test that is this many times the mean square of the other lines is a mistake, and stays out of the estimate.
_MISTAKE = 20.0
_FEWEST_DOF = 2.0
# Draws times degrees of freedom, which gives an expectation to about 3 %; and the most draws.
_DRAWN_DOF, _MOST_DRAWS = 2000, 200
_WORDS = ("distances", "horizontal angles", "vertical angles")


@dataclass(frozen=True)
class LineScatter:
    """Of one instrument's readings of one sort, in metres or radians. `line` includes any stated `line_sigma`."""

    instrument: str
    way: int
    repeat: float
    line: float
    # The key that gives these readings their own sigma, if none has one in its row.
    key: str
    exact: bool


def _sums(group: Integers, values: Floats | Mask, count: int = 0) -> Floats:
    return np.asarray(np.bincount(group, values, count), dtype=float)


class _Lines:
    """The readings of instruments that repeat pointings. A class is one instrument's readings of one way."""

    def __init__(self, screening: Screening, places: Integers, line: Integers) -> None:
        equations = screening.solver.equations
        self.screening, self.survey = screening, equations.model.survey
        self.places, self.rows, self.line = places, equations.rows[places], line
        self.weight = self.survey.sigma[self.rows] ** -2.0
        self.line_weight = _sums(line, self.weight)
        self.sort = _classes(self.survey, self.rows)
        self.line_sort = np.zeros(len(self.line_weight), dtype=int)
        self.line_sort[line] = self.sort
        self.count = 3 * len(self.survey.instruments)

    def means(self, values: Floats) -> Floats:
        return _sums(self.line, self.weight * values) / self.line_weight

    def between(self, residuals: Floats) -> Floats:
        """The weighted squares of the lines' means, by class."""
        return _sums(self.line_sort, self.line_weight * self.means(residuals[self.places]) ** 2, self.count)

    @cached_property
    def inner_redundancy(self) -> Floats:
        """What each reading's repeats give it. Of directions, a further circle zero takes one from each round."""
        survey, weight = self.survey, self.weight
        inner: Floats = 1 - weight / self.line_weight[self.line]
        if (oriented := survey.orientation[self.rows] >= 0).any():
            rows, weight = self.rows[oriented], weight[oriented]
            sets, setup = survey.orientation[rows], survey.setup[rows] * self.count + self.sort[oriented]
            setup = pd.factorize(setup)[0]
            inner[oriented] -= weight / _sums(sets, weight)[sets] - weight / _sums(setup, weight)[setup]
        return inner

    @cached_property
    def line_redundancy(self) -> Floats:
        tests = self.screening.readings
        return _sums(self.line, (tests.variance / tests.weights)[self.places] - self.inner_redundancy)

    @cached_property
    def axis_errors(self) -> Floats:
        """How many errors of the axes the model has in each class. The differences of the faces pay for them."""
        model, counts = self.screening.solver.equations.model, np.zeros(self.count)
        known = {*model.sources.names, *(parameter.name.removesuffix("_error") for parameter in model.parameters)}
        for number, name in enumerate(self.survey.instruments):
            for error, term in INSTRUMENT_ERRORS.items():
                if term.quantity == "angle" and f"{name}.{error}" in known:
                    reached = self.sort[term.rows(self.survey)[self.rows]]
                    counts[np.unique(reached[reached // 3 == number])] += 1
        return counts

    def within(self, residuals: Floats) -> tuple[Floats, Floats, Floats]:
        """By class: the squares about the lines' means, their degrees of freedom, and those left to the means.

        A constant difference between the faces is taken out, whether or not the model has it.
        """
        turned = self.survey.corrections.get("face", np.zeros(len(self.survey.kind)))[self.rows] != 0
        scatter, face = (values - self.means(values)[self.line] for values in (residuals[self.places], turned * 1.0))
        squares, product, lever = (
            _sums(self.sort, self.weight * values, self.count) for values in (scatter**2, scatter * face, face**2)
        )
        paired = _sums(self.sort, np.abs(face) > 1e-9, self.count) > 0
        squares = squares - product**2 / np.where(paired, lever, np.inf)
        inner = _sums(self.sort, self.inner_redundancy, self.count) - paired * np.maximum(self.axis_errors, 1)
        outer = _sums(self.line_sort, self.line_redundancy, self.count) + paired * self.axis_errors
        return squares, inner, outer

    def residuals_of(self, errors: Floats) -> Floats:
        """The own residuals that these errors of the readings in use would leave."""
        solution = self.screening.solution
        system = solution.linearisation.system
        fitted = system.design @ solution.factor.solve(system.design.T @ system.whitening.weighted(errors))
        return np.asarray(errors - fitted)

    def worst_line(self, residuals: Floats) -> float:
        """The most that an error in one line explains of the squares."""
        scores = self.means(residuals[self.places]) * self.line_weight
        rough = scores**2 / (self.line_weight * np.maximum(self.line_redundancy, 0.01))
        best = 0.0
        for line in np.argsort(-rough)[:3].tolist():
            own, unit = self.line == line, np.zeros(len(residuals))
            unit[self.places[own]] = 1
            variance = float(self.weight[own] @ self.residuals_of(unit)[self.places[own]])
            if variance > 1e-6 * self.line_weight[line]:
                best = max(best, scores[line] ** 2 / variance)
        return best


def line_scatter(adjustment: Adjustment) -> list[LineScatter]:
    """The classes of readings whose lines have errors that the model lacks."""
    screening = adjustment.screening
    if (lines := _repeated_lines(screening)) is None:
        return []
    residuals = screening.solution.own_residuals
    between, (within, inner, outer) = lines.between(residuals), lines.within(residuals)
    known = inner >= _FEWEST_DOF
    factor = np.maximum(within / np.maximum(inner, 1), _EXACT)

    def beyond(squares: Floats, expected: Floats, dof: Floats, chance: float) -> Mask:
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.maximum(squares, 0) / expected
            unlikely = special.fdtrc(dof, inner, ratio) < chance
        return np.asarray(known & unlikely & (ratio > _FAR) & (squares > _HARMLESS * screening.level.scale * outer))

    if not (beyond(between, factor * outer, np.maximum(outer, 1), _ALSO) & (outer > 0.1)).any():
        return []
    expected, dof, response = _expectations(lines, factor, known, outer)
    # What the lines of one class seem to have may come from those of another.
    sought = np.flatnonzero(known & (np.diag(response) > 0))

    def variances(squares: Floats) -> Floats:
        from scipy.optimize import nnls

        found, size = np.zeros(lines.count), np.diag(response)[sought]
        if len(sought):
            found[sought] = nnls(response[np.ix_(sought, sought)] / size, (squares - expected)[sought])[0] / size
        return found

    null = expected + (response - np.diag(np.diag(response))) @ variances(between)
    mistake = max(lines.worst_line(residuals), _first_mistake(adjustment))
    # Stated shared errors take their part of what a mistake explains. One that dominates is set aside whole.
    whole = between.sum() + screening.solution.weighted_squares - screening.solution.own_squares
    mistake *= between.sum() / whole if mistake < whole / 2 else 1
    with np.errstate(divide="ignore", invalid="ignore"):
        alarm = beyond(between - mistake, null * (dof - 1) / dof, dof - 1, _ALARM) & (dof - 1 >= _FEWEST_DOF)
        if not alarm.any():
            return []
        if np.all(mistake > _MISTAKE * ((between - mistake) / (dof - 1))[alarm]):
            between = np.where(alarm, (between - mistake) * dof / (dof - 1), expected)
    named = alarm | beyond(between, null, dof, _ALSO) & (dof >= _FEWEST_DOF)
    variance = variances(between)
    return [
        _described(lines, sort, factor[sort], variance[sort])
        for sort in np.flatnonzero(named & (variance > 0)).tolist()
    ]


def _classes(survey: Survey, rows: Integers) -> Integers:
    return np.asarray(3 * survey.instrument[rows].astype(int) + ways_of(survey.kinds)[survey.kind[rows]])


def _repeated_lines(screening: Screening) -> _Lines | None:
    """Readings that nothing checks, and those with correlations of their own, say nothing here."""
    equations = screening.solver.equations
    survey, rows = equations.model.survey, equations.rows
    apart = np.zeros(len(survey.kind), dtype=bool)
    apart[survey.observations.correlation.row] = apart[survey.observations.correlation.col] = True
    sights = (ways_of(survey.kinds) >= 0)[survey.kind[rows]]
    places = np.flatnonzero(sights & ~apart[rows] & ~np.isnan(screening.readings.variance))
    rows, points = rows[places], len(survey.points) + 1
    key = (survey.setup[rows].astype(np.int64) * points + survey.ends[1, rows]) * len(survey.kinds) + survey.kind[rows]
    # Most large jobs end here. Their rows are nearly in order, which makes this sort quick.
    if np.count_nonzero(np.diff(np.sort(key, kind="stable")) == 0) < _FEWEST_DOF:
        return None
    key = (pd.factorize(key)[0] * points + survey.ends[2, rows] + 1) * len(survey.instruments) + survey.instrument[rows]
    line, distinct = pd.factorize(key)
    return _Lines(screening, places, line) if len(distinct) < len(line) else None


def _expectations(lines: _Lines, factor: Floats, known: Mask, outer: Floats) -> tuple[Floats, Floats, Floats]:
    """The squares of the lines' means if lines had no errors, and their degrees of freedom.

    Also, in a column for each class, what a unit variance of its lines adds to them.
    """
    screening, survey = lines.screening, lines.survey
    equations, system = screening.solver.equations, screening.solution.linearisation.system
    whitening, count, tests = system.whitening, len(equations.rows), screening.readings
    # Readings with no repeats are taken to err as stated, or as their residuals show if that is more.
    kind = survey.instrument[equations.rows].astype(int) * len(survey.kinds) + survey.kind[equations.rows]
    squares, checked = np.nan_to_num(tests.w**2 * tests.variance), np.nan_to_num(tests.variance)
    shown = _sums(kind, squares / tests.weights) / np.maximum(_sums(kind, checked / tests.weights), 1)
    variance = np.maximum(shown, 1)[kind]
    repeated = known[lines.sort]
    variance[lines.places[repeated]] = factor[lines.sort[repeated]]

    draws = int(np.clip(_DRAWN_DOF / max(outer[known].min(), 1), 2, _MOST_DRAWS))
    random, loadings = np.random.default_rng(0), system.design[:, system.unknowns :]
    errors = line_errors(survey, equations.rows)
    sort, place = _classes(survey, errors.rows), np.zeros(len(survey.kind), dtype=int)
    place[equations.rows] = np.arange(count)
    drawn, response = np.empty((draws, lines.count)), np.zeros((lines.count, lines.count))
    for draw in range(draws):
        noise = random.standard_normal(count)
        noise = whitening.sigma * np.sqrt(variance) * (noise if whitening.root is None else whitening.root @ noise)
        drawn[draw] = lines.between(lines.residuals_of(noise + loadings @ random.standard_normal(loadings.shape[1])))
        of_lines = errors.sign * random.standard_normal(errors.error.max() + 1)[errors.error]
        for own in np.flatnonzero(known).tolist():
            shifts = _sums(place[errors.rows], of_lines * (sort == own), count)
            response[:, own] += lines.between(lines.residuals_of(shifts)) / draws
    expected, spread = drawn.mean(axis=0), drawn.var(axis=0)
    # Satterthwaite's rule needs many draws. With few, there are so many degrees of freedom that a bound serves.
    dof = 2 * expected**2 / np.where(spread > 0, spread, np.inf) if draws >= 50 else outer
    return expected, np.minimum(np.maximum(dof, outer), np.bincount(lines.line_sort, minlength=lines.count)), response


def _first_mistake(adjustment: Adjustment) -> float:
    """What the likeliest mistake that is left in explains of the squares. It may be all of them."""
    for mistake in adjustment.quality.snooping.left_in[:1]:
        slots = ~np.isnan(mistake.errors)
        if mistake.gross or mistake.correction or not slots.any():
            return np.inf
        errors = mistake.errors[slots]
        sigma = np.sqrt(np.maximum(np.diag(mistake.covariance)[slots], 1e-300))
        correlation = mistake.covariance[np.ix_(slots, slots)] / sigma / sigma[:, None]
        return float(errors / sigma @ np.linalg.pinv(correlation, 1e-9, hermitian=True) @ (errors / sigma))
    return 0.0


def _described(lines: _Lines, sort: int, factor: float, variance: float) -> LineScatter:
    survey, rows = lines.survey, lines.rows[lines.sort == sort]
    name, instrument = list(survey.instruments.items())[sort // 3]
    constant, ratio, angle = instrument.line_sigma or (0.0, 0.0, 0.0)
    stated = constant + ratio * float(np.mean(survey.value[rows])) if sort % 3 == ALONG else angle
    kinds = survey.kinds.among(survey.kind[rows])
    keys = {kind.sigma_keys[0][0] for kind in kinds}
    return LineScatter(
        instrument=name,
        way=sort % 3,
        repeat=float(np.sqrt(factor * np.median(survey.sigma[rows] ** 2))),
        line=float(np.sqrt(stated**2 + variance)),
        key=keys.pop() if len(keys) == 1 and np.isnan(survey.observations.sigma[rows]).all() else "",
        exact=factor <= _EXACT,
    )


def _advised_line_sigmas(survey: Survey, found: list[LineScatter]) -> dict[str, str]:
    """By instrument, the value for its key. One angle serves sideways and upright, so it is the larger."""
    advice = {}
    for name in dict.fromkeys(one.instrument for one in found):
        length, ratio, angle = survey.instruments[name].line_sigma or (0.0, 0.0, 0.0)
        for one in (one for one in found if one.instrument == name):
            length, ratio, angle = (one.line, 0.0, angle) if one.way == ALONG else (length, ratio, max(angle, one.line))
        parts = [_written(survey, size, angular=angular) for size, angular in ((angle, True), (length, False)) if size]
        advice[name] = " + ".join([*parts, *[f"{1e6 * ratio:g} ppm"] * bool(ratio)])
    return advice


def repeat_warnings(adjustment: Adjustment) -> list[Doubt]:
    survey, found, warnings = adjustment.solver.equations.model.survey, line_scatter(adjustment), []
    for name, value in _advised_line_sigmas(survey, found).items():
        facts, keys = [], []
        for one in (one for one in found if one.instrument == name):
            repeat, line = (_written(survey, size, angular=one.way != ALONG) for size in (one.repeat, one.line))
            agreement = "exactly (check that none is entered twice)" if one.exact else f"to {repeat}"
            facts.append(f"{_WORDS[one.way]} repeat {agreement}, but each line errs by about {line}")
            if not one.exact:
                keys.append(f'{one.key} = "{repeat}"' if one.key else f"the {_WORDS[one.way]}' own sigma to {repeat}")
        text = (
            f"Repeated pointings agree far better than the lines do: {'; '.join(facts)}. Repeats do not average that "
            f"out, so the points are less certain than stated. For the instrument '{name}', set "
            + ", ".join([f'line_sigma = "{value}" (--line-sigma)', *keys])
            + "."
        )
        if adjustment.quality.snooping.left_in or adjustment.quality.snooping.found:
            text += " Until then, such an error of a line may be taken for a small mistake."
        warnings.append(Doubt(text, Cause.REPEATS, f'line_sigma = "{value}"'))
    return warnings


def _written(survey: Survey, size: float, *, angular: bool) -> str:
    unit = (survey.settings.units.angle_sigma or "arcsec") if angular else "mm"
    unit = "arcsec" if unit == "rad" else unit
    return f"{two_figures(size / units.size_of(unit, 'angle' if angular else 'length'))} {unit}"
