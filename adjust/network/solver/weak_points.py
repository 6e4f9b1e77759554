"""Points whose geometry fails only at the solution, or on the way to it.

In line with its two distances, on the danger circle or on parallel rays, a point has a motion that its readings
hardly see. Let v be one sigma of that motion, so that the whitened design B gives |B·v| = 1. Moving by v changes
the design to B′, and the hold on the motion by the fraction (B·v)ᵀ(B′ − B)·v. Where that *bend* nears one, a
singular figure is within a sigma of the solution, and the ellipse means nothing.
"""

from dataclasses import dataclass

import numpy as np

from adjust.arrays import Floats, Integers, Mask, any_column, number_rows
from adjust.core.factor import Factor
from adjust.exceptions import SolveError, listing
from adjust.network.solver.determinability import HEIGHT, PLAN, Exclusion, subject, unheld_motions
from adjust.network.solver.equations import Equations, Linearisation
from adjust.network.solver.gauss_newton import Solution, Solver, Undetermined
from adjust.network.solver.sights import NEAR, SAME, SightLines, coincident

# A misfit of this many sigmas is a mistake.
_GROSS = 10.0
# The bends from which a point gets a warning, and from which it is left out.
DOUBTFUL, MEANINGLESS = 0.1, 0.5
# A figure is weak, and its readings not merely rough, if they see less than this share of a motion.
UNSEEN = 1 / 30
# Readings times motions that are looked at after one solution. Any others have their turn after the next.
_WORK = 500_000


@dataclass(frozen=True)
class Weakness:
    """A point with a motion that its readings hardly see."""

    finding: Exclusion
    warning: str
    # Whether the point should go, and whether its sigma is even beyond the length of its line.
    hopeless: bool
    absurd: bool


