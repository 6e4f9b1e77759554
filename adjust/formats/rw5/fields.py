"""The fields of an RW5 record, and the units in which its mode record has them."""

import math
import re
from dataclasses import dataclass

from adjust import units
from adjust.formats.journal import DamagedRecord, Place, number

_TYPE = re.compile(r"[A-Z][A-Z0-9]{1,3}")
_BEARING = re.compile(r"([NS])\s*([0-9.]+)\s*([EW])")


@dataclass(frozen=True)
class Mode:
    """`length` and `angle` are names of units."""

    length: str = "m"
    angle: str = "dms"
    from_south: bool = False


class Rw5Record:
    """A line such as `SS,OP1,FP2,AR12.3456,--a note, which may hold commas`."""

    def __init__(self, line: str, mode: Mode) -> None:
        head, _, note = re.sub(r",\s+--", ",--", line, count=1).partition(",--")
        kind, *parts = (part.strip() for part in head.split(","))
        self.kind, self.note, self.mode = kind, note.strip(), mode
        if not _TYPE.fullmatch(kind):
            raise DamagedRecord(f"{line[:24]!r} is no RW5 record")
        self.fields: dict[str, str] = {}
        self._repeated = ""
        for part in filter(None, parts):
            # North and east have a header of one letter, and a blank that is often left out.
            width = 1 if part[0] in "NE" and not part[1:2].isalpha() else 2
            if part[:width] in self.fields:
                self._repeated = part[:width]
            self.fields[part[:width]] = part[width:].strip()

    def expect(self, headers: str) -> None:
        """A field that is not known here might change the meaning of the others."""
        if self._repeated:
            raise DamagedRecord(f"{self.kind} has the field {self._repeated!r} twice")
        if unknown := [header for header in self.fields if header not in headers.split()]:
            raise DamagedRecord(f"{self.kind} has the unknown field {unknown[0] + self.fields[unknown[0]][:16]!r}")

    def one_of(self, headers: str) -> str:
        """Which of these fields is filled, if any."""
        filled = [header for header in headers.split() if self.text(header)]
        if len(filled) > 1:
            raise DamagedRecord(f"it has both {filled[0]} and {filled[1]}")
        return filled[0] if filled else ""

    def text(self, header: str) -> str:
        return self.fields.get(header, "")

    def number(self, header: str) -> float:
        return number(self.text(header), header)

    def length(self, header: str) -> float:
        return self.number(header) * units.UNITS["length"][self.mode.length]

    def place(self) -> Place:
        return self.length("E"), self.length("N"), self.length("EL")

    def angle(self, header: str) -> float:
        return self._angle(self.text(header), header)

    def azimuth(self, header: str) -> float:
        """From north, also where the field is a quadrant bearing, such as N45.3000E."""
        if match := _BEARING.fullmatch(self.text(header)):
            if (angle := self._angle(match[2], header)) > math.pi / 2 + 1e-12:
                raise DamagedRecord(f"the bearing in {header} is more than a right angle")
            east = angle if match[1] == "N" else math.pi - angle
            return east if match[3] == "E" else math.tau - east
        if header == "BR":
            raise DamagedRecord(f"BR is {self.text(header)[:24]!r}, which is no bearing such as N45.3000E")
        return self.angle(header) + math.pi * self.mode.from_south

    def _angle(self, text: str, header: str) -> float:
        value = number(text, header)
        if self.mode.angle == "gon" or math.isnan(value):
            return value * math.pi / 200
        digits = text.partition(".")[2].ljust(4, "0")
        minutes, seconds = int(digits[:2]), float(f"{digits[2:4]}.{digits[4:]}")
        # Rounding writes 59.6″ as 60″.
        if minutes >= 60 or seconds > 60:
            raise DamagedRecord(f"{header} is {text}, with minutes or seconds over 59")
        return math.copysign(math.radians(int(abs(value)) + minutes / 60 + seconds / 3600), value)
