"""Where a point can be, given its readings to placed points: on circles, rays, arcs and grid lines."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adjust.arrays import Floats, Integers, wrap
from adjust.network.start.graph import Complexes, Values, runs
from adjust.network.start.plane import PlaneReadings

ABSENT, CIRCLE, RAY, ARC, GRID_LINE = range(5)
# More loci than this add time and little certainty.
_MOST = 8


@dataclass(frozen=True)
class Rules:
    """Which readings mean something in a frame."""

    # A frame without scale cannot use lengths, nor one without handedness rays.
    lengths: bool = True
    rays: bool = True
    # Only in the final frame: the given north and east of each point, of shape (points, 2).
    grid: Floats | None = None

    @property
    def slack(self) -> float:
        """The relative misfit to expect beyond noise. Given coordinates may carry a map's scale."""
        return 1e-4 if self.grid is None else 5e-4


class Loci(NamedTuple):
    """Arrays of shape (loci, points), padded with ABSENT."""

    shape: Integers
    # A circle's centre, a ray's origin, the first end of an arc, or any point of a grid line.
    anchor: Complexes
    # The second end of an arc; otherwise the anchor again.
    other: Complexes
    # A radius, an azimuth, or the angle that an arc's ends subtend.
    value: Floats
    tolerance: Floats

    def misfits(self, positions: Complexes) -> Floats:
        """Misfits in tolerances, of shape (candidates, loci, points), of positions (candidates, points)."""
        line = positions[:, None] - self.anchor
        misfit = np.abs(line) - self.value
        if (self.shape > CIRCLE).any():
            turned = line * np.exp(-1j * self.value)
            subtended = np.angle((positions[:, None] - self.other) * line.conj())
            angular = np.where(self.shape == ARC, wrap(subtended - self.value), np.angle(turned))
            misfit = np.where(self.shape == CIRCLE, misfit, np.where(self.shape == GRID_LINE, turned.imag, angular))
        misfit /= self.tolerance
        return np.asarray(misfit)

    def gradients(self, positions: Complexes) -> Complexes:
        """The gradient of each misfit at one position for each point."""
        line = positions - self.anchor
        gradient = line / np.abs(line)
        if (self.shape > CIRCLE).any():
            swing = 1j / line.conj()
            gradient = np.select(
                [self.shape == RAY, self.shape == ARC, self.shape == GRID_LINE],
                [swing, 1j / (positions - self.other).conj() - swing, 1j * np.exp(1j * self.value)],
                gradient,
            )
        return np.asarray(np.nan_to_num(gradient / self.tolerance, posinf=0, neginf=0))

    def crossings(self, one: Integers, two: Integers) -> tuple[Complexes, Floats]:
        """Both crossings, (2, pairs, points), of pairs of loci, and the sine of the angle they cross at.

        Each locus is a|z|² + 2 Re(b̄z) + c = 0, so a combination of two is a straight line.
        Loci that just miss each other give their nearest approach.
        """
        origin = self.anchor[0]
        anchor, other = self.anchor - origin, self.other - origin
        a, b, c = np.ones(anchor.shape), -anchor, np.abs(anchor) ** 2 - self.value**2
        if (self.shape > CIRCLE).any():
            unit = np.exp(1j * self.value)
            shapes = [self.shape == CIRCLE, self.shape == ARC]
            a = np.select(shapes, [a, -unit.imag], 0)
            b = np.select(shapes, [b, 0.5j * (other * unit.conj() - anchor * unit)], 0.5j * unit)
            c = np.select(shapes, [c, (other * (anchor * unit).conj()).imag], -(anchor * unit.conj()).imag)
        norm = np.where(self.shape == ABSENT, np.nan, 0.5 / np.sqrt(np.abs(b) ** 2 - a * c))
        a, b, c = a * norm, b * norm, c * norm
        swap = np.abs(a[one]) < np.abs(a[two])
        columns = np.arange(len(origin))
        curved = np.where(swap, two[:, None], one[:, None]), columns
        flat = np.where(swap, one[:, None], two[:, None]), columns
        bend, middle, constant = a[curved], b[curved], c[curved]
        ratio = np.where(bend == 0, 0, a[flat] / bend)
        normal = b[flat] - ratio * middle
        size = np.abs(normal)
        foot, along = (ratio * constant - c[flat]) * normal / (2 * size**2), 1j * normal / size
        half = (middle.conj() * along).real
        rest = bend * np.abs(foot) ** 2 + 2 * (middle.conj() * foot).real + constant
        root = np.sqrt(np.maximum(half**2 - bend * rest, 0))
        larger = -half - np.copysign(root, half)
        steps = np.stack([np.where(root > 0, rest / larger, larger / bend), larger / bend])
        return origin + foot + steps * along, 4 * root * size


