"""Readings in face two, turned to face one."""

import numpy as np

from adjust.arrays import Floats, Integers, number_rows, wrap
from adjust.exceptions import Log, counted
from adjust.network.model.observations import Observations

UNKNOWN, ONE, TWO = range(3)


def faces_by_zenith(observations: Observations) -> Integers:
    """Each direction's face: as stated, or else that of the zenith angle read with it.

    That is the zenith on its own row. In long form, the k-th direction to a target goes with the k-th zenith,
    provided that there are as many of each.
    """
    face = np.array(observations.face)
    zenith = observations.kinds.named("zenith")[observations.kind]
    if not zenith.any():
        return face
    station, setup = observations.station.codes, observations.setup.codes
    visit = np.where(setup >= 0, -1 - setup.astype(int), np.cumsum(np.r_[0, np.diff(station) != 0]))
    rows = np.flatnonzero(zenith | observations.kinds.named("direction")[observations.kind])
    vertical = zenith[rows]
    line = number_rows(station[rows], visit[rows], observations.target.codes[rows])[0]
    kind_on_line, first = number_rows(line, vertical)
    order = np.argsort(kind_on_line, kind="stable")
    turn = np.argsort(order) - np.argsort(order)[first][kind_on_line]
    balanced = (2 * np.bincount(line, vertical) == np.bincount(line))[line]
    for pointing, sure in ((observations.line[rows], True), (number_rows(line, turn)[0], balanced)):
        of_zenith = np.zeros(pointing.max() + 1, dtype=face.dtype)
        of_zenith[pointing[vertical]] = ONE + (observations.value[rows[vertical]] > np.pi)
        face[rows] = np.where((face[rows] == UNKNOWN) & sure, of_zenith[pointing], face[rows])
    return face


def to_face_one(
    observations: Observations,
    setup: Integers,
    orientation: Integers,
    target: Integers,
    log: Log,
) -> Floats:
    value = np.array(observations.value)
    over = observations.kinds.named("zenith")[observations.kind] & (value > np.pi)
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
    in_both = np.isin(sets, sets[turned]) | np.isin(setup[rows], setup[over])
    guessed = rows[(face[reference] == UNKNOWN) & in_both | contradicted]
    if len(guessed):
        log.warn(
            "Directions were read in both faces, and where nothing says which is which, the first pointing to a "
            f"target is taken as face one, as for {observations.describe(guessed[0])}. If that is wrong, the target is "
            "half a turn out. State it in a column `face`."
        )
    return value
