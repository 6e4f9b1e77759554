"""The units that a LandXML file states, and its numbers in metres and radians."""

import math

import numpy as np

from adjust.exceptions import InputError, suggest
from adjust.formats.source import InputFile
from adjust.formats.xml_book import Remarks
from adjust.formats.xml_tree import Node
from adjust.units import size_of, unpack_sexagesimal

_FOOT, _SURVEY_FOOT = size_of("ft", "length"), size_of("us-ft", "length")
_LENGTHS = {"millimeter": 1e-3, "centimeter": 1e-2, "meter": 1.0, "kilometer": 1e3}
_LENGTHS |= {"foot": _FOOT, "USSurveyFoot": _SURVEY_FOOT, "inch": _FOOT / 12, "mile": 5280 * _FOOT}
_PACKED = "decimal dd.mm.ss"
_ANGLES = {"radians": 1.0, "grads": math.pi / 200, "decimal degrees": math.pi / 180, _PACKED: math.pi / 180}


class LandXmlUnits:
    def __init__(self, units: Node, source: InputFile, remarks: Remarks) -> None:
        self._remarks, system = remarks, units["Metric"] or units["Imperial"]
        if not system.get("linearUnit"):
            cause = "the file states no unit of length: it needs <Units> with <Metric> or <Imperial> and a linearUnit"
            raise InputError(cause, source.name, system.line or units.line or None)

        def chosen(key: str, choices: dict[str, float]) -> str:
            # Radians are the schema's default.
            word = system.get(key) or "radians"
            for name in choices:
                if name.lower() == word.lower():
                    return name
            raise InputError(f"unknown {key} '{word[:40]}'; {suggest(word[:40], choices)}", source.name, system.line)

        self._length = chosen("linearUnit", _LENGTHS)
        self._angle, self._direction = chosen("angularUnit", _ANGLES), chosen("directionUnit", _ANGLES)
        if not system.get("angularUnit"):
            remarks.note("no angularUnit is stated, so angles are in radians, as the schema says", system.line)
        if self._length == "foot" and source.settings.units.length == "us-ft":
            self._length = "USSurveyFoot"
            remarks.note("its unit 'foot' is taken as the US survey foot, which is your unit of length", system.line)
        elif self._length == "foot":
            remarks.note("its unit 'foot' is the international foot; --length-unit us-ft changes that", system.line)
        self.metres = _LENGTHS[self._length]

    def for_report(self) -> dict[str, str]:
        length = {"foot": "ft", "inch": "ft", "mile": "ft", "USSurveyFoot": "us-ft"}.get(self._length, "m")
        return {"length": length, "angle": {"grads": "gon", "decimal degrees": "deg"}.get(self._angle, "dms")}

    def length(self, node: Node, key: str, *, signed: bool = True) -> float:
        most = 1e6 / self.metres
        return self.metres * self._remarks.number(node.get(key), key, node.line, -most if signed else 0.0, most)

    def angle(self, node: Node, key: str, *, signed: bool = True) -> float:
        """Within one turn. An azimuth has a unit of its own."""
        unit = self._direction if "azimuth" in key.lower() else self._angle
        most = 2 * math.tau / _ANGLES[unit]
        value = self._remarks.number(node.get(key), f"{key} in {unit}", node.line, -most if signed else 0.0, most)
        if unit != _PACKED or math.isnan(value):
            return value * _ANGLES[unit] % math.tau
        radians = float(unpack_sexagesimal(np.array([value]))[0])
        if math.isnan(radians):
            text = f"{key} in {unit} cannot be '{node.get(key)[:30]}', so this value is left out"
            self._remarks.doubt(text, node.line)
        return radians % math.tau
