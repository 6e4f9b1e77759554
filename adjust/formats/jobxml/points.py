"""The coordinates and the settings in a JobXML file."""

import math

from adjust.exceptions import Cause
from adjust.formats.xml_book import NOWHERE, KnownPoint, Place, Remarks
from adjust.formats.xml_tree import Node


def is_deleted(record: Node) -> bool:
    return record["Deleted"].text.lower() in ("true", "1")


def description(record: Node) -> str:
    return " ".join(filter(None, (record[name].text for name in ("Code", "Description1", "Description2"))))


class Coordinates:
    """`known` are the points that no pointing gave. `best` has the controller's choice for each name."""

    def __init__(self, job: Node, remarks: Remarks) -> None:
        self._remarks = remarks
        self.usable = self._has_plain_axes(job)
        self.known: list[KnownPoint] = []
        self.best: dict[str, tuple[Place, int]] = {}
        self.descriptions: dict[str, str] = {}
        records = [record for record in job["FieldBook"].children if record.name == "PointRecord"]
        identifiers = {record.get("ID") for record in records}
        records = [record for record in records if not is_deleted(record)]
        measured = []
        for record in records:
            if record["Circle"] or record["MTA"] or record["Classification"].text == "Averaged":
                measured.append(record)
            else:
                self._add(record, known=True)
        named = set(self.best)
        for record in measured:
            self._add(record, known=False)
        for point in job["Reductions"].children:
            name = point["Name"].text
            self._add(point, known=point["ID"].text not in identifiers and name not in named, best=True)

    def _has_plain_axes(self, job: Node) -> bool:
        plain = True
        for setting in job.below("GridOrientation", "SouthAzimuth"):
            if setting.text not in ("", "IncreasingNorthEast", "false"):
                text = f"{setting.name} is {setting.text[:30]}, so the file's coordinates and azimuths are not used"
                self._remarks.doubt(text, setting.line)
                plain = False
        return plain

    def place(self, grid: Node) -> Place:
        if not grid or not self.usable:
            return NOWHERE
        east, north, height = (
            self._remarks.number(grid[axis].text, axis, grid[axis].line) for axis in ("East", "North", "Elevation")
        )
        return (math.nan, math.nan, height) if math.isnan(east + north) else (east, north, height)

    def _add(self, record: Node, *, known: bool, best: bool = False) -> None:
        name = record["Name"].text
        if name and (text := description(record)):
            self.descriptions.setdefault(name, text)
        if not name or (name in self.best and not known and not best):
            return
        place = self.place(record["Grid"] or record["ComputedGrid"])
        if all(map(math.isnan, place)):
            return
        if best or name not in self.best:
            self.best[name] = place, record.line
        if known:
            self.known.append(KnownPoint(name, record.line, *place))


def note_settings(job: Node, remarks: Remarks) -> None:
    """What the controller applied to its own coordinates, or knew of its instrument, and the adjustment does not."""

    def number(record: Node, name: str) -> float:
        return remarks.number(record[name].text, name, record[name].line)

    for record in job["FieldBook"].children:
        if record.name == "StationRecord" and abs((scale := number(record, "ScaleFactor")) - 1) > 1e-7:
            if record["ScaleType"].text == "Free":
                remarks.note("the ScaleFactor that the controller fitted to a set-up is not applied", record.line)
            else:
                text = f"a set-up's ScaleFactor of {scale:.8g} is not applied: distances are taken as on the ground"
                remarks.doubt(text, record.line, Cause.ASSUMED)
        elif record.name == "InstrumentRecord":
            angle, length, ppm = (number(record, key) for key in ("HorizontalAnglePrecision", "EDMPrecision", "EDMppm"))
            if angle > 0 and length > 0 and ppm >= 0:
                sigmas = f"{3600 * angle:.2g} arcsec and {1000 * length:g} mm + {ppm:g} ppm"
                remarks.note(f"the sigmas are yours, and not the instrument's own {sigmas}", record.line)
    system = job["Environment"]["CoordinateSystem"]
    if (kind := system["Projection"]["Type"].text) not in ("", "NoProjection"):
        if kind != "ScaleOnly":
            name = f"{system['SystemName'].text} {system['ZoneName'].text}".strip() or kind
            remarks.note(f"the file's grid ({name}) applies only if you give it as `crs`", system.line)
        elif abs((scale := number(system["Projection"], "Scale")) - 1) > 1e-7:
            remarks.note(f"the file's scale ({scale:.8g}) applies only if you give it as `scale_factor`", system.line)
