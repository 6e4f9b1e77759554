"""Data snooping on one factor: name the likeliest blunder, take it out of every other test, and go on.

Taking out errors with the scores s and the covariance M leaves the other scores t as t − K M⁺ s, and
their covariance less K M⁺ Kᵀ. The cross-covariance K costs one solve for each error, so a round gives
what removing one at a time would, with no new factorisation.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from adjust.arrays import Floats, Integers, Sparse
from adjust.core.group_tests import GroupTests, pulled_back, triples
from adjust.network.quality.outlier_tests import Screening

# The likeliest tests are followed through a round. Any other is seen in the next.
WATCHED, MOST_IN_A_ROUND = 2000, 500
# A blunder of this fraction of its line bends the figure too far for the linear tests to hold.
GROSS = 1e-3


@dataclass(frozen=True)
class Suspect:
    """Rows of the survey; or a held point, with the components in `axes`."""

    rows: tuple[int, ...] = ()
    point: int = -1
    axes: tuple[int, ...] = ()
    # It settles a part of the datum that no reading checks.
    holds_datum: bool = field(default=False, compare=False)
    # Those that would explain the residuals about as well.
    rivals: tuple["Suspect", ...] = field(default=(), compare=False)


@dataclass
class Round:
    found: list[Suspect] = field(default_factory=list)
    # A blunder that is left in, because nothing would be checked without it.
    unplaced: Suspect | None = None
    gross: bool = False


class _Watch:
    """The tests that are followed: first single readings, then groups."""

    def __init__(self, screening: Screening) -> None:
        self._screening, self._groups = screening, screening.solver.groups
        readings, groups, level = screening.readings, screening.groups, screening.level
        size = np.nan_to_num(np.abs(readings.w), nan=-1)
        self.singles = np.sort(_largest(size))
        self.singles = self.singles[size[self.singles] >= 0]
        group_of = np.full(len(size) + 1, -1)
        group_of[self._groups.readings] = np.arange(len(self._groups.readings))[:, None]
        parents = group_of[self.singles]
        self.groups = np.union1d(_largest(level.surprise(groups.squares, groups.rank)), parents[parents >= 0])
        count = len(self.singles)
        self.parent = np.r_[np.where(parents >= 0, count + self.groups.searchsorted(parents), -1), -1 + 0 * self.groups]
        scores, blocks = np.zeros((count, 3)), np.zeros((count, 3, 3))
        scores[:, 0], blocks[:, 0, 0] = readings.scores[self.singles], readings.variance[self.singles]
        self.tests = GroupTests(
            np.r_[scores, groups.scores[self.groups]],
            np.r_[blocks, groups.blocks[self.groups]],
            np.r_[readings.weights[self.singles], groups.scale[self.groups]],
        )
        units = sparse.csr_array((np.ones(count), (3 * np.arange(count), self.singles)), (3 * count, len(size)))
        self.effects: Sparse = sparse.vstack([units, screening.effects[triples(self.groups)]], format="csr")
        self._whitened, self._rows = pulled_back(screening.solution.linearisation.system, self.effects)
        self._taken = np.zeros((3 * MOST_IN_A_ROUND, self.effects.shape[0]))
        self._count = 0

    def take_out(self, test: int) -> None:
        root = self.tests.root[test]
        checked = root.any(axis=0)
        own, root = triples(np.array([test])), root[:, checked]
        taken = self._taken[: self._count]
        cross = (self._whitened @ self._whitened[own].T) @ root - taken.T @ (taken[:, own] @ root)
        cross -= self._rows @ self._screening.solution.factor.solve(self._rows[own].T @ root)
        self._taken[self._count : self._count + root.shape[1]] = cross.T
        self._count += root.shape[1]
        cross = cross.reshape(-1, 3, root.shape[1])
        scores = self.tests.scores - cross @ self.tests.standardised[test, checked]
        self.tests = GroupTests(scores, self.tests.blocks - cross @ cross.transpose(0, 2, 1), self.tests.scale)

    def whole(self, test: int) -> int:
        """A bad component condemns its control point, or its vector if the other components can be spared."""
        parent = int(self.parent[test])
        return parent if parent >= 0 and self.removable(parent) else test

    def removable(self, test: int) -> bool:
        suspect = self.suspect(test)
        survey = self._screening.solver.equations.model.survey
        return not (
            suspect.holds_datum and suspect.rows and survey.kinds[survey.kind[suspect.rows[0]]].name == "vector"
        )

    def suspect(self, test: int) -> Suspect:
        rows, groups = self._screening.solver.equations.rows, self._groups
        if test < len(self.singles):
            return Suspect((int(rows[self.singles[test]]),))
        group, rank = self.groups[test - len(self.singles)], int(self.tests.root[test].any(axis=0).sum())
        if group < len(groups.readings):
            places = groups.readings[group][groups.readings[group] >= 0]
            return Suspect(tuple(rows[places].tolist()), holds_datum=rank < len(places))
        group -= len(groups.readings)
        axes = tuple(np.flatnonzero(groups.held[group]).tolist())
        return Suspect(point=int(groups.points[group]), axes=axes, holds_datum=rank < len(axes))

    def strain(self, test: int) -> float:
        """The estimated blunder as a fraction of its line, which is the relative size of second-order terms."""
        equations = self._screening.solver.equations
        survey, effects = equations.model.survey, self.effects[triples(np.array([test]))]
        change = np.abs(self.tests.errors[test] @ effects)[effects.indices]
        rows = equations.rows[effects.indices]
        kind = survey.kind[rows]
        lengths = np.where(
            survey.kinds.angular[kind], 1, np.where(survey.kinds.electronic[kind], survey.value[rows], np.inf)
        )
        return float(np.max(change / lengths))


def _largest(values: Floats) -> Integers:
    return np.argpartition(-values, WATCHED)[:WATCHED] if len(values) > WATCHED else np.arange(len(values))


def find_suspects(screening: Screening, *, only_gross: bool = False) -> Round:
    outcome, level = Round(), screening.level
    if not screening.suspects.any() and not level.exceeds(screening.groups.squares, screening.groups.rank).any():
        return outcome
    watch, floor = _Watch(screening), 0.0
    margin = np.log(level.confidence / (1 - level.confidence))
    while len(outcome.found) < MOST_IN_A_ROUND:
        squares, rank = watch.tests.squares, watch.tests.rank
        flagged = level.exceeds(squares, rank)
        surprise = np.where(flagged, level.surprise(squares, rank), -np.inf)
        # Of equals the first is taken, which is a reading rather than a control point.
        order = np.flatnonzero(flagged)
        order = order[np.argsort(-np.log(surprise[order]).round(6), kind="stable")].tolist()
        best = next((test for test in order if watch.removable(test)), None)
        if best is None or squares[best] < floor:
            break
        strain = watch.strain(best)
        stands_out = level.exceeds(squares[best] / screening.bulk**2, rank[best])
        if not (strain > GROSS or (stands_out and not only_gross)):
            break
        chosen = watch.whole(best)
        suspect = watch.suspect(chosen)
        # Second-order terms blur the statistics of a large blunder by far more than chance does.
        near = [test for test in order if surprise[test] > surprise[best] * (1 - min(strain, 0.01)) - margin]
        others = {test: watch.suspect(watch.whole(test)) for test in near[:50]}
        watch.take_out(chosen)
        level = replace(
            level, weighted_squares=level.weighted_squares - float(squares[chosen]), dof=level.dof - int(rank[chosen])
        )
        left = watch.tests.squares
        cleared = ~level.exceeds(left, watch.tests.rank) | (left < 0.01 * squares)
        rivals = [rival for test, rival in others.items() if cleared[test] and rival != suspect]
        suspect = replace(suspect, rivals=tuple(dict.fromkeys(rivals)))
        if level.dof < 1:
            outcome.unplaced = suspect
            break
        outcome.found.append(suspect)
        outcome.gross |= strain > GROSS
        floor = max(floor, float(squares[best]) * (30 * strain) ** 2)
    return outcome
