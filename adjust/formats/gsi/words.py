"""GSI text as a table with one row for each block, in metres and radians.

A word is an index and flags (six characters), a sign, and 8 or 16 characters of data. The sixth character is the
unit, which also places the decimal point. See "Data format" in Leica's TPS1100 user manual.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from adjust import units
from adjust.arrays import Floats, Integers, Mask, Names, number_rows
from adjust.exceptions import Cause, InputError, Log, Problem, counted, listing
from adjust.formats.source import InputFile

_TEXTS = {11: "id", 16: "station_id", 41: "code", 42: "info_1", 43: "info_2", 51: "constants"}
_ANGLES = {21: "direction", 22: "zenith"}
_LENGTHS = {31: "slope", 32: "distance", 33: "rise", 58: "prism", 81: "e", 82: "n", 83: "h"}
_LENGTHS |= {84: "station_e", 85: "station_n", 86: "station_h", 87: "ht", 88: "hi"}
STAFF = {index: f"staff_{index}" for index in range(330, 337)}
_LENGTHS |= STAFF
_PPM = 59
# The sums with which a level closes a set-up.
_LINE_SUMS = (571, 572, 573, 574)
# A word that has lost or gained a character before its sign, or has a letter there.
_MISSHAPEN = re.compile(
    r"(?<=[ \t\n*])(?![0-9]{2}[0-9.]{4}[+-])(?=[^\s+-]*[0-9])[^\s*+-]{2,9}[+-][^\s]{8,}(?<=[0-9]{3})"
)
_TWO_DIGITS = (11, 16, 21, 22, 31, 32, *range(41, 50), *range(71, 90))
_ANGLE_UNITS = {"2": np.pi / 200e5, "3": np.pi / 180e5, "4": 1e-5, "5": np.pi / 3200e4}
_LENGTH_UNITS = {"0": 1e-3, "1": 1e-3, "6": 1e-4, "7": 1e-4, "8": 1e-5}
_FEET, _SEXAGESIMAL = "17", "4"
_KEYED, _COMPUTED = "1", "4"
_MOST_NAMED = 10


@dataclass(frozen=True)
class Blocks:
    """`table` has `line`, the flags `keyed`, `computed` and `closes`, and a column for each word that is read."""

    table: pd.DataFrame
    # The unit for reports, and for a height in a code block: the file's metre or foot, and its last digit.
    angle_unit: str
    length_unit: float
    last_digit: float
    # The words that could not be read.
    damage: tuple[Problem, ...]


class _Words:
    """Where each word lies in the text. Ids may hold blanks, so a text runs up to the next word.

    A damaged word is absent from its block, and is listed in `log`.
    """

    def __init__(self, source: InputFile) -> None:
        self.source = source
        # DOS editors end a file with Ctrl-Z, and files that were joined keep their byte-order marks.
        self.text = " " * 17 + source.text().replace("\x1a", " ").replace("\ufeff", "") + "\n"
        self.log = Log()
        self.text = self._without_misshapen_words(self.text)
        self.characters = characters = np.frombuffer(self.text.encode("latin-1", "replace"), np.uint8)
        blank = np.isin(characters, list(b" \t\n\xa0*"))
        sign = np.flatnonzero(np.isin(characters, list(b"+-")))
        head = sliding_window_view(characters, 6)[sign - 6]
        digit = (head >= ord("0")) & (head <= ord("9"))
        found = blank[sign - 7] & digit[:, :2].all(axis=1) & (digit | (head == ord("."))).all(axis=1)
        self.sign, self.head = sign[found], head[found]
        self.ends = np.flatnonzero(characters == ord("\n"))
        self.line = self.ends.searchsorted(self.sign) + 1
        self.filled = np.flatnonzero(~blank)
        limit = np.minimum(np.r_[self.sign[1:] - 6, len(characters)], self.ends[self.line - 1])
        self.stop = self.filled[self.filled.searchsorted(limit) - 1] + 1
        figures = self.head[:, :3].astype(int) - ord("0")
        index = 10 * figures[:, 0] + figures[:, 1]
        self.index = np.where(digit[found, 2] & ~np.isin(index, _TWO_DIGITS), 10 * index + figures[:, 2], index)
        self._end_numbers(np.flatnonzero(blank))

    def _without_misshapen_words(self, text: str) -> str:
        line, seen = 1, 0

        def blanked(match: re.Match[str]) -> str:
            nonlocal line, seen
            line, seen = line + text.count("\n", seen, match.start()), match.start()
            word = f"word {match[0][:2]}" if match[0][:2].isdigit() else "a word"
            self.log.refuse(
                f"{word}, '{match[0][:48]}': expected six digits or dots before the sign", self.source.name, line
            )
            return " " * len(match[0])

        return _MISSHAPEN.sub(blanked, text)

    def _end_numbers(self, blanks: Integers) -> None:
        """What follows a whole word is no part of it, unless the word is a text that could be that long."""
        end = blanks[blanks.searchsorted(self.sign)]
        fits = np.isin(self.index, list(_TEXTS)) & (self.stop - self.sign <= 17)
        stray = np.isin(end - self.sign, (9, 17)) & (end < self.stop) & ~fits
        stops, self.stop = self.stop, np.where(stray, end, self.stop)
        self.log.flag(
            stray,
            lambda row: (
                f"'{self.text[end[row] : stops[row]].strip()[:48]}', after word {self.index[row]}: this is no word"
            ),
            lambda row: (self.source.name, int(self.line[row])),
        )

    def flag(self, words: Integers, faulty: Mask, cause: str) -> None:
        def quoted(row: int) -> str:
            word = words[row]
            return f"word {self.index[word]}, '{self.text[self.sign[word] - 6 : self.stop[word]][:48]}': {cause}"

        self.log.flag(faulty, quoted, lambda row: (self.source.name, int(self.line[words[row]])))

    def check_lines(self) -> None:
        """A line with no word may be a title. What stands before a line's first word is damaged."""
        lines, first = np.unique(self.ends.searchsorted(self.filled) + 1, return_index=True)
        own, words = np.unique(self.line, return_index=True)
        start, stop = self.filled[first[lines.searchsorted(own)]], self.sign[words] - 6
        self.log.flag(
            start != stop,
            lambda row: f"'{self.text[start[row] : stop[row]].strip()[:48]}': this is no word",
            lambda row: (self.source.name, int(own[row])),
        )
        if len(skipped := np.setdiff1d(lines, own)):
            self.source.content.log.doubt(
                f"{self.source.name}: skipped {counted(len(skipped), 'line')} with no GSI word: {listing(skipped)}.",
                Cause.NOT_READ,
            )

    def marked(self, words: Integers, position: int, marks: str) -> Mask:
        return np.isin(self.head[words, position - 1], list(marks.encode()))

    def texts(self, words: Integers) -> Names:
        """Without the zeros that pad them. Dashes and dots alone mean an empty field."""
        # A height is negative where the mark is in the roof.
        negative = (self.index[words] == 43) & (self.characters[self.sign[words]] == ord("-"))
        signed = (self.index[words] == 51) | negative
        spans = map(slice, (self.sign[words] + ~signed).tolist(), self.stop[words].tolist())
        codes, distinct = pd.factorize(np.array(list(map(self.text.__getitem__, spans)), dtype=object))
        bare = [word.lstrip("0 ") or word[-1:] for word in distinct]
        names: Names = np.array([word if word.strip("-.") else None for word in bare], dtype=object).take(codes)
        return names

    def counts(self, words: Integers) -> Floats:
        """The data as signed whole numbers. A value cut short would be wrong by a power of ten, so it is lost."""
        width = self.stop[words] - self.sign[words] - 1
        data = sliding_window_view(self.characters, 16)[self.stop[words] - 16]
        data = np.where(np.arange(16) >= 16 - width[:, None], data, ord("0"))
        # Some programs pad with blanks.
        data = np.where(np.logical_and.accumulate(np.isin(data, list(b"0 ")), axis=1), ord("0"), data)
        digit = (data >= ord("0")) & (data <= ord("9"))
        empty = (data[:, -1] == ord("-")) & np.isin(data, list(b"0-. ")).all(axis=1) & (width <= 16)
        sound = digit.all(axis=1) & np.isin(width, (8, 16))
        self.flag(words, ~sound & ~empty, "expected 8 or 16 digits after the sign")
        size = (data - ord("0")) @ 10.0 ** np.arange(15, -1, -1)
        return np.where(sound, np.where(self.characters[self.sign[words]] == ord("-"), -size, size), np.nan)

    def measures(self, words: Integers, sizes: dict[str, float], what: str) -> Floats:
        size = np.full(256, np.nan)
        size[list("".join(sizes).encode())] = list(sizes.values())
        counts, unit = self.counts(words), size[self.head[words, 5]]
        cause = f"the sixth character must be a unit of {what} ({', '.join(sizes)})"
        self.flag(words, np.isnan(unit) & (np.abs(counts) > 0), cause)
        return np.where(counts == 0, 0.0, counts * unit)

    def angles(self, words: Integers) -> Floats:
        values = self.measures(words, _ANGLE_UNITS, "angle")
        packed = self.marked(words, 6, _SEXAGESIMAL) & ~np.isnan(values)
        # An instrument rounds 59.96″ up to 60.0″, and does not carry the minute.
        degrees, rest = np.divmod(np.rint(np.abs(values[packed]) * 1e5), 1e5)
        minutes, tenths = np.divmod(rest, 1000)
        size = np.where(
            (tenths <= 600) & (600 * minutes + tenths <= 36000), degrees + minutes / 60 + tenths / 36000, np.nan
        )
        values[packed] = np.copysign(np.radians(size), values[packed])
        self.flag(words, packed & np.isnan(values), "minutes and seconds must be below 60")
        beyond = np.abs(values) > 2 * np.pi + 1e-9
        self.flag(words, beyond, "the angle is more than a full turn")
        return np.where(beyond, np.nan, values)


