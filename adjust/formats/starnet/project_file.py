"""The text of a STAR*NET project: sections of keys and values, an instrument library and a list of data files."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from adjust.exceptions import MOST_PROBLEMS, InputError, Log, listing
from adjust.formats.source import InputFile
from adjust.formats.starnet import fields

_Meaning = TypeVar("_Meaning")
_MOST_LINES = 5000
_DATA_FILE = re.compile(r'(\d{1,9})\s+"?([^"]+)"?')


@dataclass
class ProjectSection:
    """Keys in lower case, each with its value and line. It knows which of them have been asked for."""

    file: str
    log: Log
    line: int | None = None
    entries: dict[str, tuple[str, int]] = field(default_factory=dict)
    asked: set[str] = field(default_factory=set)

    def text(self, key: str) -> str:
        self.asked.add(key)
        return self.entries.get(key, ("", 0))[0]

    def line_of(self, key: str) -> int | None:
        return self.entries[key][1] if key in self.entries else self.line

    def refuse(self, key: str, cause: str) -> None:
        self.log.refuse(f"{key}: {cause}", self.file, self.line_of(key))

    def number(self, key: str, default: float = 0.0, low: float = 0.0, high: float = 1e6) -> float:
        if not (text := self.text(key)):
            return default
        try:
            if low <= (value := fields.number(text)) <= high:
                return value
            self.refuse(key, f"expected a number from {low:g} to {high:g}, found '{text[:40]}'")
        except ValueError as error:
            self.refuse(key, str(error))
        return default

    def choice(self, key: str, meanings: Mapping[str, _Meaning], *, needed: bool = True) -> _Meaning:
        """By the value's letters and digits. The first meaning stands in for a value that is absent or faulty."""
        text = self.text(key)
        for word, meaning in meanings.items():
            if _letters(word) == _letters(text):
                return meaning
        if text or needed:
            self.refuse(key, f"expected {listing(meanings)}, found " + (f"'{text[:40]}'" if text else "none"))
        return next(iter(meanings.values()))

    def is_on(self, key: str) -> bool:
        return key in self.entries and not re.fullmatch(r"[-+0.]*|off|no|none|false", self.entries[key][0].lower())

    def unasked(self) -> Iterator[str]:
        return (key for key in self.entries if key not in self.asked)


def _letters(text: str) -> str:
    return re.sub(r"[^a-z0-9]", "", text.lower())


class ProjectFile:
    def __init__(self, source: InputFile) -> None:
        self.name, self.log = source.name, Log()
        self.sections: dict[str, ProjectSection] = {}
        self.library: dict[str, ProjectSection] = {}
        # The path as it is written, its line, and whether it is in use.
        self.files: list[tuple[str, int, bool]] = []
        lines = source.text().split("\n")
        if not any(line.strip().lower() == "[adjustment]" for line in lines):
            raise InputError("this is not a STAR*NET project: it has no section [Adjustment]", source.name, 1)
        if len(lines) > _MOST_LINES:
            raise InputError(f"a STAR*NET project may have at most {_MOST_LINES:,} lines", source.name, _MOST_LINES + 1)
        heading, section = "", ProjectSection(self.name, self.log)
        for number, line in enumerate(map(str.strip, lines), 1):
            if not line or line[0] in "#*":
                continue
            if line[0] == "[" and line[-1] == "]":
                heading = line[1:-1].strip().lower()
                section = self.sections.setdefault(heading, ProjectSection(self.name, self.log, number))
            elif heading == "datafilelist":
                if match := _DATA_FILE.fullmatch(line):
                    self.files.append((match[2], number, int(match[1]) % 2 == 1))
                else:
                    self.log.refuse('expected a number and a data file, as in 3 "job.dat"', self.name, number)
            else:
                key, value = (*line.split(None, 1), "")[:2]
                section = self._enter(section, key.lower(), value.strip('"'), number, heading)
            if len(self.log.found) >= MOST_PROBLEMS:
                self.log.raise_any()

    def _enter(self, section: ProjectSection, key: str, value: str, line: int, heading: str) -> ProjectSection:
        """Returns the section to which the next key belongs."""
        if key == "instrument_name" and heading != "instrument":
            if not value or value.casefold() in map(str.casefold, self.library):
                self.log.refuse("each instrument of the library needs a name of its own", self.name, line)
            section = self.library[value] = ProjectSection(self.name, self.log, line)
        elif section.entries.setdefault(key, (value, line))[0] != value and heading.startswith(("adjust", "instrum")):
            self.log.refuse(f"{key[:40]} is given twice, with different values", self.name, line)
        return section

    def section(self, name: str) -> ProjectSection:
        return self.sections.setdefault(name, ProjectSection(self.name, self.log))
