"""The records of a total station as pointings, each with its set-up.

A stationing program records its sights to the points A, B and so on before the station S that they belong to. They
are read on the circle as it lay, and `Om` turns them to the oriented circle of the later sights.
"""

import re
from math import isnan, nan, pi, tau
from typing import Any

import numpy as np
import pandas as pd

from adjust.arrays import wrap
from adjust.exceptions import Cause, InputError, counted, listing
from adjust.formats.m5.records import OFFSETS, VERTICALS, M5Record
from adjust.formats.recorded_points import add_field_book
from adjust.formats.source import InputFile
from adjust.network.input.field_book import STATION, TARGET, FieldBook, carry_forward

_TERMS = {"hi": "ih", "ht": "th", "distance": "HD", "rise": "h or Z", "derived": "Y, X, Z"}
# Texts that change a setting, and leave the program as it is.
_SETTINGS = re.compile(r"|START|END|INPUT|EINGABE|PR|DR|(?:COM|KOM).*")
_CALIBRATIONS = ("ADJUST", "JUST")
# In place of a code: a value to set out, and what is computed between two points.
_COMPUTED = re.compile(r"[%!]|[A-Z][-=][A-Z]")
# In metres: more than a sight to a known point should miss it by.
_CHECK_SHOT = 0.03
_MEASURED = ("direction", "zenith", "slope", "distance", "rise")


def is_pointing(record: M5Record) -> bool:
    return record.is_point and record.has("Hz", *VERTICALS)


