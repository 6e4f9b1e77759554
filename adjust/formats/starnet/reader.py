"""The lines of data files, with their inline options and includes, and what they add to a job's content."""

import re
from collections.abc import Iterator
from dataclasses import replace

from adjust.exceptions import MOST_PROBLEMS, Cause, Log, listing
from adjust.formats.source import InputFile
from adjust.formats.starnet.columns import observations_of, points_of
from adjust.formats.starnet.fields import keyword
from adjust.formats.starnet.includes import included
from adjust.formats.starnet.job import StarnetJob
from adjust.formats.starnet.marks import place_azimuth_marks
from adjust.formats.starnet.notes import add_notes
from adjust.formats.starnet.options import HARMLESS, changed, option_name, switch
from adjust.formats.starnet.records import Records
from adjust.network.input.content import Content
from adjust.network.model.observations import Observations

# A comment or a descriptor ends a line, and so does the end-of-file mark of DOS.
_END = re.compile("[#'\"‘’“”\x1a]")
# Such a quote begins no descriptor. It is a prime, a foot or minute mark, or groups digits.
_INNER_QUOTE = re.compile(r"(?<=\d)['\"’”]\d|(?<=\w)['\"’”]+(?:[\s/-]|$)")
_COMMA_AFTER_CODE = re.compile(r"\s*\w{1,2},")


def _text(source: InputFile) -> str:
    """Comments are dropped first where they alone may be in a code page, which then need not be guessed."""
    data = source.data
    if not data.isascii() and b"\0" not in data:
        data = re.sub(rb"#[^\r\n]*", b"#", data)
    return replace(source, data=data).text()


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line with its number. One that ends in a backslash goes on in the next."""
    begun: list[str] = []
    first = 0
    for number, line in enumerate(text.split("\n"), 1):
        first = first if begun else number
        if "\\" in line and (fields := _END.split(line, maxsplit=1)[0].rstrip()).endswith("\\"):
            begun.append(fields[:-1])
        else:
            yield first, " ".join([*begun, line]) if begun else line
            begun = []
    if begun:
        yield first, " ".join(begun)


class DataReader:
    def __init__(self, job: StarnetJob) -> None:
        self.job, self.log = job, Log()
        self.records = Records(job, self.log)
        self.passed: dict[str, None] = {}
        self.undescribed: dict[str, None] = {}
        self.includes = 0
        # An included file whose options have just ended, until a record follows.
        self.ended: str | None = None

    def read_file(self, source: InputFile) -> None:
        """One of a job's own files. Each starts from the defaults."""
        self.job.adopt(self.job.defaults)
        self.ended = None
        self._read([source])
        self.records.finish()

    def add_to(self, content: Content, name: str, *, is_last: bool) -> Observations:
        """Hand over all that was read. `name` is what the notes call it."""
        job = self.job
        # Lines that are missing would only cause further messages.
        self.log.raise_any()
        content.points.append(points_of(job, content))
        if is_last:
            place_azimuth_marks(job, content)
        observations = observations_of(job, content)
        content.observations.append(observations)
        content.describe(list(job.descriptions), list(job.descriptions.values()))
        job.file = name
        add_notes(job, content)
        if self.passed:
            content.log.note(f"Options that have no effect here are passed over: {listing(self.passed)}.")
        if self.undescribed and job.project:
            content.log.doubt(
                f"The library of {name} lacks {listing(self.undescribed)}, so the project's own instrument stands in. "
                "In STAR*NET, copy such an instrument from the company's library to the project's."
            )
        elif self.undescribed:
            content.log.warn(
                f"The instrument 'default' stands in for {listing(self.undescribed)}. To give each its own sigmas, run "
                f"the .snproj, or list {name} in a project that has an [instruments.NAME] for each."
            )
        return observations

    def _read(self, files: list[InputFile]) -> None:
        """The last of `files`, each of which includes the next."""
        job, reading = self.job, True
        job.file = files[-1].name
        for job.line, line in _lines(_text(files[-1])):
            text = line[: end.start()] if (end := _END.search(line)) else line
            # A comma between digits may be a decimal one, unless the line shows that commas part its fields.
            if "," in text:
                text = text.replace(",", " ") if _COMMA_AFTER_CODE.match(text) else text.replace(", ", " ")
            code, name, rest = (*text.split(None, 2), "", "", "")[:3]
            try:
                if code.startswith("."):
                    reading = self._option(files, line.partition("#")[0].strip("\x1a \t"), reading)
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
                    point = self.records.read(code.upper(), name, rest)
                    if point and end and end[0] not in "#\x1a":
                        job.descriptions.setdefault(point, line[end.end() :].partition("#")[0].strip("\x1a \t"))
            except ValueError as error:
                self.log.refuse(str(error), job.file, job.line)
                # Enough to go on with, and a file of another kind is not read to its end.
                if len(self.log.found) >= MOST_PROBLEMS:
                    self.log.raise_any()

    def _option(self, files: list[InputFile], text: str, reading: bool) -> bool:
        """Returns whether the lines after it are read."""
        job, (first, *words) = self.job, text.split()
        if not reading and not (len(first) > 2 and ".DATA".startswith(first.upper())):
            return False
        name = option_name(first[1:])
        try:
            if name == "DATA":
                return switch(words)
            if name == "INCLUDE":
                self._include(files, text.strip()[len(first) :])
            elif name in HARMLESS:
                self.passed[f".{name}"] = None
            elif name == "ALIAS":
                self._alias(" ".join(words).replace(",", " ").split(), files[0].content.log)
            else:
                words = words if name == "SEPARATOR" else " ".join(words).replace(",", " ").split()
                options = changed(job.options, name, words, job.settings, job.defaults)
                if options.instrument and not job.describes(options.instrument):
                    self.undescribed[f"'{options.instrument}'"] = None
                job.adopt(options)
        except ValueError as error:
            raise ValueError(f".{name}: {error}") from None
        return True

    def _alias(self, words: list[str], log: Log) -> None:
        """`NAME` is followed by a station, and by its other names in the lines to come."""
        job = self.job
        action = keyword(words[0], ("NAME", "ON", "OFF", "CLEAR")) if words else ""
        if (len(words) < 3) if action == "NAME" else (len(words) != 1):
            raise ValueError("expected NAME with a station and its other names, or ON, OFF or CLEAR")
        if action == "CLEAR":
            job.aliases.clear()
        job.aliasing = job.aliasing if action in ("NAME", "CLEAR") else action == "ON"
        for other in words[2:]:
            station = job.aliases.get(words[1], words[1])
            if job.aliases.get(other, station) != station or other in job.aliases.values():
                raise ValueError(f"'{other[:40]}' is in an earlier alias already")
            if other in job.names:
                log.doubt(
                    f"'{other}' stands for '{station}' from {job.file}:{job.line} on, and is a point of its own in "
                    "the lines before. If they are one point, move .ALIAS up.",
                    Cause.CONFLICT,
                )
            if other != station:
                job.aliases[other] = station

    def _include(self, files: list[InputFile], written: str) -> None:
        job, content = self.job, files[0].content
        child = included(files, written, self.includes)
        again = content.paths.count(content.paths[-1]) > 1
        options, place, before = job.options, (job.file, job.line), (len(job), len(job.points))
        self.includes += 1
        self._read([*files, child])
        job.file, job.line = place
        # A file of options alone is there to set them.
        if job.options != options and (len(job), len(job.points)) != before:
            self.ended = child.name
            job.adopt(options)
        if again and len(job) > before[0]:
            raise ValueError(f"{child.name} is read twice, which would count its observations twice")
