"""The points of a LandXML file: which are known, and which were computed from its pointings."""

import math
from collections import Counter
from collections.abc import Collection, Sequence

from adjust.exceptions import Cause
from adjust.formats.landxml.units import LandXmlUnits
from adjust.formats.xml_book import NOWHERE, KnownPoint, Place, Pointing, Remarks
from adjust.formats.xml_tree import Node

_LONGEST_CHAIN = 16


class CogoPoints:
    def __init__(self, remarks: Remarks) -> None:
        self._remarks = remarks
        self._points: dict[str, KnownPoint] = {}
        self._references: dict[str, str] = {}
        self._names: set[str] = set()
        self._control: set[str] = set()
        self.descriptions: dict[str, str] = {}

    def add(self, part: Node, units: LandXmlUnits) -> None:
        """The CgPoint elements in a part of the file."""
        for node in part.below("CgPoint"):
            if not (name := node.get("name") or node.get("oID")):
                continue
            self._names.add(name)
            self.describe(name, node)
            if node.get("pntSurv") == "control" or node.get("role") == "control point":
                self._control.add(name)
            if node.text:
                self.keep(name, self.written(node, units), node.line)
            elif node.get("pntRef"):
                self._references.setdefault(name, node.get("pntRef"))

    def describe(self, name: str, node: Node) -> None:
        if text := node.get("desc") or node.get("code"):
            self.descriptions.setdefault(name, text)

    def written(self, node: Node, units: LandXmlUnits) -> Place:
        """An element's own text, which is north, east and perhaps height."""
        words = node.text.split()
        if len(words) not in (2, 3):
            if words:
                self._remarks.doubt(f"a {node.name} needs two or three coordinates, so its own are left out", node.line)
            return NOWHERE
        north, east, height = (
            units.metres * self._remarks.number(word, "a coordinate", node.line) for word in [*words, ""][:3]
        )
        return NOWHERE if math.isnan(east + north) else (east, north, height)

    def keep(self, name: str, place: Place, line: int) -> None:
        if math.isnan(place[0]):
            return
        first = self._points.setdefault(name, KnownPoint(name, line, *place))
        if any(abs(old - new) > 0.001 for old, new in zip(first[2:], place, strict=True)):
            self._remarks.doubt(
                f"the point {name} has other coordinates than in line {first.line}", line, Cause.CONFLICT
            )

    def name(self, node: Node, otherwise: str = "") -> str:
        """The point that an element refers to or names. A CgPoint with only a pntRef is another name for that point."""
        reference = node.get("pntRef")
        name = reference if reference in self._names else otherwise or node.get("name") or reference
        for _ in range(_LONGEST_CHAIN):
            if name in self._points or self._references.get(name) not in self._names:
                break
            name = self._references[name]
        return name

    def place(self, name: str) -> Place:
        point = self._points.get(name)
        return (point.e, point.n, point.h) if point else NOWHERE

    def line(self, name: str) -> int:
        return self._points[name].line if name in self._points else 0

    def azimuth(self, station: str, target: str) -> float:
        here, there = self.place(station), self.place(target)
        return math.atan2(there[0] - here[0], there[1] - here[1])

    def divide(self, pointings: Sequence[Pointing], backsights: Collection[str]) -> list[KnownPoint]:
        """Control, stations and backsights are known. Any other point with one distance is `computed` from that."""
        used = [one for one in pointings if not one.deleted]
        known = self._control | {one.station for one in used} | set(backsights)
        distances = Counter(one.target for one in used if one.level_length > 0)
        for one in used:
            one.station_place = self.place(one.station)
            one.station_line = self.line(one.station) or one.station_line
            if one.target in known or not one.level_length > 0:
                one.computed = NOWHERE
            elif distances[one.target] == 1 and math.isnan(one.computed[0]):
                one.computed = self.place(one.target)
        sighted = {one.target for one in pointings} - known
        return [point for name, point in self._points.items() if name not in sighted]
