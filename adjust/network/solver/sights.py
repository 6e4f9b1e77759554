"""The lines along which distances and angles are read, and those among them that have no length."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adjust.arrays import Floats, Integers, Mask
from adjust.exceptions import listing
from adjust.network.model.survey import Survey
from adjust.network.solver.determinability import MOST_SENTENCES, PLAN, Exclusion

# Metres. Ends within the first have one position. No angle is read over the second, and the iteration may fail
# within the third.
SAME, UNSIGHTED, NEAR = 1e-7, 1e-3, 0.01


@dataclass(frozen=True)
class SightLines:
    """One entry for each such reading, and a second for an angle's back sight. `reading` is its place in `rows`."""

    survey: Survey
    rows: Integers
    reading: Integers
    station: Integers
    target: Integers

    @classmethod
    def of(cls, survey: Survey, rows: Integers) -> "SightLines":
        kinds, (station, target, back) = survey.kinds, survey.ends[:, rows]
        sighted = ((kinds.angular | kinds.electronic) & kinds.uses_axis[:, :2].all(axis=1))[survey.kind[rows]]
        fore, rear = np.flatnonzero(sighted & (target >= 0)), np.flatnonzero(sighted & (back >= 0))
        reading = np.r_[fore, rear]
        return cls(survey, rows, reading, station[reading], np.r_[target[fore], back[rear]])

    def take(self, chosen: Integers | Mask) -> "SightLines":
        return SightLines(self.survey, self.rows, self.reading[chosen], self.station[chosen], self.target[chosen])

    @cached_property
    def row(self) -> Integers:
        return self.rows[self.reading]

    @cached_property
    def angular(self) -> Mask:
        return self.survey.kinds.angular[self.survey.kind[self.row]]

    @cached_property
    def axes(self) -> Mask:
        return self.survey.kinds.uses_axis[self.survey.kind[self.row]]

    def across(self, values: Floats) -> Floats:
        """Target less station, in the axes that each reading depends on."""
        return np.where(self.axes, values[self.target] - values[self.station], 0)

    def lengths(self, coordinates: Floats) -> Floats:
        """The length by which the gradient is divided: for any angle, that in plan."""
        east, north, up = np.ascontiguousarray(coordinates.T)
        squares = (east[self.target] - east[self.station]) ** 2 + (north[self.target] - north[self.station]) ** 2
        kinds = self.survey.kinds
        slopes = np.flatnonzero((kinds.uses_axis[:, 2] & ~kinds.angular)[self.survey.kind[self.row]])
        sloping, survey = self.take(slopes), self.survey
        squares[slopes] += (
            up[sloping.target] + survey.ht[sloping.row] - up[sloping.station] - survey.hi[sloping.row]
        ) ** 2
        return np.asarray(np.sqrt(squares))


def between_fixed_twins(survey: Survey, rows: Integers) -> list[Exclusion]:
    """Readings between points that are held at one position."""
    points = survey.points
    held = points.fixed[:, 0] & points.fixed[:, 1]
    sights = SightLines.of(survey, rows[held[survey.ends[0, rows]]])
    lengths = sights.lengths(np.where(points.fixed, points.given, np.nan))
    twins = sights.take(lengths < np.where(sights.angular, UNSIGHTED, SAME))
    return coincident(twins, "are fixed at the same position", "Check their coordinates, or give both one name.")


def coincident(sights: SightLines, how: str, advice: str) -> list[Exclusion]:
    """A line of no length has no direction, so its readings have no gradient."""
    survey = sights.survey
    if not len(sights.reading):
        return []
    pairs, pair = np.unique(np.sort([sights.station, sights.target], axis=0), axis=1, return_inverse=True)
    group = np.minimum(pair.ravel(), MOST_SENTENCES)
    findings = []
    for number in np.unique(group).tolist():
        rows = np.unique(sights.row[group == number])
        first, second = survey.points.id[pairs[:, number]]
        more = ", and so do other pairs" if number == MOST_SENTENCES and pairs.shape[1] > number + 1 else ""
        message = (
            f"Points {first} and {second} {how}{more}. A line of no length cannot be adjusted, so "
            f"{listing(map(survey.observations.describe, rows[:3]))}"
            f"{f' and {len(rows) - 3:,} more' if len(rows) > 3 else ''} {'is' if len(rows) == 1 else 'are'} "
            f"left out. {advice}"
        )
        findings.append(Exclusion(np.zeros(0, dtype=int), PLAN, "its ends coincide", message, rows))
    return findings
