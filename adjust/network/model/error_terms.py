"""The systematic errors that a network knows by name. Each is declared once, whether it is shared or estimated."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

import numpy as np

from adjust.arrays import Floats, Integers, Mask
from adjust.network.model.kinds import KindModel
from adjust.network.model.sights import Sights

if TYPE_CHECKING:
    from adjust.network.model.reductions import Scene
    from adjust.network.model.survey import Survey

Quantity: TypeAlias = Literal["length", "angle", "ratio", "number"]


class Evaluated(NamedTuple):
    """The readings of one kind at the current coordinates."""

    kind: KindModel
    computed: Floats
    ends: Integers
    scene: "Scene"
    # Their rows in the survey.
    rows: Integers
    sights: Sights


# The change of each reading for one unit of an error.
Column: TypeAlias = Callable[[Evaluated], Floats]


def constant(readings: Evaluated) -> Floats:
    return np.broadcast_to(1.0, len(readings.computed))


def proportional(readings: Evaluated) -> Floats:
    return readings.computed


def _bend(readings: Evaluated) -> Floats:
    return readings.kind.vertical * readings.scene.bend(readings.ends)


def _face(readings: Evaluated) -> Floats:
    """An error of the axes changes its sign with the face, once the readings are turned to face one."""
    return np.where(readings.sights.face_two[readings.rows], -1.0, 1.0)


def _index(readings: Evaluated) -> Floats:
    return readings.kind.vertical * _face(readings)


def _horizontal(readings: Evaluated, lever: Callable[[Floats], Floats]) -> Floats:
    """`lever` is a function of cot z. An angle has that of its target less that of its backsight."""
    target, *back = (
        lever(readings.sights.slope(readings.rows, end, readings.scene.coordinates))
        for end in range(1, len(readings.kind.ends))
    )
    return _face(readings) * (target - back[0] if back else target)


def _collimation(readings: Evaluated) -> Floats:
    """c / sin z."""
    return _horizontal(readings, lambda slope: np.hypot(1, slope))


def _tilt(readings: Evaluated) -> Floats:
    """i · cot z."""
    return _horizontal(readings, lambda slope: slope)


def _verticals(survey: "Survey") -> Mask:
    return survey.kinds.vertical[survey.kind]


def _horizontals(survey: "Survey") -> Mask:
    return Sights(survey).on_horizontal_circle


def _distances(survey: "Survey") -> Mask:
    return survey.kinds.electronic[survey.kind]


@dataclass(frozen=True)
class ErrorTerm:
    """An instrument's term is shared through its key `<name>_sigma`, and estimated through `estimate`."""

    name: str
    quantity: Quantity
    # The readings that it reaches, and what to call them.
    rows: Callable[["Survey"], Mask]
    reading: str
    column: Column
    of_instrument: bool = True
    # For an error of the axes, what its estimate needs. Without that it is dropped, where any other is refused.
    needs: str = ""
    # The kinds whose face pairs have it estimated unasked.
    paired_in: tuple[str, ...] = ()

    @property
    def unit(self) -> str:
        return {"length": "m", "angle": "rad"}.get(self.quantity, "1")


ERRORS = {
    term.name: term
    for term in (
        ErrorTerm("additive", "length", _distances, "distance", constant),
        ErrorTerm("scale", "ratio", _distances, "distance", proportional),
        ErrorTerm(
            "index",
            "angle",
            _verticals,
            "zenith angle",
            _index,
            needs="zenith angles in both faces, or from both ends of a line",
            paired_in=("zenith", "elevation"),
        ),
        ErrorTerm(
            "collimation",
            "angle",
            _horizontals,
            "horizontal angle",
            _collimation,
            needs="directions in both faces",
            paired_in=("direction",),
        ),
        ErrorTerm(
            "tilt",
            "angle",
            _horizontals,
            "horizontal angle",
            _tilt,
            needs="directions in both faces to targets at well different slopes",
        ),
        ErrorTerm("refraction", "number", _verticals, "zenith angle", _bend, of_instrument=False),
    )
}
INSTRUMENT_ERRORS = {name: term for name, term in ERRORS.items() if term.of_instrument}
AXIS_ERRORS = {name: term for name, term in ERRORS.items() if term.needs}


def quantity_of(parameter: str, unit: str) -> Quantity:
    """What a result's parameter is. One without a unit is known by its name, such as `TS.scale_error`."""
    term = ERRORS.get(re.split(r"[.:]", parameter)[-1].removesuffix("_error"))
    return "length" if unit == "m" else term.quantity if term and unit == "1" else "angle"
