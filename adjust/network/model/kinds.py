"""The observation kinds: one function and one table entry each.

A function takes the positions of an observation's ends, each of shape (axes, observations) with
instrument and target heights already added. It returns the computed values and their gradient at
each end. The earth is flat here; `earth.py` reduces the readings to that.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from adjust.arrays import Floats, Mask

AXES = "enh"
Linearised: TypeAlias = tuple[Floats, tuple[Floats, ...]]


def _length(station: Floats, target: Floats) -> Linearised:
    line = target - station
    length = np.sqrt(np.einsum("ij,ij->j", line, line))
    line /= length
    return length, (-line, line)


def _azimuth(station: Floats, target: Floats) -> Linearised:
    east, north = target - station
    gradient = np.stack([north, -east]) / (east**2 + north**2)
    return np.arctan2(east, north), (-gradient, gradient)


def _angle(station: Floats, target: Floats, back: Floats) -> Linearised:
    forward, (_, at_target) = _azimuth(station, target)
    backward, (_, at_back) = _azimuth(station, back)
    return forward - backward, (at_back - at_target, at_target, -at_back)


def _zenith(station: Floats, target: Floats) -> Linearised:
    east, north, up = target - station
    level = np.hypot(east, north)
    lean = up / level
    gradient = np.stack([east * lean, north * lean, -level]) / (level**2 + up**2)
    return np.arctan2(level, up), (-gradient, gradient)


def _difference(station: Floats, target: Floats) -> Linearised:
    ones = np.ones_like(station)
    return (target - station)[0], (-ones, ones)


def _projection(station: Floats, target: Floats, axis: Floats) -> Linearised:
    return np.einsum("ij,ij->j", target - station, axis), (-axis, axis)


def _coordinate(station: Floats) -> Linearised:
    return station[0], (np.ones_like(station),)


@dataclass(frozen=True)
class KindModel:
    """How one kind of observation depends on coordinates and on its instrument."""

    name: str
    function: Callable[..., Linearised]
    axes: tuple[int, ...]
    quantity: Literal["length", "angle"]
    ends: tuple[str, ...] = ("station", "target")
    # Instrument keys that give the per-reading sigma, best first, each with its factor.
    sigma_keys: tuple[tuple[str, float], ...] = ()
    # Measured by an EDM, so it carries K and R.
    electronic: bool = False
    # Read on a circle whose zero is an unknown of the set-up.
    oriented: bool = False
    # Made between tripods, so centring, `hi` and `ht` enter.
    mounted: bool = True
    # The axis of one row of an observation that has several.
    component: str = ""
    # The function takes one more argument: that geocentric axis, as seen from the line.
    geocentric: bool = False


_DISTANCE_SIGMA = (("distance_sigma", 1.0),)
_DIRECTION_SIGMA = (("direction_sigma", 1.0),)

KINDS = (
    KindModel("distance", _length, (0, 1), "length", sigma_keys=_DISTANCE_SIGMA, electronic=True),
    KindModel("slope", _length, (0, 1, 2), "length", sigma_keys=_DISTANCE_SIGMA, electronic=True),
    KindModel("direction", _azimuth, (0, 1), "angle", sigma_keys=_DIRECTION_SIGMA, oriented=True),
    KindModel(
        "angle",
        _angle,
        (0, 1),
        "angle",
        ends=("station", "target", "back"),
        sigma_keys=(("angle_sigma", 1.0), ("direction_sigma", 2**0.5)),
    ),
    KindModel("azimuth", _azimuth, (0, 1), "angle", sigma_keys=(("azimuth_sigma", 1.0),)),
    KindModel("zenith", _zenith, (0, 1, 2), "angle", sigma_keys=(("zenith_sigma", 1.0), *_DIRECTION_SIGMA)),
    KindModel("level", _difference, (2,), "length", sigma_keys=(("level_sigma", 1.0),), mounted=False),
    *(KindModel("vector", _difference, (axis,), "length", component=AXES[axis]) for axis in range(3)),
    *(
        KindModel("coordinate", _coordinate, (axis,), "length", ("station",), mounted=False, component=AXES[axis])
        for axis in range(3)
    ),
    *(KindModel("vector", _projection, (0, 1, 2), "length", component=axis, geocentric=True) for axis in "xyz"),
)


def code(name: str, component: str = "") -> int:
    """The position of a kind in `KINDS`, which is how arrays refer to it."""
    return [(kind.name, kind.component) for kind in KINDS].index((name, component))


def having(test: Callable[[KindModel], object]) -> Mask:
    """Which kinds pass a test. Index it with an array of codes to ask the same of observations."""
    return np.array([bool(test(kind)) for kind in KINDS])


def named(*names: str) -> Mask:
    return having(lambda kind: kind.name in names)


ANGULAR = having(lambda kind: kind.quantity == "angle")
ANGULAR_NAMES = frozenset(kind.name for kind in KINDS if kind.quantity == "angle")
ELECTRONIC = having(lambda kind: kind.electronic)
ORIENTED = having(lambda kind: kind.oriented)
MOUNTED = having(lambda kind: kind.mounted)
GEOCENTRIC = having(lambda kind: kind.geocentric)
USES_AXIS = np.array([[axis in kind.axes for axis in range(3)] for kind in KINDS])
