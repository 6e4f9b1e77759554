"""Small simulated jobs on a flat earth, with their dense model. None of it comes from the product."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from adjust.arrays import Floats, Integers

ARCSEC = np.pi / 648_000
KINDS = ("direction", "zenith", "slope")
SIGMA = np.array([1.5 * ARCSEC, 1.5 * ARCSEC, 1e-3])
ADDITIVE, SCALE, CENTRING, TARGET_CENTRING, HEIGHT, LEVEL = 1e-3, 1.5e-6, 5e-4, 7e-4, 1e-3, 1e-3
INSTRUMENT = {
    "additive_sigma": "1 mm",
    "scale_sigma": "1.5 ppm",
    "distance_sigma": "1 mm",
    "direction_sigma": "1.5 arcsec",
    "centring_sigma": "0.5 mm",
    "target_centring_sigma": "0.7 mm",
    "height_sigma": "1 mm",
}


def sighted(lines: Floats) -> Floats:
    """Bearing, zenith angle and slope distance of each line."""
    east, north, up = lines.T
    return np.column_stack(
        [np.arctan2(east, north), np.arctan2(np.hypot(east, north), up), np.linalg.norm(lines, axis=1)]
    )


@dataclass
class Job:
    """A row for each pointing or levelled line. Each station has one set-up, and the control points come first."""

    truth: Floats
    controls: int
    station: Integers
    target: Integers
    face: Integers
    random: np.random.Generator
    levelling: bool = False

    def __post_init__(self) -> None:
        count = len(self.truth)
        self.ids = np.array([f"K{k + 1}" if k < self.controls else f"P{k + 1}" for k in range(count)], dtype=object)
        self.sight = np.unique(self.station * count + self.target, return_inverse=True)[1]
        self.hi = self.random.uniform(1.4, 1.7, count).round(3)[self.station]
        self.ht = self.random.uniform(1.3, 1.9, self.sight.max() + 1).round(3)[self.sight]
        self.reflector = self.random.integers(3, size=self.sight.max() + 1)[self.sight]
        self.lines = self.truth[self.target] - self.truth[self.station]
        if not self.levelling:
            self.lines[:, 2] += self.ht - self.hi
        self.lengths = np.linalg.norm(self.lines, axis=1)
        self.sigma = (
            LEVEL * np.sqrt(self.lengths / 1000)[:, None] if self.levelling else np.tile(SIGMA, (len(self.lines), 1))
        )
        self.zero = self.random.uniform(0, 2 * np.pi, count)[self.station]
        draws = self.random.standard_normal
        self.noise = self.sigma * draws(self.sigma.shape) + (self.shared @ draws(self.shared.shape[1])).reshape(
            self.sigma.shape
        )

    def exact(self, lines: Floats) -> Floats:
        return lines[:, 2:].copy() if self.levelling else sighted(lines)

    @cached_property
    def gradient(self) -> Floats:
        """By row, kind and axis of the target."""
        changes = [self.exact(self.lines + step) - self.exact(self.lines - step) for step in 1e-3 * np.eye(3)]
        return np.stack([np.sin(change) for change in changes], axis=2) / 2e-3

    def moved(self, rows: Any, axes: Any = (0, 1, 2)) -> Floats:
        """Columns for a move of the targets of these rows. A row marked −1 has its station moved."""
        return np.asarray((self.gradient * np.asarray(rows)[:, None, None])[:, :, list(axes)].reshape(-1, len(axes)))

    def added(self, rows: Any, kind: int) -> Floats:
        column = np.zeros(self.sigma.shape)
        column[:, kind] = rows
        return column.reshape(-1, 1)

    def at(self, point: int) -> Floats:
        return 1.0 * (self.target == point) - (self.station == point)

    @cached_property
    def shared(self) -> Floats:
        if self.levelling:
            return np.zeros((len(self.lines), 0))
        columns = [ADDITIVE * self.added(1.0, 2), SCALE * self.added(self.lengths, 2)]
        columns += [self.moved(self.station == k) * [CENTRING, CENTRING, HEIGHT] for k in np.unique(self.station)]
        columns += [
            self.moved(self.sight == k) * [TARGET_CENTRING, TARGET_CENTRING, HEIGHT] for k in np.unique(self.sight)
        ]
        return np.hstack(columns)

    @cached_property
    def residual_root(self) -> Floats:
        """R such that an error b in the readings adds |R·b|² to the weighted squares."""
        axes = (2,) if self.levelling else (0, 1, 2)
        columns = [self.moved(self.at(point), axes) for point in range(self.controls, len(self.truth))]
        if not self.levelling:
            columns += [self.added(self.station == point, 0) for point in np.unique(self.station)]
        covariance = np.diag(self.sigma.ravel() ** 2) + self.shared @ self.shared.T
        whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        design = whiten @ np.hstack(columns)
        return np.asarray(np.linalg.qr(design, mode="complete")[0][:, design.shape[1] :].T @ whiten)

    def readings(self, lines: Floats | None = None) -> Floats:
        """In face one, with every error but a mistake."""
        values = self.exact(self.lines if lines is None else lines) + self.noise
        if not self.levelling:
            values[:, 0] -= self.zero
        return values

    def table(self, values: Floats, target: Integers | None = None) -> pd.DataFrame:
        ends = {"from": self.ids[self.station], "to": self.ids[self.target if target is None else target]}
        if self.levelling:
            return pd.DataFrame(ends | {"level": values[:, 0], "length": self.lengths})
        direction, zenith, slope = values.T
        angles = {
            "direction": np.degrees(direction + np.pi * (self.face == 2)) % 360,
            "zenith": np.degrees(np.where(self.face == 2, 2 * np.pi - zenith, zenith)),
        }
        heights = {"hi": self.hi, "ht": self.ht, "reflector": [f"R{k}" for k in self.reflector]}
        return pd.DataFrame(ends | angles | {"slope": slope} | heights)

    def points(self, given: Floats | None = None) -> pd.DataFrame:
        axes = "h" if self.levelling else "enh"
        known = (self.truth if given is None else given)[: self.controls, 3 - len(axes) :]
        return pd.DataFrame(known, columns=list(axes)).assign(id=self.ids[: self.controls], fix=axes)

    @property
    def settings(self) -> dict[str, Any]:
        instrument = {"level_sigma": "1 mm"} if self.levelling else INSTRUMENT
        return {"units": {"angle": "deg"}, "curvature": False, "instruments": {"field": instrument}}


def _scattered(count: int, size: float, random: np.random.Generator) -> Floats:
    """No two points are nearer than an eighth of the site."""
    found: list[Floats] = []
    while len(found) < count:
        point = random.uniform(0, [size, size, size / 12])
        if all(np.linalg.norm((point - other)[:2]) > size / 8 for other in found):
            found.append(point)
    return np.array(found) + np.array([2000, 7000, 50])


def _job(truth: Floats, controls: int, sights: dict[int, Any], random: np.random.Generator) -> Job:
    faces = (1, 2)[: random.integers(1, 3)]
    rows = [(station, target, face) for station, targets in sights.items() for face in faces for target in targets]
    return Job(truth, controls, *np.array(rows).T, random)


def _nearest(truth: Floats, point: int, among: Any, count: int) -> list[int]:
    others = [other for other in among if other != point]
    return sorted(sorted(others, key=lambda other: float(np.linalg.norm(truth[other] - truth[point])))[:count])


def braced(random: np.random.Generator) -> Job:
    """Seven stations among five control points. Each sees its four nearest fellows and three control points."""
    truth = _scattered(12, 600, random)
    sights = {k: _nearest(truth, k, range(5), 3) + _nearest(truth, k, range(5, 12), 4) for k in range(5, 12)}
    return _job(truth, 5, sights, random)


def traverse(random: np.random.Generator) -> Job:
    """Five new stations between two pairs of control points, with each leg measured from both ends."""
    heading = random.uniform(0, 2 * np.pi) + random.uniform(-0.9, 0.9, 8)
    legs = np.column_stack([np.sin(heading), np.cos(heading), random.uniform(-0.08, 0.08, 8)])
    along = np.cumsum([[2000, 7000, 50], *(legs * random.uniform(90, 220, (8, 1)))], axis=0)
    route = [0, 1, 4, 5, 6, 7, 8, 2, 3]
    sights = {route[k]: [route[k - 1], route[k + 1]] for k in range(1, 8)}
    return _job(along[np.argsort(route)], 4, sights, random)


def free_stations(random: np.random.Generator) -> Job:
    """Four unmarked stations. Each sees four of five control points and most of six new marks."""
    truth = _scattered(15, 300, random)
    marks = {k: [5 + mark for mark in range(6) if mark % 4 != k] for k in range(4)}
    return _job(truth, 5, {11 + k: _nearest(truth, 11 + k, range(5), 4) + marks[k] for k in range(4)}, random)


def levelling(random: np.random.Generator) -> Job:
    """Three benchmarks and nine new marks. Each is levelled to its three nearest, and one line runs through all."""
    truth = _scattered(12, 3000, random)
    pairs = {tuple(sorted((k, other))) for k in range(12) for other in _nearest(truth, k, range(12), 3)}
    pairs |= {tuple(sorted(pair)) for pair in pairwise(np.argsort(truth[:, 0]).tolist())}
    station, target = np.array(sorted(pairs)).T
    return Job(truth, 3, station, target, np.ones_like(station), random, levelling=True)


FAMILIES: dict[str, Callable[[np.random.Generator], Job]] = {
    "braced": braced,
    "traverse": traverse,
    "free stations": free_stations,
    "levelling": levelling,
}