class _Job:
    """The state of the instrument, as the records change it."""

    def __init__(self, source: InputFile) -> None:
        self.source = source
        self.pointings: list[dict[str, Any]] = []
        self.points: list[dict[str, Any]] = []
        # The first stands for the pointings that have no station.
        self.setups: list[dict[str, Any]] = [{"station": None, "station_line": 0, "turn": nan}]
        self.state = {"th": nan, "ih": nan, "PC": nan, "m": 1.0, "05": 1.0, "20": nan, "21": nan, "22": nan}
        self.program, self.in_header, self.new_hi = "", False, nan
        # The sights of a program that has not yet given its station, and its `Om`.
        self.pending: list[dict[str, Any]] = []
        self.awaits_station, self.turn = False, nan
        self.offset: tuple[str, M5Record] | None = None
        # The pointing in the record before this one.
        self.last: dict[str, Any] | None = None
        self.lost: dict[str, list[int]] = {}

    def add(self, record: M5Record) -> None:
        last, self.last = self.last, None
        if not record.is_point:
            self._text(record.text.strip().upper())
        if not record.rejected:
            self._settings(record)
        point, code = self._marking(record.text)
        if record.has(*OFFSETS):
            self.drop_offset()
            self.offset = point if record.is_point else "", record
        if not record.is_point or self.program.startswith(_CALIBRATIONS) or _COMPUTED.fullmatch(code):
            return
        north, east = ("Y", "X") if self.state["05"] == 2 else ("X", "Y")
        place = [record.first(east, *["E"] * record.has("N")), record.first(north, "N"), record.first("Z")]
        if is_pointing(record):
            self._pointing(record, point, code)
        elif not record.has("X", "Y", "N", "Z") or record.rejected:
            self.last = last
        elif last and (last["target"], last["description"]) == (point, code) and not last["stationing"]:
            last.update(zip(TARGET, place, strict=True))
        elif code == "S":
            self._station(record, point, place)
        elif point:
            known = self._is_reference(code) or not self.pointings
            row = {
                "id": point,
                "line": record.line,
                "keyed": known,
                "description": None if self._is_reference(code) else code,
            }
            self.points.append(row | dict(zip(TARGET, place, strict=True)))

    def _text(self, text: str) -> None:
        self.in_header = text == "START" or (self.in_header and text != "END")
        if text == "START" or not _SETTINGS.fullmatch(text):
            self.program, self.pending, self.turn = text, [], nan
            self.awaits_station = not text.startswith(("POLAR", "START"))

    def _settings(self, record: M5Record) -> None:
        # A header repeats the last height, which says nothing of the next station.
        if not isnan(hi := record.first("ih")) and not (self.in_header and hi == self.state["ih"]):
            self.new_hi = hi
        self.state |= {key: value for key, value in record.values.items() if key in self.state and not isnan(value)}
        if not isnan(turn := record.first("Om")):
            if self.awaits_station:
                self.turn = turn
            else:
                self.setups[-1]["turn"] = turn

    def _marking(self, text: str) -> tuple[str, str]:
        """The point number and the code. A header gives their places; without one, the number is the last word."""
        if not self.state["22"] >= 1:
            *words, point = text.split() or [""]
            return ("", point) if point == "S" and not words and text[-1:] == " " else (point, " ".join(words))
        start = int(self.state["22"]) - 1
        return text[start : start + 12].strip(), " ".join(f"{text[:start]} {text[start + 12 :]}".split())

    def _is_reference(self, code: str) -> bool:
        return self.program not in ("", "START", "POLAR") and len(code) == 1 and "A" <= code <= "J"

    def _station(self, record: M5Record, point: str, place: list[float]) -> None:
        current = self.setups[-1]
        if not record.has("X", "Y", "N") and len(self.setups) > 1 and point in ("", current["station"]):
            # A station's height is found in a program of its own.
            current["station_h"] = place[2]
            return
        setup = {
            "station": point or f"{self.source.name}:{record.line}",
            "station_line": record.line,
            "turn": self.turn,
        }
        self.setups.append(setup | dict(zip(STATION, place, strict=True)))
        for row in self.pending:
            row.update(setup=len(self.setups) - 1, unturned=True)
        self.pending, self.awaits_station, self.turn = [], False, nan

    def _pointing(self, record: M5Record, point: str, code: str) -> None:
        values, stationing = record.values, self._is_reference(code)
        vertical = record.first(*VERTICALS)
        row: dict[str, Any] = {
            "line": record.line,
            "setup": len(self.setups) - 1,
            "target": point,
            "description": code,
            "stationing": stationing,
            "unturned": False,
            "deleted": record.rejected,
            "direction": record.first("Hz"),
            # V2 to V4 count from the horizon.
            "zenith": (vertical if "V1" in values else pi / 2 - vertical) % tau or nan,
            "slope": record.first("SD", "D") or nan,
            "distance": record.first("HD", "E") or nan,
            "rise": record.first("h"),
            "height": record.first("Z"),
            "hi": self.new_hi,
            "ht": self.state["th"],
            "prism": self.state["PC"],
            "scale": self.state["m"],
        }
        if self.offset and self.offset[0] in (point, ""):
            row |= {key: self.offset[1].values.get(key, 0.0) for key in OFFSETS} | {"offset": True}
            self.offset = None
        self.drop_offset()
        self.new_hi, self.last = nan, row
        self.pointings.append(row)
        if stationing and self.awaits_station:
            self.pending.append(row)

    def drop_offset(self) -> None:
        if self.offset:
            self.lose("offset", "that no sight to its point follows", [self.offset[1].line])
        self.offset = None

    def lose(self, what: str, why: str, lines: Any) -> None:
        if len(lines):
            self.lost.setdefault(f"{what}|{why}", []).extend(lines)


