"""The report of a comparison of two epochs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from adjust import units
from adjust.exceptions import counted, listing
from adjust.metrology.rounding import fixed
from adjust.outcome import Tabulated, data_of
from adjust.report.charts import MOST_BARS, bars
from adjust.report.parts import Chart, Details, Extent, Report, Section, cut_short, percent, warning_sentence
from adjust.report.user_units import Display

MOST_POINTS = 30
_ADVICE = {
    "none": "Name points that cannot have moved with --stable, or tie both epochs to marks outside the moving area.",
    "ambiguous": "Name the points that you know to be stable with --stable.",
}


def report(study: Tabulated, extent: Extent) -> Report:
    points, display = data_of(study).tables["point"], Display(data_of(study).record)
    points = points.assign(
        ratio=points["statistic"] / points["critical_value"],
        conditional=points["conditional_statistic"] / points["conditional_critical_value"],
    )
    ranked = points.iloc[np.argsort(-points[["ratio", "conditional"]].fillna(0).max(axis=1).to_numpy(), kind="stable")]
    count, moved = extent.rows(len(points), MOST_POINTS), list(ranked["point"][ranked["moved"]])
    table = _displacements(study, points if count == len(points) else ranked[:count], display)
    table = replace(table, remarks=[*table.remarks, *cut_short(count, len(points), "most significant points")])
    advice = _ADVICE.get(study.summary["stability"]) or (
        "Check the marks and the centring at the points that moved, and measure them again to confirm it."
        if moved
        else "Check that the ellipses are smaller than the movement that would matter, which could otherwise be hidden."
    )
    return Report(
        "Comparison of two epochs",
        _verdict(study, moved),
        [advice],
        [_summary(study, extent.full), table],
        lambda: _charts(ranked[:MOST_BARS], display),
        details=lambda chosen: Details(_displacements(study, points.iloc[chosen], display)),
    )


def _charts(points: pd.DataFrame, display: Display) -> list[Chart]:
    unit = display.small_length_unit
    label, sizes = "length", np.sqrt(np.nansum(points[["de", "dn", "dh"]].to_numpy() ** 2, axis=1))
    if not points[["de", "dn"]].fillna(0).any(axis=None):
        label, sizes = "rise", points["dh"].to_numpy()
    sizes = sizes / units.size_of(unit, "length")
    names = points["point"] + np.where(points["moved"], " (moved)", "")
    return [bars("The most significant displacements", f"{label}, {unit}", dict(zip(names, sizes, strict=True)))]


def _verdict(study: Tabulated, moved: list[str]) -> str:
    facts = study.summary
    strained = (facts["congruence_statistic"] or 0) > (facts["congruence_critical_value"] or np.inf)
    which = f"{len(moved):,} of {counted(facts['points'], 'point')} moved: {listing(moved)}."
    if facts["stability"] == "none":
        sentences = ["UNRESOLVED. The network changed its shape, and no stable points were found."]
    elif facts["stability"] == "ambiguous":
        sentences = [f"AMBIGUOUS. It is not certain which points are stable. On the likeliest choice, {which}"]
    elif moved:
        sentences = [f"MOVED. {which}"]
    else:
        word = "CHECK" if strained else "NO MOVEMENT FOUND"
        sentences = [f"{word}. None of the {counted(facts['points'], 'point')} moved significantly."]
    if strained and facts["stability"] != "none":
        sentences.append("As a whole the stable points fail the congruence test: small movements may be spread there.")
    return " ".join(sentences + warning_sentence(study.warnings))


def _summary(study: Tabulated, whole: bool) -> Section:
    facts, unmatched = study.summary, data_of(study).tables["unmatched_point"]
    names = dict(zip(("first", "second"), data_of(study).record.epochs, strict=True))
    law = "χ²" if facts["dof"] is None else f"F on {counted(facts['dof'], 'degree')} of freedom"
    entries = {
        "Epochs": f"from {names['first']} to {names['second']}",
        "Points": f"{facts['points']:,} in common, {facts['stable']:,} of them used as stable",
        "Not compared": "; ".join(
            f"{listing(group, len(group) if whole else 8)} ({'only in ' + names[key] if key in names else key})"
            for key, group in unmatched.groupby("only_in", observed=True)["unmatched_point"]
        ),
        "Datum": facts["datum"],
        "Shared errors": listing(facts["shared_sources"]) or "none",
        "Tests": f"{law}, at {percent(facts['confidence'])} for all points together",
    }
    if facts["congruence_dof"]:
        entries["Congruence"] = (
            f"{fixed(facts['congruence_statistic'], 1, ',')} against a limit of "
            f"{fixed(facts['congruence_critical_value'], 1, ',')}, on "
            f"{counted(facts['congruence_dof'], 'degree')} of freedom"
        )
    return Section("Summary", facts={name: text for name, text in entries.items() if text})


def _displacements(study: Tabulated, points: pd.DataFrame, display: Display) -> Section:
    facts = study.summary
    small, flag = display.small_length, "over" if facts["stability"] == "none" else "MOVED"
    header = [
        "Point",
        *(f"{prefix}{name}" for prefix in ("d", "σ") for name, _, _ in display.axes),
        *("major", "minor", "azimuth", f"±{display.axes[2][0]}", "test", "conditional", "Finding"),
    ]
    rows = [
        [
            row["point"],
            *(small(sign * row[f"d{axis}"]) for _, axis, sign in display.axes),
            *(small(row[f"sigma_d{axis}"]) for _, axis, _ in display.axes),
            small(row["confidence_major"]),
            small(row["confidence_minor"]),
            display.rough_angle(row["confidence_azimuth"]) if row["confidence_major"] > 0 else "",
            small(row["confidence_h"]),
            fixed(row["ratio"], 2),
            fixed(row["conditional"], 2),
            flag if row["moved"] else "untested" if np.isnan(row["ratio"]) else "stable" if row["stable"] else "",
        ]
        for row in points.to_dict("records")
    ]
    turn = f"; azimuths in {display.rough_angle_unit}" if points["confidence_major"].notna().any() else ""
    remark = (
        f"Ellipses and intervals hold {percent(facts['confidence'])} for one point. Each test is a statistic over its "
        "limit, so above 1 is movement. The conditional one leaves out the error that a point has in common with the "
        "stable points."
    )
    heading = f"Displacements ({display.small_length_unit}{turn}{display.axes_note})"
    return Section(heading, header, rows, (0, len(header) - 1), [remark], principal=True)
