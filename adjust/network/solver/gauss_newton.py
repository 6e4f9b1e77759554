"""Gauss–Newton with step control, reusing a factor for as long as it serves."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from adjust.arrays import Floats, Mask, Sparse
from adjust.core.backends import choose_backend
from adjust.core.covariance import Datum
from adjust.core.factor import Factor
from adjust.core.group_tests import group_structure
from adjust.core.statistics import settled_variance_factor
from adjust.core.symbolic import Analysis
from adjust.core.system import reading_redundancy, reading_tests
from adjust.exceptions import SolveError, listing
from adjust.network.solver.datum import DatumDefect
from adjust.network.solver.equations import Equations, Linearisation
from adjust.network.solver.groups import Groups
from adjust.progress import phase

MOST_ITERATIONS, MOST_IN_A_TRIAL = 100, 15
# Metres. The last step is taken too, so the coordinates are far closer than this.
TOLERANCE = 1e-6
# Full steps that may raise the sum of squares before they are undone. Bending a long traverse
# stretches its legs for a step or two, and halving such steps would crawl.
PATIENCE = 4


class Undetermined(Exception):
    """The readings leave these directions of the state open, beyond the datum's defect."""

    def __init__(self, null: Floats, datum: Datum, state: Floats) -> None:
        self.null, self.datum, self.state = null, datum, state


class Divergence(SolveError):
    """The iteration did not settle. `misfits` are those of the survey's rows at the start, in sigmas.

    `best` is the state at which the solver came nearest.
    """

    def __init__(
        self, message: str, points: Iterable[str], solver: "Solver", best: Floats, misfits: Floats | None = None
    ) -> None:
        super().__init__(message, points)
        self.solver, self.best, self.misfits = solver, best, misfits


@dataclass(frozen=True)
class Solution:
    state: Floats
    linearisation: Linearisation
    factor: Factor
    datum: Datum
    iterations: int

    @property
    def own_residuals(self) -> Floats:
        return self.linearisation.residuals - self.linearisation.explained

    @property
    def own_squares(self) -> float:
        return float(np.sum(self.linearisation.system.whitening.vector(self.own_residuals) ** 2))

    @property
    def weighted_squares(self) -> float:
        return self.own_squares + float(np.sum(self.state[self.linearisation.system.unknowns :] ** 2))


def _after_step(linearise: Callable[[Floats], Linearisation], state: Floats, before: Linearisation) -> Linearisation:
    """A wild step may leave the map's grid. That is a setback like any other, and no fault of the coordinates."""
    try:
        return linearise(state)
    except SolveError:
        return replace(before, residuals=np.full_like(before.residuals, np.nan))


