"""Grow a frame outwards from its placed points, a whole front at a time, best-checked points first."""

import numpy as np
from scipy import sparse

from adjust.arrays import Integers, Mask, distinct, wrap
from adjust.core.ordering import components
from adjust.network.start.graph import Complexes, solve_symmetric
from adjust.network.start.loci import Rules
from adjust.network.start.plane import NORTH, PlaneReadings
from adjust.network.start.proposals import CHECKED, FOLDED, LOOSE, TWIN, WEAK, propose, settle_twins

# Errors grow by a factor with each front, so the last _BAND fronts are readjusted when they show,
# at most once in _PAUSE fronts.
_BAND = 10
_PAUSE = 4
_STRAIN = 0.25
_WIDEST = 8


def grow(plan: PlaneReadings, positions: Complexes, rules: Rules, allowed: Mask, *, guess: bool = False) -> None:
    """Place, in `positions`, every allowed point that can be. With `guess`, also those with a twin."""
    waiting = allowed & np.isnan(positions)
    oriented = np.zeros(plan.set_count, dtype=bool)
    grades = np.zeros(plan.count, dtype=np.int8)
    front: Integers = np.flatnonzero(waiting)
    if 2 * len(front) > plan.count and rules.grid is None:
        front = _reached(plan, positions, np.flatnonzero(np.isfinite(positions)), oriented, rules)
    deferred: list[Integers] = []
    band: list[Integers] = []
    pause, adjustments = _PAUSE, 0
    angles_only = not rules.lengths or len(plan.lengths.value) < plan.count / 2
    while True:
        front = front[waiting[front]]
        least = CHECKED
        if not len(front) and deferred:
            front, least = _next_best(plan, np.isnan(positions), grades, deferred, guess)
        if not len(front):
            if not deferred:
                return
            placed, position = settle_twins(plan, positions, deferred[0], rules)
            if not len(placed):
                return
            positions[placed], waiting[placed] = position, False
            front = _reached(plan, positions, placed, oriented, rules)
            band.append(placed)
            continue
        position, _, grade, strain = propose(plan, positions, front, rules)
        grades[front] = grade
        if not deferred and grade.max() >= WEAK:
            least = min(least, grade.max())
        accepted = grade >= least
        if (later := ~accepted & (grade > LOOSE)).any():
            deferred.append(front[later])
        placed = front[accepted]
        positions[placed], waiting[placed] = position[accepted], False
        front = _reached(plan, positions, placed, oriented, rules)
        if len(placed) and not guess:
            band.append(placed)
            pause -= 1
            if pause <= 0 and strain[accepted].mean() > _STRAIN:
                pause, adjustments = _PAUSE, adjustments + 1
                # Angles do not resist conformal distortion, which shows only across a wide band.
                # So every second band is twice as wide, every fourth four times, and so on.
                width = _BAND * (min(adjustments & -adjustments, _WIDEST) if angles_only else 1)
                readjust(plan, positions, np.concatenate(band[-width:]), rules)


def _next_best(
    plan: PlaneReadings, unplaced: Mask, grades: Integers, deferred: list[Integers], guess: bool
) -> tuple[Integers, int]:
    """Take the deferred points of the best grade off the list. Returns them and the grade."""
    points = distinct(np.concatenate(deferred))
    points = points[unplaced[points] & (grades[points] > LOOSE)]
    grade = int(grades[points].max(initial=LOOSE))
    chosen = grades[points] == grade
    if grade < WEAK and not guess:
        chosen &= grade == FOLDED
        if chosen.any():
            chosen &= _attachments(plan, unplaced)[points] > 2
    deferred[:] = [points[~chosen]] if not chosen.all() else []
    return points[chosen], max(grade, TWIN)


def _attachments(plan: PlaneReadings, unplaced: Mask) -> Integers:
    """On how many placed points the unplaced part round each point hangs. Two make a hinge."""
    inside = unplaced[plan.first] & unplaced[plan.second]
    labels = components(plan.count, plan.first[inside], plan.second[inside])
    near, far = np.append(plan.first, plan.second), np.append(plan.second, plan.first)
    crossing = unplaced[near] & ~unplaced[far]
    return np.bincount(distinct(labels[near[crossing]] << 32 | far[crossing]) >> 32, minlength=plan.count)[labels]


def _reached(plan: PlaneReadings, positions: Complexes, placed: Integers, oriented: Mask, rules: Rules) -> Integers:
    """The points that gain a locus from newly placed ones, or from the sets that these orient."""
    points = plan.neighbours(placed)[1]
    if rules.rays and len(plan.sets):
        rows = plan.rays_at(placed)[1]
        rows = rows[~oriented[plan.sets[rows]]]
        sets = distinct(plan.sets[rows[np.isfinite(plan.zeros(positions, rows))]])
        oriented[sets] = True
        rows = plan.rays_in(sets)[1]
        points = np.concatenate([points, plan.rays.station[rows], plan.rays.target[rows]])
    return distinct(points[np.isnan(positions[points])])


def readjust(plan: PlaneReadings, positions: Complexes, points: Integers, rules: Rules) -> None:
    """One robust Gauss–Newton step for these points, with all others held."""
    lengths = plan.lengths.take(distinct(plan.lengths_at(points, None if rules.lengths else 0)[1]))
    sets = distinct(plan.sets[plan.rays_at(points, None if rules.rays else 0)[1]])
    owner, rows = plan.rays_in(sets)
    rays, final = plan.rays.take(rows), rules.grid is not None
    swing = wrap(plan.zeros(positions, rows) - plan.orientations(positions, sets, final=final)[owner])
    line = positions[lengths.target] - positions[lengths.station]
    sight = positions[rays.target] - positions[rays.station]

    tolerance = np.append(4 * lengths.sigma + rules.slack * lengths.value, 4 * rays.sigma + rules.slack)
    misfit = np.append(np.abs(line) - lengths.value, swing) / tolerance
    gradient = np.append(line / np.abs(line), 1j / sight.conj())
    used = np.flatnonzero(np.isfinite(misfit) & np.isfinite(gradient))
    if not len(used):
        return
    misfit = misfit[used]
    weight = 1 / (1 + (misfit / max(3.0, 10 * float(np.median(np.abs(misfit))))) ** 2)
    factor = weight / tolerance[used]
    gradient = gradient[used] * factor

    # Whatever is held goes to a spare column, which is cut off.
    size = 2 * len(points) + len(sets)
    column = np.full(plan.count, size)
    column[points] = 2 * np.arange(len(points))
    station = column[np.append(lengths.station, rays.station)[used]]
    target = column[np.append(lengths.target, rays.target)[used]]
    zero = np.where(final & (sets[owner] == NORTH), size, 2 * len(points) + owner)
    zero = np.append(np.full(len(line), size), zero)[used]
    columns = np.stack([station, station + 1, target, target + 1, zero], axis=1)
    entries = np.stack([-gradient.real, -gradient.imag, gradient.real, gradient.imag, -factor], axis=1)
    design = sparse.csr_array(
        (entries.ravel(), columns.ravel(), 5 * np.arange(len(used) + 1)), shape=(len(used), size + 2)
    )[:, :size]
    normal = design.T @ design
    damping = sparse.diags_array(1e-7 * normal.diagonal() + 1e-3)
    step = solve_symmetric(normal + damping, -(design.T @ (weight * misfit)))
    positions[points] += step[: 2 * len(points) : 2] + 1j * step[1 : 2 * len(points) : 2]
