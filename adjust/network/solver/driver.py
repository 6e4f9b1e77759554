"""Attempts at a solution: leave out what is undetermined, replace start values that mislead, and solve the rest."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adjust.arrays import Integers, Mask, any_column
from adjust.core.factor import TooManyDefects
from adjust.exceptions import AdjustError, Cause, Doubt, InputError, SolveError, listing
from adjust.network.model.model import Model
from adjust.network.solver import determinability
from adjust.network.solver.determinability import HEIGHT, PLAN, Exclusion, hold_floating_parts
from adjust.network.solver.equations import Equations
from adjust.network.solver.gauss_newton import Divergence, Solution, Solver, Undetermined
from adjust.network.solver.initial import Approximation, approximate, misplaced
from adjust.network.solver.selection import Selection
from adjust.network.solver.sights import between_fixed_twins
from adjust.network.solver.weak_points import Weakness, collapsed, unsettled, weak_points

# Weighted squares beyond this, for each degree of freedom, may be those of a false minimum.
GROSS = 100.0


class Attempt(NamedTuple):
    selection: Selection
    solver: Solver
    solution: Solution
    warnings: list[str]


def solve_network(model: Model, backend: str | None) -> Attempt:
    """Solve, and again without the points at which the solution fails, until there are none."""
    bad: list[Exclusion] = []
    # What to fall back on if nothing is left: a rough result with its warning, or the failure that trials can explain.
    weak: Attempt | None = None
    diverged: Divergence | None = None
    while True:
        try:
            attempt = _from_best_start(model, bad, backend)
        except Divergence as failure:
            if not (findings := unsettled(failure.solver, failure.best)):
                raise
            if diverged is None and failure.misfits is not None and failure.solver.dof:
                diverged = failure
        except SolveError as failure:
            if weak:
                return weak
            raise diverged or failure from None
        else:
            hopeless = _hopeless(attempt)
            if not (findings := [one.finding for one in hopeless]):
                return attempt
            weak = None if any(one.absurd for one in hopeless) else attempt
        bad += findings


def _hopeless(attempt: Attempt) -> list[Weakness]:
    """The weak points that must go. All weak points are noted as doubts."""
    found = weak_points(attempt.solver, attempt.solution)
    attempt.selection.doubts = [one.warning for one in found]
    return [one for one in found if one.hopeless]


def _from_best_start(model: Model, bad: list[Exclusion], backend: str | None) -> Attempt:
    model, selection, start = _begin(model, bad)
    rows = selection.rows
    try:
        first = _attempt(model, selection, start, backend)
    except Divergence:
        if second := _without_misplaced(model, bad, rows, start, backend):
            return second
        raise
    squares = first.solution.weighted_squares
    if squares > GROSS * max(first.solver.dof, 1):
        second = _without_misplaced(model, bad, first.selection.rows, start, backend)
        if second and second.solution.weighted_squares < squares / 2:
            return second
    return first


def solve_again(attempt: Attempt, model: Model, backend: str | None, *, moved: bool = False) -> Attempt:
    """Solve a model that differs by a few readings, held points or parameters.

    It has the same start values, or if it is `moved`, starts where the attempt ended.
    """
    before, points = attempt.solver.equations, model.survey.points
    selection = Selection(model.survey)
    selection.leave_out(attempt.selection.findings)
    start = before.coordinates(attempt.solution.state) if moved else before.start
    equations = Equations(
        model, selection.rows, np.where(points.fixed, points.given - before.origin, start), before.origin
    )
    solver = Solver(equations, backend)
    same = not moved and np.array_equal(equations.free, before.free) and equations.size == before.size
    same &= [one.name for one in model.parameters] == [one.name for one in before.model.parameters]
    try:
        again = Attempt(selection, solver, solver.solve(attempt.solution if same else None), attempt.warnings)
    except (Undetermined, TooManyDefects):
        return solve_network(model, backend)
    # A point that was lost to a mistake comes back when that is mended.
    mended = again.solution.weighted_squares < attempt.solution.weighted_squares - GROSS
    if _hopeless(again) or (mended and any(finding.provisional for finding in selection.findings)):
        with suppress(Divergence):
            return solve_network(model, backend)
    return again


def _begin(model: Model, bad: list[Exclusion]) -> tuple[Model, Selection, Approximation]:
    selection = Selection(model.survey)
    selection.leave_out(between_fixed_twins(model.survey, selection.rows) + bad)
    if islands := determinability.islands(model.survey, selection.rows):
        selection.leave_out([finding for finding in islands if finding.axes is PLAN])
        model = hold_floating_parts(model, selection.rows)
        selection.leave_out(determinability.islands(model.survey, selection.rows))
    return model, selection, approximate(model, selection.rows)


def _attempt(model: Model, selection: Selection, start: Approximation, backend: str | None) -> Attempt:
    solver, solution = _solve_what_is_determined(model, selection, start, backend)
    warnings: list[str] = []
    if start.mirrored:
        warnings.append(
            Doubt(
                "Only distances were measured and too few coordinates are given, so the mirror image of this network "
                "fits equally well. Give rough coordinates for three points to settle it.",
                subject="which mirror image",
            )
        )
    return Attempt(selection, solver, solution, warnings)


def _without_misplaced(
    model: Model, bad: list[Exclusion], rows: Integers, start: Approximation, backend: str | None
) -> Attempt | None:
    """The same readings solved without the given positions that contradict them, where that is possible."""
    if model.trial:
        return None
    survey = model.survey
    wrong = misplaced(Equations(model, rows, start.coordinates, start.origin))
    if not wrong.any():
        return None
    given = np.where(wrong, np.nan, survey.points.given)
    points = replace(survey.points, given=given, datum=survey.points.datum & ~wrong)
    model = replace(model, survey=replace(survey, points=points))
    with suppress(AdjustError):
        attempt = _attempt(*_begin(model, bad), backend)
        if len(attempt.selection.rows) >= len(rows):
            attempt.warnings.append(
                Doubt(
                    f"{determinability.subject(survey, np.flatnonzero(any_column(wrong)))}: the approximate "
                    "coordinates contradict the observations. Computed ones are used instead, and take no part in a "
                    "free datum.",
                    Cause.CONFLICT,
                )
            )
            return attempt
    return None


def _solve_what_is_determined(
    model: Model, selection: Selection, start: Approximation, backend: str | None
) -> tuple[Solver, Solution]:
    survey = model.survey
    if selection.leave_out(start.flips):
        selection.leave_out(determinability.islands(survey, selection.rows))
    while True:
        equations = Equations(model, selection.rows, start.coordinates, start.origin)
        if not equations.unknowns and selection.findings:
            raise selection.failure()
        if not equations.size:
            raise SolveError("there is nothing to adjust: every observed coordinate is fixed")
        guessed = start.guessed & equations.observed
        _require_heights(equations)
        solver = Solver(equations, backend)
        assert solver.first
        findings = determinability.loose_points(equations, solver.first.system.design, any_column(guessed))
        try:
            if not findings and guessed.any():
                solver.check()
                findings = _unplaced(model, guessed)
            if not findings:
                solution = solver.solve()
                # A sliver with neither a check nor control in it is not "the rest of the network".
                sliver = len(selection.points()) >= np.count_nonzero(any_column(equations.observed))
                if sliver and solver.datum_defect.defect and not solver.dof:
                    raise selection.failure()
                return solver, solution
        except Undetermined as failure:
            findings = collapsed(equations, failure.state) if failure.state[: equations.coordinate_count].any() else []
            findings = findings or determinability.loose_parts(equations, failure, any_column(guessed))
            # Control with no height holds nothing by slope distances. Without them, the rest may be a free network.
            heightless = guessed & HEIGHT & survey.points.fixed[:, :1]
            if heightless.any() and any(finding.axes is PLAN for finding in findings):
                findings = _unplaced(model, heightless)
        except TooManyDefects as failure:
            pinned = failure.unknowns[failure.unknowns < equations.coordinate_count]
            names = survey.points.id[np.unique(np.nonzero(equations.free)[0][pinned])]
            raise SolveError(
                f"the network is loose, or nearly so, in too many places; among them at {listing(names)}. It "
                "needs more control",
                names,
            ) from None
        if not selection.leave_out(findings):
            raise SolveError("the network is too weak to solve, though no single part of it is loose")
        selection.leave_out(determinability.islands(survey, selection.rows))


def _require_heights(equations: Equations) -> None:
    """On a grid, a horizontal distance is reduced from its height: 1 ppm for 6.4 m."""
    earth, survey = equations.model.earth, equations.model.survey
    if earth.projection and np.isnan(earth.reference_height):
        points = np.unique(
            survey.ends[
                :2,
                equations.rows[survey.kinds.having(lambda kind: kind.reduction == "arc")[survey.kind[equations.rows]]],
            ]
        )
        lacking = points[np.isnan(equations.start[points, 2])]
        if len(lacking):
            raise InputError(
                f"horizontal distances are reduced to the grid from their height, and none is known for "
                f"{listing(survey.points.id[lacking])}. Set reference_height, or give the points heights",
                *survey.settings.locate(("crs",)),
            )


def _unplaced(model: Model, guessed: Mask) -> list[Exclusion]:
    in_plan = any_column(guessed[:, :2])
    axes, points = (PLAN, np.flatnonzero(in_plan)) if in_plan.any() else (HEIGHT, np.flatnonzero(guessed[:, 2]))
    message = (
        f"{determinability.subject(model.survey, points)}: left out, as no single start value follows from the "
        "observations. "
        f"Give a rough {'position' if in_plan.any() else 'height'} for {model.survey.points.id[points[0]]}."
    )
    return [Exclusion(points, axes, "no start value", message)]
