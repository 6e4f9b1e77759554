"""The order of work: heights, plan, space and search in turn, since each can supply what another lacks."""

import numpy as np

from adjust.arrays import Floats, Mask
from adjust.network.start.graph import Complexes, as_positions, name_flips
from adjust.network.start.heights import Heights
from adjust.network.start.horizontal import locate
from adjust.network.start.joining import attach, placements, with_pendant_points
from adjust.network.start.local_frames import LocalFrame
from adjust.network.start.plane import PlaneReadings, horizontal_lengths
from adjust.network.start.records import Readings, Start
from adjust.network.start.search import search
from adjust.network.start.spatial import trilaterate

_PASSES = 16


def start_values(given: Floats, readings: Readings) -> Start:
    """Approximate coordinates for the components that are NaN in `given`, of shape (points, 3).

    Where the given coordinates leave the datum open, one is chosen for the largest connected part.
    Points that are undetermined or disconnected stay NaN, and so do those that could flip.
    """
    readings = readings.take(np.isfinite(readings.value) & (readings.station != readings.target))
    ends, axes = readings.ends(), readings.axes()
    needed = np.zeros(given.shape, dtype=bool)
    for axis in range(3):
        needed[ends[:, axes[:, axis]], axis] = True
    work = _Work(np.where(needed, given, np.nan), readings, needed)
    # NaN stands for "not placed" throughout, and degenerate figures are meant to yield it.
    with np.errstate(all="ignore"):
        work.run()
    missing = work.unplaced()
    flips = name_flips(work.doubtful & missing, ~missing, np.tile(ends[0], 2), ends[1:].ravel())
    return Start(np.where(np.isnan(given), work.coordinates, given), flips, work.mirrored)


class _Work:
    """The coordinates found so far."""

    def __init__(self, coordinates: Floats, readings: Readings, needed: Mask) -> None:
        self.coordinates, self.readings, self.needed = coordinates, readings, needed
        self.doubtful = np.zeros(len(needed), dtype=bool)
        self.mirrored = False
        self.plan_chosen = False
        # Kept for one attempt without the given points.
        self.plan: PlaneReadings | None = None
        # How many lengths and coordinates the plan was last tried with.
        self.tried = (0, 0)

    def missing(self) -> Mask:
        return self.needed & np.isnan(self.coordinates)

    def unplaced(self) -> Mask:
        return np.asarray(self.missing().any(axis=1))

    def run(self) -> None:
        for _ in range(_PASSES):
            before = self.missing().sum()
            if not before:
                return
            heights = Heights(self.readings, self.coordinates)
            self._plan(heights)
            self._heights(heights if heights.complete else Heights(self.readings, self.coordinates))
            self._space()
            stalled = self.missing().sum() == before
            if stalled and not (self._freely() or search(self.coordinates, self.readings, self.needed, self.doubtful)):
                return

    def _fill(self, axes: slice, found: Floats) -> None:
        np.copyto(self.coordinates[:, axes], found, where=self.missing()[:, axes])

    def _fill_plan(self, positions: Complexes) -> None:
        found = np.stack([positions.imag, positions.real], axis=1)
        self._fill(slice(2), np.where(np.isfinite(positions)[:, None], found, np.nan))

    def _plan(self, heights: Heights) -> None:
        missing = self.missing()[:, :2]
        if not missing.any():
            return
        lengths = horizontal_lengths(self.readings, *heights.comparable(self.coordinates[:, 2]))
        if self.tried == (len(lengths.value), missing.sum()):
            return
        plan, first = PlaneReadings(len(missing), lengths, self.readings), self.tried == (0, 0)
        given = self.coordinates[:, 1::-1].copy()
        positions, doubtful, mirrored = locate(plan, given, choose=not self.plan_chosen)
        self._fill_plan(positions)
        self.doubtful |= doubtful
        self.mirrored |= mirrored
        self.tried = len(lengths.value), int(self.missing()[:, :2].sum())
        self.plan_chosen |= self.tried[1] < missing.sum()
        self.plan = plan if first and np.isfinite(given).all(axis=1).sum() > 1 else None

    def _freely(self) -> bool:
        """Solve the plan without the given points, and join it to them. Returns whether that placed any.

        The search needs placed points close at hand, and given ones may lie too far apart.
        """
        plan, self.plan = self.plan, None
        grid = self.coordinates[:, 1::-1]
        placed = as_positions(grid)
        missing = np.asarray(self.missing()[:, :2].any(axis=1))
        if plan is None or 2 * missing.sum() < self.needed[:, 0].sum():
            return False
        free = _Work(self.coordinates * [np.nan, np.nan, 1], self.readings, self.needed)
        free.run()
        local = as_positions(free.coordinates[:, 1::-1])
        points = np.flatnonzero(np.isfinite(local))
        if not missing[points].any():
            return False
        # With rays, the other version of an open handedness is not a plain mirror image.
        if free.mirrored and len(plan.sets):
            return False
        scaled = bool(np.isfinite(local[plan.lengths.station] + local[plan.lengths.target]).any())
        frame = LocalFrame(points, [local[points], local[points].conj()][: 1 + free.mirrored], scaled)
        frame = with_pendant_points(plan, frame, placed)
        if np.isfinite(placed[frame.points]).sum() < 2:
            return False
        options = placements(plan, frame, placed, grid, free=False)
        self.doubtful[points] |= len(options) > 1
        if len(options) == 1:
            attach(plan, frame, options[0], placed)
            self._fill_plan(placed)
        return len(options) == 1

    def _heights(self, heights: Heights) -> None:
        given = self.coordinates[:, 2]
        if self.missing()[:, 2].any():
            self._fill(slice(2, 3), heights.absolute(given, choose=bool(np.isnan(given).all()))[:, None])

    def _space(self) -> None:
        slope, missing = self.readings.of("slope"), self.unplaced()
        if not (missing[slope.station] | missing[slope.target]).any():
            return
        # Any other kind of reading refers to the vertical, so that a tilt is not free to choose.
        alone = len(slope.kind) == len(self.readings.kind) and not self.plan_chosen
        found, doubtful, mirrored = trilaterate(self.coordinates, slope, choose=alone)
        self._fill(slice(3), found)
        self.doubtful |= doubtful
        self.mirrored |= mirrored
        self.plan_chosen |= bool((self.unplaced() != missing).any())
