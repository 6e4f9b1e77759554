"""The summary of a batch of calibrations."""

from typing import Any

from adjust.metrology.rounding import fixed
from adjust.network.model.certificate import ADDITIVE, SCALE
from adjust.report.parts import Section


def batch_section(summary: Any, most: int = 40) -> Section:
    """One row for each job of a summary table, the failed ones first."""
    ordered = summary.sort_values("status", kind="stable")[:most].to_dict("records")
    columns = {
        ADDITIVE: 1e3,
        "additive_sigma": 1e3,
        SCALE: 1e6,
        "scale_sigma": 1e6,
        "s": 1e3,
        "additive_drift": 1e3,
        "scale_drift": 1e6,
    }
    rows = [
        [
            row["name"],
            row["status"],
            row["serial"],
            row["date"],
            *(fixed(row[key] * size, 2) for key, size in columns.items()),
            ", ".join(
                filter(
                    None,
                    [
                        row["conformity"],
                        "warning" * bool(row["warnings"]),
                        *(
                            f"{name} test"
                            for name in row["rejected"].split()
                            if name in ("sigma", "deviation", "other_sample")
                        ),
                    ],
                )
            ),
        ]
        for row in ordered
    ]
    header = [
        "Job",
        "status",
        "serial",
        "date",
        "additive, mm",
        "σ",
        "scale, ppm",
        "σ",
        "s, mm",
        "drift, mm",
        "drift, ppm",
        "",
    ]
    failed = int((summary["status"] != "ok").sum())
    remarks = [f"These are {most} of {len(summary):,}. With -o, summary.csv lists all."] * (len(summary) > most)
    heading = f"{len(summary):,} jobs, of which {failed:,} failed. Values are corrections."
    return Section(heading, header, rows, (0, 1, 2, 3, 11), remarks)
