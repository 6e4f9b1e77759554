"""Ranking all mistakes on one factor: name the likeliest, take it out of every other test, and go on.

Each mistake is ranked by how unlikely its sum of squares is by chance, which allows for its degrees of freedom. The
difference between two such ranks is near the logarithm of the odds between them.

Taking out errors with the scores s and the covariance M leaves the other scores t as t − K M⁺ s, and
their covariance less K M⁺ Kᵀ. The cross-covariance K costs one solve for each error, so a round gives
what removing one at a time would, with no new factorisation.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from adjust.arrays import Floats, Integers, Mask, Sparse, row_numbers
from adjust.core.group_tests import GroupTests, cross_blocks, group_tests, pulled_back, triples
from adjust.network.quality.candidates import Candidates
from adjust.network.quality.mistakes import Mistake, doubt, together
from adjust.network.quality.outlier_tests import Level, Screening, typical_ratio

# The likeliest tests are followed through a round. Any other is seen in the next.
WATCHED, MOST_IN_A_ROUND = 2000, 500
# A blunder of this fraction of its line bends the figure too far for the linear tests to hold.
GROSS = 1e-3
# An explanation is named as a rival unless it leaves this much more in the weighted squares: odds of 1,000 to 1.
RIVAL = 14.0
# Unknowns times solves that the candidates may cost, and the fewest solves that they get.
_WORK, _FEWEST_SOLVES = 1e6, 12
# The candidates that reach several readings share this part of the rate of false alarms.
_SHARE = 0.1


@dataclass
class Round:
    """The mistakes of one solution, the likeliest first."""

    found: list[Mistake] = field(default_factory=list)
    # The first is so large that only an adjustment without it can tell whether it is the right one.
    bent: bool = False
    # The part of the weighted squares that the first explains.
    share: float = 1.0


def tie_margin(confidence: float) -> float:
    return float(np.log(confidence / (1 - confidence)))


class _Watch:
    """The tests that are followed: single readings, then vectors and control points, then the other candidates."""

    def __init__(self, screening: Screening, most: int) -> None:
        self._screening, self._groups = screening, screening.solver.groups
        self.survey = screening.solver.equations.model.survey
        readings, groups, level = screening.readings, screening.groups, screening.level
        size = np.nan_to_num(np.abs(readings.w), nan=-1)
        self.singles = np.sort(_largest(size))
        self.singles = self.singles[size[self.singles] >= 0]
        group_of = np.full(len(size) + 1, -1)
        group_of[self._groups.readings] = np.arange(len(self._groups.readings))[:, None]
        parents = group_of[self.singles]
        self.groups = np.union1d(_largest(level.surprise(groups.squares, groups.rank)), parents[parents >= 0])
        count = len(self.singles)
        scores, blocks = np.zeros((count, 3)), np.zeros((count, 3, 3))
        scores[:, 0], blocks[:, 0, 0] = readings.scores[self.singles], readings.variance[self.singles]
        units = sparse.csr_array((np.ones(count), (3 * np.arange(count), self.singles)), (3 * count, len(size)))
        whole = _taken(groups, self.groups)
        effects = screening.effects[triples(self.groups)]

        # A control point is often wrong in plan alone, or in height alone.
        split = np.flatnonzero((whole.rank == 3) & (self.groups >= len(self._groups.readings)))
        sides = np.tile([[1.0, 1, 0], [0, 0, 1]], (len(split), 1))
        split = np.repeat(split, 2)
        part = _taken(whole, split)
        part = GroupTests(part.scores * sides, part.blocks * sides[:, None] * sides[:, :, None], part.scale)

        self._candidates = Candidates(screening)
        self._chosen, others = _test_candidates(screening, self._candidates, most)
        self.first_candidate = count + len(self.groups) + len(split)
        self.parent = np.r_[
            np.where(parents >= 0, count + self.groups.searchsorted(parents), -1),
            np.full(len(self.groups), -1),
            count + split,
            np.full(len(self._chosen), -1),
        ]
        tests = (GroupTests(scores, blocks, readings.weights[self.singles]), whole, part, others)
        self.tests = GroupTests(
            *(np.concatenate([getattr(one, name) for one in tests]) for name in ("scores", "blocks", "scale"))
        )
        halves = sparse.diags_array(sides.ravel()) @ effects[triples(split)] if len(split) else effects[:0]
        self.effects: Sparse = sparse.vstack(
            [units, effects, halves, self._candidates.effects[triples(self._chosen)]], format="csr"
        )
        self.extra = np.arange(len(self.parent)) >= count + len(self.groups)
        kinds = (
            ["reading"] * count
            + ["control"] * (len(self.groups) + len(split))
            + [self._candidates.kinds[k] for k in self._chosen]
        )
        self.doubt = np.array([doubt(kind) for kind in kinds])
        self._taken = np.zeros((3 * most, self.effects.shape[0]))
        self._count = 0
        rows = screening.solver.equations.rows
        self._classes = self.survey.instrument[rows] * len(self.survey.kinds) + self.survey.kind[rows]
        self._ratios: dict[int, float] = {}

    @cached_property
    def _pulled_back(self) -> tuple[Sparse, Sparse]:
        return pulled_back(self._screening.solution.linearisation.system, self.effects)

    def _cross(self, test: int) -> tuple[Floats, GroupTests]:
        """K·M⁺ᐟ² for this test, and all tests once it is taken out."""
        (whitened, rows), root = self._pulled_back, self.tests.root[test]
        checked = root.any(axis=0)
        own, root = triples(np.array([test])), root[:, checked]
        cross = (whitened @ whitened[own].T) @ root - rows @ self._screening.solution.factor.solve(rows[own].T @ root)
        taken = self._taken[: self._count]
        cross -= taken.T @ (taken[:, own] @ root)
        blocks = cross.reshape(-1, 3, root.shape[1])
        scores = self.tests.scores - blocks @ self.tests.standardised[test, checked]
        return cross, GroupTests(scores, self.tests.blocks - blocks @ blocks.mT, self.tests.scale)

    def take_out(self, test: int) -> None:
        cross, self.tests = self._cross(test)
        self._taken[self._count : self._count + cross.shape[1]] = cross.T
        self._count += cross.shape[1]

    def scatter(self, test: int) -> float:
        """How many times its variance the typical reading of the test's own kinds errs, once it is out."""
        classes, worst = self._classes, 1.0
        for own in np.unique(classes[self.effects[triples(np.array([test]))].indices]).tolist():
            if own not in self._ratios:
                self._ratios[own] = typical_ratio(self._screening.readings.w[classes == own])
            ratio = self._ratios[own]
            if ratio > 1 and len(classes) <= WATCHED:
                left = self._cross(test)[1]
                ratio = typical_ratio(
                    np.sqrt(np.where(left.rank, left.squares, np.nan))[np.flatnonzero(classes[self.singles] == own)]
                )
            worst = max(worst, ratio)
        return worst**2

    def two_readings_instead(self, test: int, margin: float) -> int | None:
        """The first of two of a candidate's readings that explain far more than it does. Two blunders can mimic it."""
        members = np.flatnonzero(np.isin(self.singles, self.effects[triples(np.array([test]))].indices))
        if test < self.first_candidate or len(members) < 2:
            return None
        first = int(members[np.argmax(self.tests.squares[members])])
        if not self.tests.rank[first]:
            return None
        both = self.tests.squares[first] + self._cross(first)[1].squares[members].max()
        return first if both > self.tests.squares[test] + margin else None

    def whole(self, test: int, tests: GroupTests) -> int:
        """A bad component condemns its control point, or its vector if the other components can be spared."""
        parent = int(self.parent[test])
        return parent if parent >= 0 and self.removable(parent, tests) else test

    def removable(self, test: int, tests: GroupTests) -> bool:
        if not len(self.singles) <= test < len(self.singles) + len(self.groups):
            return True
        mistake = self.mistake(test, tests)
        return not (mistake.holds_datum and mistake.kind == "reading")

    def mistake(self, test: int, tests: GroupTests) -> Mistake:
        """With its estimate by these tests."""
        survey, rows, groups = self.survey, self._screening.solver.equations.rows, self._groups
        root = tests.root[test]
        root = root[:, root.any(axis=0)]
        if test >= self.first_candidate:
            mistake = self._candidates.mistake(int(self._chosen[test - self.first_candidate]), root)
        elif test < len(self.singles):
            mistake = Mistake("reading", (int(rows[self.singles[test]]),))
        elif (group := self.groups[test - len(self.singles)]) < len(groups.readings):
            slots: Integers = np.flatnonzero(groups.readings[group] >= 0)
            own = rows[groups.readings[group, slots]]
            mistake = Mistake("reading", tuple(own.tolist()), holds_datum=root.shape[1] < len(own))
            if survey.ends[1, own[0]] < 0:
                mistake = replace(
                    mistake, kind="control", point=int(survey.ends[0, own[0]]), axes=tuple(slots.tolist())
                )
        else:
            group -= len(groups.readings)
            axes = tuple(np.flatnonzero(groups.held[group]).tolist())
            mistake = Mistake("control", (), int(groups.points[group]), axes, holds_datum=root.shape[1] < len(axes))
        effects = self.effects[triples(np.array([test]))]
        turn: Floats = np.eye(3)
        present = np.diff(effects.indptr) > 0
        if mistake.remedy == "removed":
            own, slots = mistake.measured(survey)
            turn, present = np.zeros((3, 3)), np.isin(np.arange(3), slots)
            turn[slots] = effects[:, rows.searchsorted(own)].toarray().T
        errors, root = turn @ tests.errors[test], turn @ root
        return replace(mistake, errors=np.where(present, errors, np.nan), covariance=root @ root.T)

    def strain(self, test: int) -> float:
        """The estimated blunder as a fraction of its line, which is the relative size of second-order terms."""
        survey, effects = self.survey, self.effects[triples(np.array([test]))]
        change = np.abs(self.tests.errors[test] @ effects)[effects.indices]
        rows = self._screening.solver.equations.rows[effects.indices]
        kind = survey.kind[rows]
        lengths = np.where(survey.kinds.electronic[kind], survey.value[rows], np.inf)
        return float(np.max(change / np.where(survey.kinds.angular[kind], 1, lengths)))


