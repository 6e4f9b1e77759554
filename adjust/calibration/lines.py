"""Pointings reduced to the baseline's axis, and averaged into one line for each set-up and target."""

import re
from dataclasses import dataclass
from itertools import chain

import numpy as np

from adjust.arrays import Floats, Integers, number_rows
from adjust.calibration.baseline import Pillars
from adjust.exceptions import Log, counted, listing
from adjust.network.model.error_terms import proportional
from adjust.network.model.errors import Sources
from adjust.network.model.reductions import RADIUS
from adjust.network.model.survey import Survey


@dataclass(frozen=True)
class Lines:
    """`station` and `target` index `ids`. `reading` is the mean raw reading, and `reduced` is along the axis."""

    ids: list[str]
    station: Integers
    target: Integers
    reading: Floats
    reduced: Floats
    sigma: Floats
    places: list[str]
    # The survey's rows in use, each one's line, and its line of sight as a unit vector: along, across and up.
    rows: Integers
    line: Integers
    sight: Floats

    @property
    def gain(self) -> Floats:
        """How much the reduced length changes with the reading."""
        return 1 / _mean(self.line, self.sight[0])

    def design(self, order: Integers) -> Floats:
        """Each line as a function of the pillars' positions, given their order along the axis."""
        forward = self.forward(order)
        return forward[:, None] * (np.eye(len(self.ids))[self.target] - np.eye(len(self.ids))[self.station])

    def forward(self, order: Integers) -> Floats:
        rank = np.argsort(order)
        return np.where(rank[self.target] > rank[self.station], 1.0, -1.0)

    def effects(self, survey: Survey, sources: Sources, order: Integers, computed: Floats) -> Floats:
        """U: what each source adds to each line. A relative one multiplies the `computed` lengths."""
        place = np.full(len(survey.kind), -1)
        place[self.rows] = np.arange(len(self.rows))
        sight = self.sight * [[0], [1], [1]] + self.sight * [[1], [0], [0]] * self.forward(order)[self.line]
        gain, effects = self.gain, np.zeros((len(computed), len(sources.label)))
        for effect in sources.effects:
            used = place[effect.rows] >= 0
            rows = place[effect.rows[used]]
            line = self.line[rows]
            if isinstance(effect.basis, tuple):
                basis = (2 * effect.basis[0] - 1) * sight[effect.basis[1], rows]
            else:
                basis = (computed * gain)[line] if effect.basis is proportional else np.ones(len(rows))
            np.add.at(effects, (line, effect.error[used]), basis * effect.factor[used])
        return np.asarray(effects * (gain / np.bincount(self.line))[:, None])


def _mean(line: Integers, values: Floats) -> Floats:
    return np.bincount(line, values) / np.bincount(line)


def reduce_lines(survey: Survey, pillars: Pillars, reference_height: float, log: Log) -> Lines:
    observations = survey.observations
    rows = np.flatnonzero(observations.reason.codes < 0)
    present, ends = np.unique(survey.ends[:2, rows], return_inverse=True)
    ids, ends = survey.points.id[present].tolist(), ends.reshape(2, -1)
    sloping = survey.kinds.named("slope")[survey.kind[rows]]
    heights = np.array([pillars.height.get(name, np.nan) for name in ids])[ends] + [survey.hi[rows], survey.ht[rows]]
    offsets = np.array([pillars.offset.get(name, np.nan if pillars.offset else 0) for name in ids])[ends]
    for lacking, what in ((np.isnan(heights) & sloping, "height"), (np.isnan(offsets), "offset")):
        if lacking.any():
            names = listing(ids[pillar] for pillar in np.unique(ends[lacking]))
            cause = f"the {what} of pillar {names} is not known; give it in the table that `pillars` names"
            log.refuse(cause, *observations.place(rows[np.argmax(lacking.any(axis=0))]))
    log.raise_any()

    value, across = survey.value[rows], offsets[1] - offsets[0]
    up = np.where(sloping, heights[1] - heights[0], 0)
    short = np.zeros(len(observations), dtype=bool)
    short[rows] = np.hypot(across, up) >= value
    observations.flag(log, short, "the distance is shorter than the pillars' difference in height and offset")
    log.raise_any()
    along = np.sqrt(value**2 - across**2 - up**2)
    reduced = along * np.where(sloping, (RADIUS + reference_height) / np.sqrt(np.prod(RADIUS + heights, axis=0)), 1)

    line, first = number_rows(survey.setup[rows], ends[1])
    line, first = np.argsort(np.argsort(first))[line], np.sort(first)
    places = ["{}:{}".format(*observations.place(row)) for row in rows[first]]
    sight = np.array([along, across, up]) / value
    reading, reduced, sigma = (
        _mean(line, column) for column in (observations.value[rows], reduced, survey.sigma[rows])
    )
    if len(first) < len(rows):
        log.note(
            f"Pointings from one set-up to one target share its errors, so {counted(len(rows), 'pointing')} count "
            f"as {counted(len(first), 'line')}."
        )
    return Lines(ids, ends[0, first], ends[1, first], reading, reduced, sigma, places, rows, line, sight)


