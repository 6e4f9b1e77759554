"""Heights from levelling, vectors and zenith angles."""

import numpy as np

from adjust.arrays import Floats, Integers
from adjust.core.ordering import components
from adjust.network.start.graph import accumulate, median_rows, spread
from adjust.network.start.plane import GROSS, along, median_lines
from adjust.network.start.records import Readings

# Metres. A smaller misclosure in height does not trouble the iteration.
_HARMLESS = 0.25


class Heights:
    """Height differences summed within each part that they connect."""

    def __init__(self, readings: Readings, coordinates: Floats) -> None:
        level, vector, zenith = readings.of("level"), readings.of("vector", "h"), readings.of("zenith")
        ends = zenith.station, zenith.target
        slopes = readings.of("slope")
        slope = along(zenith, slopes, slopes.value)
        run = median_lines(readings.of("distance")).between(*ends)
        run = np.where(np.isnan(run), np.hypot(*(coordinates[ends[1], :2] - coordinates[ends[0], :2]).T), run)
        # Along a plumb line the horizontal run says nothing of the rise.
        run[np.abs(np.sin(zenith.value)) < 1e-3] = np.nan
        rise = np.where(np.isnan(slope), run / np.tan(zenith.value), slope * np.cos(zenith.value))
        steps = np.concatenate([level.value, vector.value + vector.hi - vector.ht, rise + zenith.hi - zenith.ht])
        tolerance = np.full(len(steps), _HARMLESS)
        tolerance[len(steps) - len(rise) :] += GROSS * np.fmax(slope, run)
        known = np.isfinite(steps)
        self.first = np.concatenate([level.station, vector.station, zenith.station])[known]
        self.second = np.concatenate([level.target, vector.target, zenith.target])[known]
        self.complete = bool(known.all())
        self.labels = components(len(coordinates), self.first, self.second)
        self.relative = accumulate(self.labels, self.first, self.second, steps[known], tolerance[known], turns=False)

    def _shifted(self, given: Floats) -> Floats:
        """Each part moved onto its given heights, NaN if it has none."""
        points = np.flatnonzero(np.isfinite(given))
        gaps = given - self.relative
        points = points[median_rows(self.labels[points], gaps[points])]
        shifts = np.full(len(given), np.nan)
        shifts[self.labels[points]] = gaps[points]
        return np.asarray(self.relative + shifts[self.labels])

    def comparable(self, given: Floats) -> tuple[Floats, Integers]:
        """Heights true to the readings, and a number shared by the points whose heights can be compared."""
        heights = self._shifted(given)
        tied = np.isfinite(heights)
        return np.where(tied, heights, self.relative), np.where(tied, -1, self.labels)

    def absolute(self, given: Floats, *, choose: bool) -> Floats:
        """Heights that meet the given ones. With `choose` and none given, the largest part starts from 0."""
        if choose and len(self.first):
            main = self.labels == np.bincount(self.labels).argmax()
            return np.where(main & np.isnan(given), self.relative, given)
        heights = self._shifted(given)
        gaps = given - heights
        if (np.abs(gaps) > 4 * _HARMLESS).any():
            heights += spread(gaps[:, None], self.first, self.second, np.ones(len(self.first)))[:, 0]
        return np.where(np.isnan(given), heights, given)
