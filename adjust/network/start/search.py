"""Small groups that no construction reaches: least squares from many random starts at once.

A point that ends in the same place in every best solution is found. One that does not, though the
readings hold it rigidly, could flip.
"""

import numpy as np

from adjust.arrays import Floats, Integers, Mask, distinct, wrap
from adjust.core.ordering import components
from adjust.network.model.kinds import BUILT_IN, code
from adjust.network.start.beam import branch
from adjust.network.start.graph import Lookup, median_angles
from adjust.network.start.records import Readings

_MOST_POINTS = 40
_MOST_ROWS = 600
_MOST_GROUPS = 40
_STARTS = 64
_BATCHES = 6
_STEPS = 50
# A second solution that attracts starts as readily as the first is missed once in 2^(_HITS − 1).
_HITS = 16


def search(coordinates: Floats, readings: Readings, needed: Mask, doubtful: Mask) -> bool:
    """Fill in the points that have one solution, and mark as `doubtful` those with several.

    Returns whether any point was filled in.
    """
    count, found = len(coordinates), False
    readings, unknown = _without_loose(readings, needed & np.isnan(coordinates))
    ends, involved = readings.ends(), _involved(readings, unknown)
    # The unknown ends of a reading hang together, and so do those of one direction set.
    sets = np.unique(readings.orientation, return_inverse=True)[1]
    node = count + np.where(readings.orientation < 0, len(sets) + np.arange(len(sets)), sets)
    end, row = np.nonzero(involved)
    labels = components(count + 2 * len(sets), ends[end, row], node[row])
    rows_of = Lookup(labels[node], len(labels))
    sizes = np.bincount(labels[:count], unknown.sum(axis=1), len(labels))
    # With no reading to spare, a flip that is already known cannot be settled.
    hopeful = (rows_of.counts > sizes) | (np.bincount(labels[:count], ~doubtful, len(labels)) > 0)
    for label in np.flatnonzero((sizes > 0) & (rows_of.counts > 0) & hopeful)[:_MOST_GROUPS, None]:
        part, whole = _nearest(readings.take(rows_of(label)[1]), unknown)
        if not 0 < len(part.kind) <= _MOST_ROWS:
            continue
        group = _Group(coordinates, part, unknown)
        solution, single, several = group.verdict()
        points = group.points[single]
        coordinates[points] = np.where(unknown[points], solution[single], coordinates[points])
        doubtful[group.points[several & whole]] = True
        found |= bool(len(points))
    return found


def _nearest(readings: Readings, unknown: Mask) -> tuple[Readings, bool]:
    """The readings of the unknown points best tied to placed ones, and whether these are all there are."""
    ends, waiting = readings.ends(), _involved(readings, unknown)
    active = np.asarray(waiting.any(axis=0))
    if waiting.all():
        return readings.take(~active), True
    for _ in range(_MOST_POINTS):
        ties = np.bincount(ends[waiting & ~waiting.all(axis=0)], minlength=1)
        waiting &= ends != ties.argmax()
    # Sights between placed points only orient their set, and a few are enough for that.
    rows = np.append(np.flatnonzero(active & ~waiting.any(axis=0)), np.flatnonzero(~active)[:_MOST_POINTS])
    return readings.take(rows), not waiting.any()


def _involved(readings: Readings, unknown: Mask) -> Mask:
    """Which ends of each reading have an unknown that it depends on, of shape (3, rows)."""
    return np.asarray((unknown[readings.ends()] & readings.axes()).any(axis=2))


def _without_loose(readings: Readings, unknown: Mask) -> tuple[Readings, Mask]:
    """Drop the points with fewer readings than unknowns, and their readings."""
    touched = _involved(readings, unknown).any(axis=0)
    sets = distinct(readings.orientation[touched])
    readings = readings.take(touched | np.isin(readings.orientation, sets[sets >= 0]))
    for _ in range(_MOST_POINTS):
        ends, involved = readings.ends(), _involved(readings, unknown)
        involved[2] &= readings.back >= 0
        loose = np.bincount(ends[involved], minlength=len(unknown)) < unknown.sum(axis=1)
        dropped = (loose[ends] & involved).any(axis=0)
        unknown = unknown & ~loose[:, None]
        if not dropped.any():
            break
        readings = readings.take(~dropped)
    return readings, unknown


