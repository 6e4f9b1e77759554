"""Limits on input, far above any real job. Past them a file is refused at once, before it can exhaust the machine."""

FILE_BYTES = 4 * 1024**3
LINE_CHARACTERS = 1_000_000
XML_DEPTH = 32
UNPACKED_WORKBOOK_BYTES = 1024**3
INCLUDE_DEPTH = 16
INCLUDED_FILES = 10_000
