"""STAR*NET's input data (`.dat`), after the STAR*NET 6 reference manual and MicroSurvey's help pages."""

import re
from typing import Any

from adjust.exceptions import MOST_PROBLEMS, InputError, Log, listing
from adjust.formats.source import InputFile
from adjust.formats.starnet.columns import observations_of, points_of
from adjust.formats.starnet.includes import included
from adjust.formats.starnet.job import AZIMUTH, StarnetJob
from adjust.formats.starnet.marks import place_azimuth_marks
from adjust.formats.starnet.notes import add_notes
from adjust.formats.starnet.options import HARMLESS, changed, option_name, switch
from adjust.formats.starnet.records import Records

# A comment or a descriptor ends a line, and so does the end-of-file mark of DOS.
_END = re.compile("[#'\"‘’“”\x1a]")
# Such a quote begins no descriptor. It is a prime, a foot or minute mark, or groups digits.
_INNER_QUOTE = re.compile(r"(?<=\d)['\"’”]\d|(?<=\w)['\"’”]+(?:[\s/-]|$)")
_COMMA_AFTER_CODE = re.compile(r"\s*\w{1,2},")


def read(source: InputFile) -> dict[str, Any]:
    """Add the file's points and observations. Returns the units and title that it implies."""
    content, reader = source.content, _DatReader(source)
    job, lone = reader.job, content.paths[0] == source.path.resolve()
    reader.read([source])
    reader.records.finish()
    # Lines that are missing would only cause further messages.
    reader.log.raise_any()
    content.points.append(points_of(job, content))
    if _is_last(source, lone):
        place_azimuth_marks(job, content)
    observations = observations_of(job, content)
    content.observations.append(observations)
    add_notes(job, content)
    if reader.passed:
        content.log.note(f"Options that have no effect here are passed over: {listing(reader.passed)}.")
    if reader.undescribed:
        content.log.warn(
            f"The instrument 'default' stands in for {listing(reader.undescribed)}. To give each its own sigmas, list "
            f"{source.name} in a project that has an [instruments.NAME] for each."
        )
    units = {"angle": next(iter(job.stated["angle"]), "dms")}
    if (length := next(iter(job.stated["length"]), None)) in ("m", "ft", "us-ft"):
        units["length"] = length
    implied: dict[str, Any] = {"title": source.name, "units": units}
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


class _DatReader:
    def __init__(self, source: InputFile) -> None:
        self.job, self.log = StarnetJob(source), Log()
        self.records = Records(self.job, self.log)
        self.passed: dict[str, None] = {}
        self.undescribed: dict[str, None] = {}
        self.includes = 0
        # An included file whose options have just ended, until a record follows.
        self.ended: str | None = None

    def read(self, files: list[InputFile]) -> None:
        """The last of `files`, each of which includes the next."""
        job, reading = self.job, True
        job.file = files[-1].name
        for job.line, line in enumerate(files[-1].text().split("\n"), 1):
            text = line[: end.start()] if (end := _END.search(line)) else line
            # A comma between digits may be a decimal one, unless the line shows that commas part its fields.
            if "," in text:
                text = text.replace(",", " ") if _COMMA_AFTER_CODE.match(text) else text.replace(", ", " ")
            code, name, rest = (*text.split(None, 2), "", "", "")[:3]
            try:
                if code.startswith("."):
                    reading = self.option(files, line.partition("#")[0].strip("\x1a \t"), reading)
                elif code and reading:
                    if self.ended:
                        files[0].content.log.warn(
                            f"The options that {self.ended} sets end with it, and do not apply from "
                            f"{job.file}:{job.line} on. Repeat there any that should."
                        )
                        self.ended = None
                    if end and _INNER_QUOTE.match(line, end.start()):
                        word = text.split()[-1] + line[end.start() :].split()[0]
                        raise ValueError(
                            f"a quote begins a descriptor, which would cut {word[:40]} short. Write names, numbers "
                            "and angles (12-34-56.7) without quotes, and put a space before a descriptor"
                        )
                    self.records.read(code.upper(), name, rest)
            except ValueError as error:
                self.log.refuse(str(error), job.file, job.line)
                # Enough to go on with, and a file of another kind is not read to its end.
                if len(self.log.found) >= MOST_PROBLEMS:
                    self.log.raise_any()

    def option(self, files: list[InputFile], text: str, reading: bool) -> bool:
        """Returns whether the lines after it are read."""
        job, (first, *words) = self.job, text.split()
        if not reading and not (len(first) > 2 and ".DATA".startswith(first.upper())):
            return False
        name = option_name(first[1:])
        try:
            if name == "DATA":
                return switch(words)
            if name == "INCLUDE":
                self.include(files, text.strip()[len(first) :])
            elif name in HARMLESS:
                self.passed[f".{name}"] = None
            else:
                words = words if name == "SEPARATOR" else " ".join(words).replace(",", " ").split()
                job.adopt(changed(job.options, name, words, job.settings))
                if job.options.instrument and not job.instrument:
                    self.undescribed[f"'{job.options.instrument}'"] = None
        except ValueError as error:
            raise ValueError(f".{name}: {error}") from None
        return True

    def include(self, files: list[InputFile], written: str) -> None:
        job, content = self.job, files[0].content
        child = included(files, written, self.includes)
        again = content.paths.count(content.paths[-1]) > 1
        options, place, before = job.options, (job.file, job.line), (len(job), len(job.points))
        self.includes += 1
        self.read([*files, child])
        job.file, job.line = place
        # A file of options alone is there to set them.
        if job.options != options and (len(job), len(job.points)) != before:
            self.ended = child.name
            job.adopt(options)
        if again and len(job) > before[0]:
            raise ValueError(f"{child.name} is read twice, which would count its observations twice")
