"""Bring a local frame onto the points already placed."""

from itertools import product

import numpy as np

from adjust.arrays import Floats
from adjust.network.start.graph import Complexes, runs, spread
from adjust.network.start.local_frames import LocalFrame
from adjust.network.start.plane import GROSS, SAME, PlaneReadings

# The most by which the given coordinates' scale is believed to differ from the lengths'.
_MAP_SCALE = 2e-3
# Points whose sides are tried in every combination.
_PENDANTS = 6


def placements(
    plan: PlaneReadings, frame: LocalFrame, placed: Complexes, grid: Floats, *, free: bool
) -> list[Complexes]:
    """The frame's positions in the final axes: none if it is loose, two if it could flip.

    `grid` holds the given north and east. If `free`, whatever they leave open is chosen.
    """
    goal = placed[frame.points]
    known = np.where(np.isfinite(goal)[:, None], np.stack([goal.real, goal.imag], axis=1), grid[frame.points])
    common, sets = np.isfinite(goal), np.arange(plan.set_count)
    orientations = plan.orientations(placed, sets, final=True)
    options, costs = [], []
    for version, local in enumerate(frame.versions):
        turns = orientations - plan.orientations(frame.whole(plan.count, version), sets, final=False)
        turns = np.exp(1j * turns[np.isfinite(turns)])
        if common.sum() > 1:
            moved = _transformed(local, goal, frame.scaled)
        elif len(turns) and (free or (frame.scaled and np.isfinite(known).any(axis=0).all())):
            moved = _shifted(local * turns[np.abs(turns - turns.mean()).argmin()], known)
        elif free:
            moved = _shifted(local * _best_turn(local, known), known)
        else:
            return []
        if not np.isfinite(moved).all():
            return []
        size = float(np.abs(moved - moved.mean()).mean())
        misfit = np.nansum((np.stack([moved.real, moved.imag], axis=1) - known) ** 2)
        # An orientation known in both frames also tells the versions apart.
        far = np.abs(local - local[0]).argmax()
        swing = turns * (local[far] - local[0]) / (moved[far] - moved[0])
        options.append(moved)
        costs.append(np.sqrt(misfit + size**2 * (np.angle(swing) ** 2).sum()) / size)
    if len(options) == 1:
        return options
    whole = frame.whole(plan.count)
    sight = float(np.nanmedian(np.abs(whole[plan.first] - whole[plan.second])))
    # Points in a row are their own mirror image.
    if (np.abs(options[0] - options[1]) < SAME * sight).all():
        return options[:1]
    if max(costs) > 1.3 * min(costs) + _MAP_SCALE * min(1, sight / size):
        return [options[int(np.argmin(costs))]]
    return options


def with_pendant_points(plan: PlaneReadings, frame: LocalFrame, placed: Complexes) -> LocalFrame:
    """Add to a frame the placed points that hang on two of its lengths, where their spacing tells on which side."""
    if not frame.scaled or np.isfinite(placed[frame.points]).sum() > 2:
        return frame
    versions = [_hang(plan, frame.whole(plan.count, number), placed) for number in range(len(frame.versions))]
    points = np.flatnonzero(np.isfinite(versions).all(axis=0))
    return LocalFrame(points, [version[points] for version in versions], True)


def _hang(plan: PlaneReadings, local: Complexes, placed: Complexes) -> Complexes:
    lengths = plan.lengths
    near, far = np.r_[lengths.station, lengths.target], np.r_[lengths.target, lengths.station]
    rows = np.flatnonzero(np.isnan(local[near]) & np.isfinite(placed[near]) & np.isfinite(local[far]))
    rows = rows[np.argsort(near[rows], kind="stable")]
    starts, counts = runs(near[rows])
    pairs = rows[starts[counts == 2][:_PENDANTS, None] + np.arange(2)].T
    if not pairs.size:
        return local
    (one, other), radii = local[far[pairs]], lengths.value[pairs % len(lengths.value)]
    base = np.abs(other - one)
    ahead = (base**2 + radii[0] ** 2 - radii[1] ** 2) / (2 * base)
    aside = np.sqrt(np.maximum(radii[0] ** 2 - ahead**2, 0))
    sides = np.array(list(product((1, -1), repeat=len(base))))
    common = np.flatnonzero(np.isfinite(local + placed))[:_PENDANTS]
    trials = one + (other - one) / base * (ahead + 1j * aside * sides)
    trials = np.hstack([trials, np.tile(local[common], (len(sides), 1))])
    points = np.r_[near[pairs[0]], common]
    spacing = np.abs(placed[points, None] - placed[points])
    misfits = np.abs(np.abs(trials[:, :, None] - trials[:, None]) - spacing).max(axis=(1, 2))
    best, rival = np.argsort(misfits)[:2]
    if not misfits[rival] > 3 * misfits[best] + GROSS * radii.min():
        return local
    joined = local.copy()
    joined[points] = trials[best]
    return joined


