"""The report's section on the shared errors."""

import numpy as np

from adjust.metrology.rounding import fixed
from adjust.network.model.error_terms import quantity_of
from adjust.network.results.result import Result
from adjust.outcome import data_of
from adjust.report.parts import Extent, Section, cut_short
from adjust.report.user_units import Display

MOST_ROWS = 20
_QUANTITIES = {"m": "length", "rad": "angle", "1": "ratio"}


def shared_error_section(result: Result, display: Display, extent: Extent) -> Section:
    table = data_of(result).tables.get("shared_error")
    if table is None:
        return Section("")
    # Where the table is cut short, the suspects stay.
    kept = np.argsort(~table["shared_error_suspect"].to_numpy(), kind="stable")[: extent.rows(len(table), MOST_ROWS)]
    rows = []
    for name, *numbers, unit, w, suspect in table.iloc[np.sort(kept)].itertuples(index=False):
        if unit in _QUANTITIES:
            quantity = "number" if quantity_of(name, unit) == "number" else _QUANTITIES[unit]
            cells = [display.error(number, quantity) for number in numbers]
        else:
            cells = [[fixed(number, 2), unit] for number in numbers]
        remark = "suspect" if suspect else "the readings cannot tell" * bool(np.isnan(w))
        rows.append([name, *(text for text, _ in cells), cells[0][1], fixed(w, 2), remark])
    header = ["Source", "estimate", "σ", "stated σ", "", "w", ""]
    heading = "Shared errors (observed or given, minus true; those of set-ups only if suspect)"
    return Section(heading, header, rows, (0, 4, 6), cut_short(len(rows), len(table), "first"))
