"""Readings in face two, turned to face one."""

from dataclasses import replace

import numpy as np

from adjust.arrays import Floats, Integers, Mask, number_rows, wrap
from adjust.exceptions import Log, counted
from adjust.network.model.observations import Observations

UNKNOWN, ONE, TWO = range(3)


def with_faces(observations: Observations) -> Observations:
    """Each direction's face: as stated, or else that of the zenith angle of its pointing."""
    zenith, pointing = _zeniths(observations), observations.pointing
    told = np.full(pointing.max(initial=0) + 1, UNKNOWN, dtype=np.int8)
    told[pointing[zenith]] = np.where(observations.value[zenith] > np.pi, TWO, ONE)
    untold = (observations.face == UNKNOWN) & (zenith | observations.kinds.oriented[observations.kind])
    return replace(observations, face=np.where(untold, told[pointing], observations.face))


def _zeniths(observations: Observations) -> Mask:
    """An angle of elevation is the same in both faces, so it tells none."""
    return observations.kinds.having(lambda kind: kind.vertical > 0)[observations.kind]


def to_face_one(
    observations: Observations, rounds: Integers, orientation: Integers, target: Integers, log: Log
) -> Floats:
    value = np.array(observations.value)
    over = _zeniths(observations) & (value > np.pi)
    value[over] = 2 * np.pi - value[over]
    rows = np.flatnonzero((orientation >= 0) & (observations.reason.codes < 0))
    face, sets = observations.face[rows], orientation[rows]
    # Each target's reference is its first pointing in a known face, or else its first pointing.
    line = number_rows(sets, target[rows])[0]
    known_first = np.argsort(face == UNKNOWN, kind="stable")
    reference = known_first[np.unique(line[known_first], return_index=True)[1]][line]
    apart = np.abs(wrap(value[rows] - value[rows[reference]] + np.pi * (face[reference] == TWO)))
    # A pointing that is near neither face is a blunder, and stays as it was stated.
    turned = np.where(np.abs(apart - np.pi / 2) > 1.55, apart > np.pi / 2, face == TWO)
    value[rows[turned]] = (value[rows[turned]] + np.pi) % (2 * np.pi)
    if over.any() or turned.any():
        log.note(
            f"Read in face two and turned to face one: {counted(np.count_nonzero(over), 'zenith angle')} "
            f"and {counted(np.count_nonzero(turned), 'direction')}."
        )
    contradicted = (face != UNKNOWN) & (turned != (face == TWO))
    in_both = np.isin(sets, sets[turned]) | np.isin(rounds[rows], rounds[over])
    guessed = rows[(face[reference] == UNKNOWN) & in_both | contradicted]
    if len(guessed):
        log.doubt(
            "Directions were read in both faces, and where nothing says which is which, the first pointing to a "
            f"target is taken as face one, as for {observations.describe(guessed[0])}. If that is wrong, the target is "
            "half a turn out. State it in a column `face`."
        )
    return value