def add_pointings(records: list[M5Record], source: InputFile) -> None:
    job, name, log = _Job(source), source.name, source.content.log
    for record in records:
        job.add(record)
    job.drop_offset()
    if len(job.setups) == 1 or not job.pointings:
        raise InputError("there are no observations: no pointing has a station, which is a record marked S", name)
    rows = pd.DataFrame(job.pointings).join(pd.DataFrame(job.setups), on="setup")
    rows = rows.reindex(columns=list(dict.fromkeys([*rows.columns, *TARGET, *OFFSETS, "offset"])))
    rows = _with_offsets(_with_heights(rows), job)
    for lost, why in (
        (rows.setup == 0, "before the first station"),
        (rows.target == "", "with no point number"),
        (rows.target == rows.station, "with the id of its own station"),
        (rows[list(_MEASURED)].isna().all(axis=1), "with no reading"),
    ):
        job.lose("pointing", why, rows.line[lost.reindex(rows.index)].tolist())
        rows = rows[~lost.reindex(rows.index)]
    for cause, lines in job.lost.items():
        what, why = cause.split("|")
        log.doubt(f"{name}: left out {counted(len(lines), what)} {why} (line {listing(lines)}).", Cause.NOT_READ, name)
    points = pd.DataFrame(job.points, columns=["id", "line", "keyed", "description", *TARGET])
    if not len(rows):
        raise InputError("there are no observations: every pointing is left out", name)
    book = _on_oriented_circle(FieldBook(name, rows, log, _TERMS))
    book = _without_bare_orientations(_with_rises(book), points, source)
    if len(unread := points[~points.keyed.astype(bool) & ~points.id.isin(book.rows.target)]):
        book.warn(f"{counted(len(unread), 'point')} with coordinates and no readings: {listing(unread.id)}.")
    book.note(f"{counted(len(book.rows), 'pointing')} in {counted(book.rows.setup.nunique(), 'set-up')}.")
    _doubt_scale(book)
    _doubt_check_shots(book, points)
    book = book.assign(description=book.rows.description.mask(book.rows.stationing), ppm=nan)
    add_field_book(book.with_heights(), points, source)


def _with_heights(rows: pd.DataFrame) -> pd.DataFrame:
    """The instrument's height is often typed in after the stationing, whose sights are from the same tripod."""
    first = (~rows.stationing).groupby(rows.setup).cumsum() <= 1
    typed = rows.hi.where(first).groupby(rows.setup).transform("last")
    hi = rows.hi.mask(first, typed)
    # A sight that only orients the circle is not aimed at the target's height, and none is asked for.
    aimed = ~rows.stationing | rows.slope.notna() | rows.distance.notna()
    direction = rows.direction.where(aimed | ~(rows.zenith > pi), (rows.direction + pi) % tau)
    rows = rows.assign(hi=hi, direction=direction, zenith=rows.zenith.where(aimed), placed=rows.setup > 0)
    return carry_forward(rows.assign(new_setup=(rows.setup.diff() != 0) & rows.placed))


def _with_offsets(rows: pd.DataFrame, job: _Job) -> pd.DataFrame:
    """The readings as they would be to the point itself, which lies level with the reflector."""
    along, left = rows.Tv - rows.Th, rows.Tr - rows.Tl
    moved = (rows.level_length + along) - 1j * left
    shifts, lost = moved.notna(), rows.offset.notna() & moved.isna()
    job.lose("pointing", "whose offset cannot be applied", rows.line[lost].tolist())
    if shifts.any():
        job.source.content.log.note(
            f"{job.source.name}: offsets of up to {np.hypot(along, left).max():.3f} m are applied to "
            f"{counted(shifts.sum(), 'pointing')}, whose readings are listed as to the point itself."
        )
    length, turn, up = moved.abs(), np.angle(moved), rows.slope * np.cos(rows.zenith)
    zenith = np.arctan2(
        length * np.sign(np.sin(rows.zenith)), rows.level_length / np.tan(np.arccos(np.cos(rows.zenith)))
    )
    columns = {
        "direction": (rows.direction + turn) % tau,
        "bearing": (rows.bearing + turn) % tau,
        "zenith": zenith % tau,
        "slope": np.hypot(length, up),
        "distance": length.where(rows.distance.notna()),
        "level_length": length,
    }
    return rows.assign(**{name: rows[name].mask(shifts, values) for name, values in columns.items()})[~lost]


