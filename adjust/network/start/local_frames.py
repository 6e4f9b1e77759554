"""Local frames: parts of the network built from the readings alone, whatever coordinates are given."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from adjust.arrays import Floats, Integers, Mask
from adjust.network.start.graph import Complexes, Lookup
from adjust.network.start.loci import Rules
from adjust.network.start.pieces import rigid_pieces
from adjust.network.start.plane import GROSS, PlaneReadings
from adjust.network.start.wavefront import grow

# The length of the first side of a network that has no scale.
_BASE = 1000.0
# A frame with blunders is built afresh from other seeds, until this many points have been placed.
_REBUILDING = 6000
_REBUILDS = 12


@dataclass(frozen=True)
class Seed:
    points: Integers
    positions: Complexes
    rules: Rules


@dataclass(frozen=True)
class LocalFrame:
    """Positions in axes of their own. There are two versions while the handedness is open."""

    points: Integers
    versions: list[Complexes]
    scaled: bool

    def whole(self, count: int, version: int = 0) -> Complexes:
        """A position for every point of the network, NaN outside the frame."""
        positions = np.full(count, np.nan, dtype=complex)
        positions[self.points] = self.versions[version]
        return positions


def seeds(plan: PlaneReadings, fresh: Mask) -> Iterator[Seed]:
    """Seeds with a fresh point in them, best first. The caller clears `fresh` as it goes."""
    pieces = rigid_pieces(plan)
    members = Lookup(pieces.piece, 0)
    for piece in np.argsort(-members.counts, kind="stable")[: (members.counts > 2).sum(), None]:
        rows = members(piece)[1]
        if fresh[pieces.point[rows]].any():
            yield Seed(pieces.point[rows], pieces.position[rows], Rules())
    degree = plan.lengths_at.counts + plan.rays_at.counts
    while fresh.any():
        point = int(np.argmax(degree * fresh))
        yield from _seeds_at(plan, point, None)
        fresh[point] = False


def _seeds_at(plan: PlaneReadings, point: int, random: np.random.Generator | None) -> Iterator[Seed]:
    """A triangle of lengths at a point, a measured sight, and a sight of unknown length."""
    near = plan.neighbours(np.array([point]), 24)[1]
    near = near[np.argsort(-plan.neighbours.counts[near], kind="stable")]
    if random is not None:
        near = random.permutation(near)
    side = plan.lengths.between(np.full(len(near), point), near)
    one, two = np.triu_indices(len(near), 1)
    cosine = (side[one] ** 2 + side[two] ** 2 - plan.lengths.between(near[one], near[two]) ** 2) / (
        2 * side[one] * side[two]
    )
    if len(possible := np.flatnonzero(np.abs(cosine) < 1 + GROSS)):
        best = possible[np.maximum(np.abs(cosine[possible]), 0.7).argmin()]
        apex = side[two[best]] * np.exp(1j * np.arccos(np.clip(cosine[best], -1, 1)))
        corners = np.array([point, near[one[best]], near[two[best]]])
        yield Seed(corners, np.array([0, side[one[best]], apex]), Rules(rays=False))
    rows = plan.rays_at(np.array([point]))[1]
    # Reciprocal sights orient both ends, so they come first.
    sights = (near[:, None] == plan.rays.station[rows] + plan.rays.target[rows] - point).sum(axis=1)
    order = np.argsort(-sights, kind="stable")
    measured = np.isfinite(side[order])
    for at in order[measured][: 1 if len(rows) or not len(possible) else 0]:
        yield Seed(np.array([point, near[at]]), np.array([0, side[at] + 0j]), Rules())
    for at in order[~measured][:1]:
        yield Seed(np.array([point, near[at]]), np.array([0, _BASE + 0j]), Rules(lengths=False))


def build(plan: PlaneReadings, seed: Seed, allowed: Mask) -> LocalFrame:
    """The frame that grows from a seed, or from others nearby if a blunder has distorted it."""
    best = _grown(plan, seed, allowed)
    if len(best.points) < 4:
        return best
    suspects, misfit = _suspects(plan, best)
    random = np.random.default_rng(0)
    for attempt in range(min(_REBUILDS, 1 + _REBUILDING // len(best.points))):
        # One bad reading, left over at the end, has two suspects and has harmed nothing.
        if len(suspects) <= 2:
            break
        trusted = ~np.isin(best.points, suspects)
        if attempt % 4 == 0 and 2 * trusted.sum() > len(trusted):
            rules = Rules(lengths=best.scaled, rays=len(best.versions) == 1)
            seed = Seed(best.points[trusted], best.versions[0][trusted], rules)
        else:
            seed = next(_seeds_at(plan, int(random.choice(best.points)), random), seed)
        frame = _grown(plan, seed, allowed)
        others, other_misfit = _suspects(plan, frame)
        if other_misfit < misfit and np.isin(best.points, frame.points).all():
            best, suspects, misfit = frame, others, other_misfit
    return best


def _grown(plan: PlaneReadings, seed: Seed, allowed: Mask) -> LocalFrame:
    positions = np.full(plan.count, np.nan, dtype=complex)
    positions[seed.points] = seed.positions
    grow(plan, positions, seed.rules, allowed)
    versions, scaled = [positions], seed.rules.lengths
    if not scaled:
        lengths = plan.lengths
        ratios = lengths.value / np.abs(positions[lengths.target] - positions[lengths.station])
        if scaled := bool(np.isfinite(ratios).any()):
            positions *= np.median(ratios[np.isfinite(ratios)])
            grow(plan, positions, Rules(), allowed)
    elif not seed.rules.rays:
        versions.append(positions.conj())
        if len(plan.sets):
            for version in versions:
                grow(plan, version, Rules(), allowed)
            one, two = (np.append(*plan.misclosures(version)) for version in versions)
            preference = np.nansum(_loss(one) - _loss(two))
            if abs(preference) > 1:
                versions = [versions[int(preference > 0)]]
    points = np.flatnonzero(np.isfinite(versions).all(axis=0))
    return LocalFrame(points, [version[points] for version in versions], scaled)


def _loss(misclosures: Floats) -> Floats:
    """About 1 for each blunder, whatever its size."""
    squares = (4 * misclosures / GROSS) ** 2
    return np.asarray(squares / (1 + squares) + 0.01 * np.log1p(squares))


def _suspects(plan: PlaneReadings, frame: LocalFrame) -> tuple[Integers, float]:
    """The ends of the readings that misclose grossly, and the loss over all readings."""
    misclosures = np.append(*plan.misclosures(frame.whole(plan.count)))
    keys = np.append(plan.lengths.keys, plan.rays.keys)[misclosures > GROSS]
    return np.union1d(keys >> 32, keys & 0xFFFFFFFF), float(np.nansum(_loss(misclosures)))
