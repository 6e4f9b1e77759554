"""The input formats other than projects and tables, and how a file's format is told."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from adjust.tables.reader import extension

# How much of a file's beginning is looked at.
_HEAD = 8192
# Up to the name of an XML file's root: declarations and comments, and then the prefix of a namespace.
_XML_ROOT = r"(?s)\A(?:\s|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^<>]*+>)*+<(?:[\w.-]++:)?"


@dataclass(frozen=True)
class Format:
    """The `read(source)` of its module adds a file to the content, and returns the project keys that it implies."""

    name: str
    module: str
    # Files with these extensions are of this format, unless their content is plainly that of another.
    extensions: tuple[str, ...]
    # Files with these are of this format only if their content is.
    shared_extensions: tuple[str, ...] = ()
    # What its beginning matches, and that of no other format.
    signature: str = ""
    # The input of another adjustment program, which keeps that program's unknowns.
    foreign: bool = False


FORMATS = (
    Format("gama-local XML", "gama.reader", (".gkf", ".xml"), foreign=True),
    Format("STAR*NET data", "starnet", (".dat", ".gps"), foreign=True),
    Format("STAR*NET project", "starnet.project", (".snproj", ".prj"), foreign=True),
    Format("Trimble JobXML", "jobxml", (".jxl",), (".xml",), _XML_ROOT + r"JOBFile\b"),
    Format("LandXML", "landxml", (".landxml",), (".xml",), _XML_ROOT + r"LandXML\b"),
    Format("Leica GSI", "gsi", (".gsi",)),
    Format("Carlson and TDS RW5", "rw5", (".rw5", ".raw"), (".txt",), r"^(--)?MO,AD[01],UN[012],"),
    Format("Sokkia SDR", "sdr", (".sdr",), (".raw", ".dat", ".txt"), r"^\x02?00[A-Z]{2}SDR ?[23]"),
    Format("Trimble M5", "m5", (".m5",), (".dat", ".txt", ".raw"), r"^\s*For[ _]?M5\s*\|\s*Adr"),
)
EXTENSIONS = tuple(dict.fromkeys(suffix for one in FORMATS for suffix in (*one.extensions, *one.shared_extensions)))


def format_of(path: Path) -> Format | None:
    """None for a table, and for a file of no known format."""
    suffix = extension(path.name)
    owner = next((one for one in FORMATS if suffix in one.extensions), None)
    others = [one for one in FORMATS if suffix in one.shared_extensions]
    head = ""
    # A file that cannot be read is reported by its reader. A pipe is never opened, as it may not end.
    with suppress(OSError, ValueError):
        if others and path.is_file():
            with path.open("rb") as file:
                # Without the marks and zeros of Unicode, a signature reads alike in every encoding.
                head = file.read(_HEAD).lstrip(b"\xef\xbb\xbf\xff\xfe").replace(b"\0", b"").decode("latin-1")
    return next((one for one in others if re.search(one.signature, head, re.MULTILINE)), owner)
