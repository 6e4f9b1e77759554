"""Numbers in the user's own units and axes."""

import math
from typing import Any

import numpy as np

from adjust import units
from adjust.keys import Keys
from adjust.metrology.rounding import fixed
from adjust.network.model.kinds import Kinds
from adjust.outcome import Record


class Display:
    def __init__(self, record: Record) -> None:
        settings = record.settings
        # A table's `kind` may also be none of these, such as a control point or a loop. It is then a length.
        self.kinds = {kind.name: kind for kind in Kinds.from_plain(record.kinds)}
        self.angular = [name for name, kind in self.kinds.items() if kind.quantity == "angle"]
        self.clockwise = [name for name, kind in self.kinds.items() if kind.clockwise]
        stated = settings.get("units", {})
        self.length_unit = stated.get("length", "m")
        self.small_length_unit = stated.get("sigma", {}).get("length", "mm")
        self.angle_unit = stated.get("angle", "deg")
        self.small_angle_unit = stated.get("sigma", {}).get("angle", "mgon" if self.angle_unit == "gon" else "arcsec")
        self.confidence = float(settings.get("confidence", Keys.confidence))
        self.sense = record.conventions.sense
        convention = settings.get("axes")
        turn = units.axes_matrix(convention or "en")
        # Each shown axis: its name, the internal axis behind it, and its sign.
        self.axes = [
            (name, "en"[int(np.abs(row).argmax())], float(row.sum()))
            for name, row in zip("xy" if convention else "en", turn, strict=True)
        ]
        self.axes.append(("z" if record.conventions.stated else "h", "h", 1.0))
        compass = {"e": "east", "n": "north", "w": "west", "s": "south"}
        self.axes_note = f"; x {compass[convention[0]]}, y {compass[convention[1]]}" if convention else ""

    def length(self, metres: float) -> str:
        return fixed(metres / units.size_of(self.length_unit, "length"), 4)

    def small_length(self, metres: float) -> str:
        size = units.size_of(self.small_length_unit, "length")
        return fixed(metres / size, round(5 + math.log10(size)))

    def angle(self, radians: float) -> str:
        if self.angle_unit != "dms":
            return fixed(radians / units.size_of(self.angle_unit, "angle"), 7 if self.angle_unit == "rad" else 5)
        total = int(fixed(math.degrees(abs(radians)) * 360_000, 0))
        minutes, hundredths = divmod(total, 6000)
        sign = "-" if radians < 0 and total else ""
        return f"{sign}{minutes // 60 % 360}-{minutes % 60:02}-{hundredths // 100:02}.{hundredths % 100:02}"

    def small_angle(self, radians: float) -> str:
        size = units.size_of(self.small_angle_unit, "angle")
        return fixed(radians / size, max(1, round(7 + math.log10(size))))

    def error(self, value: float, quantity: str) -> list[str]:
        """A small length, angle, ratio or plain number, and its unit."""
        text, unit = {
            "length": (self.small_length, self.small_length_unit),
            "angle": (self.small_angle, self.small_angle_unit),
            "ratio": (lambda ratio: fixed(1e6 * ratio, 2), "ppm"),
            "number": (lambda number: fixed(number, 3), ""),
        }[quantity]
        return ["", ""] if math.isnan(value) else [text(value), unit]

    def small(self, value: float, kind: str) -> list[str]:
        """An error of a reading of this kind, and its unit."""
        return self.error(value, "angle" if kind in self.angular else "length")

    def reading(self, value: float, kind: str) -> str:
        """A horizontal angle is shown within one turn. Any other keeps its sign."""
        if kind not in self.angular or math.isnan(value):
            return self.length(value)
        return self.angle(value % math.tau if kind in self.clockwise else value)

    def component(self, component: str) -> str:
        """Under the name that the input has for that axis. A geocentric x must not pass for the user's own."""
        own = {axis: name for name, axis, _ in self.axes}
        return own.get(component) or "geocentric " * ("x" in own.values()) + component

    def kind(self, kind: str, component: Any) -> str:
        return f"{kind} {self.component(component)}" if isinstance(component, str) and component else kind

    def sign(self, kind: str, component: str = "") -> float:
        """What turns a reading of this kind to the input's own axes."""
        if kind in self.clockwise:
            return self.sense
        return next((sign for _, axis, sign in self.axes if axis == component), 1.0)

    @property
    def rough_angle_unit(self) -> str:
        return "gon" if self.angle_unit == "gon" else "deg"

    def rough_angle(self, radians: float) -> str:
        """The azimuth of an axis, which repeats after half a turn."""
        half_turn = 200 if self.angle_unit == "gon" else 180
        return "" if math.isnan(radians) else str(int(fixed(radians / math.pi * half_turn, 0)) % half_turn)


def line_name(*ends: Any) -> str:
    return "–".join(end for end in ends if isinstance(end, str) and end)
