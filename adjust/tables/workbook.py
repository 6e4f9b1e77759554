"""The sheets of an xlsx workbook, each as text separated by tabs, with a line for each row."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from adjust.exceptions import InputError
from adjust.tables import limits

# Begins a cell that must not be read, and is followed by the reason.
UNREADABLE = "\ufffe"
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_ESCAPE = re.compile(r"_x(00[0-9A-Fa-f]{2})_")
_MOST_ROWS = 1_048_576


class Workbook:
    def __init__(self, data: bytes, name: str) -> None:
        self._data, self._name = data, name
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("this is an old .xls workbook, or it has a password. Save it as plain .xlsx or CSV", name)
        with self._guarded(), zipfile.ZipFile(io.BytesIO(data)) as archive:
            # The zip library stops at each part's stated size, so these cannot understate.
            if sum(part.file_size for part in archive.infolist()) > limits.UNPACKED_WORKBOOK_BYTES:
                limit = limits.UNPACKED_WORKBOOK_BYTES // 1024**2
                raise InputError(f"unpacked, the workbook is larger than the limit of {limit} MiB. Use CSV", name)
            sheets = [part for part in archive.namelist() if "worksheets/" in part]
            formulas = any(_FORMULA.search(archive.read(part)) for part in sheets)
            self._values = self._open(data_only=True)
            self._formulas = self._open(data_only=False) if formulas else None
            self.sheets: list[str] = [sheet.title for sheet in self._values.worksheets]

    def _open(self, *, data_only: bool) -> Any:
        import openpyxl

        # With defusedxml installed, openpyxl refuses entities.
        return openpyxl.load_workbook(io.BytesIO(self._data), read_only=True, data_only=data_only, keep_links=False)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                yield
        except (InputError, MemoryError):
            raise
        # A damaged archive can make the library raise almost anything.
        except Exception as error:
            cause = str(error).split("\n")[0][:120] or type(error).__name__
            raise InputError(f"this is not an .xlsx workbook, or it is damaged ({cause})", self._name) from None

    def text(self, sheet: str, rows: int = _MOST_ROWS) -> str:
        lines, cells = [], 0
        with self._guarded():
            written = self._rows(self._formulas, sheet) if self._formulas else None
            for row in islice(self._rows(self._values, sheet), rows):
                words = [_word(cell) for cell in row]
                for number, cell in enumerate(next(written) if written else ()):
                    if cell.data_type == "f" and row[number].value is None and row[number].data_type == "n":
                        words[number] = f"{UNREADABLE}the formula has no stored value. Open the workbook and save it"
                lines.append("\t".join(words).rstrip("\t"))
                if (cells := cells + len(words)) > limits.CELLS // 10:
                    raise InputError(f"the sheet has more than the limit of {limits.CELLS // 10:,} cells", self._name)
        return "\n".join(lines)

    @staticmethod
    def _rows(book: Any, name: str) -> Iterator[Any]:
        sheet = book[name]
        # Some programs state a wrong size, and the library would stop there.
        sheet.reset_dimensions()
        yield from sheet.iter_rows()


def _word(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e":
        return f"{UNREADABLE}the cell holds the error {value}"
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return f"{UNREADABLE}the spreadsheet has made this a date or a time ({value}). Format the column as text"
    if isinstance(value, str):
        # The format spells a control character as _x000D_.
        text = re.sub(r"[\0\t\r\n]", " ", _ESCAPE.sub(lambda code: chr(int(code[1], 16)), value)).strip()
        return '"{}"'.format(text.replace('"', '""')) if '"' in text else text
    if isinstance(value, bool):
        return str(value)
    form = cell.number_format or ""
    if form.endswith("%"):
        return f"{100 * value:.15g} %"
    if float(value).is_integer() and abs(value) < 1e15:
        # An id that is shown as 007.
        return str(int(value)).zfill(len(form) if set(form) == {"0"} else 0)
    return repr(value)
