"""Mistakes that have an exact correction: half a turn, a wrong name, two names swapped, east and north swapped.

They are proposed here from a figure that is about right. Only an adjustment with the correction decides.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from adjust.arrays import Floats, Integers, wrap
from adjust.network.model.survey import Survey
from adjust.network.quality.mistakes import Correction, Mistake

# A reading fits within this share of its line and this many metres, which covers the reductions that are not made here.
_SHARE, _METRES = 2e-3, 0.02
# Sights of one set-up that are tried under another name.
_MOST_SIGHTS = 3


def renamed(survey: Survey, rows: Integers, end: int, point: int) -> Mistake:
    ends = survey.ends[:, rows]
    wrong, ends[end] = int(ends[end, 0]), point
    kind = "name" if end or len(rows) == 1 else "station name"
    return Mistake(kind, tuple(rows.tolist()), wrong, subject=survey.points.id[point], correction=Correction(ends))


def swapped_names(survey: Survey, setup: Integers, one: int, other: int) -> Mistake:
    """`setup` are the rows of one set-up, and the others two of its targets."""
    rows = setup[np.isin(survey.ends[1:, setup], [one, other]).any(axis=0)]
    ends = survey.ends[:, rows]
    ends = np.where(ends == one, other, np.where(ends == other, one, ends))
    names = " and ".join(survey.points.id[sorted((one, other))])
    return Mistake("swapped names", tuple(rows.tolist()), int(ends[0, 0]), subject=names, correction=Correction(ends))


def swapped_axes(survey: Survey, coordinates: Floats, released: Mistake) -> Iterator[Mistake]:
    """If the other control lies as far from the swapped position as it does from the point in the figure."""
    points, point = survey.points, released.point
    others = (points.fixed | ~np.isnan(points.sigma))[:, :2].all(axis=1) & ~np.isnan(coordinates[:, 0])
    others[point] = False
    if released.axes[:2] != (0, 1) or not others.any():
        return
    swapped = points.given[point, 1::-1]
    expected = np.linalg.norm(coordinates[others, :2] - coordinates[point, :2], axis=1)
    misfit = np.abs(np.linalg.norm(points.given[others, :2] - swapped, axis=1) - expected)
    if np.median(misfit - _SHARE * expected) < 10 * _METRES:
        rows = released.rows[:2]
        correction = Correction(value=swapped if rows else None, given=swapped)
        errors = np.r_[points.given[point, :2] - swapped, np.nan]
        yield Mistake("swapped axes", rows, point, (0, 1), correction=correction, errors=errors)


def stray_targets(survey: Survey, coordinates: Floats, setup: Integers) -> Integers:
    """The targets of a set-up that are not as far from most of the others as its angles and distances make them.

    This needs no position for the station.
    """
    kinds, kind, target = survey.kinds, survey.kind[setup], survey.ends[1, setup]
    sets = survey.orientation[setup]
    bearing, length, steepness = np.full((3, len(coordinates)), np.nan)
    directions = (sets == sets.max()) & (sets >= 0)
    bearing[target[directions]] = survey.value[setup[directions]]
    vertical = setup[kinds.vertical[kind]]
    steepness[survey.ends[1, vertical]] = np.sin(kinds.restate(survey.kind[vertical], survey.value[vertical])[1])
    ranges = kinds.electronic[kind]
    length[target[ranges]] = survey.value[setup[ranges]] * np.where(
        kinds.uses_axis[kind[ranges], 2], steepness[target[ranges]], 1
    )
    points = np.flatnonzero(np.isfinite(bearing + length + coordinates[:, 0]))[:200]
    seen, known = length[points] * np.exp(1j * bearing[points]), coordinates[points, :2] @ np.array([1, 1j])
    apart = np.abs(known[:, None] - known)
    agreeing = np.sum(np.abs(np.abs(seen[:, None] - seen) - apart) < _SHARE * apart + _METRES, axis=1)
    return np.asarray(points[agreeing < agreeing.max(initial=0)])


def of_setup(survey: Survey, coordinates: Floats, setup: Integers, doubted: Integers) -> Iterator[Mistake]:
    """Corrections to the rows of one set-up. `doubted` are those that are known to be at fault, if any."""
    setup = setup[survey.ends[1, setup] >= 0]
    if not len(setup):
        return
    target = survey.ends[1, setup]
    misfit, tolerance = (part[:, 0] for part in _misfits(survey, coordinates, setup, 1, target[:, None]))
    yield from _half_turns(survey, setup, misfit)

    directions = survey.orientation[setup] >= 0
    zeros = _zeros(survey, setup, misfit, np.ones(len(setup), dtype=bool))
    size = np.nan_to_num(np.abs(np.where(directions, wrap(misfit - zeros), misfit)) / tolerance)
    if len(np.unique(survey.ends[1, doubted])) == 1:
        size[np.isin(setup, doubted)] = np.inf
    worst = list(dict.fromkeys(target[np.argsort(-size, kind="stable")[: np.count_nonzero(size > 1)]].tolist()))
    if len(worst) > 1:
        yield swapped_names(survey, setup, *worst[:2])
    for named in worst[:_MOST_SIGHTS]:
        sight, zeros = target == named, _zeros(survey, setup, misfit, target != named)
        pointing = survey.observations.pointing[setup]
        worst_pointing = pointing == pointing[np.argmax(np.where(sight, size, -1))]
        for chosen in (sight, worst_pointing) if np.any(sight & ~worst_pointing) else (sight,):
            for point in _fitting_points(survey, coordinates, setup[chosen], 1, zeros[chosen]):
                yield renamed(survey, setup[chosen], 1, point)
                if point in target:
                    yield swapped_names(survey, setup, named, point)
    # A level line or a vector is booked by itself, so its station can be wrong alone.
    alone = (
        len(doubted) and not survey.kinds.having(lambda kind: kind.clockwise or kind.spatial)[survey.kind[setup]].any()
    )
    rows = np.intersect1d(setup, doubted) if alone else setup
    if len(rows) and (alone or len(worst) > len(set(target.tolist())) / 2):
        for point in _fitting_points(survey, coordinates, rows, 0, np.full(len(rows), np.nan)):
            yield renamed(survey, rows, 0, point)


def _misfits(survey: Survey, coordinates: Floats, rows: Integers, end: int, points: Integers) -> tuple[Floats, Floats]:
    """Observed less computed on a flat earth, and what would still fit, if one end were at each of these points.

    `points` has a row for each reading. A direction's misfit still holds the zero of its circle.
    """
    misfit, tolerance = np.empty(points.shape), np.empty(points.shape)
    for own, row in enumerate(rows.tolist()):
        kind, ends = survey.kinds[survey.kind[row]], np.tile(survey.ends[:, row, None], points.shape[1])
        ends[end] = points[own]
        positions = coordinates[ends[: len(kind.ends)]].transpose(0, 2, 1)
        if kind.mounted:
            positions[0, 2] += survey.hi[row]
            positions[1:, 2] += survey.ht[row]
        length = np.linalg.norm(np.nan_to_num(positions[1] - positions[0])[list(kind.axes)], axis=0)
        with np.errstate(all="ignore"):
            misfit[own] = np.nan if kind.geocentric else survey.value[row] - kind.function(*positions[:, kind.axes])[0]
            tolerance[own] = (_SHARE * length + _METRES) / (length if kind.quantity == "angle" else 1)
        if kind.quantity == "angle":
            # A true azimuth differs from a bearing on the grid by up to a few degrees.
            misfit[own], tolerance[own] = wrap(misfit[own]), tolerance[own] + 0.1 * kind.from_north
        if kind.geocentric:
            # Only the length of a geocentric vector is known without the grid's axes.
            fellows = rows[survey.observations.line[rows] == survey.observations.line[row]]
            misfit[own] = np.linalg.norm(survey.value[fellows]) - length
    return misfit, tolerance + 5 * survey.sigma[rows, None]


def _zeros(survey: Survey, setup: Integers, misfit: Floats, trusted: np.ndarray) -> Floats:
    """For each direction, the misfit that most of the trusted directions of its set have. NaN if it has none."""
    zeros, sets = np.full(len(setup), np.nan), survey.orientation[setup]
    for number in np.unique(sets[sets >= 0]).tolist():
        sample = misfit[(sets == number) & trusted & ~np.isnan(misfit)][:200]
        if len(sample):
            zeros[sets == number] = sample[np.argmin(np.abs(wrap(sample[:, None] - sample)).sum(axis=1))]
    return zeros


def _fitting_points(survey: Survey, coordinates: Floats, rows: Integers, end: int, zeros: Floats) -> list[int]:
    """Up to two other points at which these readings would be right. Directions with no zero say nothing."""
    directions = survey.orientation[rows] >= 0
    telling = np.flatnonzero(~directions | ~np.isnan(zeros))[:9]
    if not len(telling):
        return []
    points = np.broadcast_to(np.arange(len(coordinates)), (len(telling), len(coordinates)))
    misfit, tolerance = _misfits(survey, coordinates, rows[telling], end, points)
    misfit = np.where(directions[telling, None], wrap(misfit - zeros[telling, None]), misfit)
    worst = np.nan_to_num(np.abs(misfit / tolerance), nan=np.inf).max(axis=0)
    taken = survey.ends[:, rows]
    worst[taken[taken >= 0]] = np.inf
    return [point for point in np.argsort(worst)[:2].tolist() if worst[point] < 1]


def _half_turns(survey: Survey, setup: Integers, misfit: Floats) -> Iterator[Mistake]:
    clockwise, sets = survey.kinds.having(lambda kind: kind.clockwise)[survey.kind[setup]], survey.orientation[setup]
    misfit = np.where(sets >= 0, wrap(misfit - _zeros(survey, setup, misfit, clockwise)), misfit)
    turned = clockwise & (np.abs(misfit) > np.pi - 0.1)
    # Of two directions, either may be the one that has turned.
    rest = np.isin(sets, sets[turned & (sets >= 0)]) & ~turned
    for chosen in (turned, rest) if rest.sum() == turned.sum() else (turned,):
        if len(rows := setup[chosen]):
            correction = Correction(value=(survey.value[rows] + np.pi) % (2 * np.pi))
            mistake = Mistake("half turn", tuple(rows.tolist()), int(survey.ends[0, rows[0]]), correction=correction)
            yield replace(mistake, errors=np.array([np.pi, np.nan, np.nan]))
