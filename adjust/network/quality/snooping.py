"""Removing blunders: rounds of snooping, each followed by a new solution and a second look at what is out."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from adjust.arrays import Floats, Integers, Mask, Sparse, any_column
from adjust.core.group_tests import GroupTests, solved_blocks
from adjust.exceptions import AdjustError, SolveError
from adjust.network.model.model import Model
from adjust.network.quality.outlier_tests import Screening
from adjust.network.quality.suspects import Suspect, find_suspects
from adjust.network.solver.driver import Attempt, solve_again, solve_network
from adjust.network.solver.equations import Equations
from adjust.network.solver.gauss_newton import Divergence, Solution, Solver
from adjust.progress import phase
from adjust.tables.labels import labels

MOST_ROUNDS = 200
# How often readings are set aside to get a first solution.
_MOST_RESTARTS = 8


REASON = "blunder"


def without(model: Model, original: Model, suspects: Sequence[Suspect]) -> Model:
    """`model` with exactly these suspects out, whichever it lacked before. `original` has them all."""
    survey, control, reason = model.survey, original.control, original.survey.observations.reason
    codes = reason.codes.astype(int)
    released, datum = np.zeros_like(survey.points.fixed), original.survey.points.datum.copy()
    for suspect in suspects:
        rows = list(suspect.rows)
        codes[rows] = len(reason.categories)
        released[suspect.point, list(suspect.axes)] = True
        if suspect.holds_datum:
            # What no reading checks stays as it was given.
            datum[
                survey.ends[0, rows[0]] if rows else suspect.point,
                survey.kinds.slot[survey.kind[rows]] if rows else suspect.axes,
            ] = True
    kept = ~released.ravel()[control.components]
    points = replace(
        survey.points,
        fixed=(survey.points.fixed | original.survey.points.fixed) & ~released,
        datum=datum & ~(np.isnan(survey.points.given) & ~np.isnan(original.survey.points.given)),
    )
    observations = replace(survey.observations, reason=labels(codes, [*reason.categories, REASON]))
    return replace(
        model,
        survey=replace(survey, points=points, observations=observations),
        control=replace(control, components=control.components[kept], loadings=control.loadings[kept]),
    )


@dataclass(frozen=True)
class Measured:
    """For each suspect, its errors in three slots with their covariance. NaN where the rest does not measure them."""

    errors: Floats
    covariance: Floats

    @property
    def tests(self) -> GroupTests:
        errors, covariance = np.nan_to_num(self.errors), np.nan_to_num(self.covariance)
        return GroupTests(errors, covariance, 1e-6 * np.einsum("gii->g", covariance))


def measure(solver: Solver, solution: Solution, original: Model, suspects: Sequence[Suspect]) -> Measured:
    equations = solver.equations
    survey = equations.model.survey
    count = 3 * len(suspects)
    errors, own = np.full(count, np.nan), np.zeros((len(suspects), 3, 3))
    functions = sparse.csr_array((count, equations.size))

    def place(slots: Integers, values: Floats, rows: Sparse) -> Sparse:
        errors[slots] = values
        return functions + sparse.eye_array(count, format="csc")[:, slots] @ rows

    pairs = [(number, row) for number, suspect in enumerate(suspects) for row in suspect.rows]
    number, rows = np.array(pairs, dtype=int).reshape(-1, 2).T
    known = _predictable(equations, rows)
    if known.any():
        slots, rows = 3 * number[known] + np.maximum(survey.kinds.slot[survey.kind[rows[known]]], 0), rows[known]
        values, design, covariance = _predictions(equations, solution.state, rows)
        functions = place(slots, values, design)
        entries = sparse.coo_array(covariance)
        first, second = slots[entries.row], slots[entries.col]
        inside = first // 3 == second // 3
        own.reshape(-1, 3)[first[inside], second[inside] % 3] = entries.data[inside]

    held = [(3 * k + axis, 3 * suspect.point + axis) for k, suspect in enumerate(suspects) for axis in suspect.axes]
    slots, components = np.array(held, dtype=int).reshape(-1, 2).T
    slots, components = (part[equations.free.ravel()[components]] for part in (slots, components))
    if len(slots):
        control = original.control
        loadings = np.zeros((len(slots), len(equations.model.sources.label)))
        upstream, at = np.nonzero(components[:, None] == control.components)
        np.add.at(loadings, (upstream[:, None], control.errors), control.loadings[at])
        shared = sparse.hstack([sparse.csr_array((len(slots), equations.unknowns)), loadings], format="csr")
        given = (original.survey.points.given - equations.origin).ravel()[components] - shared @ solution.state
        adjusted = equations.coordinates(solution.state).ravel()[components]
        functions = place(slots, given - adjusted, equations.mapping[components] + shared)
    return Measured(errors.reshape(-1, 3), own + solved_blocks(solution.factor, sparse.csr_array(functions)))


def _predictable(equations: Equations, rows: Integers) -> Mask:
    """Readings that need no unknown beyond those of the network as it is."""
    survey = equations.model.survey
    unknown = np.vstack([~equations.free & ~survey.points.fixed, np.zeros(3, dtype=bool)])
    lacking = any_column(unknown[survey.ends[:, rows]].any(axis=0) & survey.kinds.uses_axis[survey.kind[rows]])
    sets = survey.orientation[rows]
    return np.asarray(~lacking & ((sets < 0) | np.isin(sets, survey.orientation[equations.set_rows])))


def _predictions(equations: Equations, state: Floats, rows: Integers) -> tuple[Floats, Sparse, Sparse]:
    """Residuals, design rows and own covariance of readings that are out, given the own errors of those that are in."""
    every = np.union1d(equations.rows, rows)
    found = Equations(equations.model, every, equations.start, equations.origin).linearise(state)
    system, places = found.system, every.searchsorted(rows)
    residuals = found.residuals - found.explained
    if system.whitening.root is None:
        return residuals[places], system.design[places], sparse.diags_array(system.whitening.sigma[places] ** 2)
    half = system.whitening.transposed[places]
    covariance = linalg.inv(sparse.csc_array(half @ half.T))
    gain = sparse.csr_array(covariance.reshape(len(rows), -1)) @ half
    return (
        gain @ system.whitening.vector(residuals),
        gain @ system.whitened[: len(every)],
        covariance.reshape(len(rows), -1),
    )


@dataclass
class Snooping:
    """`removed` is in the order of finding, and `measured` has an entry for each."""

    original: Model
    backend: str | None
    by_tau: bool
    removed: list[Suspect] = field(default_factory=list)
    measured: Measured = field(default_factory=lambda: Measured(np.zeros((0, 3)), np.zeros((0, 3, 3))))
    unplaced: Suspect | None = None

    def begin(self) -> Attempt:
        """A first solution. If the iteration diverges, it is without the readings that the start values contradict."""
        first: Divergence | None = None
        for _ in range(_MOST_RESTARTS):
            try:
                model = without(self.original, self.original, self.removed) if self.removed else self.original
                return solve_network(model, self.backend)
            except Divergence as failure:
                first = first or failure
                if not failure.worst:
                    break
                self.removed += [Suspect((row,)) for row in failure.worst]
            except SolveError:
                if first is None:
                    raise
                break
        assert first
        raise first

    def clean(self, attempt: Attempt, screening: Screening, *, only_gross: bool = False) -> tuple[Attempt, Screening]:
        # Each gets one second chance, or two blunders that hide each other would take turns for ever.
        pardoned: set[Suspect] = set()
        for _ in range(MOST_ROUNDS):
            with phase("snooping"):
                outcome = find_suspects(screening, only_gross=only_gross)
                self.unplaced = outcome.unplaced
                self.removed += outcome.found
                if not outcome.found:
                    sound = set(self._sound(attempt, screening)) - pardoned
                    if not sound:
                        return attempt, screening
                    pardoned |= sound
                    self.removed = [suspect for suspect in self.removed if suspect not in sound]
            attempt = self._solve(attempt, afresh=outcome.gross)
            screening = Screening(attempt.solver, attempt.solution, self.by_tau)
        raise SolveError(f"snooping has removed {len(self.removed):,} readings and still finds more; try --robust")

    def _sound(self, attempt: Attempt, screening: Screening) -> list[Suspect]:
        """Those that would pass if they were put back. Another blunder made them look bad."""
        if not self.removed:
            return []
        self.measured = measure(attempt.solver, attempt.solution, self.original, self.removed)
        tests, level = self.measured.tests, screening.level
        return [
            suspect
            for suspect, squares, rank in zip(self.removed, tests.squares, tests.rank.tolist(), strict=True)
            if rank
            and not suspect.holds_datum
            and not replace(level, weighted_squares=level.weighted_squares + squares, dof=level.dof + rank).exceeds(
                squares / screening.bulk**2, rank
            )
        ]

    def _solve(self, attempt: Attempt, *, afresh: bool) -> Attempt:
        """A gross blunder may have spoilt the start values, or led to a false minimum."""
        model = without(attempt.solver.equations.model, self.original, self.removed)
        if not afresh:
            return solve_again(attempt, model, self.backend)
        found = []
        given = replace(self.original, survey=replace(self.original.survey, sigma=model.survey.sigma))
        with suppress(AdjustError):
            found.append(solve_network(without(given, self.original, self.removed), self.backend))
        if not found or len(found[0].selection.points()) > len(attempt.selection.points()):
            try:
                found.insert(0, solve_again(attempt, model, self.backend))
            except SolveError:
                if not found:
                    raise
        return found[0]