class Solver:
    """Solves one set of equations, by `gls` or `weighted`, with the readings' variances times a factor."""

    def __init__(self, equations: Equations, backend: str | None) -> None:
        self.equations, self._backend = equations, backend
        self.initial = equations.initial_state()
        self.first: Linearisation | None = equations.linearise(self.initial)
        self._require_finite(self.first)
        with phase("datum"):
            self.datum_defect = DatumDefect(equations, self.first.system.design)
        self.groups = Groups(equations)
        self._analysis: Analysis | None = None

    @property
    def dof(self) -> int:
        return len(self.equations.rows) - self.equations.unknowns + self.datum_defect.defect

    def _require_finite(self, linearisation: Linearisation) -> None:
        design = linearisation.system.design
        broken = np.unique(design.indptr.searchsorted(np.flatnonzero(~np.isfinite(design.data)), "right") - 1)
        if len(broken):
            survey, rows = self.equations.model.survey, self.equations.rows[broken]
            raise Divergence(
                f"the ends of {listing(map(survey.observations.describe, rows[:4]), 3)} have the same "
                "approximate position. Give them distinct coordinates, or none",
                survey.points.id[np.setdiff1d(survey.ends[:, rows], [-1])],
                self,
                self.initial,
            )

    def analyse(self, structure: Sparse, *more: Sparse) -> Analysis:
        rows = sparse.vstack([structure, self.equations.point_rows(), *more], format="csr")
        return Analysis(rows, choose_backend(self._backend), self.equations.positions())

    def factorise(self, state: Floats, linearisation: Linearisation, datum: Datum, estimator: str = "gls") -> Factor:
        system = linearisation.system
        if self._analysis is None:
            structure = system.structure()
            coupled, self.narrow_groups = group_structure(structure, system.whitening, self.groups.members)
            self._analysis = self.analyse(structure, coupled)
        factor = Factor(
            self._analysis, system.whitened if estimator == "gls" else system.simple(estimator), datum.defect
        )
        if factor.null.size:
            raise Undetermined(factor.null, datum, state)
        return factor

    def check(self) -> None:
        """Raise `Undetermined` if the start values show a defect beyond the datum's."""
        assert self.first
        self.factorise(self.initial, self.first, self.datum_defect.datum(self.initial, self.first.system.design))

    def solve(self, begin: Solution | None = None, *, estimator: str = "gls", variance_factor: float = 1.0) -> Solution:
        equations = self.equations
        whitening = equations.whitening.scaled(1.0 if variance_factor == 1 else variance_factor**self.rescaled)

        def linearise(state: Floats) -> Linearisation:
            found = equations.linearise(state)
            return replace(found, system=replace(found.system, whitening=whitening))

        state = (self.initial if begin is None else begin.state).copy()
        if estimator != "gls":
            state[equations.unknowns :] = 0
        current = self.first if begin is None and self.first else linearise(state)
        self.first = None
        with phase("iteration"):
            return self._iterate(state, current, linearise, estimator)

    def reweighted(self, sigma: Floats, correlation: Sparse | None = None) -> "Solver":
        """The same problem with other own errors, given for all of the survey's rows. It keeps the analysis."""
        solver, equations = copy.copy(self), copy.copy(self.equations)
        survey = replace(equations.model.survey, sigma=sigma)
        if correlation is not None:
            survey = replace(survey, observations=replace(survey.observations, correlation=correlation))
        equations.model, equations.whitening = replace(equations.model, survey=survey), survey.whitening(equations.rows)
        solver.equations, solver.first = equations, None
        return solver

    def step(self, solution: Solution) -> Solution:
        """One step from a solution under other weights. It suffices while those weights are still being sought."""
        before = solution.linearisation
        current = replace(before, system=replace(before.system, whitening=self.equations.whitening))
        factor = self.factorise(solution.state, current, solution.datum)
        step = factor.solve(current.system.whitened.T @ self._right_side(solution.state, current))
        state = solution.datum.transform(solution.state + step)
        return replace(solution, state=state, linearisation=self.equations.linearise(state), factor=factor)

    def linear_solution(self) -> Solution:
        """The residuals after one linear step, with the points left at the start, where the gradients are wanted."""
        assert self.first
        system, unknowns = self.first.system, self.equations.unknowns
        datum = self.datum_defect.datum(self.initial, system.design)
        factor = self.factorise(self.initial, self.first, datum)
        step = factor.least_squares(self._right_side(self.initial, self.first))
        state = np.r_[self.initial[:unknowns], step[unknowns:]]
        explained = system.design[:, unknowns:] @ step[unknowns:]
        residuals = self.first.residuals - system.design[:, :unknowns] @ step[:unknowns]
        return Solution(state, replace(self.first, residuals=residuals, explained=explained), factor, datum, 1)

    def _right_side(self, state: Floats, linearisation: Linearisation) -> Floats:
        own = linearisation.system.whitening.vector(linearisation.residuals - linearisation.explained)
        return np.concatenate([own, state[self.equations.unknowns :]])

    def _iterate(
        self,
        state: Floats,
        current: Linearisation,
        linearise: Callable[[Floats], Linearisation],
        estimator: str,
    ) -> Solution:
        factor: Factor | None = None
        best, best_cost, best_step, setbacks, damping = state, np.inf, state, 0, 1.0
        gain_before, settled, step = np.inf, False, np.zeros_like(state)
        for iteration in range(1, (MOST_IN_A_TRIAL if self.equations.model.trial else MOST_ITERATIONS) + 1):
            right = self._right_side(state, current)
            cost = float(right @ right)
            system = current.system
            finite = bool(np.isfinite(cost) and np.isfinite(system.design.data.sum()))
            # A relative source's column moves with the solution, so tiny rises are no setback.
            improved = finite and cost <= best_cost * (1 + 1e-6) + 1e-6
            setbacks = 0 if improved else setbacks + 1
            if not improved and (setbacks > PATIENCE or damping < 1 or not finite):
                damping /= 3
                if damping < 1e-6:
                    break
                state, factor, settled = best + damping * best_step, None, False
                current = _after_step(linearise, state, current)
                continue

            design = system.whitened if estimator == "gls" else system.simple(estimator)
            datum = self.datum_defect.datum(state, system.design)
            gradient = design.T @ right
            fresh = factor is None or settled or not improved
            if factor is not None and not fresh:
                step = factor.solve(gradient)
                fresh = float(step @ gradient) > 0.01 * gain_before and self._movement(step) > TOLERANCE
            if fresh:
                factor = None
                try:
                    factor = self.factorise(state, current, datum, estimator)
                except Undetermined:
                    if improved:
                        raise
                    # A singular figure on the way of a bad step says nothing of the solution.
                    setbacks = PATIENCE
                    continue
                step = factor.solve(gradient)
            assert factor
            gain = float(step @ gradient)
            step = datum.transform(state + step) - state
            if improved:
                best, best_cost, best_step, damping = state, cost, step, 1.0
            state = state + step
            current = _after_step(linearise, state, current)
            # In a very weak network, rounding moves the points by more than the tolerance, to no gain.
            stalled = fresh and gain_before / 4 < gain < 1e-10
            settled = (self._movement(step) < TOLERANCE and gain < 1e-4 * (1 + cost)) or stalled
            if settled and fresh:
                return Solution(state, current, factor, datum, iteration)
            gain_before = gain
        raise self._divergence(best, best_step)

    def _movement(self, step: Floats) -> float:
        return float(np.abs(self.equations.mapping @ step).max())

    def _divergence(self, best: Floats, step: Floats) -> Divergence:
        equations = self.equations
        survey = equations.model.survey
        movement = np.linalg.norm((equations.mapping @ step).reshape(-1, 3), axis=1)
        moving = np.argsort(-movement)[:5]
        moving = moving[movement[moving] > 0.01 * movement.max()]
        misclosures = equations.linearise(self.initial).residuals
        sizes = np.abs(misclosures) / equations.whitening.sigma
        worst = np.argsort(-sizes)[:5]
        lines = [
            f"  {survey.observations.describe(row)}: "
            + (f"{np.degrees(value):+.4f}°" if survey.kinds.angular[survey.kind[row]] else f"{value:+.3f} m")
            for row, value in zip(equations.rows[worst], misclosures[worst], strict=True)
        ]
        return Divergence(
            "the adjustment does not converge. Still moving: "
            + ", ".join(f"{survey.points.id[point]} ({movement[point]:.3g} m)" for point in moving)
            + ".\nLook for a blunder or a wrong coordinate among the largest misclosures at the start:\n"
            + "\n".join(lines),
            survey.points.id[moving],
            self,
            best,
            np.bincount(equations.rows, np.nan_to_num(sizes), len(survey.kind)).astype(float),
        )

    @property
    def rescaled(self) -> Mask:
        """The readings that an a posteriori factor scales. Residuals say next to nothing of the sigmas of control."""
        survey = self.equations.model.survey
        return ~survey.kinds.named("coordinate")[survey.kind[self.equations.rows]] | survey.settings.rescale_control

    def rescale(self, solution: Solution) -> tuple[Solution, float, float]:
        """Scale the readings' own variances until they fit: v_cᵀC⁻¹v_c = Σr_c. Returns their factor and Σr_c too."""
        latest, redundancy, rows = solution, 0.0, self.rescaled

        def excess(factor: float) -> float:
            nonlocal latest, redundancy
            if factor != 1:
                latest = self.solve(latest, variance_factor=factor)
            system, residuals = latest.linearisation.system, latest.own_residuals
            if rows.all():
                squares, redundancy = latest.own_squares, reading_redundancy(system, latest.factor, self.dof)
            else:
                tests = reading_tests(system, latest.factor, residuals)
                squares = float(tests.scores[rows] @ residuals[rows])
                redundancy = float(tests.own_redundancy[rows].sum())
            return squares / redundancy if redundancy > 1e-12 else 0.0

        factor = settled_variance_factor(excess, tolerance=1e-7)
        return latest, factor, redundancy
