"""The comparison of two epochs as plain text: the verdict first, then the evidence."""

import numpy as np
import pandas as pd

from adjust.exceptions import counted, listing
from adjust.report.display import Display, bullets, fixed, page, paragraph, table
from adjust.studies.movement.comparison import Comparison

MOST_POINTS = 30


def text_report(study: Comparison, *, whole: bool = False) -> str:
    """With `whole`, no table is cut short."""
    record, points = study._record, study._tables["point"]
    points = points.assign(
        ratio=points["statistic"] / points["critical_value"],
        conditional=points["conditional_statistic"] / points["conditional_critical_value"],
    )
    ranked = points.iloc[np.argsort(-points[["ratio", "conditional"]].fillna(0).max(axis=1).to_numpy(), kind="stable")]
    cut = len(points) > MOST_POINTS and not whole
    displacements = _displacements(study, ranked[:MOST_POINTS] if cut else points)
    if cut:
        displacements.append(
            f"  These are the {MOST_POINTS} most significant of {len(points):,} points. -o report.txt lists all."
        )
    return page(
        [
            [record["title"]] if record["title"] else [],
            paragraph(_verdict(study, list(ranked["point"][ranked["moved"]])), "", ""),
            bullets("Warnings", record["warnings"] if whole else []),
            _summary(study, whole),
            displacements,
            bullets("Defaults taken", record["notes"]),
        ]
    )


def _verdict(study: Comparison, moved: list[str]) -> str:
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
    if study.warnings:
        sentences.append(f"Read the {'warning' if len(study.warnings) == 1 else 'warnings'}.")
    return " ".join(sentences)


def _summary(study: Comparison, whole: bool) -> list[str]:
    facts, unmatched = study.summary, study._tables["unmatched_point"]
    names = dict(zip(("first", "second"), study._record["epochs"], strict=True))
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
        "Tests": f"{law}, at {100 * facts['confidence']:g} % for all points together",
    }
    if facts["congruence_dof"]:
        entries["Congruence"] = (
            f"{facts['congruence_statistic']:,.1f} against a limit of {facts['congruence_critical_value']:,.1f}, on "
            f"{counted(facts['congruence_dof'], 'degree')} of freedom"
        )
    return ["Summary", *(line for name, text in entries.items() for line in paragraph(text, f"  {name:<17}", " " * 19))]


def _displacements(study: Comparison, points: pd.DataFrame) -> list[str]:
    display, facts = Display(study._record["settings"], study._record["gama"]), study.summary
    small, flag = display.small_length, "over" if facts["stability"] == "none" else "MOVED"
    header = [
        "Point",
        *(f"{prefix}{name}" for prefix in ("d", "σ") for name, _, _ in display.axes),
        *("Major", "Minor", "Azimuth", f"±{display.axes[2][0]}", "Test", "Conditional", "Finding"),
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
    return [
        f"Displacements ({display.small_length_unit}{turn}{display.axes_note})",
        *table(header, rows, left=(0, len(header) - 1)),
        *paragraph(
            f"Ellipses and intervals hold {100 * facts['confidence']:g} % for one point. Each test is a statistic over "
            "its limit, so above 1 is movement. The conditional one leaves out the error that a point has in common "
            "with the stable points."
        ),
    ]