def _on_oriented_circle(book: FieldBook) -> FieldBook:
    """Some instruments leave every reading on the circle as it lay. Their own coordinates show that."""
    rows, turn = book.rows, book.rows.turn.fillna(0.0)
    zero = np.arctan2(rows.e - rows.station_e, rows.n - rows.station_n) - rows.bearing
    raw = pd.Series(np.abs(wrap((zero - turn).to_numpy())) - np.abs(wrap(zero.to_numpy())), rows.index)
    turn = turn.where(rows.unturned | (raw.groupby(rows.setup).transform("median") < -1e-3), 0.0)
    if (turn != 0).any():
        book.note("the orientation Om is added to the directions that were read before the circle was oriented.")
    return book.assign(direction=(rows.direction + turn) % tau, bearing=(rows.bearing + turn) % tau)


def _with_rises(book: FieldBook) -> FieldBook:
    """Beside a horizontal distance stands the height difference h, or else the point's height Z."""
    rows = book.rows
    if (unclear := rows.rise.notna() & rows.zenith.isna() & ((rows.hi - rows.ht).abs() > 0)).any():
        book.doubt(
            f"h is taken as from mark to mark, with ih and th in it ({counted(unclear.sum(), 'pointing')}, from line "
            f"{rows.line[unclear].iloc[0]}). If it is from the instrument to the reflector, the heights are wrong."
        )
    return book.assign(rise=rows.rise.fillna(rows.height - rows.station_h))


def _without_bare_orientations(book: FieldBook, points: pd.DataFrame, source: InputFile) -> FieldBook:
    """A circle may be set to an azimuth on a target that has no place. That direction can tell nothing more."""
    rows = book.rows
    known = [*points.id, *rows.station, *(point for part in source.content.points for point in part.id)]
    alone = rows.groupby("target").setup.transform("nunique") == 1
    bare = (rows.unturned & rows.level_length.isna()).groupby(rows.target).transform("all") & alone
    bare &= ~rows.target.isin(known) & (not source.settings.given.get("points"))
    if bare.any():
        book.note(f"the sight to {listing(rows.target[bare].unique())} only set the circle, and is not used.")
    return FieldBook(book.file, rows[~bare], book.log, book.terms)


def _doubt_check_shots(book: FieldBook, points: pd.DataFrame) -> None:
    """The instrument's own result for a point on which it was also stationed or oriented."""
    rows = book.rows[~book.rows.deleted]
    known = points[points.keyed.astype(bool)].groupby("id")[TARGET].last()
    known = known.combine_first(rows.groupby("station")[STATION].last().set_axis(TARGET, axis=1))
    miss = np.sqrt(((rows[TARGET] - known.reindex(rows.target)[TARGET].to_numpy(float)) ** 2).sum(axis=1))
    if (off := miss > _CHECK_SHOT).any():
        cases = zip(rows.target[off], miss[off], rows.line[off], strict=True)
        book.doubt(
            "the instrument's own coordinates of a point differ between its records: "
            f"{listing(f'{point} by {size:,.3f} m (line {line})' for point, size, line in cases)}.",
            Cause.CONFLICT,
        )


def _doubt_scale(book: FieldBook) -> None:
    """The scale m acts on the coordinates. The instrument's own show whether it is in the distances too."""
    rows = book.rows[((book.rows.scale - 1).abs() > 5e-7) & book.rows.level_length.notna()]
    recorded = np.hypot(rows.e - rows.station_e, rows.n - rows.station_n)
    misfit = [((recorded - rows.level_length * scale) ** 2).sum() for scale in (rows.scale, 1.0)]
    if len(rows) and not misfit[0] < misfit[1]:
        book.doubt(
            f"the instrument's scale m is {rows.scale.iloc[0]:.6f} (line {rows.line.iloc[0]}). The distances are used "
            "as recorded, and taken as on the ground. If they hold that scale, take it out with a scale_correction."
        )