def read_blocks(source: InputFile) -> Blocks:
    words, name = _Words(source), source.name
    index, every = words.index, np.arange(len(words.index))
    if not len(index):
        raise InputError("there are no GSI words, such as 110001+00000012, and so no observations", name)
    words.check_lines()
    opens = np.r_[True, np.diff(words.line) > 0] | (index == 11)
    block = np.cumsum(opens) - 1
    used = np.isin(index, [*_TEXTS, *_ANGLES, *_LENGTHS, _PPM])
    again = ~np.isin(every, number_rows(block, index)[1])
    words.flag(every, used & again, "its block has this word already")

    foot = "us-ft" if source.settings.units.length == "us-ft" else "ft"
    sizes = {
        unit: size * units.size_of(foot if unit in _FEET else "m", "length") for unit, size in _LENGTH_UNITS.items()
    }
    columns: dict[str, Floats | Names | Mask] = {}
    for number, column in (_TEXTS | _ANGLES | _LENGTHS | {_PPM: "ppm"}).items():
        own = np.flatnonzero((index == number) & ~again)
        values: Floats | Names
        if number in _TEXTS:
            values = words.texts(own)
        elif number in _ANGLES:
            values = words.angles(own)
        elif number == _PPM:
            values = words.counts(own) * 1e-4
        else:
            values = words.measures(own, sizes, "length")
        columns[column] = np.full(block[-1] + 1, None if number in _TEXTS else np.nan, dtype=values.dtype)
        columns[column][block[own]] = values
    columns["closes"] = np.bincount(block, np.isin(index, _LINE_SUMS)) > 0
    for column, number, mode in (("keyed", 81, _KEYED), ("computed", 84, _COMPUTED)):
        columns[column] = np.bincount(block, (index == number) & words.marked(every, 5, mode)) > 0

    log = source.content.log
    damage = sorted(words.log.found, key=lambda problem: problem.line or 0)
    for problem in damage[:_MOST_NAMED]:
        stays = " The height before it stays in force." * problem.cause.startswith(("word 87", "word 88"))
        log.doubt(
            f"{problem}. It is left out, and the rest of its block is read.{stays}",
            Cause.NOT_READ,
            f"{name}:{problem.line}",
        )
    if (more := len(damage[_MOST_NAMED:]) + words.log.unlisted) > 0:
        log.doubt(f"{name}: left out {counted(more, 'more damaged word')}.", Cause.NOT_READ, name)
    if not used.all():
        log.note(f"{name}: ignored words: {listing(np.unique(index[~used]), 40)}.")
    if words.marked(every[np.isin(index, list(_LENGTHS))], 6, _FEET).any():
        which = "US survey feet" if foot == "us-ft" else "international feet; --length-unit us-ft changes that"
        log.note(f"{name} does not say which foot it uses. Its feet are taken as {which}.")
    angle = _usual_unit(words, (21, 22), "2")
    length = _usual_unit(words, (31, 32), _usual_unit(words, (87, 88), "0"))
    length = length if length in sizes else "0"
    table = pd.DataFrame({key: pd.Series(cells, dtype=cells.dtype) for key, cells in columns.items()})
    return Blocks(
        table.assign(line=words.line[opens]),
        {"3": "deg", "4": "dms", "5": "deg"}.get(angle, "gon"),
        sizes[length] / _LENGTH_UNITS[length],
        _LENGTH_UNITS[length],
        tuple(damage),
    )


def _usual_unit(words: _Words, indices: tuple[int, ...], default: str) -> str:
    marks = words.head[np.isin(words.index, indices), 5]
    return chr(np.bincount(marks).argmax()) if len(marks) else default