def _largest(values: Floats) -> Integers:
    return np.argpartition(-values, WATCHED)[:WATCHED] if len(values) > WATCHED else np.arange(len(values))


def _taken(tests: GroupTests, chosen: Integers | Mask) -> GroupTests:
    return GroupTests(tests.scores[chosen], tests.blocks[chosen], tests.scale[chosen])


def _test_candidates(screening: Screening, candidates: Candidates, most: int) -> tuple[Integers, GroupTests]:
    """As many candidates as the work allows, and their exact tests.

    They are picked by the test that they would have if their readings' scores were independent. That gives a true
    candidate more than any one of its readings has, and gives less to one that only contains a bad reading.
    """
    readings, solution, effects = screening.readings, screening.solution, candidates.effects
    variance = np.nan_to_num(readings.variance)
    chosen = np.flatnonzero((abs(effects) @ variance).reshape(-1, 3).any(axis=1))
    solves = np.count_nonzero(np.diff(effects.indptr).reshape(-1, 3), axis=1)
    allowed = max(_WORK / max(effects.shape[1], solution.factor.analysis.size), _FEWEST_SOLVES)
    if solves[chosen].sum() > allowed:
        own = effects[triples(chosen)]
        blocks = cross_blocks(own @ sparse.diags_array(np.sqrt(variance)))
        rough = GroupTests(
            (own @ (readings.scores * (variance > 0))).reshape(-1, 3), blocks, np.einsum("gii->g", blocks)
        )
        largest = np.zeros(len(chosen))
        np.maximum.at(largest, row_numbers(own) // 3, np.nan_to_num(readings.w**2)[own.indices])
        level = screening.level
        surprise, single = level.surprise(rough.squares, rough.rank), level.surprise(largest, np.ones_like(chosen))
        better = (surprise > single) & level.exceeds(rough.squares, rough.rank)
        order = np.lexsort((-surprise, ~better))
        allowed = max(allowed, min(solves[chosen[better]].sum(), _FEWEST_SOLVES * most))
        chosen = np.sort(chosen[order[np.cumsum(solves[chosen[order]]) <= allowed]])
    system, narrow = solution.linearisation.system, np.zeros(len(chosen), dtype=bool)
    return chosen, group_tests(system, solution.factor, solution.own_residuals, effects[triples(chosen)], narrow)


def _noise(screening: Screening, level: Level, squares: float, rank: int) -> float:
    """How many times its variance the typical reading errs, apart from this mistake."""
    rest = max(level.weighted_squares - squares, 0) / max(level.dof - rank, 1)
    return 1.0 if level.by_tau else max(min(screening.bulk**2, rest), 1.0)


def find_suspects(screening: Screening, most: int = MOST_IN_A_ROUND) -> Round:
    outcome, level = Round(), screening.level
    if level.dof < 1 or not level.count or not level.exceeds(np.array(level.weighted_squares), 1):
        return outcome
    watch, floor, margin = _Watch(screening, most), 0.0, tie_margin(level.confidence)
    while len(outcome.found) < most and level.dof > 0:
        squares, rank = watch.tests.squares, watch.tests.rank
        strict = replace(level, confidence=1 - _SHARE * (1 - level.confidence))
        if not np.where(watch.extra, strict.exceeds(squares, rank), level.exceeds(squares, rank)).any():
            break
        top = int(np.argmax(level.surprise(squares, rank)))
        noise = _noise(screening, level, squares[top], rank[top])
        if not level.by_tau:
            noise = max(noise, min(watch.scatter(top), level.weighted_squares - squares[top]))
        surprise = level.surprise(squares / noise, rank) - watch.doubt
        # Of equals the first is taken.
        flagged = np.flatnonzero(level.exceeds(squares, rank))
        order = flagged[np.argsort(-np.arcsinh(surprise[flagged]).round(6), kind="stable")].tolist()
        best = next((test for test in order if watch.removable(test, watch.tests)), None)
        if best is None or squares[best] < floor:
            break
        strain = watch.strain(best)
        if not (strain > GROSS or level.exceeds(squares[best] / noise, rank[best])):
            break
        # Second-order terms blur the statistics of a large blunder by far more than chance does.
        blur = min(strain, 0.01)
        second = float(level.scale * noise * level.critical(1)) + strain * squares[best]
        if (reading := watch.two_readings_instead(best, second)) is not None:
            best = reading
        chosen = watch.whole(best, watch.tests)
        fit = level.surprise(squares / noise, np.minimum(rank, 1))
        fitting = fit > fit[best] * (1 - blur) - RIVAL / 2
        before, mistake = watch.tests, watch.mistake(chosen, watch.tests)
        watch.take_out(chosen)
        # A rival explains the same misfit, and so has little left to explain.
        near = np.flatnonzero(fitting & (watch.tests.squares < 0.5 * squares))
        rivals = {
            test: rival
            for test in near[np.argsort(-surprise[near], kind="stable")][:50].tolist()
            if watch.removable(test, before)
            and (rival := watch.mistake(watch.whole(test, before), before)) != mistake
            and not contains(rival, mistake)
        }
        if not outcome.found:
            outcome.share = float(squares[best]) / level.weighted_squares
        level = replace(
            level, weighted_squares=level.weighted_squares - float(squares[chosen]), dof=level.dof - int(rank[chosen])
        )
        equals = [rival for test, rival in rivals.items() if surprise[test] > surprise[best] * (1 - blur) - margin]
        tied = level.dof < 1 or not all(together(watch.survey, mistake, rival) for rival in equals)
        if not outcome.found:
            unit = max(level.weighted_squares / max(level.dof, 1), 1e-8) if level.by_tau else noise
            outcome.bent = strain > GROSS and strain**2 * squares[best] > unit
        outcome.found.append(
            replace(
                mistake, rivals=plainest(mistake, [*mistake.rivals, *rivals.values()]), tied=tied, gross=strain > GROSS
            )
        )
        floor = max(floor, float(squares[best]) * (30 * strain) ** 2)
    return outcome


def plainest(mistake: Mistake, rivals: list[Mistake]) -> tuple[Mistake, ...]:
    """Each rival once, and none that only contains another."""
    distinct = list(dict.fromkeys(rivals))
    return tuple(
        one for one in distinct if not any(contains(one, part) for part in (mistake, *distinct) if part != one)
    )


def contains(rival: Mistake, mistake: Mistake) -> bool:
    """A whole pointing fits whenever a part of it does, and so is no rival to that part."""
    return rival.kind in ("pointing", "target") and bool(mistake.rows) and set(mistake.rows) <= set(rival.rows)
