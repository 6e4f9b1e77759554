"""A mistake of the field or the office, and the model without it.

A mistake is an error far larger than its sigma allows. Like any error it is one to three columns, and there are four
ways to be rid of it: remove the readings that it is in, release a held point, estimate it as a parameter, or correct it
exactly, as with a wrong name.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from adjust.arrays import Floats, Integers
from adjust.network.model.errors import Parameter
from adjust.network.model.model import Model
from adjust.network.model.survey import Survey
from adjust.tables.labels import labels

REASON = "blunder"
# The kinds of mistake that lie on one line. The others belong to a point, or to a whole instrument.
ON_A_LINE = ("reading", "pointing", "target", "target centring", "ht", "prism", "half turn", "name")


@dataclass(frozen=True)
class Correction:
    """What the rows of a mistake should have been: their points, their values, or a control point's coordinates."""

    ends: Integers | None = None
    value: Floats | None = None
    given: Floats | None = None


@dataclass(frozen=True)
class Mistake:
    """`rows` are the survey's readings that it is in. `point` is where it was made, if that is one point."""

    kind: str
    rows: tuple[int, ...] = ()
    point: int = -1
    # The components of a held point that it is in.
    axes: tuple[int, ...] = ()
    # The instrument's error or the reflector, or the point that a wrong name should have been.
    subject: str = ""
    parameters: tuple[Parameter, ...] = field(default=(), compare=False)
    # (3, parameters): what each parameter is of the three errors.
    directions: Floats | None = field(default=None, compare=False)
    correction: Correction | None = field(default=None, compare=False)
    # It settles a part of the datum that no reading checks.
    holds_datum: bool = field(default=False, compare=False)
    # It is more than a thousandth of its line, and may have spoilt the start values.
    gross: bool = field(default=False, compare=False)
    # A control point that is too far off to serve even as a start value.
    far: bool = field(default=False, compare=False)
    # Its estimate in three slots, NaN where it has none, and their covariance.
    errors: Floats = field(default_factory=lambda: np.full(3, np.nan), compare=False)
    covariance: Floats = field(default_factory=lambda: np.zeros((3, 3)), compare=False)
    # Those that would explain the residuals about as well.
    rivals: tuple["Mistake", ...] = field(default=(), compare=False)
    # One of them is as likely and lies elsewhere, or nothing would be checked without it. It is then left in.
    tied: bool = field(default=False, compare=False)

    @property
    def remedy(self) -> Literal["corrected", "estimated", "released", "removed"]:
        if self.correction:
            return "corrected"
        return "estimated" if self.parameters else "removed" if self.rows else "released"

    def measured(self, survey: Survey) -> tuple[Integers, Integers]:
        """Of removed readings: up to three that tell its size, and the slot of each."""
        rows = np.array(self.rows, dtype=int)
        slots = survey.kinds.slot[survey.kind[rows]]
        if np.all(slots >= 0):
            return rows[:3], slots[:3]
        rows = rows[survey.observations.pointing[rows] == survey.observations.pointing[rows[0]]][:3]
        return rows, np.arange(len(rows))


def doubt(kind: str) -> float:
    """How much less likely a kind of mistake is beforehand than a bad reading, as a logarithm."""
    return {"reading": 0.0, "control": 0.1, "reflector": 0.4, "shared": 3.0}.get(kind, 0.5)


def together(survey: Survey, one: Mistake, other: Mistake) -> bool:
    """Whether two explanations lie within one pointing or at one point, so that the mistake is located."""
    if one.rows and one.rows == other.rows:
        return True
    lines = [list(mistake.rows) for mistake in (one, other) if mistake.kind in ON_A_LINE]
    points = [mistake.point for mistake in (one, other) if mistake.kind not in ON_A_LINE]
    if points:
        return points[0] >= 0 and bool(points[0] in survey.ends[:, lines[0]] if lines else points[0] == points[1])
    if np.isin(survey.observations.pointing[lines[0]], survey.observations.pointing[lines[1]]).any():
        return True
    # Directions of one set to two targets: either way, the angle at that station is wrong.
    sets = survey.orientation[lines[0] + lines[1]]
    return bool(sets[0] >= 0 and not np.ptp(sets) and survey.ends[1, lines[0][0]] != survey.ends[1, lines[1][0]])


def without(model: Model, original: Model, mistakes: Sequence[Mistake]) -> Model:
    """`model` rid of exactly these mistakes, whichever it was rid of before. `original` has them all."""
    survey, stated, control = model.survey, original.survey.points, original.control
    released, datum = np.zeros_like(stated.fixed), stated.datum.copy()
    given = np.where(stated.fixed, stated.given, survey.points.given)
    removed: list[int] = []
    for mistake in mistakes:
        if mistake.remedy == "removed":
            removed += mistake.rows
        elif mistake.remedy == "released":
            released[mistake.point, list(mistake.axes)] = True
        elif mistake.correction:
            survey = _corrected(survey, original.survey, np.array(mistake.rows, dtype=int), mistake.correction)
            if mistake.correction.given is not None:
                given[mistake.point, :2] = mistake.correction.given
        if mistake.far:
            given[mistake.point, list(mistake.axes)] = np.nan
        elif mistake.holds_datum and mistake.kind == "control":
            # What no reading checks stays as it was given.
            datum[mistake.point, list(mistake.axes)] = True
    points = replace(
        survey.points,
        given=given,
        fixed=(survey.points.fixed | stated.fixed) & ~released,
        datum=datum & ~(np.isnan(given) & ~np.isnan(stated.given)),
    )
    observations = replace(survey.observations, reason=original.survey.observations.reason)
    kept = ~released.ravel()[control.components]
    return replace(
        model,
        survey=replace(survey, points=points, observations=observations.left_out(np.array(removed, dtype=int), REASON)),
        control=replace(control, components=control.components[kept], loadings=control.loadings[kept]),
        parameters=[
            *(parameter for parameter in model.parameters if not parameter.is_mistake),
            *(parameter for mistake in mistakes for parameter in mistake.parameters),
        ],
    )


def _corrected(survey: Survey, original: Survey, rows: Integers, correction: Correction) -> Survey:
    if correction.value is not None:
        value = survey.value.copy()
        value[rows] = correction.value
        survey = replace(survey, value=value, corrections=survey.corrections | {"mistake": value - original.value})
    if correction.ends is not None:
        ends = survey.ends.copy()
        ends[:, rows] = correction.ends
        station, target, back = (labels(end, survey.points.id) for end in ends)
        observations = replace(survey.observations, station=station, target=target, back=back)
        survey = replace(survey, ends=ends, observations=observations)
    return survey
