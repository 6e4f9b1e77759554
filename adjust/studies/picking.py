"""Picks a small set of candidates that brings every point within a target: greedily, and then pruned.

All work is on the network with every candidate, whose unknowns include each new set's orientation and each
set-up's centring. A candidate that is not picked keeps a trace of its weight, so the normal matrix has the
same rank and datum whatever is picked, and what the pick leaves undetermined is merely very weak.
With Q = N⁻, adding (+) or removing (−) the rows b changes Q by ∓ Q bᵀ (I ± b Q bᵀ)⁻¹ b Q.
"""

import numpy as np

from adjust.arrays import Floats, Integers, Mask, number_rows
from adjust.core.covariance import Covariance
from adjust.network.model.survey import Survey
from adjust.network.results.result import Result
from adjust.studies.weighting import FIRST, SECOND, Weighting, axis_variances

TRACE = 1e-6
# Each factorisation serves this many of the weakest points, from this many of the most promising candidates.
FOCUS, POOL = 24, 200
# When the gains have fallen to this part of the best, other points and candidates are looked at.
SPENT = 0.2
# At most so many pairs of directions are tried as the opening of a set.
PAIRS = 2000
# Rows that are removed between two factorisations.
REMOVALS = 48


def number_candidates(survey: Survey, rows: Integers) -> Integers:
    """A candidate is one reading, or all components of a vector or a position."""
    compound = survey.kinds.having(lambda kind: kind.component)[survey.kind[rows]]
    return number_rows(survey.observations.line[rows], np.where(compound, -1, rows))[0]


class Picker:
    """`result` is the adjustment with all candidates, and it must reach the target."""

    def __init__(self, result: Result, survey: Survey, candidate: Mask) -> None:
        self._weighting = weighting = Weighting(result)
        offered = candidate[weighting.rows]
        self._in_design = np.flatnonzero(offered)
        self._in_survey, self._count = weighting.rows[offered], len(candidate)
        self._design = weighting.design[self._in_design]
        # The candidate of each of those rows; and each candidate's rows, filled up to three with −1.
        self._owner = number_candidates(survey, self._in_survey)
        first, sizes = np.unique(self._owner, return_index=True, return_counts=True)[1:]
        self._members = np.where(np.arange(3) < sizes[:, None], first[:, None] + np.arange(3), -1)
        self._set = survey.orientation[self._in_survey[first]]
        self._planned_sets = np.unique(survey.orientation[weighting.rows[~offered]])

    def pick(self, target: float) -> Mask:
        """Marks the picked rows of the survey."""
        chosen = np.zeros(len(self._members), dtype=bool)
        order: list[int] = []
        while not chosen.all() and (more := self._add(chosen, target)):
            chosen[more] = True
            order += more
        # An early pick is the likeliest to have been made needless by later ones.
        self._prune(chosen, order, target)
        sets = self._set[chosen]
        alone = (np.bincount(sets + 1)[sets + 1] == 1) & (sets >= 0) & ~np.isin(sets, self._planned_sets)
        chosen[np.flatnonzero(chosen)[alone]] = False
        picked = np.zeros(self._count, dtype=bool)
        picked[self._in_survey[chosen[self._owner]]] = True
        return picked

    def _state(self, chosen: Mask) -> tuple[Covariance, Floats]:
        weights = np.ones(self._weighting.design.shape[0])
        weights[self._in_design[~chosen[self._owner]]] = TRACE
        covariance = self._weighting.covariance(weights)
        return covariance, self._weighting.entries(covariance)

    def _add(self, chosen: Mask, target: float) -> list[int]:
        """The candidates that one factorisation finds for the weakest points; none if the target is reached."""
        covariance, entries = self._state(chosen)
        worst = axis_variances(entries).max(axis=1)
        focus = np.argsort(-worst, kind="stable")[: min(FOCUS, np.count_nonzero(worst > target**2))]
        if not len(focus):
            return []
        columns = self._weighting.columns[focus].ravel()
        present = np.flatnonzero(columns >= 0)
        units = np.zeros((covariance.size, len(present)))
        units[columns[present], np.arange(len(present))] = 1
        # The covariance of each candidate's computed value with the coordinates in focus.
        crossed = self._design @ covariance.factor.solve(covariance.datum.transposed(units))
        pool = self._pool(chosen, crossed**2 / np.maximum(entries[focus][:, [0, 1, 3]].ravel()[present], target**2))
        members = self._members[pool]
        rows = members[members >= 0]
        # One more row, of zeros, is what −1 points to.
        local = np.where(members >= 0, np.cumsum(members >= 0).reshape(members.shape) - 1, -1)
        among, towards = np.zeros((len(rows) + 1,) * 2), np.zeros((len(rows) + 1, len(columns)))
        among[:-1, :-1] = covariance.of(self._design[rows])
        towards[:-1, present] = crossed[rows]
        opened = np.r_[self._planned_sets, self._set[chosen], -1]
        found = _greedy(among, towards, entries[focus], local, self._set[pool], opened, target**2)
        # Should no single step gain anything, some of them together do. Pruning sorts them out.
        return [int(number) for number in (pool[found] if found else pool)]

    def _pool(self, chosen: Mask, explained: Floats) -> Integers:
        """A short list by a hopeful estimate of the gain. A set in it has at least its two best directions."""
        promise = np.bincount(self._owner, explained.sum(axis=1) / (1 + explained.max(axis=1)))
        free = np.flatnonzero(~chosen)
        free = free[np.argsort(-promise[free], kind="stable")]
        pool, rest = free[:POOL], free[POOL:]
        sets, first = np.unique(self._set[rest], return_index=True)
        return np.concatenate([pool, rest[first[(sets >= 0) & np.isin(sets, self._set[pool])]]])

    def _prune(self, chosen: Mask, order: list[int], target: float) -> None:
        """Drop each candidate that the target can do without. One pass is enough, as dropping never helps another."""
        columns = self._weighting.columns
        # Q is that of the factor, plus removed·removedᵀ.
        removed: Floats | None = None
        for number in order:
            if removed is None or removed.shape[1] >= REMOVALS:
                covariance, entries = self._state(chosen)
                removed = np.zeros((covariance.size, 0))
            members = self._members[number]
            rows = np.sqrt(1 - TRACE) * self._design[members[members >= 0]]
            solved = covariance.factor.solve(rows.T.toarray()) + removed @ (rows @ removed).T
            redundancy, turn = np.linalg.eigh(np.eye(rows.shape[0]) - rows @ solved)
            change = solved @ turn / np.sqrt(np.maximum(redundancy, TRACE / 2))
            moves = covariance.datum.transform(change)[columns] * (columns >= 0)[:, :, None]
            after = entries + np.sum(moves[:, FIRST] * moves[:, SECOND], axis=2)
            if axis_variances(after).max() <= target**2:
                chosen[number], entries, removed = False, after, np.hstack([removed, change])


