"""The survey observations of LandXML 1.0 to 1.2."""

from typing import Any

from adjust.formats.landxml.conventions import check_equipment, settle_azimuths, settle_prisms
from adjust.formats.landxml.points import CogoPoints
from adjust.formats.landxml.readings import LandXmlReadings
from adjust.formats.landxml.units import LandXmlUnits
from adjust.formats.recorded_points import add_field_book
from adjust.formats.source import InputFile
from adjust.formats.xml_book import Remarks, field_book, points_in_use
from adjust.formats.xml_tree import read_tree

_TERMS = {
    "pointing": "RawObservation or ReducedObservation",
    "hi": "instrumentHeight",
    "ht": "targetHeight",
    "distance": "horizDistance",
    "rise": "vertDistance",
    "derived": "horizDistance, vertDistance, coordinates",
}
# Designs and drawings, which may be far larger than the survey.
_BULK = ("Surfaces", "Alignments", "Parcels", "PlanFeatures", "PipeNetworks", "Roadways", "Feature", "FieldNote")


def read(source: InputFile) -> dict[str, Any]:
    """Add the file's points and observations. Returns its units, in which the report is written."""
    root, remarks = read_tree(source, "LandXML", skipped=_BULK), Remarks()
    units = LandXmlUnits(root["Units"] or root["Survey"]["SurveyHeader"]["Units"], source, remarks)
    points = CogoPoints(remarks)
    readings = LandXmlReadings(points, remarks)
    parts = []
    for part in root.children:
        stated = part["SurveyHeader"]["Units"]
        parts.append((part, LandXmlUnits(stated, source, remarks) if stated else units))
        points.add(*parts[-1])
    for part, its_units in parts:
        if part.name == "Survey":
            check_equipment(part, source, remarks)
            readings.add(part, its_units)
    pointings = readings.pointings()
    settle_azimuths(pointings, points, remarks)
    known = points.divide(pointings, readings.backsights)
    settle_prisms(pointings, points, remarks)
    book = field_book(pointings, remarks, source, _TERMS)
    add_field_book(book, points_in_use(known, book), source)
    source.content.describe(list(points.descriptions), list(points.descriptions.values()))
    return {"title": root["Project"].get("name") or source.name, "units": units.for_report()}
