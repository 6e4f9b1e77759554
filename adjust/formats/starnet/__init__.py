"""STAR*NET's input data (`.dat`, `.gps`), after the STAR*NET 6 reference manual and MicroSurvey's help pages."""

from typing import Any

from adjust.exceptions import InputError
from adjust.formats.source import InputFile
from adjust.formats.starnet.job import AZIMUTH, StarnetJob
from adjust.formats.starnet.reader import DataReader


def read(source: InputFile) -> dict[str, Any]:
    """Add the file's points and observations. Returns the units and title that it implies."""
    content, job = source.content, StarnetJob(source)
    reader, lone = DataReader(job), content.paths[0] == source.path.resolve()
    job.may_imply = lone and not source.settings.given.get("observations")
    reader.read_file(source)
    observations = reader.add_to(content, source.name, is_last=_is_last(source, lone))
    units = {"angle": next(iter(job.stated["angle"]), "dms")}
    if (length := next(iter(job.stated["length"]), None)) in ("m", "ft", "us-ft"):
        units["length"] = length
    implied: dict[str, Any] = {"title": source.name, "units": units, **job.implied}
    if source.settings.crs and source.settings.azimuths is None and (observations.kind == AZIMUTH).any():
        if not lone:
            raise InputError('with a crs, say what its bearings are: set azimuths = "grid" or "true"', source.name)
        implied["azimuths"] = "grid"
        content.log.note(f"Bearings and azimuths in {source.name} are taken from grid north (azimuths).")
    return implied


def _is_last(source: InputFile, lone: bool) -> bool:
    """Whether nothing that could place a point is still to be read."""
    given = source.settings.given
    files = given.get("observations")
    if lone:
        return not (files or given.get("points") or given.get("control"))
    return not given.get("control") and (not isinstance(files, list) or str(files[-1]) == source.name)