class _Figure:
    """The network at one state, with its factor."""

    def __init__(self, solver: Solver, solution: Solution) -> None:
        self.equations, self.solution = solver.equations, solution
        self.survey = self.equations.model.survey
        self.sights = SightLines.of(self.survey, self.equations.rows)
        self.lengths = np.maximum(self.sights.lengths(self.equations.coordinates(solution.state)), SAME)

    def on_points(self, change: Floats) -> Floats:
        moves = np.zeros(self.equations.free.shape)
        moves[self.equations.free] = change[: self.equations.coordinate_count]
        return moves

    def moves(self, motion: Floats) -> Floats:
        """How each point moves, seen from the bulk of the network as far as control lets that move."""
        own = motion[: self.equations.coordinate_count]
        if self._is_bulk(self.on_points(own)):
            rest = _against_the_rest(self.equations, own, unheld_motions(self.equations, self.solution.state))
            own = rest if np.abs(rest).max() > 1e-3 * np.abs(own).max() else own
        return self.on_points(own)

    def _is_bulk(self, moves: Floats) -> bool:
        return int(np.count_nonzero(_moving(moves))) > max(
            2, int(np.count_nonzero(any_column(self.equations.free))) / 2
        )

    def relative(self, change: Floats) -> Floats:
        """How far a change of the state moves one end of each line against the other."""
        return np.asarray(np.linalg.norm(self.sights.across(self.on_points(change)), axis=1))

    def suspects(self) -> tuple[Integers, Integers, Floats]:
        """Lines whose sigma may bend them, the worst first; the axis in which each is weakest; and that sigma."""
        equations, factor, sights = self.equations, self.solution.factor, self.sights
        own = self.survey.sigma[sights.row] * np.where(sights.angular, self.lengths, 1)
        # A sigma s across a line changes its reading by about s² / length.
        limit = np.maximum(DOUBTFUL / 4 * own * self.lengths, (own / UNSEEN / 2) ** 2)
        # Any motion bends a line of a few millimetres, however sound its ends are.
        limit[self.lengths < NEAR] = np.inf
        unknowns = np.arange(equations.coordinate_count)
        variances = self.on_points(factor.entries(unknowns, unknowns))
        total = variances.sum(axis=1)
        lines = np.flatnonzero(2 * (total[sights.station] + total[sights.target]) > limit)
        sights = sights.take(lines)
        first, second = equations.column[sights.station], equations.column[sights.target]
        both = (first >= 0) & (second >= 0) & sights.axes
        relative = (variances[sights.station] + variances[sights.target]) * sights.axes
        relative[both] -= 2 * factor.entries(first[both], second[both])
        excess = relative.sum(axis=1) / limit[lines]
        order = np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > 1)]
        return lines[order], relative[order].argmax(axis=1), np.sqrt(relative[order].max(axis=1))

    def motion(self, line: int, axis: int) -> Floats:
        """The change of one sigma that moves this line's ends farthest apart in this axis."""
        function = np.zeros(self.equations.size + 1)
        function[self.equations.column[[self.sights.station[line], self.sights.target[line]], axis]] = -1, 1
        factor = self.solution.factor
        motion = factor.solve(function[:-1])
        motion /= np.sqrt(max(float(motion @ function[:-1]), 1e-300))
        return _against_the_rest(self.equations, motion, self.solution.datum.defect)

    def is_unseen(self, motion: Floats) -> bool:
        design, count = self.solution.linearisation.system.design, self.equations.coordinate_count
        gradients = np.sqrt(design[:, :count].power(2).sum(axis=1))
        seen = np.abs(design @ motion)[gradients > 0] / gradients[gradients > 0]
        return bool(seen.max(initial=0) < UNSEEN * self.relative(motion).max())

    def bend(self, motion: Floats) -> float:
        here = self.solution.linearisation.system
        # A short step gives the derivative.
        share = min(1.0, 1e-3 / (self.relative(motion) / self.lengths).max())
        there = self.equations.linearise(self.solution.state + share * motion).system
        seen, after = (here.whitening.vector(system.design @ motion) for system in (here, there))
        return abs(float(seen @ (after - seen))) / share

    def culprit(self, motion: Floats) -> int:
        """The moving end of the line that does most to hold the motion. What hangs on it is judged without it."""
        system, sights = self.solution.linearisation.system, self.sights
        strain = np.abs(system.design @ motion) / system.whitening.sigma
        moves = self.moves(motion)
        line = np.argmax((strain[sights.reading] + 1e-6) * np.linalg.norm(sights.across(moves), axis=1))
        ends = np.array([sights.station[line], sights.target[line]])
        return int(ends[np.argmax(np.linalg.norm(moves[ends], axis=1))])

    def is_contradicted(self, motion: Floats, misfits: Floats) -> bool:
        """Whether the readings of the moving points disagree grossly: then there are enough to show a mistake."""
        return _is_gross(self.equations, _moving(self.moves(motion)), misfits)

    def finding(self, point: int, motion: Floats, *, settled: bool) -> tuple[Exclusion, str]:
        """What to leave out, and the warning if it stays in."""
        axes, way, advice = self._describe(point, motion)
        name, reason = subject(self.survey, np.array([point])), "weak geometry" if settled else "does not settle"
        if self._is_bulk(moves := self.moves(motion)):
            # Most of the network moves as one body. It is sound in itself, and the fault lies in its tie.
            rows, moving = self._tie(motion), np.flatnonzero(_moving(moves))
            tie = listing(map(self.survey.observations.describe, rows[:4]), 3)
            name, advice = subject(self.survey, moving), "An angle, or a line in another direction, would hold them."
            return (
                Exclusion(
                    moving[:0],
                    axes,
                    reason,
                    f"{name}: hardly held by {tie}, which is left out. {advice}",
                    rows,
                    provisional=True,
                ),
                f"{name}: so weakly held by {tie} that each sigma is only a rough guide. {advice}",
            )
        message = f"{name}: not determined {way}, and left out. {advice}"
        if not settled:
            message = (
                f"{name}: left out, as its readings do not meet in one position, and leave it loose {way}. {advice} "
                "Check the readings for a mistake too."
            )
        return (
            Exclusion(np.array([point]), axes, reason, message, provisional=True),
            f"{name}: so weakly determined {way} that its sigma is only a rough guide. {advice}",
        )

    def _tie(self, motion: Floats) -> Integers:
        """The readings of the line that the motion strains most."""
        system, sights = self.solution.linearisation.system, self.sights
        strain = (system.design @ motion / system.whitening.sigma)[sights.reading]
        line = number_rows(*np.sort([sights.station, sights.target], axis=0))[0]
        return np.unique(sights.row[line == np.argmax(np.bincount(line, strain**2))])

    def _describe(self, point: int, motion: Floats) -> tuple[Mask, str, str]:
        """The weak axes, the way in which the point moves, and the cause with its cure."""
        survey, rows = self.survey, self.equations.rows
        east, north, up = self.moves(motion)[point]
        axes = HEIGHT if abs(up) > np.hypot(east, north) else PLAN
        rows = rows[(survey.ends[:, rows] == point).any(axis=0)]
        rows = rows[survey.kinds.uses_axis[survey.kind[rows]][:, axes].any(axis=1)]
        kind, at_point = survey.kind[rows], survey.ends[0, rows] == point
        others = listing(survey.points.id[np.setdiff1d(survey.ends[:, rows], [point, -1])], 4)
        distances, angles = survey.kinds.electronic[kind].all(), survey.kinds.angular[kind].all()
        if axes is HEIGHT:
            cause = f"It lies in one plane with {others}" if distances else f"Its lines to {others} hardly see that"
            return axes, "in height", f"{cause}. A zenith angle or a levelled difference would hold it."
        if distances:
            advice = f"It is in line with {others}, or nearly so. An angle, or a distance from the side, would hold it."
        elif angles and at_point.all():
            advice = (
                f"It is on or near one circle or line with {others}, where a resection fails. A distance, or a "
                "direction to a point off that circle, would hold it."
            )
        elif angles and not at_point.any():
            advice = (
                f"The rays to it, observed among {others}, are parallel or nearly so. A distance, or a direction "
                "from the side, would hold it."
            )
        else:
            advice = (
                f"Its lines to {others} hardly see that motion. A distance along it, or a direction across it, "
                "would hold it."
            )
        return axes, f"along azimuth {round(float(np.degrees(np.arctan2(east, north)))) % 180}°", advice


