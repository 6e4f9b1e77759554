"""The model of a whole network."""

from dataclasses import dataclass

from adjust.arrays import Floats
from adjust.exceptions import Problem
from adjust.network.model.control import Control
from adjust.network.model.errors import Parameter, Sources
from adjust.network.model.reductions import Earth
from adjust.network.model.survey import Survey


@dataclass(frozen=True)
class Model:
    """Everything that the input says, checked."""

    survey: Survey
    earth: Earth
    sources: Sources
    parameters: list[Parameter]
    control: Control
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    # Whether any sigma of an angle was a bare number, whose unit came from the custom of its format.
    bare_angle_sigmas: bool = False
    # The fingerprint of its own readings, and then those of its control.
    lineage: tuple[str, ...] = ()
    # What the user must still state before it can be adjusted.
    gaps: tuple[Problem, ...] = ()
    # Only a plan has this: how many readings are out because they are candidates that were not picked.
    passed_over: int | None = None
    # One of many guesses at what is wrong with the input, so it is given up sooner.
    trial: bool = False
    # Under independent centring, the readings' sigmas without it.
    own_sigma: Floats | None = None
