"""The best position of each point on its loci, and how far it can be trusted."""

from typing import NamedTuple

import numpy as np

from adjust.arrays import Floats, Integers, Mask, distinct
from adjust.network.start.graph import Complexes
from adjust.network.start.loci import ABSENT, CIRCLE, GRID_LINE, Loci, Rules, gather
from adjust.network.start.plane import SAME, PlaneReadings

# In rising order of trust. TWIN: two positions fit alike. FOLDED: likewise, but one is already taken
# by another point. WEAK: loci that conflict or graze. BARE: no check. CHECKED: three loci agree.
LOOSE, TWIN, FOLDED, WEAK, BARE, CHECKED = range(6)
# Misfits below this many tolerances agree.
_AGREE = 3.0
# All pairs of four loci, so that some miss a blunder, and a few more for a good cut.
_PAIRS = np.array([(0, 1), (0, 2), (1, 2), (0, 3), (1, 3), (2, 3), (1, 4), (4, 5), (3, 6), (5, 7)])


class Proposal(NamedTuple):
    position: Complexes
    # The other crossing of the same two loci.
    rival: Complexes
    grade: Integers
    # The largest misfit of the agreeing loci, in tolerances.
    strain: Floats


def propose(plan: PlaneReadings, positions: Complexes, points: Integers, rules: Rules) -> Proposal:
    """Cross pairs of loci, and keep the crossing that suits all loci best."""
    loci = gather(plan, positions, points, rules)
    present = loci.shape != ABSENT
    count = present.sum(axis=0)
    one, two = _PAIRS[_PAIRS[:, 1] < len(present)].T
    crossings, sine = loci.crossings(one, two)
    candidates = crossings.reshape(-1, len(points))
    misfits = loci.misfits(candidates)
    # Cauchy's loss, so that a blunder or a rough anchor costs little more than a slight misfit.
    cost = np.log((1 + misfits**2).prod(axis=1)).reshape(crossings.shape) - 0.5 * sine
    # Circles may touch, as on a baseline. Other loci that graze are one locus twice.
    circles = (loci.shape[one] == CIRCLE) & (loci.shape[two] == CIRCLE)
    if not (loci.shape <= CIRCLE).all():
        cost[:, ~circles & (sine < 5 * rules.slack)] = np.inf
        cost[_on_anchor(loci, crossings, one, two)] = np.inf
    cost = np.where(np.isnan(cost), np.inf, cost).reshape(candidates.shape)

    each = np.arange(len(points))
    best = cost.argmin(axis=0)
    # If two positions suit all loci, they are the two crossings of any pair.
    twin = (best + len(one)) % len(candidates)
    found, cut = np.isfinite(cost[best, each]), sine[best % len(one), each]
    position, rival = candidates[best, each], candidates[twin, each]
    misfit, rival_misfit = misfits[best, :, each].T, misfits[twin, :, each].T
    sight = np.where(present & (loci.shape != GRID_LINE), np.abs(position - loci.anchor), np.inf).min(axis=0)
    apart = np.isfinite(cost[twin, each]) & (np.abs(position - rival) > SAME * sight)
    margin = np.where(apart, cost[twin, each] - cost[best, each], np.inf)
    alike = apart & (np.abs(np.abs(misfit) - np.abs(rival_misfit)).max(axis=0) < _AGREE)
    # Two circles alone have two crossings, even if rough anchors hide that.
    alike |= (count == 2) & circles[0]

    # A regular grid can be folded along any row, but only by laying points on top of others.
    close = np.flatnonzero(found & apart & (alike | (margin < 6)))
    unfolded = np.zeros(len(points), dtype=bool)
    if len(close):
        taken, rival_taken = _taken(
            plan, positions, points[close], np.stack([position[close], rival[close]]), SAME * sight[close]
        )
        unfolded[close] = taken != rival_taken
        swap = close[taken & ~rival_taken]
        position[swap], misfit[:, swap] = rival[swap], rival_misfit[:, swap]

    position, misfit = _refined(loci, position, misfit)
    agrees = present & (np.abs(misfit) < _AGREE)
    votes, clear = agrees.sum(axis=0), unfolded | (margin > 3)
    grade = np.select(
        [
            ~found,
            alike & ~unfolded,
            alike & (count == 2),
            clear & (votes > 2) & (2 * votes > count) & (cut > 0.2),
            clear & (votes == count) & (cut > 0.2),
        ],
        [LOOSE, TWIN, FOLDED, CHECKED, BARE],
        WEAK,
    )
    return Proposal(position, rival, grade, np.abs(misfit * agrees).max(axis=0))


