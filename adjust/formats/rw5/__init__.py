"""Carlson and TDS RW5 files from total stations.

The records are those of Tripod Data Systems' "Raw Data Record Specification" (Survey Pro 3.6), with the sets of
Carlson's "SurvPC RW5 Format".
"""

from typing import Any

from adjust.formats.rw5.records import Rw5Reader
from adjust.formats.source import InputFile


def read(source: InputFile) -> dict[str, Any]:
    """Add the file's points and observations. Returns the units, title and scale factor that it implies."""
    return Rw5Reader(source).read()