def gather(plan: PlaneReadings, positions: Complexes, points: Integers, rules: Rules) -> Loci:
    """The loci of unplaced points."""
    parts: list[tuple[Values, ...]] = []

    def add(shape: int, owner: Integers, anchor: Values, other: Values, value: Values, limit: Floats) -> None:
        starts, counts = runs(owner)
        rank = np.arange(len(owner)) - np.repeat(starts, counts)
        parts.append((owner, rank, np.full(len(owner), shape), anchor, other, value, limit))

    owner, rows = plan.lengths_at(points, None if rules.lengths else 0)
    lengths = plan.lengths
    centre = positions[lengths.station[rows] + lengths.target[rows] - points[owner]]
    known = np.isfinite(centre)
    owner, rows, centre = owner[known], rows[known], centre[known]
    radius = lengths.value[rows]
    add(CIRCLE, owner, centre, centre, radius, 4 * lengths.sigma[rows] + rules.slack * radius)

    if rules.grid is not None:
        # A lone coordinate may be rough, so it counts for less than a reading.
        reach = np.ones(len(points))
        reach[owner] = radius
        owner, axis = np.nonzero(np.isfinite(rules.grid[points]))
        through = rules.grid[points[owner], axis] * 1j**axis
        add(GRID_LINE, owner, through, through, (1 - axis) * np.pi / 2, 0.01 * reach[owner])

    if rules.rays and len(plan.sets):
        rays = plan.rays
        owner, rows = plan.rays_at(points)
        far = positions[rays.station[rows] + rays.target[rows] - points[owner]]
        known = np.isfinite(far)
        owner, rows, far = owner[known], rows[known], far[known]
        sets, which = np.unique(plan.sets[rows], return_inverse=True)
        zero = plan.orientations(positions, sets, final=rules.grid is not None)[which]
        outward, value = rays.station[rows] == points[owner], rays.value[rows]
        limit = 4 * rays.sigma[rows] + rules.slack
        ray = np.isfinite(zero)
        add(RAY, owner[ray], far[ray], far[ray], (value + zero + np.pi * outward)[ray], limit[ray])

        # Neighbouring sights of a set not yet oriented. Three would close with a dependent arc.
        one = np.flatnonzero(~ray & outward)
        one = one[np.lexsort((value[one], which[one], owner[one]))]
        starts, counts = runs(owner[one] * len(sets) + which[one])
        following = np.arange(1, len(one) + 1)
        following[starts + counts - 1] = np.where(counts > 3, starts, -1)
        one, two = one[following >= 0], one[following[following >= 0]]
        add(ARC, owner[one], far[one], far[two], value[two] - value[one], limit[one] + limit[two])

    owner, rank, *columns = (np.concatenate(column) for column in zip(*parts, strict=True))
    # The shapes take turns, so that each is among those kept.
    order = np.argsort(owner << 32 | rank, kind="stable")
    starts, counts = runs(owner[order])
    slot = np.arange(len(order)) - np.repeat(starts, counts)
    order, slot = order[slot < _MOST], slot[slot < _MOST]
    size = int(slot.max(initial=1)) + 1, len(points)
    loci = Loci(
        np.zeros(size, int),
        np.zeros(size, complex),
        np.zeros(size, complex),
        np.zeros(size),
        np.full(size, np.inf),
    )
    for padded, column in zip(loci, columns, strict=True):
        padded[slot, owner[order]] = column[order]
    return loci