def settle_twins(
    plan: PlaneReadings, positions: Complexes, points: Integers, rules: Rules
) -> tuple[Integers, Complexes]:
    """Those of these sorted points that a length to another of them settles, and their positions.

    Two points with two positions each make four cases, and the length between them rules some out.
    """
    position, rival, grade, _ = propose(plan, positions, points, rules)
    twins = points[grade == TWIN]
    spots = np.stack([position, rival])[:, grade == TWIN]
    lines = plan.lengths.take(distinct(plan.lengths_at(twins, None if rules.lengths else 0)[1]))
    lines = lines.take(np.flatnonzero(np.isin(lines.station, twins) & np.isin(lines.target, twins)))
    one, two = np.searchsorted(twins, lines.station), np.searchsorted(twins, lines.target)
    misfit = np.abs(np.abs(spots[:, None, one] - spots[:, two]) - lines.value)
    misfit /= 4 * lines.sigma + rules.slack * lines.value
    chosen = np.zeros(spots.shape, dtype=bool)
    for ends, least in ((one, misfit.min(axis=1)), (two, misfit.min(axis=0))):
        side, line = np.nonzero((least < _AGREE) & (least[::-1] > 10 * _AGREE))
        chosen[side, ends[line]] = True
    settled = chosen[0] != chosen[1]
    return twins[settled], np.where(chosen[0], spots[0], spots[1])[settled]


def _on_anchor(loci: Loci, crossings: Complexes, one: Integers, two: Integers) -> Mask:
    """Arcs and rays pass through their own anchors, where no angle is defined."""
    ends = np.stack([loci.anchor[one], loci.other[one], loci.anchor[two], loci.other[two]])
    reach = np.abs(crossings[:, None] - ends)
    return np.asarray(reach.min(axis=1) <= 1e-6 * reach.max(axis=1) + 1e-6)


def _taken(plan: PlaneReadings, positions: Complexes, points: Integers, spots: Complexes, radius: Floats) -> Mask:
    """Whether a placed point within two sights of each point lies on each of its spots."""
    owner, near = plan.neighbours(points, 16)
    placed = np.isfinite(positions[near])
    through, far = plan.neighbours(near[placed], 16)
    owner = owner[placed][through]
    spot, row = np.nonzero(np.abs(positions[far] - spots[:, owner]) < radius[owner])
    taken = np.zeros(spots.shape, dtype=bool)
    taken[spot, owner[row]] = True
    return taken


def _refined(loci: Loci, position: Complexes, misfit: Floats) -> tuple[Complexes, Floats]:
    """One reweighted Gauss–Newton step for each point by itself, and the misfits after it."""
    gradient = loci.gradients(position)
    weight = 1 / (1 + (misfit / (2 * _AGREE)) ** 2) ** 2
    # The 2 × 2 normal equations in complex form: trace·step + skew·conj(step) = 2·pull.
    trace, skew = 1.001 * (weight * np.abs(gradient) ** 2).sum(axis=0), (weight * gradient**2).sum(axis=0)
    pull = -(weight * misfit * gradient).sum(axis=0)
    step = np.nan_to_num(2 * (trace * pull - skew * pull.conj()) / (trace**2 - np.abs(skew) ** 2))
    return position + step, misfit + (gradient.conj() * step).real
