"""The readings as the plan sees them: horizontal lengths, and rays in sets of one orientation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adjust.arrays import Floats, Integers, distinct, number_rows, wrap
from adjust.core.ordering import components
from adjust.network.start.graph import Complexes, Lookup, accumulate, find, median_angles, median_rows, pair_keys, runs
from adjust.network.start.records import Readings

# The set of all azimuths, whose orientation in the final frame is zero.
NORTH = 0
# A misclosure beyond this share of a line's length, or this many radians, is a blunder.
GROSS = 0.01
# Positions closer than this share of a sight are one and the same.
SAME = 0.04


@dataclass(frozen=True)
class LineValues:
    """One value for each of some lines."""

    station: Integers
    target: Integers
    value: Floats
    sigma: Floats

    def take(self, rows: Integers) -> "LineValues":
        return LineValues(self.station[rows], self.target[rows], self.value[rows], self.sigma[rows])

    @cached_property
    def keys(self) -> Integers:
        return pair_keys(self.station, self.target)

    def between(self, first: Integers, second: Integers) -> Floats:
        """The values of these lines or NaN, given that the rows are in the order of their keys."""
        return find(self.keys, self.value, pair_keys(first, second))


def _joined(*parts: LineValues | Readings) -> LineValues:
    names = "station", "target", "value", "sigma"
    return LineValues(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def median_lines(*parts: LineValues | Readings) -> LineValues:
    """One row for each line, in the order of the keys; two readings that contradict are both kept."""
    lines = _joined(*parts)
    lines = lines.take(np.flatnonzero(lines.value > 0))
    rows = median_rows(lines.keys, lines.value)
    line = np.searchsorted(lines.keys[rows], lines.keys)
    rival = (np.bincount(line)[line] == 2) & (lines.value > (1 + GROSS) * lines.value[rows][line])
    rows = np.append(rows, np.flatnonzero(rival))
    return lines.take(rows[np.argsort(lines.keys[rows], kind="stable")])


def along(sights: Readings, others: Readings, values: Floats) -> Floats:
    """For each sight, the median of the values that `others` have on its line, or NaN.

    Readings between the same instrument and target heights are preferred.
    """
    count = len(sights.value)
    if not count or not len(values):
        return np.full(count, np.nan)
    lines = _joined(sights, others)
    lift = np.append(sights.ht - sights.hi, others.ht - others.hi) * np.sign(lines.target - lines.station)
    found = np.full(count, np.nan)
    for keys in (number_rows(lines.keys, lift.round(2))[0], lines.keys):
        if (missing := np.isnan(found)).any():
            rows = median_rows(keys[count:], values)
            found[missing] = find(keys[count:][rows], values[rows], keys[:count][missing])
    return found


def _vectors(readings: Readings) -> tuple[LineValues, LineValues]:
    """The vectors' horizontal lengths and azimuths."""
    east, north = readings.of("vector", "e"), readings.of("vector", "n")
    line, sigma = north.value + 1j * east.value, np.hypot(east.sigma, north.sigma)
    rows = np.flatnonzero(line)
    return (
        LineValues(east.station, east.target, np.abs(line), sigma).take(rows),
        LineValues(east.station, east.target, np.angle(line), sigma / np.abs(line)).take(rows),
    )


def horizontal_lengths(readings: Readings, heights: Floats, levels: Integers) -> LineValues:
    """Distances, vectors, and slope distances reduced by a zenith angle or else by heights.

    Heights are comparable between points with the same number in `levels`.
    """
    slope, zenith = readings.of("slope"), readings.of("zenith")
    level = slope.value * along(slope, zenith, np.abs(np.sin(zenith.value)))
    rise = heights[slope.target] + slope.ht - heights[slope.station] - slope.hi
    by_heights = np.isnan(level) & (levels[slope.station] == levels[slope.target])
    level[by_heights] = np.sqrt(slope.value**2 - rise**2)[by_heights]
    reduced = LineValues(slope.station, slope.target, level, slope.sigma * slope.value / level)
    return median_lines(readings.of("distance"), _vectors(readings)[0], reduced)


