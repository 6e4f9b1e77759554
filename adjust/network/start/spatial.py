"""Trilateration in space, for points that have slope distances and nothing to reduce them with."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from adjust.arrays import Floats, Integers, Mask, distinct
from adjust.network.start.graph import Lookup, median_rows, runs, solve_symmetric
from adjust.network.start.plane import GROSS, LineValues, median_lines
from adjust.network.start.records import Readings

_MOST = 8
# Every three of the first five spheres, so that some miss a blunder, and a few more for a good cut.
_TRIPLES = np.array([(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3), (0, 1, 4), (2, 3, 4), (0, 4, 5), (1, 5, 6), (3, 6, 7)])
_SEEDS = 10
# Errors grow by a factor with each front, so after each the last few are readjusted together.
_BAND = 5
# A frame with blunders is built afresh from other seeds, until this many points have been placed.
_REBUILDING = 6000
# A mirror image that costs this much more is ruled out.
_CERTAIN = 10.0


class Spatial(NamedTuple):
    coordinates: Floats
    # Not placed, because they have more than one position.
    doubtful: Mask
    mirrored: bool


class _Spheres:
    """Slope distances, indexed by point."""

    def __init__(self, count: int, slope: Readings) -> None:
        self.lines = lines = median_lines(slope)
        rows = np.tile(np.arange(len(lines.value)), 2)
        self.at = Lookup(np.append(lines.station, lines.target), count, rows)
        # How much higher the target's mark is than its end of the sight would suggest.
        sights = LineValues(slope.station, slope.target, slope.value, slope.sigma)
        used = median_rows(sights.keys, slope.value)
        used = used[np.searchsorted(sights.keys[used], lines.keys)]
        self.lift = (slope.hi - slope.ht)[used] * np.where(slope.station[used] == lines.station, 1, -1)

    def around(self, points: Integers) -> tuple[Integers, Integers, Integers]:
        """For each line at these points: the point's position in `points`, the row, and the far end."""
        owner, rows = self.at(points)
        return owner, rows, self.lines.station[rows] + self.lines.target[rows] - points[owner]


def trilaterate(coordinates: Floats, slope: Readings, *, choose: bool) -> Spatial:
    """Place what spheres can. With `choose`, a datum is chosen if the given points leave it open."""
    result = _trilaterated(coordinates, slope, choose)
    lift = slope.ht - slope.hi
    for _ in range(2 if lift.any() and np.isfinite(coordinates[:, 2]).sum() > 2 else 0):
        # Now that heights are roughly known, the sights can be reduced to the marks.
        rise = result.coordinates[slope.target, 2] - result.coordinates[slope.station, 2]
        reduced = np.sqrt(slope.value**2 - (rise + lift) ** 2 + rise**2)
        known = np.isfinite(reduced)
        marks = replace(slope, value=np.where(known, reduced, slope.value), hi=slope.hi * ~known, ht=slope.ht * ~known)
        result = _trilaterated(coordinates, marks, choose)
    return result


def _trilaterated(coordinates: Floats, slope: Readings, choose: bool) -> Spatial:
    spheres = _Spheres(len(coordinates), slope)
    observed = spheres.at.counts > 0
    placed, mirrored = coordinates.copy(), False
    doubtful = np.zeros(len(placed), dtype=bool)
    fresh = np.isnan(placed).any(axis=1) & (spheres.at.counts > 2)
    choose = choose and np.isfinite(placed[observed]).all(axis=1).sum() < 3
    for _ in range(_SEEDS):
        fresh &= np.isnan(placed).any(axis=1)
        if not fresh.any():
            break
        point = int(np.argmax(spheres.at.counts * fresh))
        local = _sound_frame(spheres, point, len(placed))
        inside = np.isfinite(local).all(axis=1)
        fresh[point] = False
        if inside.sum() < 4:
            continue
        fresh &= ~inside
        known = placed[inside]
        common = np.isfinite(known).all(axis=1).sum()
        if common < 3 and not choose:
            continue
        options = [_fitted(local[inside] * [1, 1, side], known) for side in (1, -1)]
        costs = [np.sqrt(np.nansum((option - known) ** 2)) for option in options]
        decided = max(costs) > 1.3 * min(costs) + 2e-3 * np.median(spheres.lines.value)
        if decided or choose:
            local[inside] = options[int(decided and costs[1] < costs[0])]
            placed[inside] = np.where(np.isnan(known), local[inside], known)
            mirrored, choose = mirrored or not decided, False
        else:
            doubtful |= inside
    doubtful |= _grow(spheres, placed, upright=True)
    return Spatial(placed, doubtful & np.isnan(placed).any(axis=1), mirrored)


