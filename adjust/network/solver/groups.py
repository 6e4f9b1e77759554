"""What is tested as a whole: each vector, each observed position and each point that is held."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from adjust.arrays import Floats, Integers, Sparse, any_column, number_rows
from adjust.core.symbolic import compact
from adjust.network.model.control import Control
from adjust.network.model.errors import Sources
from adjust.network.model.survey import Survey
from adjust.network.solver.equations import Equations


def compound_readings(survey: Survey, rows: Integers) -> Integers:
    """For each vector and observed position, the places of its three components among `rows`, or −1."""
    places = np.flatnonzero(survey.kinds.named("vector", "coordinate")[survey.kind[rows]])
    own, observations = rows[places], survey.observations
    key = number_rows(observations.file.codes[own], observations.line[own], *survey.ends[:2, own])[0]
    slot = survey.kinds.slot[survey.kind[own]]
    # One line of XML can hold the same vector twice.
    turn = pd.Series(key).groupby(3 * key + slot).cumcount().to_numpy()
    group, first = number_rows(key, turn)
    readings = np.full((len(first), 3), -1)
    readings[group, slot] = places
    return readings


class Groups:
    """First the groups of `readings`, then the `points` whose components in `held` are fixed or come from control."""

    def __init__(self, equations: Equations) -> None:
        survey, rows = equations.model.survey, equations.rows
        self.readings = compound_readings(survey, rows)
        held = equations.observed & ~equations.free
        held[survey.floating, 2] = False
        self.points = np.flatnonzero(any_column(held))
        self.held = held[self.points]
        number = np.full(len(held) + 1, -1, dtype=np.int32)
        number[self.points] = np.arange(len(self.points))
        at = number[survey.ends[:, rows]]
        end, reading = np.nonzero(at >= 0)
        acts = any_column(self.held[at[end, reading]] & survey.kinds.uses_axis[survey.kind[rows[reading]]])
        self._touching = np.unique(reading[acts])
        group, slot = np.nonzero(self.readings >= 0)
        own = self.readings[group, slot]
        self._units = sparse.csr_array((np.ones(len(own)), (3 * group + slot, own)), (self.readings.size, len(rows)))
        entries = np.r_[group, len(self.readings) + at[end, reading][acts]], np.r_[own, reading[acts]]
        # Which readings each group's errors reach.
        self.members = compact(
            sparse.csr_array((np.ones(len(entries[0]), np.float32), entries), (len(self), len(rows)))
        )

    def __len__(self) -> int:
        return len(self.readings) + len(self.points)

    def effects(self, equations: Equations, state: Floats) -> Sparse:
        """Three rows for each group: what an error in each component does to the residuals."""
        if not len(self.points):
            return self._units
        model, survey = equations.model, equations.model.survey
        loose = replace(survey, points=replace(survey.points, fixed=np.zeros_like(survey.points.fixed)))
        bare = replace(model, survey=loose, sources=Sources(), parameters=[], control=Control.none())
        released = Equations(bare, equations.rows[self._touching], equations.coordinates(state), equations.origin)
        gradients = released.linearise(np.zeros(released.size)).system.design.T.tocsr()
        choice = sparse.csr_array(
            (-np.ones(self.held.sum()), (np.flatnonzero(self.held), released.column[self.points][self.held])),
            (self.held.size, released.size),
        )
        found = sparse.csr_array(choice @ gradients)
        spread = (found.data, self._touching[found.indices], found.indptr)
        return sparse.vstack(
            [self._units, sparse.csr_array(spread, (self.held.size, len(equations.rows)))], format="csr"
        )
