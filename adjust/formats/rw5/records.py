"""What each RW5 record means."""

import math
import re
from collections.abc import Callable
from typing import Any

from adjust.exceptions import Cause, InputError
from adjust.formats.journal import DamagedRecord, Journal
from adjust.formats.rw5.fields import Mode, Rw5Record
from adjust.formats.source import InputFile

_TERMS = {"hi": "HI in LS", "ht": "HR in LS", "distance": "HD", "rise": "CE", "derived": "HD, CE"}
_TERMS |= {"station": "OC", "backsight": "BK"}
# The records of a set, with the face that each states.
_SETS = {"BD": 1, "FD": 1, "BR": 2, "FR": 2, "RB": 0, "RF": 0}
_SHOTS = ("SS", "TR", "OB", "SK", *_SETS)
_HORIZONTAL, _VERTICAL, _LENGTH = "AR CR AL DR DL AZ BR", "ZE VA CE", "SD HD"
_SHOT_FIELDS = f"OP FP BP PN HR FE {_HORIZONTAL} {_VERTICAL} {_LENGTH}"
_MODE = re.compile(r"\s*(--)?MO,")
_SETTING = re.compile(r"--\s*(TS Scale|P\.C\. mm Applied)\s*:\s*([+-]?[0-9]{1,4}(?:\.[0-9]{1,20})?)")


def _each(kinds: str, text: str, cause: Cause | None = None) -> dict[str, tuple[str, Cause | None]]:
    return dict.fromkeys(kinds.split(), (text, cause))


_NOT_READ = (
    _each("AT FC DS", "passed over: attributes and feature codes")
    | _each("CF DE DL OE SD SL SR GK", "passed over: design points and the results of staking out")
    | _each("AP GR RE", "passed over: points and heights that the collector adjusted or computed (AP, GR, RE)")
    | _each("RD MD", "passed over: repetitions that name no target (RD, MD). The shot that holds their mean is used")
    | _each(
        "AH BP CG CS CT CV DG DT EE EP EQ ES GP HA PE PJ RP RX ST VA BG HC LE LG LH LM LV VC G0 G2 G3 G4",
        "passed over: the settings of GPS and of its coordinate system",
    )
    | _each(
        "GPS BL G1 GO",
        "left out: GPS positions and vectors (GPS, BL, G1, GO). Only the coordinates stored from them (GS) are read",
        Cause.NOT_READ,
    )
    | _each("BB BS BT", "left out: levelling (BB, BS, BT)", Cause.NOT_READ)
    | _each("SU AA", "left out: sun shots and accumulated angles (SU, AA)", Cause.NOT_READ)
)