def _greedy(
    among: Floats,
    towards: Floats,
    entries: Floats,
    members: Integers,
    sets: Integers,
    opened: Integers,
    limit: float,
) -> list[int]:
    """Take the step that gains most for each candidate in it, until the variances are within `limit`.

    `among` is b Q bᵀ for the pool's rows, and `towards` is their covariance with the points of `entries`.
    The first direction of a set only finds its orientation, so a set is opened by a pair.
    """

    def excess(values: Floats) -> Floats:
        return np.asarray(np.log(np.maximum(axis_variances(values) / limit, 1)).sum(axis=(-2, -1)))

    first, second = np.nonzero(np.tril(sets[:, None] == sets, -1) & ~np.isin(sets, opened))
    first, second = first[:PAIRS], second[:PAIRS]
    steps = np.c_[np.r_[np.arange(len(sets)), first], np.r_[np.arange(len(sets)), second]]
    step_rows = np.r_[members, np.c_[members[first, 0], members[second, 0], np.full(len(first), -1)]]
    step_rows = step_rows[:, (step_rows >= 0).any(axis=0)]
    paired, identity = steps[:, 0] != steps[:, 1], np.eye(step_rows.shape[1])
    found: list[int] = []
    largest = 0.0
    while axis_variances(entries).max() > limit:
        is_open = np.isin(sets[steps[:, 0]], np.r_[opened, sets[found]])
        possible = np.flatnonzero((paired != is_open) & ~np.isin(steps[:, 0], found))
        if not len(possible):
            break
        rows = step_rows[possible]
        values, turn = np.linalg.eigh(identity + among[rows[:, :, None], rows[:, None, :]])
        whitening = turn.transpose(0, 2, 1) / np.sqrt(np.maximum(values, 1))[:, :, None]
        moves = (whitening @ towards[rows]).reshape(*rows.shape, -1, 3)
        after = entries - np.sum(moves[..., FIRST] * moves[..., SECOND], axis=1)
        # Rounded, so that equal candidates are taken in the same order on every machine.
        gains = np.round((excess(entries) - excess(after)) / (1 + paired[possible]), 7)
        best = int(np.argmax(gains))
        largest = max(largest, gains[best])
        if gains[best] <= SPENT * largest:
            break
        spread = whitening[best] @ among[rows[best]]
        among, towards = among - spread.T @ spread, towards - spread.T @ moves[best].reshape(len(spread), -1)
        entries = after[best]
        found += np.unique(steps[possible[best]]).tolist()
    return found
