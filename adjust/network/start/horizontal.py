"""Plan positions: build local frames, join them to the given points, and grow the rest from there."""

from typing import NamedTuple

import numpy as np

from adjust.arrays import Floats, Mask
from adjust.core.ordering import components
from adjust.network.start.graph import Complexes, as_positions
from adjust.network.start.joining import attach, placements, with_pendant_points
from adjust.network.start.local_frames import LocalFrame, build, seeds
from adjust.network.start.loci import Rules
from adjust.network.start.plane import PlaneReadings
from adjust.network.start.wavefront import grow

# Given coordinates may be rough, so frames come first. But they are built one by one, so after
# this many small ones the front from the placed points takes what it can.
_PATIENCE = 12
_SMALL = 100
# The search ends after this many frames in a row that place nothing.
_FAILURES = 60


class Horizontal(NamedTuple):
    positions: Complexes
    # Not placed, because they have more than one position.
    doubtful: Mask
    mirrored: bool


def locate(plan: PlaneReadings, grid: Floats, *, choose: bool) -> Horizontal:
    """Plan positions, given some north and east components. With `choose`, an open datum is chosen."""
    placed = as_positions(grid)
    observed = plan.neighbours.counts > 0
    rules, mirrored = Rules(grid=grid), False
    fresh = observed & np.isnan(placed)
    if not fresh.any():
        return Horizontal(placed, fresh, False)
    pending: list[LocalFrame] = []
    if choose and (part := _open_part(plan, grid)).any():
        pending = _frames_of(plan, part)
        if pending:
            # A frame that holds a given point comes before a larger one that does not.
            main = max(pending, key=lambda frame: (np.isfinite(placed[frame.points]).any(), len(frame.points)))
            if options := placements(plan, main, placed, grid, free=True):
                attach(plan, main, options[0], placed)
                mirrored = len(options) > 1
            pending = _join(plan, pending, placed, grid)

    # A point on two lengths adds nothing to a frame of its own.
    fresh &= np.isnan(placed) & ((plan.lengths_at.counts > 2) | (plan.rays_at.counts > 1))
    allowed, small, failures = _unplaced_and_near(plan, placed), 0, 0
    for seed in seeds(plan, fresh) if fresh.any() else ():
        frame = build(plan, seed, allowed)
        missing = np.isnan(placed).sum()
        if len(frame.points) > 2:
            fresh[frame.points] = False
            if left := _join(plan, [with_pendant_points(plan, frame, placed)], placed, grid):
                pending += left
            else:
                pending = _join(plan, pending, placed, grid)
        small += len(frame.points) < _SMALL
        if small >= _PATIENCE:
            grow(plan, placed, rules, observed)
            small = 0
        failures += 1
        if np.isnan(placed).sum() < missing:
            fresh &= np.isnan(placed)
            allowed, failures = _unplaced_and_near(plan, placed), 0
        if failures > _FAILURES or not fresh.any():
            break

    while True:
        grow(plan, placed, rules, observed)
        missing = np.isnan(placed).sum()
        pending = _join(plan, pending, placed, grid)
        if np.isnan(placed).sum() == missing:
            break

    guessed = placed.copy()
    for frame in pending:
        for moved in placements(plan, frame, placed, grid, free=False)[:1]:
            attach(plan, frame, moved, guessed)
    grow(plan, guessed, rules, observed, guess=True)
    return Horizontal(placed, np.isfinite(guessed) & np.isnan(placed), mirrored)


def _open_part(plan: PlaneReadings, grid: Floats) -> Mask:
    """The connected part to choose a datum for; none if two given points fix one already."""
    labels = components(plan.count, plan.first, plan.second)
    sizes = np.bincount(labels, plan.neighbours.counts > 0)
    if (np.bincount(labels, np.isfinite(grid).all(axis=1)) > 1).any():
        return np.zeros(plan.count, dtype=bool)
    tied = (np.bincount(labels, np.isfinite(grid).any(axis=1)) > 0) & (sizes > 0)
    return np.asarray(labels == np.argmax(sizes + tied * plan.count))


def _frames_of(plan: PlaneReadings, part: Mask) -> list[LocalFrame]:
    """Frames in a part, until one holds most of it."""
    frames: list[LocalFrame] = []
    fresh = part.copy()
    for seed in seeds(plan, fresh):
        frames.append(frame := build(plan, seed, part))
        if len(frame.points) > 2:
            fresh[frame.points] = False
        enough = 2 * len(frame.points) > part.sum() and len(frame.points) > 3
        if (enough and (frame.scaled or not plan.lengths_at.counts[part].any())) or len(frames) > _FAILURES:
            break
    # A scale of its own would contradict the lengths further on.
    return [frame for frame in frames if frame.scaled] or frames


def _unplaced_and_near(plan: PlaneReadings, placed: Complexes) -> Mask:
    """Where a frame may grow: far enough into the placed points to be joined to them."""
    allowed = np.isnan(placed)
    for _ in range(2):
        allowed[plan.around(np.flatnonzero(allowed))] = True
    return allowed


def _join(plan: PlaneReadings, frames: list[LocalFrame], placed: Complexes, grid: Floats) -> list[LocalFrame]:
    """Attach every frame that has just one placement. Returns the others."""
    while True:
        left = []
        for frame in frames:
            if np.isnan(placed[frame.points]).any():
                options = placements(plan, frame, placed, grid, free=False)
                if len(options) == 1:
                    attach(plan, frame, options[0], placed)
                else:
                    left.append(frame)
        if len(left) == len(frames):
            return left
        frames = left
