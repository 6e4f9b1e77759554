"""Removing blunders: rounds of snooping, each followed by a new solution and a second look at what is out."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from adjust.exceptions import AdjustError, SolveError
from adjust.network.attempts import Attempt, solve_again, solve_network
from adjust.network.equations import Model
from adjust.network.iteration import Divergence
from adjust.network.removal import Measured, measure, without
from adjust.network.screening import Screening
from adjust.network.suspects import Suspect, find_suspects
from adjust.progress import phase

MOST_ROUNDS = 200
# How often readings are set aside to get a first solution.
_MOST_RESTARTS = 8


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
