"""Rigid pieces: polar points round each station, merged wherever two pieces share two points.

Every piece joins its best neighbour at once (Borůvka), so a row of n stations takes log n rounds.
"""

from typing import NamedTuple

import numpy as np

from adjust.arrays import Floats, Integers, Mask, ranges
from adjust.core.ordering import components
from adjust.network.start.graph import Complexes, accumulate, median_rows, runs, sums
from adjust.network.start.plane import GROSS, NORTH, PlaneReadings

# A point in many pieces links each to this many others only, which keeps the pairs linear in number.
_LINKS = 5
_TRIALS = 5


class Pieces(NamedTuple):
    """The position of each point in each piece that holds it, ordered by point and piece."""

    piece: Integers
    point: Integers
    position: Complexes


def rigid_pieces(plan: PlaneReadings) -> Pieces:
    """The largest pieces that rays with lengths make."""
    length = plan.lengths.between(plan.rays.station, plan.rays.target)
    pieces = _polar(plan, length * np.exp(1j * plan.rays.value))
    if not len(pieces.piece):
        return pieces
    tolerance = GROSS * float(np.nanmedian(length)) + 6 * float(np.median(plan.lengths.sigma))
    pieces = _consolidated(pieces, tolerance)
    while (merged := _merged(pieces, tolerance)) is not None:
        pieces = _consolidated(merged, tolerance)
    return pieces


def _polar(plan: PlaneReadings, lines: Complexes) -> Pieces:
    """A piece for each direction set, and one for each connected run of vectors."""
    rays, measured = plan.rays, np.isfinite(lines)
    polar, vector = np.flatnonzero(measured & (plan.sets != NORTH)), measured & (plan.sets == NORTH)
    stations = polar[np.unique(plan.sets[polar], return_index=True)[1]]
    first, second, steps = rays.station[vector], rays.target[vector], lines[vector]
    labels = components(plan.count, first, second)
    positions = accumulate(labels, first, second, steps, GROSS * np.abs(steps), turns=False)
    tied = np.union1d(first, second)
    return Pieces(
        np.concatenate([plan.sets[polar], plan.sets[stations], plan.set_count + labels[tied]]),
        np.concatenate([rays.target[polar], rays.station[stations], tied]),
        np.concatenate([lines[polar], np.zeros(len(stations)), positions[tied]]),
    )


def _consolidated(pieces: Pieces, tolerance: float) -> Pieces:
    """One position for a point in a piece: the mean of the majority. With no majority it is left out."""
    keys = pieces.point << 32 | pieces.piece
    order = np.argsort(keys, kind="stable")
    keys, position = keys[order], pieces.position[order]
    starts, counts = runs(keys)
    group = np.repeat(np.arange(len(starts)), counts)
    centre = position[starts]
    disputed = np.bincount(group, np.abs(position - centre[group]) > tolerance) > 0
    rows = np.flatnonzero(disputed[group])
    north, east = position.real[rows], position.imag[rows]
    centre[disputed] = north[median_rows(group[rows], north)] + 1j * east[median_rows(group[rows], east)]
    agrees = np.abs(position - centre[group]) <= tolerance
    votes = np.bincount(group, agrees)
    kept = 2 * votes > counts
    keys, mean = keys[starts[kept]], sums(group, position * agrees, len(starts))[kept] / votes[kept]
    return Pieces(keys & 0xFFFFFFFF, keys >> 32, mean)


def _merged(pieces: Pieces, tolerance: float) -> Pieces | None:
    """Every piece moved into the frame of its best neighbour, or None if no two fit together."""
    piece, point, position = pieces
    lows = [np.flatnonzero(point[gap:] == point[:-gap]) for gap in range(1, _LINKS + 1)]
    low, high = np.concatenate(lows), np.concatenate([rows + gap for gap, rows in enumerate(lows, 1)])
    keys = piece[low] << 32 | piece[high]
    order = np.argsort(keys, kind="stable")
    starts, counts = runs(keys[order])
    starts, counts = starts[counts > 1], counts[counts > 1]
    if not len(starts):
        return None
    rows = order[ranges(starts, counts)]
    turn, shift, support = _fits(position[high[rows]], position[low[rows]], counts, tolerance)
    links = np.argsort(-support)[: np.count_nonzero(support)]
    if not len(links):
        return None
    turn, shift, keys = turn[links], shift[links], keys[order[starts[links]]]
    ends = np.stack([keys >> 32, keys & 0xFFFFFFFF], axis=1).ravel()
    joining, end = np.unique(ends, return_index=True)
    link, is_high = end // 2, end % 2 == 1
    own = np.arange(piece.max() + 1)
    parent, turns, shifts = own.copy(), np.ones(len(own), complex), np.zeros(len(own), complex)
    parent[joining] = ends[end ^ 1]
    turns[joining] = np.where(is_high, turn[link], turn[link].conj())
    shifts[joining] = np.where(is_high, shift[link], -shift[link] * turn[link].conj())
    # Links are strictly ranked, so the only cycles are two pieces that chose each other.
    roots = (parent[parent] == own) & (own < parent)
    parent[roots], turns[roots], shifts[roots] = own[roots], 1, 0
    while (parent != parent[parent]).any():
        turns, shifts, parent = turns[parent] * turns, turns[parent] * shifts + shifts[parent], parent[parent]
    return Pieces(parent[piece], point, turns[piece] * position + shifts[piece])


def _fits(
    source: Complexes, goal: Complexes, counts: Integers, tolerance: float
) -> tuple[Complexes, Complexes, Floats]:
    """For each run of common points, goal ≈ turn·source + shift, and its merit: 0 if it is unusable."""
    size = len(counts)
    group, starts = np.repeat(np.arange(size), counts), np.cumsum(counts) - counts

    def fit(used: Mask) -> tuple[Complexes, Complexes, Mask, Floats]:
        number = np.maximum(np.bincount(group, used), 1)
        middle, centre = sums(group, source * used, size) / number, sums(group, goal * used, size) / number
        moment = sums(group, used * (goal - centre[group]) * (source - middle[group]).conj(), size)
        turn = moment / np.abs(moment)
        shift = centre - turn * middle
        return turn, shift, np.abs(turn[group] * source + shift[group] - goal) < tolerance, np.abs(moment)

    turn, shift, agrees, moment = fit(np.ones(len(group), dtype=bool))
    if not agrees.all():
        # Fit pairs of points instead, of which some miss the blunder.
        rank = np.arange(len(group)) - starts[group]
        for trial in range(_TRIALS):
            one = trial * np.maximum(counts // _TRIALS, 1) % counts
            other = fit((rank == one[group]) | (rank == ((one + counts // 2) % counts)[group]))[2]
            better = np.bincount(group, other) > np.bincount(group, agrees)
            agrees = np.where(better[group], other, agrees)
        turn, shift, agrees, moment = fit(agrees)
    votes = np.bincount(group, agrees)
    # Common points that nearly coincide cannot carry a rotation.
    usable = (2 * votes > counts) & (moment > 10 * tolerance**2)
    return turn, shift, np.where(usable, votes + moment / (moment + 1e4 * tolerance**2), 0)
