"""How the telescope stood in each reading: its face and its slope, on which the errors of its axes depend."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from adjust.arrays import Floats, Integers, Mask, number_rows
from adjust.network.model.faces import TWO, UNKNOWN

if TYPE_CHECKING:
    from adjust.network.model.survey import Survey


class Sights:
    """Each array has an entry for every row of the survey, and is computed when it is first needed."""

    def __init__(self, survey: "Survey") -> None:
        self._survey = survey
        self._used = survey.observations.reason.codes < 0

    def _in_pointing_with(self, rows: Mask) -> Mask:
        pointing = self._survey.observations.pointing
        return np.asarray(np.bincount(pointing, rows) > 0)[pointing]

    @cached_property
    def face_two(self) -> Mask:
        """The readings that were made in face two. One of unknown face counts as face one."""
        survey = self._survey
        stated = survey.observations.face == TWO
        if "face" not in survey.corrections and not stated.any():
            return np.asarray(stated)
        turned = np.abs(survey.corrections.get("face", np.zeros(len(stated)))) > 0
        told = self._in_pointing_with(stated)
        two = told | self._in_pointing_with(turned)
        # A circle shows its own face, unless the whole set-up was booked as if in face one.
        for kind, booked in (("direction", stated), ("zenith", told)):
            own = survey.kinds.named(kind)[survey.kind]
            shown = (np.bincount(survey.setup, own & turned) > 0)[survey.setup]
            two[own] = np.where(shown, turned, booked)[own]
        return np.asarray(two)

    @cached_property
    def on_horizontal_circle(self) -> Mask:
        """An azimuth may be a given bearing. It counts only if a stated face or a vertical angle shows it was read."""
        survey = self._survey
        rows = survey.kinds.having(lambda kind: kind.clockwise)[survey.kind]
        if (azimuths := survey.kinds.having(lambda kind: kind.from_north)[survey.kind]).any():
            aimed = self._in_pointing_with(survey.kinds.vertical[survey.kind]) | (survey.observations.face != UNKNOWN)
            rows &= ~azimuths | aimed
        return rows

    @cached_property
    def _measured_zenith(self) -> Floats:
        survey, pointing = self._survey, self._survey.observations.pointing
        rows = np.flatnonzero(survey.kinds.vertical[survey.kind] & self._used)
        zenith = np.full(pointing.max() + 1, np.nan)
        zenith[pointing[rows]] = survey.kinds.restate(survey.kind[rows], survey.value[rows])[1]
        return zenith[pointing]

    @cached_property
    def _has_height(self) -> Mask:
        survey = self._survey
        known = np.r_[~np.isnan(survey.points.given[:, 2]), False]
        known[survey.ends[:, self._used & survey.kinds.uses_axis[survey.kind, 2]]] = True
        return np.asarray(known)

    def slope(self, rows: Integers, end: int, coordinates: Floats) -> Floats:
        """cot z towards the target (1) or the backsight (2): as measured, else from the heights, else level."""
        survey = self._survey
        station, target = survey.ends[0, rows], survey.ends[end, rows]
        east, north, up = (coordinates[target] - coordinates[station]).T
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = (up + survey.ht[rows] - survey.hi[rows]) / np.hypot(east, north)
            slope[~(self._has_height[station] & self._has_height[target])] = 0
            if end == 1:
                zenith = self._measured_zenith[rows]
                slope = np.where(np.isnan(zenith), slope, 1 / np.tan(zenith))
        return np.asarray(np.where(np.isfinite(slope), slope, 0))

    def lines(self, rows: Integers) -> Integers:
        """Numbers that directions, or vertical angles, share if they would be equal in the two faces."""
        survey = self._survey
        vertical = survey.kinds.vertical[survey.kind[rows]]
        heights = (np.where(vertical, height[rows], 0) for height in (survey.hi, survey.ht))
        circle = (survey.observations.rounds(survey.setup)[rows], survey.instrument[rows], survey.orientation[rows])
        return number_rows(*circle, survey.ends[1, rows], *heights)[0]

    def face_pairs(self, chosen: Mask) -> int:
        """How many pairs of a reading in each face there are among the chosen ones that are in use."""
        if not self.face_two.any() or not len(rows := np.flatnonzero(chosen & self._used)):
            return 0
        line, two = self.lines(rows), self.face_two[rows]
        return int(np.minimum(np.bincount(line, two), np.bincount(line, ~two)).sum())
