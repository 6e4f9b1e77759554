"""The misclosures' section of a report."""

import numpy as np
import pandas as pd

from adjust.metrology.rounding import fixed
from adjust.network.quality.misclosures import FACE_KINDS, MOST_LOOPS
from adjust.report.parts import Extent, Section
from adjust.report.user_units import Display

MOST_MISCLOSURES = 5


def misclosure_section(table: pd.DataFrame, display: Display, extent: Extent) -> Section:
    if not len(table):
        return Section("")
    table = table.rename(columns=lambda name: name.removeprefix("misclosure_"))
    shown = table
    if extent is not Extent.WHOLE:
        size = np.nan_to_num(table["w"].abs().to_numpy(), nan=-1)
        shown = table.iloc[np.argsort(-size.round(6), kind="stable")[: extent.rows(len(table), MOST_MISCLOSURES)]]
    rows = []
    for row in shown.to_dict("records"):
        angular = row["kind"] in FACE_KINDS
        small = display.small_angle if angular else display.small_length
        sign = display.sense if row["kind"] == FACE_KINDS[0] else 1
        rows.append(
            [
                row["kind"],
                row["points"],
                small(sign * row["value"]),
                small(row["sigma"]),
                display.small_angle_unit if angular else display.small_length_unit,
                fixed(sign * row["w"], 2),
                f"{row['file']}:{row['line']}",
                "suspect" if row["suspect"] else "unchecked" if np.isnan(row["w"]) else "",
            ]
        )
    heading = "Misclosures" if len(shown) == len(table) else f"Largest misclosures, {len(shown):,} of {len(table):,}"
    heading += f" ({int(table['suspect'].sum()) or 'none'} suspect)"
    header = ["Kind", "Route", "misclosure", "σ", "", "w", "Input", ""]
    return Section(heading, header, rows, (0, 1, 4, 6, 7), _remarks(table, display))


def _remarks(table: pd.DataFrame, display: Display) -> list[str]:
    remarks = []
    for kind, error, sign in zip(FACE_KINDS, ("a collimation", "an index"), (display.sense, 1), strict=True):
        pairs = table[table["kind"] == kind]
        for instrument, constants in pairs.groupby("instrument", observed=True)["constant"]:
            # The most level sight has the error itself.
            half = sign * constants.iloc[constants.abs().argmin()] / 2
            remarks.append(
                f"The {kind} of '{instrument}' give {error} error of {display.small_angle(half)} "
                f"{display.small_angle_unit}, which w leaves out."
            )
    if (table["kind"] == "level loop").sum() >= MOST_LOOPS:
        remarks.append(f"At most {MOST_LOOPS:,} loops are formed: those closed by the sections with the largest |w|.")
    return remarks
