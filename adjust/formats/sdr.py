"""Sokkia SDR33 and SDR20 files from total stations.

A record has a type of two digits, a derivation code of two letters, and fields of fixed width that touch. The layouts
are those that Nikon's and Spectra's manuals tabulate, and that Sokkia's SDR field books write.
"""

import math
import re
from collections.abc import Callable
from typing import Any

from adjust import units
from adjust.exceptions import Cause
from adjust.formats.journal import DamagedRecord, Journal, Place, number
from adjust.formats.source import InputFile

_TERMS = {"hi": "record 02", "ht": "record 03", "station": "02", "backsight": "07", "derived": "08 after 09"}
_TERMS |= dict.fromkeys(("distance", "rise"), "a reduced record (09MC, 11)")
_RECORD = re.compile(r"[0-9]{2}[A-Z0-9 ]{2}")
# Radians in each unit of angle, and the unit for the report.
_ANGLES = {"1": (math.pi / 180, "dms"), "2": (math.pi / 200, "gon"), "3": (math.pi / 3200, "deg")}
_FACES = {"F1": 1, "F2": 2, "MD": 0}
_PRISM = re.compile(r":\s*([+-]?[0-9]{1,4}(?:\.[0-9]{1,20})?)\s*$")


def read(source: InputFile) -> dict[str, Any]:
    """Add the file's points and observations. Returns the units, title and scale factor that it implies."""
    return _SdrReader(source).read()


class _SdrFields:
    """Takes a record's fields from left to right. Trailing blanks may be missing."""

    def __init__(self, line: str, *, wide: bool, length: float, angle: float) -> None:
        self.code, self._rest = line[2:4], line[4:]
        self._wide, self._length, self._angle = wide, length, angle

    def text(self, width: int = 16) -> str:
        field, self._rest = self._rest[:width], self._rest[width:]
        return field.strip()

    def name(self) -> str:
        name = self.text(16 if self._wide else 4)
        if not name.isprintable():
            raise DamagedRecord(f"the id {name!r} has a control character")
        # SDR20 pads its numbers with zeros.
        return name if self._wide or not name.isdigit() else name.lstrip("0") or "0"

    def number(self, what: str) -> float:
        return number(self.text(16 if self._wide else 10), what)

    def length(self, what: str) -> float:
        return self.number(what) * self._length

    def angle(self, what: str) -> float:
        return self.number(what) * self._angle