def _sound_frame(spheres: _Spheres, point: int, count: int) -> Floats:
    """The frame from a point, or from others in it if a blunder has distorted that."""
    lines, random = spheres.lines, np.random.default_rng(0)

    def misclosing(local: Floats) -> int:
        misclosure = np.abs(np.linalg.norm(local[lines.target] - local[lines.station], axis=1) - lines.value)
        return int((misclosure > GROSS / 2 * lines.value + 6 * lines.sigma + np.abs(spheres.lift)).sum())

    best = _frame(spheres, point, count)
    inside = np.flatnonzero(np.isfinite(best[:, 0]))
    for other in random.permutation(inside)[: min(_SEEDS, _REBUILDING // (1 + len(inside)))]:
        if misclosing(best) < 2:
            break
        local = _frame(spheres, other, count)
        if misclosing(local) < misclosing(best) and np.isfinite(local[inside]).all():
            best = local
    return best


def _frame(spheres: _Spheres, point: int, count: int) -> Floats:
    """Local coordinates grown from the fullest tetrahedron on a well-shaped triangle at a point."""
    local = np.full((count, 3), np.nan)
    near = spheres.around(np.array([point]))[2][:16]
    corners = np.append(point, near)
    squares = spheres.lines.between(np.repeat(corners, len(corners)), np.tile(corners, len(corners))) ** 2
    squares = squares.reshape(len(corners), -1)
    np.fill_diagonal(squares, 0)
    # The law of cosines gives the dot products of the edges from the point; their Gram matrix factors.
    dots = (squares[0, 1:, None] + squares[0, 1:] - squares[1:, 1:]) / 2
    triples = np.argwhere(np.isfinite(dots[:, :, None] + dots[:, None, :] + dots))
    grams = dots[triples[:, :, None], triples[:, None, :]]
    fullness = np.linalg.det(grams) / np.trace(grams, axis1=1, axis2=2) ** 3
    fullness[np.linalg.eigvalsh(grams)[:, 0] <= 0] = 0
    if fullness.max(initial=0) > 1e-9:
        best = fullness.argmax()
        local[point], local[near[triples[best]]] = 0, np.linalg.cholesky(grams[best])
        _grow(spheres, local, upright=False)
    return local


def _fitted(local: Floats, known: Floats) -> Floats:
    """Turned and shifted onto the known components, and otherwise lying as flat as it can."""
    local = local - local.mean(axis=0)
    axes = np.linalg.eigh(local.T @ local)[1][:, ::-1]
    moved = local @ axes * np.linalg.det(axes)
    has, full = np.isfinite(known), np.isfinite(known).all(axis=1)
    # Complete points lead; a slight weight on the others keeps the rotation defined.
    weights = np.where(full, 1, np.where(has.any(axis=1), 1e-2, 1e-9))
    for _ in range(200 if has.any() and full.sum() < 3 else 2):
        goal = np.where(has, known, moved + np.nan_to_num(np.nansum(known - moved, axis=0) / has.sum(axis=0)))
        middle, centre = (np.average(points, axis=0, weights=weights) for points in (moved, goal))
        left, _, right = np.linalg.svd(((moved - middle).T * weights) @ (goal - centre))
        left[:, 2] *= np.linalg.det(left @ right)
        moved = (moved - middle) @ left @ right + centre
    return np.asarray(moved)


def _grow(spheres: _Spheres, placed: Floats, *, upright: bool) -> Mask:
    """Place points front by front, the most certain first. Returns the ones with a twin."""
    done = np.asarray(np.isfinite(placed).all(axis=1))
    seen = np.bincount(spheres.around(np.flatnonzero(done))[2], minlength=len(placed))
    position, margin = np.zeros(placed.shape), np.zeros(len(placed))
    front: Integers = np.flatnonzero(~done & (seen > 2))
    band: list[Integers] = []
    while True:
        if len(front):
            position[front], margin[front] = _cross(spheres, placed, done, front, upright)
        merit = np.where(done, 0, np.minimum(margin, _CERTAIN) * np.minimum(seen, _MOST - 2))
        new = np.flatnonzero(merit > 0.7 * merit.max())
        if not len(new):
            return np.asarray(~done & (seen > 2))
        placed[new], done[new] = np.where(np.isnan(placed[new]), position[new], placed[new]), True
        if not upright:
            band = [*band[1 - _BAND :], new]
            _readjust(spheres, placed, np.concatenate(band))
        reached = spheres.around(new)[2]
        np.add.at(seen, reached, 1)
        front = distinct(reached[~done[reached] & (seen[reached] > 2)])


def _readjust(spheres: _Spheres, local: Floats, points: Integers) -> None:
    """One robust Gauss–Newton step for these points of a local frame, with all others held."""
    lines = spheres.lines.take(distinct(spheres.at(points)[1]))
    lines = lines.take(np.flatnonzero(np.isfinite(local[lines.station, 0] + local[lines.target, 0])))
    line = local[lines.target] - local[lines.station]
    length = np.linalg.norm(line, axis=1) + 1e-9
    misfit = lines.value - length
    weight = 1 / (1 + (misfit / (10 * np.median(np.abs(misfit)) + 10 * lines.sigma + 1e-9)) ** 2)
    # Whatever is held goes to spare columns, which are cut off.
    index = np.full(len(local), len(points))
    index[points] = np.arange(len(points))
    columns = 3 * index[np.stack([lines.station, lines.target], axis=1), None] + np.arange(3)
    entries = np.stack([-line, line], axis=1) * (weight / length)[:, None, None]
    design = sparse.csr_array(
        (entries.ravel(), columns.ravel(), 6 * np.arange(len(line) + 1)),
        shape=(len(line), 3 * len(points) + 3),
    )[:, :-3]
    normal = design.T @ design + 1e-4 * sparse.eye_array(design.shape[1])
    local[points] += solve_symmetric(normal, design.T @ (weight * misfit)).reshape(-1, 3)


def _cross(spheres: _Spheres, placed: Floats, done: Mask, points: Integers, upright: bool) -> tuple[Floats, Floats]:
    """The best crossing of three spheres for each point, and its lead over its mirror image: 0 in a tie."""
    owner, rows, far = spheres.around(points)
    known = done[far]
    owner, rows, far = owner[known], rows[known], far[known]
    starts, counts = runs(owner)
    slot: Integers = np.arange(len(owner)) - np.repeat(starts, counts)
    owner, rows, far, slot = (column[slot < _MOST] for column in (owner, rows, far, slot))
    shape = slot.max() + 1, len(points)
    centre, radius, tolerance = np.zeros((*shape, 3)), np.full(shape, np.nan), np.ones(shape)
    centre[slot, owner], radius[slot, owner] = placed[far], spheres.lines.value[rows]
    tolerance[slot, owner] = 4 * spheres.lines.sigma[rows] + 2e-4 * spheres.lines.value[rows]
    if upright:
        centre[slot, owner, 2] += spheres.lift[rows] * np.where(spheres.lines.station[rows] == far, 1, -1)
    else:
        # A local frame has no vertical to apply instrument heights along.
        tolerance[slot, owner] += np.abs(spheres.lift[rows]) / 2

    one, two, three = _TRIPLES[_TRIPLES[:, 2] < shape[0]].T
    side, other = centre[two] - centre[one], centre[three] - centre[one]
    normal = np.cross(side, other)
    area = (normal**2).sum(axis=-1, keepdims=True)
    along = ((radius[one] ** 2 - radius[two] ** 2 + (side**2).sum(axis=-1)) / 2)[..., None]
    across = ((radius[one] ** 2 - radius[three] ** 2 + (other**2).sum(axis=-1)) / 2)[..., None]
    foot = (along * np.cross(other, normal) + across * np.cross(normal, side)) / area
    height = np.sqrt(np.maximum(radius[one][..., None] ** 2 - (foot**2).sum(axis=-1, keepdims=True), 0) / area)
    candidates = np.concatenate([centre[one] + foot + sign * height * normal for sign in (1, -1)])

    misfit = np.nan_to_num((np.linalg.norm(candidates[:, None] - centre, axis=-1) - radius) / tolerance)
    # Components given for the point itself may be rough, so they count for less.
    lone = np.nan_to_num(candidates - placed[points]) / (GROSS * radius[0, :, None])
    misfit = np.abs(np.concatenate([misfit, lone.transpose(0, 2, 1)], axis=1))
    cost = np.where(np.isfinite(candidates).all(axis=-1), np.log1p(misfit**2).sum(axis=1), np.inf)
    best, each = cost.argmin(axis=0), np.arange(len(points))
    twin = (best + len(one)) % len(candidates)
    position = candidates[best, each]
    clear = np.abs(misfit[best, :, each] - misfit[twin, :, each]).max(axis=1) > 3

    for _ in range(2):
        line = position - centre
        reach = np.linalg.norm(line, axis=-1)
        residual = np.nan_to_num(radius - reach)
        weight = np.isfinite(radius) / (1 + (residual / (20 * tolerance)) ** 2) ** 2
        unit = np.nan_to_num(line / reach[..., None])
        matrix = np.einsum("sp,spi,spj->pij", weight, unit, unit) + 1e-4 * np.eye(3)
        position = (
            position + np.linalg.solve(matrix, np.einsum("sp,spi->pi", weight * residual, unit)[..., None])[..., 0]
        )
    return position, np.where(clear & np.isfinite(position).all(axis=1), cost[twin, each] - cost[best, each], 0)