def stray_pointings(lines: Lines, survey: Survey, limit: Floats, log: Log) -> None:
    """Warn of pointings that lie further than their line's `limit` from its mean, which would hide them."""
    along = survey.value[lines.rows] * lines.sight[0]
    excess = np.abs(along - _mean(lines.line, along)[lines.line]) / limit[lines.line]
    if excess.max() > 1:
        worst = survey.observations.describe(lines.rows[np.argmax(excess)])
        log.warn(f"Pointings of one line disagree, most of all {worst}. They are averaged all the same.")


def order_of_pillars(lines: Lines) -> Integers:
    """The pillars along the axis: in the order of their names, unless the distances say otherwise."""

    def fitted(order: Integers) -> tuple[float, Integers]:
        """How badly this order fits, and the order that the fit then gives: lines may be missing."""
        design = np.column_stack([lines.design(order), np.ones(len(lines.reduced))])
        solution = np.linalg.lstsq(design, lines.reduced)[0]
        # No additive error is near a metre; a false order would need one.
        misfit = np.abs(design @ solution - lines.reduced).max() + max(abs(solution[-1]) - 1, 0)
        return float(misfit), np.argsort(solution[:-1])

    def natural(pillar: int) -> list[tuple[int, str]]:
        return [(int(word), "") if word.isdecimal() else (-1, word) for word in re.split(r"(\d+)", lines.ids[pillar])]

    by_name = np.array(sorted(range(len(lines.ids)), key=natural))
    if (first := fitted(by_name))[0] < 0.01 * lines.reduced.min():
        return first[1]
    by_distance = _placed(lines)
    if np.argsort(by_name)[by_distance[0]] > np.argsort(by_name)[by_distance[-1]]:
        by_distance = by_distance[::-1]
    as_read = np.array(list(dict.fromkeys(chain(*zip(lines.station, lines.target, strict=True)))))
    return min((first, fitted(by_distance), fitted(as_read)), key=lambda trial: trial[0])[1]


def _placed(lines: Lines) -> Integers:
    """From the longest line on, put each pillar where most of its lines to those already placed agree."""
    near, far = np.r_[lines.station, lines.target], np.r_[lines.target, lines.station]
    length, position = np.tile(lines.reduced, 2), np.full(len(lines.ids), np.nan)
    position[[near[np.argmax(length)], far[np.argmax(length)]]] = 0, length.max()
    while np.any(ties := np.isnan(position[near]) & ~np.isnan(position[far])):
        pillar = np.argmax(np.bincount(near[ties]))
        origin, radius = position[far[ties & (near == pillar)]], length[ties & (near == pillar)]
        trials = np.r_[origin + radius, origin - radius]
        position[pillar] = trials[np.argmin(np.abs(np.abs(trials[:, None] - origin) - radius).sum(axis=1))]
    return np.argsort(position)