class _Group:
    """The equations of one group, evaluated for many trial solutions together."""

    def __init__(self, coordinates: Floats, readings: Readings, unknown: Mask) -> None:
        self.readings = readings
        self.points, ends = np.unique(readings.ends(), return_inverse=True)
        self.ends = ends.reshape(3, -1)
        self.known = coordinates[self.points]
        self.unknown = np.zeros(self.known.shape, dtype=bool)
        for axis in range(3):
            self.unknown[self.ends[:, readings.axes()[:, axis]], axis] = True
        self.unknown &= unknown[self.points]
        self.size = int(self.unknown.sum())
        self.column = np.full(self.known.shape, self.size)
        self.column[self.unknown] = np.arange(self.size)
        self.is_length = np.array([kind.quantity == "length" for kind in BUILT_IN])[readings.kind]
        extents = np.nan_to_num(np.fmax.reduce(self.known) - np.fmin.reduce(self.known))
        self.reach = max(float(np.abs(readings.value[self.is_length]).max(initial=0)), *extents, 1e-3)
        # Every misfit becomes a share of the group's size, whatever its sigma: even weights give
        # the widest basins.
        self.scale = np.where(self.is_length, 1 / self.reach, 1)
        self.directions = np.flatnonzero(readings.orientation >= 0)
        self.sets = np.unique(readings.orientation[self.directions], return_inverse=True)[1]
        same = self.sets[:, None] == self.sets
        self.centring = np.eye(len(same)) - same / same.sum(axis=0)

    def _linearised(self, trials: Floats) -> tuple[Floats, Floats]:
        """Misfits (trials, rows) and their Jacobian, with the orientations eliminated."""
        readings, count = self.readings, len(trials)
        misfit = np.empty((count, len(readings.kind)))
        jacobian = np.zeros((*misfit.shape, self.size + 1))
        for index in distinct(readings.kind):
            kind, rows = BUILT_IN[index], np.flatnonzero(readings.kind == index)
            axes, ends = list(kind.axes), self.ends[: len(kind.ends), rows]
            positions = [trials[:, end] for end in ends]
            if kind.mounted:
                positions[0][:, :, 2] += readings.hi[rows]
                positions[1][:, :, 2] += readings.ht[rows]
            value, gradients = kind.function(*(end.reshape(-1, 3).T[axes] for end in positions))
            misfit[:, rows] = value.reshape(count, -1) - readings.value[rows]
            for end, gradient in zip(ends, gradients, strict=True):
                for axis, derivative in zip(axes, gradient, strict=True):
                    jacobian[:, rows, self.column[end, axis]] = derivative.reshape(count, -1)
        if len(rows := self.directions):
            sets = self.sets + len(rows) * np.arange(count)[:, None]
            zeros = median_angles(sets.ravel(), np.nan_to_num(misfit[:, rows]).ravel(), count * len(rows))
            misfit[:, rows] = wrap(misfit[:, rows] - zeros[sets]) @ self.centring
            jacobian[:, rows] = self.centring @ jacobian[:, rows]
        misfit = np.where(self.is_length, misfit, wrap(misfit)) * self.scale
        jacobian = jacobian[:, :, :-1] * (self.scale * self.reach)[:, None]
        return np.nan_to_num(misfit, nan=1), np.nan_to_num(jacobian, posinf=0, neginf=0)

    def _descend(self, trials: Floats) -> tuple[Floats, Floats]:
        """Levenberg–Marquardt. Returns the trials at their minima and the norms of their misfits."""
        misfit, jacobian = self._linearised(trials)
        damping = np.ones(len(trials))
        active: Integers = np.arange(len(trials))
        for _ in range(_STEPS):
            transposed = jacobian[active].transpose(0, 2, 1)
            normal = transposed @ jacobian[active]
            floor = 1e-12 * np.trace(normal, axis1=1, axis2=2)
            normal += (damping[active] + floor)[:, None, None] * np.eye(self.size)
            step = np.linalg.solve(normal, transposed @ misfit[active, :, None])[:, :, 0]
            moved = trials[active]
            moved[:, self.unknown] -= self.reach * step
            new_misfit, new_jacobian = self._linearised(moved)
            better = (new_misfit**2).sum(axis=1) < (misfit[active] ** 2).sum(axis=1)
            kept = active[better]
            trials[kept], misfit[kept], jacobian[kept] = (
                moved[better],
                new_misfit[better],
                new_jacobian[better],
            )
            damping[active] = np.maximum(damping[active] * np.where(better, 0.2, 6), 1e-12)
            active = active[np.abs(step).max(axis=1) > 1e-7]
            if not len(active):
                break
        return trials, np.linalg.norm(misfit, axis=1)

    def _starts(self, noise: float, random: np.random.Generator) -> tuple[Floats, bool]:
        """Starts that suit the lengths and are otherwise random, and whether they cover every case."""
        centre = np.nan_to_num(np.nansum(self.known, axis=0) / np.isfinite(self.known).sum(axis=0))
        spread = self.reach * 2 ** random.uniform(-2, 1, (_STARTS, 1, 1))
        starts = centre + spread * random.standard_normal((_STARTS, *self.known.shape))
        rows, axes = self.readings.kind == code("distance"), 2
        if not rows.any():
            rows, axes = self.readings.kind == code("slope"), 3
        lengths = np.full((len(self.points),) * 2, np.nan)
        lengths[self.ends[0, rows], self.ends[1, rows]] = np.maximum(self.readings.value[rows], 1e-6)
        trials, crossed = branch(self.known[:, :axes], np.fmax(lengths, lengths.T), noise * self.reach, random)
        complete = crossed and bool(rows.all())
        trials = trials[: _STARTS if complete else _STARTS // 2]
        np.copyto(starts[: len(trials), :, :axes], trials, where=np.isfinite(trials))
        starts = np.where(np.isnan(self.known), starts, self.known)
        return starts[: len(trials)] if complete else starts, complete

    def verdict(self) -> tuple[Floats, Mask, Mask]:
        """The best solution, the points that it settles, and the points that have others as good."""
        random = np.random.default_rng(0)
        noise = float(4 * np.median(self.readings.sigma * self.scale)) + 5e-5
        trials, norms = np.zeros((0, *self.known.shape)), np.zeros(0)
        for batch in range(_BATCHES):
            starts, complete = self._starts(noise, random)
            more, more_norms = self._descend(starts)
            trials, norms = np.concatenate([trials, more]), np.append(norms, more_norms)
            best = trials[np.argsort(norms)[: (norms <= 1.3 * norms.min() + noise).sum()]]
            if complete or (batch > 1 and len(best) >= _HITS):
                break

        # A point is loose if it takes part in the Jacobian's null space.
        jacobian = self._linearised(best[:1])[1][0]
        values, vectors = np.linalg.eigh(jacobian.T @ jacobian)
        play = np.zeros(self.known.shape)
        play[self.unknown] = (vectors[:, values < 1e-8] ** 2).sum(axis=1)
        held = self.unknown.any(axis=1) & (play.sum(axis=1) < 1e-6)
        varies = np.abs(best - best[0]).max(axis=0, where=self.unknown, initial=0).max(axis=1) > 3e-3 * self.reach
        if not complete and self.is_length.all():
            # Lengths that nothing checks always have a second solution, found or not.
            checked = 1 - ((jacobian @ vectors)[:, values > 1e-8] ** 2 / values[values > 1e-8]).sum(axis=1) > 1e-7
            checks = np.bincount(self.ends[:2, checked].ravel(), minlength=len(held))
            varies |= checks <= self.unknown.sum(axis=1)
        # Random starts often share a false minimum, so theirs must also fit: well, unless they all agree.
        limit = 0.2 if complete or 3 * len(best) > len(trials) else 5 * noise
        trusted = (complete or len(best) >= _HITS // 3) and norms.min() < limit
        return best[0], held & ~varies & trusted, held & varies & (norms.min() < limit)
