"""Getting rid of mistakes: rounds of tests, each followed by a new solution and a second look at what was found."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from adjust.arrays import Floats
from adjust.exceptions import AdjustError, SolveError
from adjust.network.model.model import Model
from adjust.network.model.projection import OffGrid
from adjust.network.model.survey import Survey
from adjust.network.quality.mistakes import Mistake, without
from adjust.network.quality.outlier_tests import Screening
from adjust.network.quality.sizes import measured, tests_of
from adjust.network.quality.suspects import MOST_IN_A_ROUND, Round, find_suspects
from adjust.network.quality.trials import Search, Trial
from adjust.network.solver.driver import Attempt, solve_again, solve_network
from adjust.network.solver.gauss_newton import Divergence
from adjust.progress import phase

MOST_ROUNDS = 200
# How often readings are set aside to get a first solution.
_MOST_RESTARTS = 8
# Before robust weights, a round looks this far down the list for mistakes that are more than one reading.
_BEFORE_WEIGHTS = 50


def _remoteness(survey: Survey) -> Floats:
    """For each reading, how many millimetres its furthest given point lies from the middle of them all."""
    plan = survey.points.given[:, :2]
    distance = np.nan_to_num(np.linalg.norm(plan - np.nanmedian(plan, axis=0), axis=1))
    return np.asarray(1e3 * np.r_[distance, 0][survey.ends].max(axis=0))


@dataclass
class Snooping:
    """`found` are the mistakes that the solution is rid of, in order. `left_in` are those that it still has."""

    original: Model
    backend: str | None
    by_tau: bool
    found: list[Mistake] = field(default_factory=list)
    left_in: list[Mistake] = field(default_factory=list)

    def begin(self, *, mend: bool) -> Attempt:
        """A first solution. A mistake that stops the iteration is sought, and with `mend` is dealt with."""
        first: SolveError | None = None
        for _ in range(_MOST_RESTARTS):
            model = without(self.original, self.original, self.found) if self.found else self.original
            try:
                return solve_network(model, self.backend)
            except (Divergence, OffGrid) as failure:
                first = first or failure
                misfits = failure.misfits if isinstance(failure, Divergence) else _remoteness(model.survey)
                if misfits is None:
                    break
                if trial := self._search(model).after_divergence(misfits):
                    if mend and not trial.mistake.tied:
                        return self._accept(trial)
                    self.left_in = [trial.mistake]
                if trial or not mend or isinstance(failure, OffGrid):
                    break
                # No single mistake explains it, so the readings that the start values contradict most go first.
                worst = np.argsort(-misfits)[:5]
                worst = worst[misfits[worst] > 0.8 * misfits[worst[0]]]
                self.found += [Mistake("reading", (row,), gross=True) for row in worst.tolist()]
            except SolveError:
                if first is None:
                    raise
                break
        assert first
        raise first

    def look(self, attempt: Attempt, screening: Screening) -> None:
        """Name the likeliest mistake, and change nothing."""
        with phase("mistakes"):
            outcome = self._round(attempt, screening, 1)[0]
        # With a wrong unit every reading is far out, and the worst of them is no finding.
        self.left_in = [] if outcome.bent and outcome.share < 0.4 else outcome.found

    def clean(
        self, attempt: Attempt, screening: Screening, *, before_weights: bool = False
    ) -> tuple[Attempt, Screening]:
        """With `before_weights`, single readings and vectors are left to robust weights, unless they are gross."""
        # Each gets one second chance, or two blunders that hide each other would take turns for ever.
        pardoned: set[Mistake] = set()
        for _ in range(MOST_ROUNDS):
            with phase("snooping"):
                outcome, trial = self._round(attempt, screening, _BEFORE_WEIGHTS if before_weights else MOST_IN_A_ROUND)
                self.left_in = [mistake for mistake in outcome.found if mistake.tied]
                new = [
                    mistake
                    for mistake in outcome.found
                    if not mistake.tied and (mistake.gross or mistake.kind != "reading" or not before_weights)
                ]
                if not new:
                    sound = set(self._sound(attempt, screening)) - pardoned
                    if not sound:
                        return attempt, screening
                    pardoned |= sound
                    self.found = [mistake for mistake in self.found if mistake not in sound]
            if trial and new:
                attempt = self._accept(trial)
            else:
                self.found += new
                attempt = self._solve(attempt, afresh=any(mistake.gross for mistake in new))
            screening = Screening(attempt.solver, attempt.solution, self.by_tau)
        raise SolveError(f"snooping has found {len(self.found):,} blunders and still finds more; try --robust")

    def _search(self, model: Model) -> Search:
        return Search(model, self.original, self.found, self.backend, self.by_tau)

    def _round(self, attempt: Attempt, screening: Screening, most: int) -> tuple[Round, Trial | None]:
        outcome = find_suspects(screening, most)
        if not outcome.found:
            return outcome, None
        search = self._search(attempt.solver.equations.model)
        trial = search.instead_of(outcome.found[0], attempt, screening, bent=outcome.bent)
        return (Round([trial.mistake]) if trial else outcome), trial

    def _accept(self, trial: Trial) -> Attempt:
        self.found.append(trial.mistake)
        model = replace(trial.attempt.solver.equations.model, trial=False)
        return solve_again(trial.attempt, model, self.backend)

    def _sound(self, attempt: Attempt, screening: Screening) -> list[Mistake]:
        """Those that would pass if they were put back. Another mistake made them look bad."""
        self.found = measured(attempt.solver, attempt.solution, self.original, self.found) if self.found else []
        tests, level = tests_of(self.found), screening.level
        return [
            mistake
            for mistake, squares, rank in zip(self.found, tests.squares, tests.rank.tolist(), strict=True)
            if rank
            and not mistake.holds_datum
            and not replace(level, weighted_squares=level.weighted_squares + squares, dof=level.dof + rank).exceeds(
                squares / screening.bulk**2, rank
            )
        ]

    def _solve(self, attempt: Attempt, *, afresh: bool) -> Attempt:
        """A gross blunder may have spoilt the start values, or led to a false minimum."""
        model = without(attempt.solver.equations.model, self.original, self.found)
        if not afresh:
            return solve_again(attempt, model, self.backend)
        found = []
        given = replace(self.original, survey=replace(self.original.survey, sigma=model.survey.sigma))
        with suppress(AdjustError):
            found.append(solve_network(without(given, self.original, self.found), self.backend))
        if not found or len(found[0].selection.points()) > len(attempt.selection.points()):
            try:
                found.insert(0, solve_again(attempt, model, self.backend))
            except SolveError:
                if not found:
                    raise
        return found[0]
