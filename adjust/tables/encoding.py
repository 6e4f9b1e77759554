"""Bytes to text, for every format."""

import codecs
import re
from dataclasses import dataclass, field
from itertools import islice

from adjust.exceptions import InputError, Log, listing
from adjust.tables import code_pages, limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BREAKS = bytes.maketrans(b"\t\r\n,;\"'<>=", b" " * 10)
# How much of a file is searched for names, and how many of them decide.
_SAMPLE, _WORDS = 200_000, 300
# Code pages within this many bits of each other are both plausible.
_DOUBT = 5


@dataclass
class Decoder:
    """Decodes one job's files, so that a name is spelt alike in all. `encoding` is for those not in Unicode."""

    encoding: str | None = None
    log: Log = field(default_factory=Log)
    _names: set[str] = field(default_factory=set)

    def text(self, data: bytes, name: str, declared: str | None = None, *, long_lines: bool = False) -> str:
        """Text with plain line ends. `declared` is what the file says of itself, which only a byte-order mark beats."""
        encoding = _unicode_form(data) or declared
        try:
            text = data.decode(encoding or "utf-8")
        except LookupError:
            raise InputError(f"unknown encoding '{encoding}'", name, 1) from None
        except UnicodeError as error:
            if _unicode_form(data):
                raise _damaged(error, data, name, str(encoding)) from None
            text = self._legacy(data, name)
        if "\0" in text:
            raise InputError("this is not text: it has zero bytes", name, text.count("\n", 0, text.index("\0")) + 1)
        if "\r" in text:
            # A CR LF that was converted once more is one line end.
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        if not text.isascii():
            # Files that were joined keep their byte-order marks.
            text = text.replace("\ufeff", "")
            self._names.update(word.decode() for word in _words(text[:_SAMPLE].encode(errors="replace")))
        if not long_lines:
            _check_lines(text, name)
        return text.rstrip("\x1a")

    def _legacy(self, data: bytes, name: str) -> str:
        if self.encoding:
            try:
                return data.decode(self.encoding)
            except UnicodeError as error:
                raise _damaged(error, data, name, self.encoding) from None
            except LookupError:
                raise InputError(f"cannot read {name}: unknown encoding '{self.encoding}'") from None
        if b"\0" in data:
            return "\0"
        first = re.search(rb"[\x80-\xff]", data)
        start = data.rfind(b"\n", 0, first.start() if first else 0) + 1
        words = _words(data[start : start + _SAMPLE])
        whole = [word for word in words if word.decode(errors="replace").encode() == word]
        if len(whole) > max(1, len(words) / 2):
            try:
                data.decode()
            except UnicodeError as error:
                raise _damaged(error, data, name, "utf-8") from None
        readings: dict[tuple[str, ...], tuple[float, str]] = {}
        for bits, page in code_pages.ranked(words):
            spelt = tuple(word.decode(page) for word in words)
            # A name that another file of the job has is worth more than any letter's frequency.
            readings.setdefault(spelt, (bits - 30 * len(self._names.intersection(spelt)), page))
        order = sorted(readings, key=readings.__getitem__)
        for spelt, rival in zip(order, [*order[1:], None], strict=False):
            bits, page = readings[spelt]
            try:
                text = data.decode(page)
            except UnicodeError:
                continue
            message = f"{name} is not UTF-8. It is read as {page}, which gives {listing(spelt, 3)}"
            advice = "If that is wrong, set `encoding` or pass --encoding."
            if rival and readings[rival][0] - bits < _DOUBT:
                other = next(word for word, own in zip(rival, spelt, strict=True) if word != own)
                self.log.warn(f"{message}; {readings[rival][1]} would give {other}. {advice}")
            else:
                self.log.note(f"{message}. {advice}")
            return text
        raise InputError("this is not UTF-8, and its code page is unknown. Set `encoding` or pass --encoding", name, 1)


def _unicode_form(data: bytes) -> str | None:
    if marked := next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None):
        return marked
    # With no mark, UTF-16 shows in the zero half of each digit and separator.
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > max(len(data[:400]) / 8, 8 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _words(data: bytes) -> list[bytes]:
    """The distinct words that are not ASCII. The last one may have been cut."""
    words = data.translate(_BREAKS).split(b" ")
    whole = words[:-1] if len(data) >= _SAMPLE else words
    return list(islice(dict.fromkeys(word for word in whole if not word.isascii() and len(word) < 500), _WORDS))


def _damaged(error: UnicodeError, data: bytes, name: str, encoding: str) -> InputError:
    line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
    return InputError(f"this line is not {encoding.upper()}. Save the whole file as UTF-8", name, line)


def _check_lines(text: str, name: str) -> None:
    start = 0
    while len(text) - start > limits.LINE_CHARACTERS:
        end = text.rfind("\n", start, start + limits.LINE_CHARACTERS + 1)
        if end < 0:
            cause = f"the line is longer than the limit of {limits.LINE_CHARACTERS:,} characters"
            raise InputError(cause, name, text.count("\n", 0, start) + 1)
        start = end + 1