class _SdrReader:
    def __init__(self, source: InputFile) -> None:
        self.source, self.journal = source, Journal(source, _TERMS)
        self._units: dict[str, str] = {}
        self._wide = self._east_first = self._from_horizon = self._nikon = False
        self._length, self._angle = "m", 1.0
        # The corrections of the vertical and of the horizontal circle.
        self._collimation = (0.0, 0.0)
        # How many more shots belong to a set that is marked as bad.
        self._bad = 0.0
        # The line of the weather, and whether Trimble's exporter wrote the file.
        self._weather, self._trimble = 0, False
        self._handlers: dict[str, Callable[[_SdrFields], None]] = {
            "01": self._instrument,
            "02": self._station,
            "03": self._target_height,
            "04": self._set_collimation,
            "05": self._set_weather,
            "06": self._scale,
            "07": self._backsight,
            "08": self._position,
            "09": self._observation,
            "10": self._job,
            "11": self._reduced,
            "12": self._set,
            "13": self._note,
        }

    def read(self) -> dict[str, Any]:
        journal, text = self.journal, self.source.text()
        lines = text.split("\n")
        for journal.line, line in enumerate(lines, 1):
            # A transmission stands between STX and ETX, which a checksum follows.
            line = line.lstrip("\x02")
            if not line.strip(" \t\x1a") or line.startswith("\x03"):
                continue
            try:
                if journal.line == len(lines) and line[:2] in ("08", "09", "11") and self._is_cut(line):
                    raise DamagedRecord("the file ends within it")
                self._record(line)
            except DamagedRecord as error:
                journal.damaged(error)
        if self._weather and self._trimble:
            journal.line = self._weather
            journal.remark(
                "the time stamps are those of Trimble's export, whose distances may lack the correction for this "
                "weather. It is not applied; use the job's JobXML, or give a scale_correction",
                Cause.ASSUMED,
            )
        self._drop_repeated_views()
        return journal.finish(padded_ids=not self._wide) | {"units": self._units}

    def _is_cut(self, line: str) -> bool:
        """A number that has lost its end is still a number."""
        name, real = (16, 16) if self._wide else (4, 10)
        return len(line) < 4 + name * (1 if line[:2] == "08" else 2) + 2 * real + min(real, 10)

    def _record(self, line: str) -> None:
        journal, deleted = self.journal, line.startswith("DD")
        line = line.lstrip("D") if deleted else line
        if not _RECORD.match(line):
            raise DamagedRecord(f"{line[:24]!r} is no SDR record")
        kind = line[:2]
        if kind == "00" and not deleted:
            self._header(line.rstrip())
            return
        if not self._units:
            raise journal.refuse("an SDR file begins with its header (00), which states the units")
        fields = _SdrFields(line, wide=self._wide, length=units.UNITS["length"][self._length], angle=self._angle)
        if deleted and kind == "09" and fields.code in _FACES:
            self._observation(fields, deleted=True)
        elif deleted:
            journal.remark("passed over: records that are marked as deleted (DD)")
        elif kind in self._handlers:
            self._handlers[kind](fields)
        elif "25" <= kind <= "47":
            journal.remark("passed over: the records of roads and templates (25 to 47)")
        elif "60" <= kind <= "65":
            journal.remark("left out: levelling (records 60 to 65)", Cause.NOT_READ)
        elif kind <= "24" or kind in ("50", "57", "66") or kind >= "96":
            journal.remark("left out: GPS and its transformations (records 14 to 24, 50 and over)", Cause.NOT_READ)
        else:
            journal.remark(f"left out: the unknown record {line[:4]}", Cause.NOT_READ)

    def _header(self, line: str) -> None:
        journal = self.journal
        version, options = re.match(r"SDR ?(33|2[0-9x]?)( *)V?", line[4:]), line[-6:]
        if not version or len(line) < 30 or not re.fullmatch("[0-9]{6}", options):
            raise journal.refuse("the header (00) must name SDR33 or SDR20, and end in the six digits of its units")
        # Nikon and Spectra write no blank before the version, and their 4 is mils. Elsewhere it is quadrant bearings.
        self._wide, self._nikon = version[1] == "33", not version[2]
        angles = _ANGLES | {"4": _ANGLES["3" if self._nikon else "1"]}
        for what, digit, known in (
            ("unit of angle", options[0], "".join(angles)),
            ("unit of length", options[1], "123"),
            ("order of coordinates", options[4], "12"),
            ("sense of angles", options[5], "1"),
        ):
            if digit not in known:
                raise journal.refuse(f"the header (00) has {digit} for its {what}, which is not known")
        self._angle, shown = angles[options[0]]
        self._east_first = options[4] == "2"
        self._set_length(options[1])
        self._units = self._units or {"length": self._length, "angle": shown}

    def _set_length(self, digit: str) -> None:
        foot = "us-ft" if self.source.settings.units.length == "us-ft" else "ft"
        self._length = {"1": "m", "2": foot, "3": "us-ft"}[digit]

    def _job(self, _: _SdrFields) -> None:
        self._collimation = (0.0, 0.0)

    def _instrument(self, fields: _SdrFields) -> None:
        journal = self.journal
        fields.text(45)
        mounting, vertical = fields.text(1), fields.text(1)
        if vertical not in ("", "1", "2"):
            raise journal.refuse(f"the instrument record (01) has {vertical!r} for its vertical angles, not 1 or 2")
        self._from_horizon = vertical == "2"
        if self._nikon:
            return
        offsets = fields.length("the EDM offset"), fields.length("the reflector offset")
        journal.prism = fields.number("the prism constant") / 1000
        if mounting != "3" and any(abs(offset) > 0 for offset in offsets):
            raise journal.refuse(
                "the instrument record (01) has an EDM or a reflector off the telescope's axis, whose distances "
                "cannot be reduced here"
            )

    def _place(self, fields: _SdrFields) -> Place:
        first, second, height = (fields.length("a coordinate") for _ in range(3))
        return (first, second, height) if self._east_first else (second, first, height)

    def _station(self, fields: _SdrFields) -> None:
        name, place, hi = fields.name(), self._place(fields), fields.length("the instrument height")
        self.journal.occupy(name, place, fields.text())
        self.journal.set_instrument_height(hi)
        self._bad = 0

    def _target_height(self, fields: _SdrFields) -> None:
        if math.isnan(ht := fields.length("the target height")):
            raise DamagedRecord("it has no target height")
        self.journal.ht = ht

    def _set_collimation(self, fields: _SdrFields) -> None:
        vertical, horizontal = (fields.angle("the collimation") for _ in range(2))
        self._collimation = (0.0 if math.isnan(vertical) else vertical, 0.0 if math.isnan(horizontal) else horizontal)
        if any(self._collimation):
            self.journal.remark("the collimation corrections (04) are applied to the shots after them")

    def _set_weather(self, _: _SdrFields) -> None:
        self._weather = self._weather or self.journal.line
        self.journal.remark("the field book corrects each distance for the weather (05) as it stores it")

    def _scale(self, fields: _SdrFields) -> None:
        if not abs((scale := fields.number("the scale factor")) - 1) <= 0.01:
            raise DamagedRecord("its scale factor is far from 1")
        self.journal.scale = scale

    def _backsight(self, fields: _SdrFields) -> None:
        journal = self.journal
        # Set collection writes its backsight after the set, with the mean of both faces.
        closes_set = fields.code == "SC"
        try:
            journal.stand_on(fields.name())
            name, azimuth, reading = fields.name(), fields.angle("the azimuth"), fields.angle("the circle reading")
        except DamagedRecord:
            # Even so, it ends the circle's setting before it.
            journal.backsight("", math.nan, math.nan)
            raise
        reading += 0.0 if closes_set else self._collimation[1]
        journal.backsight(name, azimuth, reading, new_circle=not closes_set)

    def _position(self, fields: _SdrFields) -> None:
        journal = self.journal
        name, place, description = fields.name(), self._place(fields), fields.text()
        shot = journal.rows[-1] if journal.rows else {}
        if fields.code == "TP" and shot.get("target") == name and shot["line"] == journal.line - 1:
            shot |= dict(zip("enh", place, strict=True))
            return
        if fields.code == "TP" and name not in journal.places:
            journal.remark("points that were stored as coordinates (08TP) have no readings to adjust")
        journal.point(name, place, description, keyed=fields.code in ("KI", "CO"))

    def _observation(self, fields: _SdrFields, *, deleted: bool = False) -> None:
        journal, code = self.journal, fields.code
        if code not in (*_FACES, "MC"):
            raise DamagedRecord(f"09{code} is no known kind of observation")
        if self._bad and code != "MC" and not deleted:
            self._bad, deleted = self._bad - 1, True
        station, target = fields.name(), fields.name()
        slope, zenith = fields.length("the distance"), fields.angle("the vertical angle")
        direction, description = fields.angle("the horizontal angle"), fields.text()
        if deleted and station != journal.station:
            journal.remark("passed over: records that are marked as deleted (DD)")
            return
        journal.stand_on(station)
        if self._from_horizon and (code != "MC" or self._nikon):
            zenith = (math.pi / 2 - zenith) % math.tau
        # Nikon and Spectra have no other code for a raw shot.
        if code == "MC" and not self._nikon:
            self._view(target, description, direction, slope * abs(math.sin(zenith)), slope * math.cos(zenith))
            return
        face = _FACES.get(code, 0) if math.isnan(zenith) else 1 + (zenith > math.pi)
        # An index error adds to the vertical circle in both faces. A collimation error changes its sign.
        vertical, horizontal = self._collimation
        readings = {"direction": direction + (-horizontal if face == 2 else horizontal), "slope": slope}
        journal.shot(target, description, zenith=zenith and zenith + vertical, face=face, deleted=deleted, **readings)

    def _reduced(self, fields: _SdrFields) -> None:
        journal = self.journal
        station, target, azimuth = fields.name(), fields.name(), fields.angle("the azimuth")
        distance, rise = fields.length("the distance"), fields.length("the height difference")
        if fields.code == "KI" and math.isnan(distance) and station == journal.station:
            if not journal.circle.backsight:
                journal.backsight(target, azimuth, math.nan)
        elif fields.code in ("KI", "IN") or station != journal.station:
            journal.remark("passed over: lines that were keyed in or computed (11)")
        else:
            self._view(target, fields.text(), azimuth, distance / journal.scale, rise)

    def _view(self, target: str, description: str, azimuth: float, distance: float, rise: float) -> None:
        """A shot as the field book has reduced it: oriented, and from mark to mark."""
        readings = {"direction": azimuth, "distance": distance, "rise": rise}
        self.journal.shot(target, description, azimuths=True, view=True, **readings)

    def _drop_repeated_views(self) -> None:
        """A reduced record serves only where its set-up has no raw shot to that target, and only once."""
        journal, rows = self.journal, []
        seen = {(row["number"], row["target"]) for row in journal.rows if not row.get("view")}
        for row in journal.rows:
            journal.line = row["line"]
            if not row.get("view"):
                rows.append(row)
            elif (row["number"], row["target"]) in seen:
                journal.remark("means and reductions of shots (09MC, 11) are not counted again")
            else:
                # Its azimuth goes back on the circle, whose backsight may have been recorded after it.
                orientation = journal.circles[row["round"]].orientation
                direction = row["direction"] - (0.0 if math.isnan(orientation) else orientation)
                rows.append(row | {"direction": direction % math.tau, "azimuths": False})
                seen.add((row["number"], row["target"]))
                journal.remark(
                    "shots that are stored only as reduced by the field book (09MC, 11) are used as directions, "
                    "horizontal distances and height differences. To adjust the readings, send the job in OBS view",
                    Cause.ASSUMED,
                )
        journal.rows = rows

    def _set(self, fields: _SdrFields) -> None:
        fields.name()
        count, _, mark = number(fields.text(3), "the count of shots"), fields.text(3), fields.text(1)
        self.journal.new_round()
        self._bad = 0 if not self._wide or mark != "2" else count if count >= 0 else math.inf

    def _note(self, fields: _SdrFields) -> None:
        code, text = fields.code, fields.text(200)
        if code == "DU":
            if text[:1] not in ("1", "2", "3"):
                raise self.journal.refuse(f"the note 13DU has {text[:16]!r} for its unit of length, which is not known")
            self._set_length(text[0])
            if not self.journal.rows:
                self._units["length"] = self._length
        elif code == "PC" and (match := _PRISM.search(text)):
            self.journal.prism = float(match[1]) / 1000
        elif code == "SC" and text.startswith("Set #"):
            self.journal.new_round()
        elif code == "TS":
            self._trimble |= text.startswith("Time Date")
