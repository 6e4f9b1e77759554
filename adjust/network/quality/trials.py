"""A mistake too large for the linear tests, found by adjusting without each likely one.

Such a mistake bends the figure, spoils the start values or stops the iteration. So a set-up or a control point is
first set aside, until the rest gives a sound figure. On that figure the linear tests hold again, and name what was
wrong within the set-up. Each explanation is then adjusted in full, and they are ranked as the linear tests are.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from adjust.arrays import Floats, Mask, any_column
from adjust.core.factor import TooManyDefects
from adjust.exceptions import AdjustError
from adjust.network.model.model import Model
from adjust.network.quality import corrections
from adjust.network.quality.mistakes import Mistake, doubt, together, without
from adjust.network.quality.outlier_tests import Screening
from adjust.network.quality.sizes import measured
from adjust.network.quality.suspects import RIVAL, contains, find_suspects, plainest, tie_margin
from adjust.network.solver.driver import GROSS, Attempt, solve_again, solve_network
from adjust.network.solver.equations import Equations, observed_components
from adjust.network.solver.gauss_newton import Solver, Undetermined
from adjust.network.solver.initial import approximate
from adjust.network.solver.selection import Selection

# Readings times adjustments that a search may cost, and the most adjustments.
_WORK, _MOST_TRIALS = 100_000, 120
# Explanations that are adjusted for each sound figure.
_MOST_EXPLANATIONS = 8
# What is set aside to get a figure, and is no explanation by itself.
_ASIDE = "aside"


class Trial(NamedTuple):
    mistake: Mistake
    attempt: Attempt
    # How many errors the mistake is free to take.
    rank: int

    @property
    def excess(self) -> float:
        """The weighted squares beyond those that sound readings would give."""
        return self.attempt.solution.weighted_squares - self.attempt.solver.dof


def _coordinates(figure: Attempt) -> Floats:
    """NaN where the figure has none."""
    equations = figure.solver.equations
    known = equations.observed | equations.model.survey.points.fixed
    return np.where(known, equations.coordinates(figure.solution.state), np.nan)


class Search:
    """For one more mistake in `model`, which is `original` without those that are `found`."""

    def __init__(
        self, model: Model, original: Model, found: Sequence[Mistake], backend: str | None, by_tau: bool
    ) -> None:
        self._model, self._original, self._found = replace(model, trial=True), original, list(found)
        self._backend, self._by_tau, self._survey = backend, by_tau, model.survey
        self._rows = np.flatnonzero(model.survey.observations.reason.codes < 0)
        self._left = min(_WORK // len(self._rows), _MOST_TRIALS)
        self._tried: set[tuple[Mistake, bool]] = set()
        self._trials: list[Trial] = []
        self._queue: deque[Mistake] = deque()
        # The weighted squares with the mistake in.
        self._squares = np.inf

    def after_divergence(self, misfits: Floats) -> Trial | None:
        """`misfits` are those of the start values, in sigmas, for all of the survey's rows."""
        self._left, self._squares = max(self._left, 6), float(np.nansum(misfits**2))
        return self._search(misfits, [])

    def instead_of(self, likeliest: Mistake, attempt: Attempt, screening: Screening, *, bent: bool) -> Trial | None:
        """A better explanation than that of the linear tests, if there is one. Unless `bent`, only an exact one."""
        self._squares = attempt.solution.weighted_squares
        if bent:
            misfits = np.zeros(len(self._survey.kind))
            misfits[attempt.selection.rows] = np.nan_to_num(screening.readings.w)
            return self._search(misfits, [likeliest])
        if (
            likeliest.tied
            or likeliest.kind in ("shared", "reflector")
            or self._squares < 100 * screening.level.scale * (not self._by_tau)
        ):
            return None
        if figure := self._adjust(likeliest, attempt):
            self._try_corrections(likeliest, figure)
        best = self._best()
        return best if best and best.mistake.correction else None

    def _search(self, misfits: Floats, hints: list[Mistake]) -> Trial | None:
        queue = self._queue
        queue.extend(
            [*(self._control(one.point) if one.kind == "control" else one for one in hints), *self._asides(misfits)]
        )
        while queue and self._left > 0:
            aside = queue.popleft()
            figure = self._adjust(aside)
            if figure is None or not self._is_sound(figure):
                continue
            station = self._survey.ends[0, aside.rows[0]] if aside.kind == _ASIDE else -1
            if station >= 0 and self._is_lost(station, figure):
                queue.extendleft(reversed(list(self._within(aside, figure))))
                continue
            self._try_corrections(aside, figure)
            if aside.kind != "control" and not aside.correction:
                self._try_explanations(figure)
            if self._is_certain() and not (queue and queue[0].kind == "control" and aside.kind != "control"):
                break
        return self._best()

    def _asides(self, misfits: Floats) -> list[Mistake]:
        """Each control point and each set-up, those with the worst misfits first."""
        survey, rows = self._survey, self._rows
        points, weight = survey.points, np.log1p(np.nan_to_num(misfits[rows]) ** 2)
        lines = survey.ends[1, rows] >= 0
        ends, count = survey.ends[:, rows[lines]] + 1, len(points) + 1
        total, seen = (
            np.bincount(ends.ravel(), np.tile(values, 3), count)[1:] for values in (weight[lines], np.ones(lines.sum()))
        )
        setups, setup = np.unique(survey.setup[rows[lines]], return_inverse=True)
        controls = np.flatnonzero(any_column(self._held))
        heat = np.r_[total[controls] / seen[controls], np.bincount(setup, weight[lines]) / np.bincount(setup)]
        asides = []
        for number in np.argsort(-heat, kind="stable")[:_MOST_TRIALS].tolist():
            if number < len(controls):
                asides.append(self._control(int(controls[number])))
            else:
                own = rows[lines & (survey.setup[rows] == setups[number - len(controls)])]
                asides.append(Mistake(_ASIDE, tuple(own.tolist())))
        return asides

    def _is_lost(self, point: int, figure: Attempt) -> bool:
        equations = figure.solver.equations
        return not (equations.observed[point, 0] or equations.model.survey.points.fixed[point, 0])

    def _within(self, aside: Mistake, figure: Attempt) -> Iterator[Mistake]:
        """Parts of a set-up whose station has no position without it."""
        survey, rows = self._survey, np.array(aside.rows)
        targets = list(dict.fromkeys(survey.ends[1, rows].tolist()))
        sightings = np.bincount(survey.ends[1:, self._rows].ravel() + 1)[1:]
        known = any_column(survey.points.fixed)
        targets = [
            point for point in targets if known[point] or sightings[point] > np.sum(survey.ends[1:, rows] == point)
        ]
        stray = np.isin(survey.ends[1, rows], corrections.stray_targets(survey, _coordinates(figure), rows))
        if stray.any():
            yield Mistake(_ASIDE, tuple(rows[stray].tolist()))
        if len(targets) > 1:
            yield from (Mistake(_ASIDE, tuple(rows[survey.ends[1, rows] == point].tolist())) for point in targets)
            if len(directions := rows[survey.orientation[rows] >= 0]) not in (0, len(rows)):
                yield Mistake(_ASIDE, tuple(directions.tolist()))
            yield from (corrections.swapped_names(survey, rows, *pair) for pair in combinations(targets[:5], 2))

    def _adjust(self, mistake: Mistake, figure: Attempt | None = None) -> Attempt | None:
        """The network without this mistake too, from the figure or else from new start values."""
        if (key := (mistake, figure is None)) in self._tried or self._left <= 0:
            return None
        self._tried.add(key)
        self._left -= 1
        base = figure.solver.equations.model if figure else self._model
        model = replace(without(base, self._original, [*self._found, mistake]), trial=True)
        try:
            attempt = (
                solve_again(figure, model, self._backend, moved=True) if figure else solve_network(model, self._backend)
            )
        except AdjustError:
            return None
        whole = len(attempt.selection.rows) + len(mistake.rows) * (mistake.remedy == "removed")
        if mistake.kind != _ASIDE and self._is_sound(attempt) and all(mistake != one.mistake for one in self._trials):
            # Readings that are lost with their points are set free too.
            self._trials.append(Trial(mistake, attempt, self._rank(mistake, attempt) + len(self._rows) - whole))
        return attempt

    def _rank(self, mistake: Mistake, attempt: Attempt) -> int:
        if mistake.kind == "control" and len(mistake.axes) == 3:
            # As in the linear tests, it may be wrong in plan alone or in height alone.
            shift = _coordinates(attempt) + attempt.solver.equations.origin - self._survey.points.given
            plan, height = np.hypot(*shift[mistake.point, :2]), abs(shift[mistake.point, 2])
            return 2 if height < plan / 100 else 1 if plan < height / 100 else 3
        ranks = {"corrected": 0, "estimated": len(mistake.parameters), "released": len(mistake.axes)}
        return ranks.get(mistake.remedy, min(len(mistake.rows), 3))

    def _is_sound(self, attempt: Attempt) -> bool:
        return attempt.solution.weighted_squares < max(GROSS * (attempt.solver.dof + 1), min(self._squares, 1e12) / 1e4)

    def _try_corrections(self, mistake: Mistake, figure: Attempt) -> None:
        survey, coordinates = self._survey, _coordinates(figure)
        if mistake.kind == "control":
            for swapped in corrections.swapped_axes(survey, coordinates, mistake):
                self._adjust(swapped)
        elif mistake.kind not in ("shared", "reflector") and not mistake.correction:
            setup = self._rows[survey.setup[self._rows] == survey.setup[mistake.rows[0]]]
            doubted = np.array(mistake.rows if mistake.kind != _ASIDE else (), dtype=int)
            proposed = list(corrections.of_setup(survey, coordinates, setup, doubted))
            complete = self._completed(figure) if proposed else None
            for correction in proposed:
                self._adjust(correction, complete)

    def _completed(self, figure: Attempt) -> Attempt | None:
        """The whole network linearised on this figure, with one linear step that leaves the figure where it is."""
        equations = figure.solver.equations
        model = without(equations.model, self._original, self._found)
        coordinates = equations.coordinates(figure.solution.state) + equations.origin
        points = model.survey.points
        given = np.where(equations.observed & ~points.fixed, coordinates, points.given)
        with suppress(AdjustError, Undetermined, TooManyDefects):
            selection = Selection(model.survey)
            start = approximate(
                replace(model, survey=replace(model.survey, points=replace(points, given=given))), selection.rows
            )
            # What the whole network does not determine was left out of the figure too.
            unplaced = any_column(start.guessed)
            selection.leave_out(
                [
                    one
                    for one in figure.selection.findings
                    if unplaced[one.points].any() or one.reason == "disconnected" or one.rows is not None
                ]
            )
            solver = Solver(Equations(model, selection.rows, start.coordinates, start.origin), self._backend)
            return Attempt(selection, solver, solver.linear_solution(), figure.warnings)
        return None

    def _try_explanations(self, figure: Attempt) -> None:
        if not (complete := self._completed(figure)):
            return
        for likeliest in find_suspects(Screening(complete.solver, complete.solution, self._by_tau), 1).found:
            for mistake in (likeliest, *likeliest.rivals)[:_MOST_EXPLANATIONS]:
                if mistake.kind == "control":
                    self._queue.appendleft(self._control(mistake.point))
                elif (attempt := self._adjust(replace(mistake, gross=True), complete)) and mistake is likeliest:
                    self._try_corrections(mistake, attempt)

    def _control(self, point: int) -> Mistake:
        """Released, and forgotten even as a start value."""
        survey, held = self._survey, self._held[point]
        own = self._rows[(survey.ends[1, self._rows] < 0) & (survey.ends[0, self._rows] == point)]
        own = own[held[survey.kinds.slot[survey.kind[own]]]]
        return Mistake(
            "control", tuple(own.tolist()), point, tuple(np.flatnonzero(held).tolist()), gross=True, far=True
        )

    @cached_property
    def _held(self) -> Mask:
        """The only control of its kind cannot be wrong, as nothing contradicts it."""
        survey = self._survey
        lines = self._rows[survey.ends[1, self._rows] >= 0]
        held = (survey.points.fixed | ~np.isnan(survey.points.sigma)) & observed_components(survey, lines)
        held[survey.floating, 2] = False
        return np.asarray(held & (held.sum(axis=0) > 1))

    def _is_certain(self) -> bool:
        """Whether the best explanation fits, and leaves every reading checked that the others are checked by."""
        best = self._best()
        if best is None or best.excess > 10 * (best.attempt.solver.dof + 5) or best.mistake.tied:
            return False
        if best.mistake.correction:
            return True
        survey, rows = self._survey, best.attempt.selection.rows
        unchecked = rows[np.isnan(Screening(best.attempt.solver, best.attempt.solution, False).readings.variance)]
        # A side shot is unchecked whatever the mistake is.
        neighbours = np.unique(survey.ends[:2, rows], axis=1)
        alone = (np.bincount(neighbours.ravel() + 1)[survey.ends[1, unchecked] + 1] == 1) & ~any_column(
            survey.points.fixed
        )[survey.ends[1, unchecked]]
        return bool(alone.all())

    def _best(self) -> Trial | None:
        if not self._trials:
            return None
        survey, trials = self._survey, self._trials
        least = min(trial.attempt.solution.weighted_squares / max(trial.attempt.solver.dof, 1) for trial in trials)
        noise = max(least, 1e-8 if self._by_tau else 1.0)
        fit = (
            np.array(
                [
                    (noise * trial.attempt.solver.dof - trial.attempt.solution.weighted_squares) / noise
                    for trial in trials
                ]
            )
            / 2
        )
        margin, fewest = tie_margin(survey.settings.confidence), min(trial.rank for trial in trials)
        # Each error that is free to take so large a value makes the fit less of a surprise.
        freedom = np.log(max(min(self._squares, 1e12) / noise, 10)) / 2
        chance = np.log(len(survey.points)) + margin
        score = fit - [
            freedom * (trial.rank - fewest)
            + doubt(trial.mistake.kind)
            + chance * (trial.mistake.kind in ("name", "station name"))
            for trial in trials
        ]
        order: list[int] = np.argsort(-score.round(3), kind="stable").tolist()
        best = trials[order[0]]
        rivals = [
            k
            for k in order[1:]
            if fit[k] > fit[order[0]] - RIVAL / 2
            and not contains(trials[k].mistake, best.mistake)
            # An exact correction that fits leaves no room for a mistake of free size.
            and (trials[k].mistake.correction or not best.mistake.correction or score[k] > score[order[0]] - margin)
        ]
        own = [rival for rival in best.mistake.rivals if rival.kind == best.mistake.kind == "circle"]
        tied = best.attempt.solver.dof < 1 or not all(
            together(survey, best.mistake, trials[k].mistake) for k in rivals if score[k] > score[order[0]] - margin
        )
        mistake = replace(
            best.mistake, rivals=plainest(best.mistake, [*own, *(trials[k].mistake for k in rivals)]), tied=tied
        )
        (mistake,) = measured(best.attempt.solver, best.attempt.solution, self._original, [mistake])
        return best._replace(mistake=mistake)