def _rays(readings: Readings) -> tuple[LineValues, Integers]:
    """One ray for each sight, and its set. Sets and angles that share a sight become one set."""
    direction, angle = readings.of("direction"), readings.of("angle")
    station = np.concatenate([direction.station, angle.station, angle.station]).astype(np.int64)
    target = np.concatenate([direction.target, angle.target, angle.back])
    sights, sight = np.unique(station << 32 | target, return_inverse=True)
    zeros, zero = np.unique(direction.orientation, return_inverse=True)
    both = _joined(direction, angle)
    first, second = np.append(len(sights) + zero, sight[len(both.value) :]), sight[: len(both.value)]
    labels = components(len(sights) + len(zeros), first, second)
    values = accumulate(labels, first, second, both.value, GROSS / 10 + 6 * both.sigma, turns=True)
    sigma = np.empty(len(sights))
    sigma[sight] = np.append(both.sigma, angle.sigma)
    turned = LineValues(sights >> 32, sights & 0xFFFFFFFF, values[: len(sights)], sigma)

    azimuth = _joined(readings.of("azimuth"), _vectors(readings)[1])
    lines, rows, line = np.unique(azimuth.keys, return_index=True, return_inverse=True)
    upward = azimuth.value + np.pi * (azimuth.station > azimuth.target)
    north = LineValues(lines >> 32, lines & 0xFFFFFFFF, median_angles(line, upward, len(lines)), azimuth.sigma[rows])
    return _joined(north, turned), np.append(np.full(len(lines), NORTH), labels[: len(sights)] + 1)


class PlaneReadings:
    """Lengths and rays, indexed by point."""

    def __init__(self, count: int, lengths: LineValues, readings: Readings) -> None:
        self.count, self.lengths = count, lengths
        self.rays, self.sets = _rays(readings)
        self.set_count = int(self.sets.max(initial=NORTH)) + 1
        self.rays_in = Lookup(self.sets, self.set_count)
        self.lengths_at, self.rays_at = (
            Lookup(np.append(lines.station, lines.target), count, np.tile(np.arange(len(lines.value)), 2))
            for lines in (lengths, self.rays)
        )
        keys = np.sort(np.append(lengths.keys, self.rays.keys))
        keys = keys[runs(keys)[0]]
        self.first, self.second = keys >> 32, keys & 0xFFFFFFFF
        self.neighbours = Lookup(np.append(self.first, self.second), count, np.append(self.second, self.first))

    def around(self, points: Integers) -> Integers:
        """The points that share a reading with any of these."""
        return distinct(self.neighbours(points)[1])

    def zeros(self, positions: Complexes, rows: Integers) -> Floats:
        """The orientation that each of these rays implies for its set; NaN unless both ends are placed."""
        line = positions[self.rays.target[rows]] - positions[self.rays.station[rows]]
        zeros: Floats = np.angle(line) - self.rays.value[rows]
        return zeros

    def orientations(self, positions: Complexes, sets: Integers, *, final: bool) -> Floats:
        """The orientations of distinct sets, NaN where unknown. The `final` frame points north."""
        owner, rows = self.rays_in(sets)
        zeros = self.zeros(positions, rows)
        known = np.isfinite(zeros)
        orientations = median_angles(owner[known], zeros[known], len(sets))
        if final:
            orientations[sets == NORTH] = 0
        return orientations

    def misclosures(self, positions: Complexes) -> tuple[Floats, Floats]:
        """The lengths' relative and the rays' angular misclosures beyond their noise; NaN if not placed."""
        lengths, rays = self.lengths, self.rays
        stretch = np.abs(np.abs(positions[lengths.target] - positions[lengths.station]) - lengths.value)
        orientations = self.orientations(positions, np.arange(self.set_count), final=False)
        swing = np.abs(wrap(self.zeros(positions, np.arange(len(self.sets))) - orientations[self.sets]))
        return np.maximum(stretch - 6 * lengths.sigma, 0) / lengths.value, np.maximum(swing - 6 * rays.sigma, 0)
