"""Sets of directions that follow each other at one station with one height, and so stand on one tripod."""

from dataclasses import replace

import numpy as np
import pandas as pd

from adjust.arrays import Integers, Mask, number_rows
from adjust.exceptions import Cause, Doubt, Log, counted
from adjust.network.model.observations import Observations, changes
from adjust.network.model.settings import FIXED_INSTRUMENT, Settings
from adjust.tables.labels import labels


def as_rounds(observations: Observations, log: Log) -> Observations:
    """For a reader that has named a set-up for each set: those on one tripod become the rounds of the first."""
    setup = observations.setups()
    later, leading = _on_one_tripod(observations, setup, observations.setup.codes >= 0)
    if not len(later):
        return observations
    name = np.full(setup.max() + 1, -1)
    name[setup[later]] = name[setup[leading]] = observations.setup.codes[leading]
    joined = name[setup] >= 0
    merged = replace(
        observations,
        setup=labels(np.where(joined, name[setup], observations.setup.codes), observations.setup.categories),
    )
    own, first = number_rows(observations.rounds(setup)[joined])
    tripod = merged.setups()[joined][first]
    number = pd.Series(tripod).groupby(tripod).cumcount().to_numpy()
    codes = observations.round.codes.astype(int)
    codes[joined] = len(observations.round.categories) + number[own]
    log.note(
        "Sets that follow each other at one station with one height are taken as rounds on one tripod, as at "
        "{} ({}:{}).".format(observations.station[later[0]], *observations.place(later[0]))
    )
    return replace(
        merged,
        setup=merged.setup.remove_unused_categories(),
        round=labels(codes, [*observations.round.categories, *map(str, range(1, number.max() + 2))]),
    )


def like_rounds(observations: Observations, setup: Integers, among: Mask) -> Integers:
    """The first row of each set-up that looks like another round of the one before it."""
    return _on_one_tripod(observations, setup, among)[0]


def doubt_setups(observations: Observations, setup: Integers, settings: Settings, log: Log) -> None:
    """Set-ups that the user has named stay apart. Who also names their rounds has meant that."""
    if not len(observations.setup.categories):
        return
    later = like_rounds(observations, setup, observations.setup.codes >= 0)
    if len(later := later[observations.round.codes[later] < 0]):
        place = "{}:{}".format(*observations.place(later[0]))
        text = (
            f"A set-up follows another at the same station with the same height ({counted(len(later), 'time')}, first "
            f"'{observations.setup[later[0]]}' at {observations.station[later[0]]}, {place}). Each counts as centred "
            "and measured anew, so those errors average out. If the tripod stayed, give them one `setup` and tell "
            "them apart in a column `round`. If it was set up again, give each a `round` as well."
        )
        matters = any(
            one.centring_sigma or one.target_centring_sigma or one.height_sigma or one.line_sigma
            for one in settings.instruments.values()
        )
        subject = f"new set-ups at {observations.station[later[0]]}"
        log.warn(Doubt(text, Cause.ASSUMED, subject) if matters else text)


def _on_one_tripod(observations: Observations, setup: Integers, among: Mask) -> tuple[Integers, Integers]:
    """The first row of each set-up that continues a tripod, and that of the set-up with which the tripod began."""
    kinds, kind = observations.kinds, observations.kind
    # Levelling between two rounds moves no tripod, nor does a value that is only held.
    rows = np.flatnonzero(kinds.mounted[kind] & among & (observations.instrument != FIXED_INSTRUMENT))
    # A stretch is a run of rows from one set-up.
    starts = np.flatnonzero(changes(setup[rows]))
    first = rows[starts]
    follows = ~changes(observations.station.codes[first], observations.file.codes[first])
    if not follows.any():
        return rows[:0], rows[:0]
    vectors = np.logical_or.reduceat(kinds.slot[kind[rows]] >= 0, starts)
    follows &= ~vectors & ~np.roll(vectors, 1) & ~pd.Index(setup[first]).duplicated()

    # A reading in the plane may have a height of 0 for none. A set with no height agrees with any.
    hi = observations.hi[rows]
    stretch = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(rows)))
    heights = pd.Series(np.where(kinds.uses_axis[kind[rows], 2] | (hi != 0), hi, np.nan)).groupby(stretch)
    before = heights.last().groupby(np.cumsum(~follows)).ffill().shift()
    follows &= ~(np.abs(heights.first() - before) > 1e-6).to_numpy()

    run = np.cumsum(~follows) - 1
    # A set-up that comes back after another belongs where it first stood, and begins no tripod of its own.
    returns = pd.Index(setup[first]).duplicated() & np.isin(setup[first], setup[first[follows]])
    angles = np.bincount(run[stretch], kinds.having(lambda entry: entry.clockwise)[kind[rows]]) > 0
    leading = np.flatnonzero(~follows)[run]
    follows &= angles[run] & ~returns[leading]
    return first[follows], first[leading[follows]]
