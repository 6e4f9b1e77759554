"""The total-station records of Trimble's JobXML, after its schema of version 5.3."""

from typing import Any

from adjust.formats.jobxml.points import Coordinates, note_settings
from adjust.formats.jobxml.readings import JobXmlReadings
from adjust.formats.recorded_points import add_field_book
from adjust.formats.source import InputFile
from adjust.formats.xml_book import Remarks, field_book, points_in_use
from adjust.formats.xml_tree import read_tree

_TERMS = {
    "pointing": "total-station reading (a PointRecord with a Circle)",
    "hi": "TheodoliteHeight",
    "ht": "TargetHeight",
    "distance": "a horizontal distance",
    "rise": "a height difference",
    "derived": "ComputedGrid",
}
_BULK = ("Features", "QualityControl1", "QualityControl2", "QualityControl3", "ImageRecord")


def read(source: InputFile) -> dict[str, Any]:
    """Add the file's points and observations. Returns its settings, which only shape the report."""
    job, remarks = read_tree(source, "JOBFile", skipped=_BULK), Remarks()
    coordinates = Coordinates(job, remarks)
    pointings = JobXmlReadings(job["FieldBook"], coordinates, remarks).pointings()
    note_settings(job, remarks)
    book = field_book(pointings, remarks, source, _TERMS)
    add_field_book(book, points_in_use(coordinates.known, book), source)
    source.content.describe(list(coordinates.descriptions), list(coordinates.descriptions.values()))
    angle = "gon" if job["Environment"]["DisplaySettings"]["AngleUnits"].text.lower() == "gons" else "dms"
    return {"title": job.get("jobName") or source.name, "units": {"angle": angle}}
