"""Limits on input, far above any real job. Past them a file is refused at once, before it can exhaust the machine."""

FILE_BYTES = 1024**3
PROJECT_BYTES = 16 * 1024**2
LINE_CHARACTERS = 100_000
UNPACKED_WORKBOOK_BYTES = 512 * 1024**2
# Rows times columns, empty cells included.
CELLS = 200_000_000
INCLUDE_DEPTH = 16
INCLUDED_FILES = 10_000
XML_DEPTH = 100