class Rw5Reader:
    def __init__(self, source: InputFile) -> None:
        self.source, self.journal, self.mode = source, Journal(source, _TERMS), Mode()
        self._mode_stated = False
        # The circle's reading on the backsight in the last BK, and the point to which the last TR leads.
        self._back_circle, self._ahead = math.nan, ""
        # The kinds of set record in this round, and the targets of the sets whose means may follow.
        self._in_round: set[str] = set()
        self._in_sets: set[str] = set()
        self._offsets: list[Rw5Record] = []
        self._resection: list[tuple[int, Rw5Record, float]] = []
        self._staked = -1
        self._handlers: dict[str, Callable[[Rw5Record], None]] = {
            "JB": lambda record: None,
            "MO": self._set_mode,
            "SP": self._store,
            "GS": self._store,
            "OC": self._occupy,
            "BK": self._backsight,
            "LS": self._heights,
            "OF": self._offsets.append,
            "DP": lambda record: self.journal.delete(record.text("PN")),
            "RS": lambda record: self._resection.append((self.journal.line, record, self.journal.ht)),
        } | dict.fromkeys(_SHOTS, self._shot)

    def read(self) -> dict[str, Any]:
        journal, lines = self.journal, self.source.text().split("\n")
        self._first_mode(lines)
        first = self.mode
        for journal.line, line in enumerate(map(str.strip, lines), 1):
            try:
                if line.startswith("--"):
                    self._comment(line)
                elif line:
                    self._record(Rw5Record(line, self.mode))
            except DamagedRecord as error:
                journal.damaged(error)
        for journal.line, _, _ in self._resection:
            journal.remark("left out: the sights of a resection (RS) that no station record follows", Cause.NOT_READ)
        return journal.finish() | {"units": {"length": first.length, "angle": first.angle}}

    def _first_mode(self, lines: list[str]) -> None:
        """The units hold from the top. Some files have their mode record only as a comment."""
        modes = [(bool(match[1]), row) for row, line in enumerate(lines) if (match := _MODE.match(line))]
        if modes:
            commented, row = min(modes)
            self._mode_stated, self.journal.line = not commented, row + 1
            self._set_mode(Rw5Record(lines[row].strip().removeprefix("--"), self.mode))
        elif not any(line.startswith(("JB,", "OC,OP", "BK,OP", "SS,OP", "TR,OP")) for line in lines):
            cause = "this is no Carlson or TDS RW5 file, nor a Sokkia SDR file: it has no record such as MO, OC or SS"
            raise InputError(cause, self.source.name)
        elif length := self.source.settings.units.length:
            self.mode = Mode(length, "gon" if self.source.settings.units.angle == "gon" else "dms")
            self.journal.log.note(
                f"{self.source.name} has no mode record (MO), and is read in {length} and {self.mode.angle}."
            )
        else:
            cause = "no mode record (MO) states the units. Give them with --length-unit, and --angle-unit for gon"
            raise InputError(cause, self.source.name)

    def _set_mode(self, record: Rw5Record) -> None:
        journal, settings = self.journal, self.source.settings
        foot = "us-ft" if settings.units.length == "us-ft" else "ft"

        def option(header: str, meanings: dict[str, Any]) -> Any:
            if record.text(header) not in meanings:
                raise DamagedRecord(f"{header}{record.text(header)[:24]} is not known")
            return meanings[record.text(header)]

        try:
            record.expect("AD UN SF EC EO AU")
            self.mode = Mode(
                option("UN", {"0": foot, "1": "m", "2": "us-ft"}),
                option("AU", {"": "dms", "0": "dms", "1": "gon"}),
                option("AD", {"": False, "0": False, "1": True}),
            )
            self._set_scale(record.number("SF"))
            offset = record.number("EO")
        except DamagedRecord as error:
            raise journal.refuse(f"the mode record (MO), on which all else depends, cannot be read: {error}") from None
        instrument = settings.given.get("instruments", {}).get(settings.default_instrument, {})
        if abs(offset) > 0 and "additive_correction" not in instrument:
            raise journal.refuse(
                f"the mode record has an EDM offset (EO) of {offset:g} inches, and RW5 does not say whether the "
                "distances hold it. Give what they lack as --additive-correction, which may be 0mm"
            )

    def _set_scale(self, scale: float) -> None:
        if abs(scale - 1) > 0.01:
            raise DamagedRecord(f"the scale factor of {scale:g} is far from 1")
        self.journal.scale = 1.0 if math.isnan(scale) else scale

    def _comment(self, line: str) -> None:
        """Carlson keeps in comments what TDS has no record for. Any other comment is a note, or struck out."""
        if _MODE.match(line) and not self._mode_stated:
            self._set_mode(Rw5Record(line[2:], self.mode))
        elif line.startswith("--GS,"):
            self._store(Rw5Record(line[2:], self.mode))
        elif (match := _SETTING.match(line)) and match[1] == "TS Scale":
            self._set_scale(float(match[2]))
        elif match:
            self.journal.prism = float(match[2]) / 1000
        elif line[2:5] in ("SS,", "TR,", "FD,", "FR,", "BD,", "BR,"):
            self.journal.remark("shots in comments, which are means of sets or were struck out, are not used")

    def _record(self, record: Rw5Record) -> None:
        if handler := self._handlers.get(record.kind):
            handler(record)
        elif record.kind in _NOT_READ:
            self.journal.remark(*_NOT_READ[record.kind])
        elif record.kind.isalpha() and {"AR", "AL", "AZ", "ZE", "SD", "HD", "HI", "HR"} & set(record.fields):
            raise self.journal.refuse(f"the record {record.kind} holds readings, and is not known")
        else:
            self.journal.remark(f"left out: the unknown record {record.kind}", Cause.NOT_READ)

    def _store(self, record: Rw5Record) -> None:
        record.expect("PN N E EL")
        self.journal.point(record.text("PN"), record.place(), record.note, keyed=record.kind == "GS")

    def _heights(self, record: Rw5Record) -> None:
        record.expect("HI HR")
        hi, ht = record.length("HI"), record.length("HR")
        self.journal.set_instrument_height(hi)
        if not math.isnan(ht):
            self.journal.ht = ht

    def _occupy(self, record: Rw5Record) -> None:
        journal = self.journal
        record.expect("OP N E EL")
        journal.occupy(record.text("OP"), record.place(), record.note)
        self._new_circle(math.nan)
        # A resection's sights are stored before its station is known.
        line, sights, self._resection = journal.line, self._resection, []
        for journal.line, sight, ht in sights:
            try:
                sight.expect(_SHOT_FIELDS)
                journal.shot(sight.text("PN"), resection=True, **self._readings(sight, ht))
                journal.remark("the sights of a resection (RS) are taken as from the station that follows them")
            except DamagedRecord as error:
                journal.damaged(error)
        journal.line = line
        if sights:
            journal.new_round()

    def _new_circle(self, reading: float) -> None:
        self._back_circle, self._in_round, self._in_sets = reading, set(), set()

    def _stand_on(self, station: str) -> None:
        """A traverse shot moves the instrument to its target, which needs no record of its own."""
        journal, behind, reading = self.journal, self.journal.station, self._back_circle
        if station and station == self._ahead != behind:
            journal.occupy(station)
            journal.backsight(behind, math.nan, 0.0)
            self._new_circle(0.0)
            text = "after a traverse shot (TR), the circle is taken as set to 0 on the station before"
            journal.remark(text, Cause.ASSUMED if abs(reading) > 0 else None)
            return
        journal.stand_on(station)
        if journal.station != behind:
            self._new_circle(math.nan)

    def _backsight(self, record: Rw5Record) -> None:
        journal, station = self.journal, record.text("OP")
        if station and station == self._ahead != journal.station:
            journal.occupy(station)
        journal.stand_on(station)
        # Even a damaged record ends the circle's setting before it.
        journal.backsight("", math.nan, math.nan)
        self._new_circle(math.nan)
        record.expect("OP BP BS BC")
        reading = record.angle("BC") if record.text("BC") else 0.0
        journal.backsight(record.text("BP"), record.azimuth("BS"), reading)
        self._new_circle(reading)

    def _shot(self, record: Rw5Record) -> None:
        journal, kind = self.journal, record.kind
        offsets = self._offsets[:]
        self._offsets.clear()
        record.expect(_SHOT_FIELDS)
        self._stand_on(record.text("OP"))
        target = record.text("FP") or record.text("BP")
        if kind == "SK" and (not target or target in journal.places):
            journal.remark("passed over: staking shots (SK) that stored no new point")
            return
        if kind == "TR":
            self._ahead = target
        if kind not in _SETS and target in self._in_sets and "foresight" in self._in_round:
            self._in_sets.discard(target)
            journal.remark("a shot that follows the sets to its target is their mean, and is not counted again")
            return
        if offsets:
            self._check_offsets(offsets, record)
        readings = self._readings(record, record.length("HR") if record.text("HR") else journal.ht)
        if kind in _SETS:
            self._count_in_set(kind, target, readings)
        else:
            self._in_sets.clear()
            if abs(math.remainder(journal.circle.reading - self._back_circle, math.tau)) > 1.5e-3:
                text = "a shot after sets on a turned circle has no backsight record, and is taken on the last set's"
                journal.remark(text, Cause.ASSUMED)
        # A point that is staked and stored has its one pointing twice.
        if self._staked == len(journal.rows) and journal.rows[-1]["target"] == target:
            journal.rows.pop()
        journal.shot(target, record.note, **readings)
        self._staked = len(journal.rows) if kind == "SK" else -1

    def _count_in_set(self, kind: str, target: str, readings: dict[str, Any]) -> None:
        """A round begins with the backsight in face one, once the round before has it and a foresight."""
        journal = self.journal
        if math.isnan(readings.get("zenith", math.nan)):
            readings["face"] = _SETS[kind]
        if kind in ("FD", "FR", "RF"):
            self._in_round.add("foresight")
        elif kind != "BR" and not readings.get("zenith", 0) > math.pi:
            if len(self._in_round) == 2:
                journal.new_round()
                self._in_round.clear()
            self._in_round.add("backsight")
        self._in_sets.add(target)

    def _check_offsets(self, offsets: list[Rw5Record], shot: Rw5Record) -> None:
        """OF records keep the sight to the prism and the offsets. The shot after them is to the point itself."""
        sights = [one for one in offsets if one.text("SD")]
        moved = any(abs(one.number(header)) > 0 for one in offsets for header in ("OL", "HD", "LR", "VD"))
        if moved and sights and all(sights[0].number(name) == shot.number(name) for name in ("AR", "ZE", "SD")):
            raise DamagedRecord("it repeats the sight to the prism, without the offsets of the OF records before it")
        self.journal.remark("a shot after offset records (OF) holds their offsets, which are not applied again")

    def _readings(self, record: Rw5Record, ht: float) -> dict[str, Any]:
        journal = self.journal
        readings: dict[str, Any] = {"ht": ht, **self._horizontal(record)}
        if length := record.one_of(_LENGTH):
            readings["slope" if length == "SD" else "distance"] = record.length(length)
        vertical = record.one_of(_VERTICAL)
        if vertical == "ZE" and math.isclose(record.angle("ZE"), math.pi / 2) and record.number("SD") == 0:
            journal.remark("a zenith angle of exactly 90° with a distance of 0 was not measured")
        elif vertical == "ZE":
            readings["zenith"] = record.angle("ZE")
        elif vertical == "VA":
            readings["zenith"] = (math.pi / 2 - record.angle("VA")) % math.tau
        elif vertical == "CE":
            change = record.length("CE")
            if (slope := readings.pop("slope", None)) is not None:
                if slope <= abs(change):
                    raise DamagedRecord("its change in elevation (CE) is as long as its slope distance")
                readings["distance"] = math.sqrt(slope**2 - change**2)
            heights = sum(height for height in (journal.hi, -ht) if not math.isnan(height))
            readings["rise"] = change + heights
            if heights:
                journal.remark("CE is taken as from the instrument to the prism, so HI and HR are added", Cause.ASSUMED)
        return readings

    def _horizontal(self, record: Rw5Record) -> dict[str, Any]:
        """AR is the circle's reading. The other forms are turned into one."""
        header, circle = record.one_of(_HORIZONTAL), self.journal.circle
        if not header:
            return {}
        if header in ("AR", "CR"):
            return {"direction": record.angle(header)}
        if header in ("AZ", "BR"):
            if math.isnan(circle.orientation):
                self.journal.remark("an azimuth or bearing with no oriented backsight is used as an azimuth")
                return {"direction": record.azimuth(header) % math.tau, "azimuths": True}
            return {"direction": (record.azimuth(header) - circle.orientation) % math.tau}
        zero = 0.0 if math.isnan(self._back_circle) else self._back_circle
        if zero:
            text = "an angle left or a deflection is taken as from the backsight, although its circle (BC) is not 0"
            self.journal.remark(text, Cause.ASSUMED)
        angle = record.angle(header)
        return {"direction": (zero + {"AL": -angle, "DR": math.pi + angle, "DL": math.pi - angle}[header]) % math.tau}