def _transformed(local: Complexes, goal: Complexes, scaled: bool) -> Complexes:
    """A similarity transformation, reweighted so that one wrong common point has little say."""
    source, goal = local[np.isfinite(goal)], goal[np.isfinite(goal)]
    weights = np.ones(len(goal))
    for _ in range(8):
        middle, centre = np.average(source, weights=weights), np.average(goal, weights=weights)
        arm = source - middle
        factor = (weights * (goal - centre) * arm.conj()).sum() / (weights * np.abs(arm) ** 2).sum()
        if scaled:
            factor *= np.clip(abs(factor), 1 - _MAP_SCALE, 1 + _MAP_SCALE) / abs(factor)
        misfit = np.abs(centre + factor * arm - goal)
        weights = np.nan_to_num(1 / np.maximum(misfit, np.median(misfit) + 1e-9), nan=1)
    return np.asarray(centre + factor * (local - middle))


def _shifted(local: Complexes, known: Floats) -> Complexes:
    """Shifted onto the known components. An axis with none starts from zero at the first point."""
    gaps = known - np.stack([local.real, local.imag], axis=1)
    counts = np.isfinite(gaps).sum(axis=0)
    north, east = np.where(counts > 0, np.nansum(gaps, axis=0) / counts, [-local[0].real, -local[0].imag])
    return np.asarray(local + north + 1j * east)


def _best_turn(local: Complexes, known: Floats) -> complex:
    """The rotation that suits lone components best. Among equals, the last point lies east of the first."""
    # With each axis centred, the misfits are linear in the rotation's cosine and sine.
    rows = [np.zeros((0, 3))]
    for axis in range(2):
        has = np.isfinite(known[:, axis])
        if has.any():
            along = local[has] / 1j**axis
            table = np.stack([along.real, -along.imag, -known[has, axis]], axis=1)
            rows.append(table - table.mean(axis=0))
    table = np.concatenate(rows)
    eastward = np.pi / 2 - np.angle(local[-1] - local[0])
    offsets = np.linspace(-np.pi, np.pi, 7200, endpoint=False)
    trials = np.stack([np.cos(eastward + offsets), np.sin(eastward + offsets), np.ones(len(offsets))])
    normal = table.T @ table
    cost = (trials * (normal @ trials)).sum(axis=0) + 1e-5 * (normal.trace() + 1e-9) * (1 - np.cos(offsets))
    return complex(np.exp(1j * (eastward + offsets[cost.argmin()])))


def attach(plan: PlaneReadings, frame: LocalFrame, moved: Complexes, placed: Complexes) -> None:
    """Add a frame's new points to `placed`, bent to meet the common points if it misses them by much."""
    gaps = placed[frame.points] - moved
    index = np.full(plan.count, -1)
    index[frame.points] = np.arange(len(moved))
    inside = (index[plan.first] >= 0) & (index[plan.second] >= 0)
    first, second = index[plan.first[inside]], index[plan.second[inside]]
    lengths = np.abs(moved[first] - moved[second]) + 1e-6
    if (np.fmax(np.abs(gaps[first]), np.abs(gaps[second])) > 5 * GROSS * lengths).any():
        shifts = spread(np.stack([gaps.real, gaps.imag], axis=1), first, second, 1 / lengths**2)
        moved = moved + shifts[:, 0] + 1j * shifts[:, 1]
    new = np.isnan(gaps)
    placed[frame.points[new]] = moved[new]
