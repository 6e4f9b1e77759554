"""The observation kinds: one function and one table entry each.

A function takes the positions of an observation's ends, each of shape (axes, observations) with
instrument and target heights already added. It returns the computed values and their gradient at
each end. The earth is flat here; `reductions.py` brings the readings to that.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from adjust.arrays import Floats, Integers, Mask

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


def _elevation(station: Floats, target: Floats) -> Linearised:
    zenith, (at_station, at_target) = _zenith(station, target)
    return np.pi / 2 - zenith, (-at_station, -at_target)


def _difference(station: Floats, target: Floats) -> Linearised:
    ones = np.ones_like(station)
    return (target - station)[0], (-ones, ones)


def _projection(station: Floats, target: Floats, axis: Floats) -> Linearised:
    return np.einsum("ij,ij->j", target - station, axis), (-axis, axis)


def _coordinate(station: Floats) -> Linearised:
    return station[0], (np.ones_like(station),)


@dataclass(frozen=True)
class KindModel:
    """All that the adjustment, the readers and the reports need to know of one kind of observation."""

    name: str
    function: Callable[..., Linearised]
    axes: tuple[int, ...]
    quantity: Literal["length", "angle"]
    ends: tuple[str, ...] = ("station", "target")
    # Its column in a wide table where that is not its name, and other headers that mean it.
    header: str = ""
    aliases: str = ""
    # The least and the greatest value, and what to say of one beyond them.
    limits: tuple[float, float, str] = (-np.inf, np.inf, "")
    # Instrument keys that give the per-reading sigma, best first, each with its factor.
    sigma_keys: tuple[tuple[str, float], ...] = ()
    # Where the function is exact: in the station's horizon, along a level arc, above the geoid, or on the grid.
    reduction: Literal["horizon", "arc", "geoid", "grid"] = "horizon"
    # The motions of the whole network, of "rotation", "tilt" and "scale", that change no such reading.
    leaves_open: tuple[str, ...] = ()
    # For start values: the kind that says the same, and that kind's value from this one's.
    restated: tuple[str, Callable[[Floats], Floats]] | None = None
    # A vertical angle, which refraction bends: 1 if it grows downwards, and −1 if it grows upwards.
    vertical: int = 0
    # A horizontal angle, whose sign follows the sense of the axes.
    clockwise: bool = False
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
    # The `adjust.Kind` that it was made from.
    origin: object = None

    @property
    def column(self) -> str:
        return self.header or self.name

    @property
    def spatial(self) -> bool:
        """Whether it is a sight in three dimensions, which the earth's curvature changes."""
        return len(self.axes) == 3 and self.reduction == "horizon" and not self.geocentric

    @property
    def from_north(self) -> bool:
        return self.clockwise and "rotation" not in self.leaves_open


_DISTANCE: dict[str, Any] = {"quantity": "length", "sigma_keys": (("distance_sigma", 1.0),), "electronic": True}
_HORIZONTAL: dict[str, Any] = {"axes": (0, 1), "quantity": "angle", "clockwise": True}
_VERTICAL: dict[str, Any] = {
    "axes": (0, 1, 2),
    "quantity": "angle",
    "sigma_keys": (("zenith_sigma", 1.0), ("direction_sigma", 1.0)),
    "leaves_open": ("rotation", "scale"),
}