def weak_points(solver: Solver, solution: Solution) -> list[Weakness]:
    """The points at which the linearisation fails. It needs only the inverse that the tests need too."""
    figure = _Figure(solver, solution)
    lines, axes, sigmas = figure.suspects()
    found: dict[int, Weakness] = {}
    for _ in range(max(4, _WORK // len(solver.equations.rows))):
        if not len(lines):
            break
        motion = figure.motion(int(lines[0]), int(axes[0]))
        relative = figure.relative(motion)
        # Lines that this motion moves by much of their sigma have nothing more to tell.
        others = np.r_[False, relative[lines[1:]] < 0.5 * sigmas[1:]]
        lines, axes, sigmas = lines[others], axes[others], sigmas[others]
        if not figure.is_unseen(motion):
            continue
        absurd = bool(np.any((relative > figure.lengths) & (figure.lengths > NEAR)))
        bend, point = np.inf if absurd else figure.bend(motion), figure.culprit(motion)
        if bend < DOUBTFUL or point in found:
            continue
        misfits = solution.own_residuals / solver.equations.whitening.sigma
        found[point] = Weakness(
            *figure.finding(point, motion, settled=True),
            hopeless=bend > MEANINGLESS and not figure.is_contradicted(motion, misfits),
            absurd=absurd,
        )
    return [*_too_short(figure), *found.values()]


def _too_short(figure: _Figure) -> list[Weakness]:
    """Distances within three sigmas of nothing, with no angle on their line. Noise decides the way that they pull."""
    short, moving = figure.lengths < 3 * NEAR, any_column(figure.equations.free)
    sights = figure.sights.take(short)
    if not len(sights.reading):
        return []
    line = number_rows(*np.sort([sights.station, sights.target], axis=0))[0]
    chosen = (figure.survey.value[sights.row] < np.minimum(3 * figure.survey.sigma[sights.row], NEAR)) & ~np.isin(
        line, line[sights.angular]
    )
    chosen &= moving[sights.station] | moving[sights.target]
    how, advice = "coincide within the sigma of their distance", "If they are one mark, give both one name."
    warning = "A distance of a few millimetres has no sure direction, so the sigma of each end is only a rough guide."
    return [Weakness(one, warning, hopeless=True, absurd=False) for one in coincident(sights.take(chosen), how, advice)]


def unsettled(solver: Solver, state: Floats) -> list[Exclusion]:
    """What keeps the iteration from settling at its best state, unless that is a mistake which others can outvote."""
    equations = solver.equations
    linearisation = equations.linearise(state)
    sights = SightLines.of(equations.model.survey, equations.rows)
    lengths = sights.lengths(equations.coordinates(state))
    if np.any(lengths < SAME) and not state[: equations.coordinate_count].any():
        advice = "If they are two marks, give them distinct rough coordinates; if one, give both one name."
        return coincident(sights.take(lengths < SAME), "have the same start position", advice)
    if not np.isfinite(linearisation.system.design.data.sum() + linearisation.residuals.sum()):
        return []
    datum = solver.datum_defect.datum(state, linearisation.system.design)
    try:
        factor = solver.factorise(state, linearisation, datum)
    except (Undetermined, SolveError):
        return collapsed(equations, state)
    step, misfits = _linear_step(equations, state, linearisation, factor)
    if findings := collapsed(equations, state, misfits):
        return findings
    figure = _Figure(solver, Solution(state, linearisation, factor, datum, 0))
    moves = sights.across(figure.on_points(_against_the_rest(equations, step, datum.defect)))
    turns = np.linalg.norm(moves, axis=1) / figure.lengths
    found: dict[int, Exclusion] = {}
    # With no sign of a mistake anywhere, whatever moves most is the cause. A trial may merely have been cut short.
    blameless = bool(np.all(np.abs(misfits) < _GROSS)) and not equations.model.trial
    # A step that is large against its line, and not far behind the largest, belongs to a point of its own.
    waiting = turns >= min(turns.max(initial=0), max(0.1, 1e-3 * turns.max(initial=0)))
    for _ in range(max(4, _WORK // len(equations.rows))):
        if not np.any(turns * waiting):
            break
        line = int(np.argmax(turns * waiting))
        motion = figure.motion(line, int(np.argmax(np.abs(moves[line]))))
        relative = figure.relative(motion)
        waiting &= relative < 0.1 * relative[line]
        if not figure.is_contradicted(motion, misfits) and (figure.is_unseen(motion) or (blameless and not found)):
            point = figure.culprit(motion)
            found.setdefault(point, figure.finding(point, motion, settled=False)[0])
    return list(found.values())


def collapsed(equations: Equations, state: Floats, misfits: Floats | None = None) -> list[Exclusion]:
    """Readings between points that the iteration has drawn together, unless `misfits` show a mistake as the cause."""
    sights = SightLines.of(equations.model.survey, equations.rows)
    moving = any_column(equations.free)
    short = sights.lengths(equations.coordinates(state)) < NEAR
    sights = sights.take(short & (moving[sights.station] | moving[sights.target]))
    if misfits is not None:
        misfits = misfits.copy()
        misfits[sights.reading[sights.angular]] = 0
        if _is_gross(equations, moving & np.isin(np.arange(len(moving)), [sights.station, sights.target]), misfits):
            return []
    advice = "If they are one mark, give both one name; if not, check their readings."
    return coincident(sights, "are drawn to one position by the adjustment", advice)


def _linear_step(
    equations: Equations, state: Floats, linearisation: Linearisation, factor: Factor
) -> tuple[Floats, Floats]:
    """The Gauss–Newton step, and the misfits in sigmas that even it would leave. Only redundancy leaves any."""
    own = linearisation.residuals - linearisation.explained
    right = np.r_[equations.whitening.vector(own), state[equations.unknowns :]]
    step = factor.least_squares(right)
    return step, (right - factor.design @ step)[: len(own)]


def _moving(moves: Floats) -> Mask:
    sizes = np.linalg.norm(moves, axis=1)
    return np.asarray(sizes > 0.1 * sizes.max())


def _is_gross(equations: Equations, points: Mask, misfits: Floats) -> bool:
    theirs = np.r_[points, False][equations.model.survey.ends[:, equations.rows]].any(axis=0)
    return not np.all(np.abs(misfits[theirs]) < _GROSS)


def _against_the_rest(equations: Equations, change: Floats, defect: Floats) -> Floats:
    """A change less the datum motion that leaves most of the network still: a fit by least absolute values."""
    if not defect.size:
        return change
    count, ends = equations.coordinate_count, equations.model.survey.ends[:, equations.rows]
    worth = np.bincount(ends[ends >= 0], minlength=len(equations.free))[np.nonzero(equations.free)[0]]
    root, rest = np.sqrt(worth), change
    for _ in range(20):
        rest = change - defect @ np.linalg.lstsq(defect[:count] * root[:, None], change[:count] * root)[0]
        size = np.abs(rest[:count])
        root = np.sqrt(worth / (size + 1e-6 * size.max() + 1e-300))
    return rest
