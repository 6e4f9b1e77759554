"""The systematic errors that a network knows by name. Each is declared once, whether it is shared or estimated."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

import numpy as np

from adjust.arrays import Floats, Integers, Mask
from adjust.network.model.kinds import KindModel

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


# The change of each reading for one unit of an error.
Column: TypeAlias = Callable[[Evaluated], Floats]


def constant(readings: Evaluated) -> Floats:
    return np.broadcast_to(1.0, len(readings.computed))


def proportional(readings: Evaluated) -> Floats:
    return readings.computed


def _bend(readings: Evaluated) -> Floats:
    return readings.kind.vertical * readings.scene.bend(readings.ends)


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

    @property
    def unit(self) -> str:
        return {"length": "m", "angle": "rad"}.get(self.quantity, "1")


ERRORS = {
    term.name: term
    for term in (
        ErrorTerm("additive", "length", _distances, "distance", constant),
        ErrorTerm("scale", "ratio", _distances, "distance", proportional),
        ErrorTerm(
            "refraction",
            "number",
            lambda survey: survey.kinds.vertical[survey.kind],
            "zenith angle",
            _bend,
            of_instrument=False,
        ),
    )
}
INSTRUMENT_ERRORS = {name: term for name, term in ERRORS.items() if term.of_instrument}


def quantity_of(parameter: str, unit: str) -> Quantity:
    """What a result's parameter is. One without a unit is known by its name, such as `TS.scale_error`."""
    term = ERRORS.get(re.split(r"[.:]", parameter)[-1].removesuffix("_error"))
    return "length" if unit == "m" else term.quantity if term and unit == "1" else "angle"