_KINDS = (
    KindModel(
        "distance",
        _length,
        (0, 1),
        aliases="dist hd hdist hzdist hordist horizdist horizontaldistance",
        reduction="arc",
        leaves_open=("rotation",),
        **_DISTANCE,
    ),
    KindModel(
        "slope",
        _length,
        (0, 1, 2),
        aliases="sd sdist sdistance slopedist slopedistance",
        leaves_open=("rotation", "tilt"),
        **_DISTANCE,
    ),
    KindModel(
        "direction",
        _azimuth,
        aliases="dir hz ha hzangle horizontalangle horizontaldirection hzdirection circle",
        sigma_keys=(("direction_sigma", 1.0),),
        leaves_open=("rotation", "scale"),
        oriented=True,
        **_HORIZONTAL,
    ),
    KindModel(
        "angle",
        _angle,
        ends=("station", "target", "back"),
        aliases="includedangle",
        sigma_keys=(("angle_sigma", 1.0), ("direction_sigma", 2**0.5)),
        leaves_open=("rotation", "scale"),
        **_HORIZONTAL,
    ),
    KindModel(
        "azimuth",
        _azimuth,
        aliases="az azi bearing brg",
        sigma_keys=(("azimuth_sigma", 1.0),),
        leaves_open=("scale",),
        **_HORIZONTAL,
    ),
    KindModel(
        "zenith",
        _zenith,
        aliases="zen za zd v va vz vangle zangle zenithangle zenithdistance verticalangle",
        limits=(0, 2 * np.pi, "a zenith angle must be within one turn, and not negative"),
        vertical=1,
        **_VERTICAL,
    ),
    KindModel(
        "level",
        _difference,
        (2,),
        "length",
        aliases="heightdifference heightdiff elevationdifference elevdiff deltah Δh vd levelling leveling",
        sigma_keys=(("level_sigma", 1.0),),
        reduction="geoid",
        leaves_open=("rotation",),
        mounted=False,
    ),
    *(KindModel("vector", _difference, (axis,), "length", reduction="grid", component=AXES[axis]) for axis in range(3)),
    *(
        KindModel(
            "coordinate",
            _coordinate,
            (axis,),
            "length",
            ("station",),
            reduction="grid",
            mounted=False,
            component=AXES[axis],
        )
        for axis in range(3)
    ),
    *(KindModel("vector", _projection, (0, 1, 2), "length", component=axis, geocentric=True) for axis in "xyz"),
    # In a field book, the header `Elevation` is a height.
    KindModel(
        "elevation",
        _elevation,
        header="elevation_angle",
        limits=(-np.pi / 2, np.pi / 2, "an angle of elevation must be within a right angle of the horizon"),
        restated=("zenith", lambda angle: np.pi / 2 - angle),
        vertical=-1,
        **_VERTICAL,
    ),
)
# What a stored result keeps of a user's kind: enough to report and compare it.
_STORED = ("name", "axes", "quantity", "ends", "leaves_open")


class Kinds:
    """The kinds of one network: the built-in ones, and then the user's own.

    Arrays refer to a kind by its position here, its code. Index a mask with such codes to ask the same of readings.
    """

    def __init__(self, own: Iterable[KindModel] = ()) -> None:
        self.own = tuple(own)
        self._models = (*_KINDS, *self.own)
        self.names = [kind.name for kind in self]
        self.angular = self.having(lambda kind: kind.quantity == "angle")
        self.vertical = self.having(lambda kind: kind.vertical)
        self.electronic = self.having(lambda kind: kind.electronic)
        self.oriented = self.having(lambda kind: kind.oriented)
        self.mounted = self.having(lambda kind: kind.mounted)
        self.geocentric = self.having(lambda kind: kind.geocentric)
        self.uses_axis = np.array([[axis in kind.axes for axis in range(3)] for kind in self])
        # The place of each kind among the components of a vector or a position, or −1 for one that stands alone.
        self.slot = np.array(["enhxyz".index(kind.component) % 3 if kind.component else -1 for kind in self])

    def __iter__(self) -> Iterator[KindModel]:
        return iter(self._models)

    def __len__(self) -> int:
        return len(self._models)

    def __getitem__(self, code: Any) -> KindModel:
        return self._models[int(code)]

    def having(self, test: Callable[[KindModel], object]) -> Mask:
        return np.array([bool(test(kind)) for kind in self])

    def named(self, *names: str) -> Mask:
        return self.having(lambda kind: kind.name in names)

    def among(self, codes: Integers) -> list[KindModel]:
        """The kinds that some readings have, each once."""
        return [self[code] for code in np.flatnonzero(np.bincount(codes))]

    def code(self, name: str, component: str = "") -> int:
        return [(kind.name, kind.component) for kind in self].index((name, component))

    def restate(self, codes: Integers, values: Floats) -> tuple[Integers, Floats]:
        """Codes and values of readings, each as the plainer kind that says the same, where there is one."""
        codes, values = codes.astype(int), values.copy()
        for kind in self.among(codes):
            if kind.restated:
                rows = codes == self.code(kind.name)
                codes[rows], values[rows] = self.code(kind.restated[0]), kind.restated[1](values[rows])
        return codes, values

    def to_plain(self) -> list[dict[str, Any]]:
        return [{name: getattr(kind, name) for name in _STORED} for kind in self.own]

    @classmethod
    def from_plain(cls, stored: Iterable[Mapping[str, Any]]) -> "Kinds":
        """The kinds of a result. The user's own describe their readings, but cannot compute any."""
        return cls(KindModel(function=_not_stored, **entry) for entry in stored)


def _not_stored(*_: Floats) -> Linearised:
    raise TypeError("a result does not keep the function of a user's kind")


BUILT_IN = Kinds()
# The code of a built-in kind is the same in every network.
code = BUILT_IN.code
