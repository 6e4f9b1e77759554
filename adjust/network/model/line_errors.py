"""The errors that repeated pointings from one set-up to one target have in common."""

from typing import NamedTuple

import numpy as np

from adjust.arrays import Floats, Integers, number_rows
from adjust.network.model.kinds import Kinds
from adjust.network.model.survey import Survey

# A line has three independent errors: in its length, sideways, and up or down.
ALONG, SIDEWAYS, UPRIGHT = range(3)


class LineErrors(NamedTuple):
    """Reading `rows[i]` has error number `error[i]` with `sign[i]`. An angle's entry for its backsight is `back`."""

    rows: Integers
    error: Integers
    sign: Floats
    back: Integers


def ways_of(kinds: Kinds) -> Integers:
    """For each kind, which of a line's errors it has, or −1 for none."""
    horizontal = kinds.having(lambda kind: kind.clockwise)
    return np.select([kinds.electronic, horizontal, kinds.vertical], [ALONG, SIDEWAYS, UPRIGHT], -1)


def line_errors(survey: Survey, rows: Integers) -> LineErrors:
    """Number the errors of these readings' lines from 0."""
    ways = ways_of(survey.kinds)
    rows = rows[ways[survey.kind[rows]] >= 0]
    back, place = np.nonzero(survey.ends[1:, rows] >= 0)
    rows, kind = rows[place], survey.kind[rows[place]]
    error = number_rows(survey.setup[rows], survey.instrument[rows], survey.ends[1 + back, rows], ways[kind])[0]
    falls = survey.kinds.having(lambda entry: entry.vertical < 0)[kind]
    return LineErrors(rows, error, np.where((back > 0) | falls, -1.0, 1.0), back)


def line_sigmas(survey: Survey) -> Floats:
    """The sigma of each reading's line, from its instrument's `line_sigma`."""
    stated = np.array([entry.line_sigma or (0.0, 0.0, 0.0) for entry in survey.instruments.values()])
    constant, ratio, angle = stated[survey.instrument].T
    way = ways_of(survey.kinds)[survey.kind]
    length = constant + ratio * np.nan_to_num(survey.value)
    return np.asarray(np.select([way == ALONG, way > ALONG], [length, angle], 0.0))
