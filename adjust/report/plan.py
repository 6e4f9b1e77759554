"""The report of a plan as plain text: whether it reaches the target, what to measure, and what to expect."""

from typing import Any

import numpy as np
import pandas as pd

from adjust.exceptions import counted, listing
from adjust.network.kinds import ANGULAR_NAMES
from adjust.report.display import Display, bullets, fixed, page, paragraph, table
from adjust.studies.plan import Plan

MOST_POINTS, MOST_PICKED, MOST_READINGS = 30, 60, 8
_POINTER = "-o plan.txt lists all; -o plan.nc and --json hold them too."


def text_report(study: Plan, *, whole: bool = False) -> str:
    """With `whole`, no table is cut short."""
    report, record = _Report(study, whole), study._record
    return page(
        [
            [record["title"]] if record["title"] else [],
            paragraph(report.verdict(), "", ""),
            bullets("Warnings", record["warnings"] if whole else []),
            report.summary(),
            report.picked(),
            report.points(),
            report.parameters(),
            report.reliability(),
            report.budget(),
            bullets("Defaults taken", record["notes"]),
        ]
    )


class _Report:
    def __init__(self, study: Plan, whole: bool) -> None:
        self.study, self.tables, self.whole = study, study._tables, whole
        self.facts: dict[str, Any] = study.summary
        self.display = Display(study._record["settings"], study._record["gama"])

    def length(self, key: str) -> str:
        return f"{self.display.small_length(self.facts[key])} {self.display.small_length_unit}"

    def verdict(self) -> str:
        facts = self.facts
        weakest = (
            f"weakest point is {facts['weakest_point']}, with {self.length('weakest_sigma')}."
            if facts["weakest_point"]
            else "plan has no point to determine."
        )
        sentences = self.against_target(weakest) if facts["target"] else [f"PREDICTED. The {weakest}"]
        if left_out := facts["points_left_out"]:
            sentences.append(
                f"Left out, wholly or in part: {counted(len(left_out), 'point')} ({listing(left_out, 5)})."
            )
        if facts["uncontrolled"]:
            sentences.append(f"A blunder would go unseen in {counted(facts['uncontrolled'], 'observation')}.")
        if warnings := self.study.warnings:
            sentences.append(f"Read the {'warning' if len(warnings) == 1 else 'warnings'}.")
        return " ".join(sentences)

    def against_target(self, weakest: str) -> list[str]:
        facts, target = self.facts, f"the target of {self.length('target')}"
        offered = counted(facts["candidates"], "candidate")
        if facts["outcome"] == "reached":
            if not facts["picked"]:
                return [
                    f"REACHED. The plan meets {target}{' with no candidate' * bool(facts['candidates'])}.",
                    f"The {weakest}",
                ]
            before = f"it has {self.length('weakest_sigma_before')}" if facts["weakest_sigma_before"] else ""
            return [
                f"REACHED. With {facts['picked']:,} of {offered} the plan meets {target}. The {weakest}",
                f"Without them {before or 'the plan does not determine every point'}.",
            ]
        now = (
            f"With {'all ' * (facts['candidates'] > 1)}{offered} the {weakest}"
            if facts["candidates"]
            else f"The {weakest}"
        )
        if facts["outcome"] == "undetermined":
            return [f"NOT REACHED. These lines do not determine every point, so they miss {target}.", now]
        floor = facts["floor"] and (
            f"{self.length('floor')} is left at {facts['floor_point']}, where {facts['floor_source']} alone leaves "
            f"{self.length('floor_source_sigma')}."
        )
        if facts["outcome"] == "unreachable":
            return [
                f"UNREACHABLE. However often these lines are measured, they miss {target}: {floor}",
                "That error has to be made smaller, or be revealed by other control or another instrument.",
                now,
            ]
        sentences = [f"NOT REACHED. These observations are too few for {target}.", now]
        if facts["repeats"]:
            sentences.append(f"Measuring all of them {facts['repeats']:,} times, from new set-ups, would reach it.")
        if floor:
            sentences.append(f"However often they are measured, {floor}")
        if not facts["candidates"]:
            sentences.append("List further lines under --candidates to have some picked.")
        return sentences

    def summary(self) -> list[str]:
        facts = self.facts
        entries = {
            "Observations": f"{facts['observations']:,}",
            "Unknowns": (
                f"{facts['unknowns']:,}, with a defect of {facts['defect']} and "
                f"{counted(facts['dof'], 'degree')} of freedom"
            ),
            "A point's sigma": "the larger of its standard ellipse's semi-major axis and its height sigma",
            "Datum": facts["datum"],
        }
        return [
            "Summary",
            *(line for name, text in entries.items() for line in paragraph(text, f"  {name:<17}", " " * 19)),
        ]

    def picked(self) -> list[str]:
        if not self.facts["picked"]:
            return []
        readings = self.tables["observation"]
        readings = readings[readings["candidate"]]
        shown = readings if self.whole else readings[:MOST_PICKED]
        return ["Picked: measure these too", *self.readings(shown), *_rest(len(shown), len(readings), "first")]

    def points(self) -> list[str]:
        display, points = self.display, self.tables["point"]
        if len(points) > MOST_POINTS and not self.whole:
            size = np.nan_to_num(np.fmax(points["ellipse_major"].to_numpy(), points["sigma_h"].to_numpy()))
            points = points.iloc[np.argsort(-size, kind="stable")[: MOST_POINTS // 2]]
        names = [*(f"sigma_{axis}" for _, axis, _ in display.axes), "ellipse_major", "ellipse_minor"]
        rows = [
            [
                row["point"],
                *(display.small_length(row[name] or np.nan) for name in names),
                display.rough_angle(row["ellipse_azimuth"]) if row["ellipse_major"] > 0 else "",
                ", ".join(
                    f"{word} {''.join(name for name, axis, _ in display.axes if axis in row[key])}"
                    for word, key in (("fixed", "fix"), ("datum", "datum"))
                    if isinstance(row[key], str)
                ),
            ]
            for row in points.to_dict("records")
        ]
        header = ["Point", *(f"σ {name}" for name, _, _ in display.axes), "major", "minor", "azimuth", ""]
        heading = f"Predicted sigmas in {display.small_length_unit}"
        if points["e"].notna().any():
            heading += f", with standard ellipses; azimuths in {display.rough_angle_unit}{display.axes_note}"
        return [heading, *table(header, rows, (0, 7)), *_rest(len(points), len(self.tables["point"]), "weakest")]

    def parameters(self) -> list[str]:
        display, rows = self.display, []
        for name, sigma, _, unit in self.tables["parameter"].itertuples(index=False):
            if unit == "m":
                rows.append([name, display.small_length(sigma), display.small_length_unit])
            else:
                rows.append(
                    [name, fixed(sigma, 3), ""] if name == "refraction" else [name, fixed(1e6 * sigma, 2), "ppm"]
                )
        return ["Estimated errors", *table(["Name", "σ", ""], rows, (0, 2))] if rows else []

    def reliability(self) -> list[str]:
        readings = self.tables["observation"]
        total = len(readings)
        if total > MOST_POINTS and not self.whole:
            readings = readings.iloc[
                np.argsort(readings["redundancy"].to_numpy().round(9), kind="stable")[:MOST_READINGS]
            ]
        return [
            "Reliability (a bias of the detectable size, if missed, moves its own points by the shift)",
            *self.readings(readings),
            *_rest(len(readings), total, "least checked"),
        ]

    def readings(self, readings: pd.DataFrame) -> list[str]:
        display, rows = self.display, []
        axes = {axis: name for name, axis, _ in display.axes}
        for row in readings.to_dict("records"):
            text = {key: cell if isinstance(cell, str) else "" for key, cell in row.items()}
            angular = row["kind"] in ANGULAR_NAMES
            small = display.small_angle if angular else display.small_length
            rows.append(
                [
                    f"{row['kind']} {axes.get(text['component'], text['component'])}".strip(),
                    "–".join(text[end] for end in ("back", "from", "to") if text[end]),
                    small(row["sigma"]),
                    small(row["detectable_bias"]),
                    display.small_angle_unit if angular else display.small_length_unit,
                    fixed(row["redundancy"], 2),
                    display.small_length(row["bias_shift"]),
                    f"{row['file']}:{row['line']}",
                    text["reason"] or ("unchecked" if np.isnan(row["detectable_bias"]) else ""),
                ]
            )
        header = [
            "Kind",
            "Line",
            "σ",
            "detectable",
            "",
            "redundancy",
            f"shift {display.small_length_unit}",
            "Input",
            "",
        ]
        return table(header, rows, (0, 1, 4, 7, 8))

    def budget(self) -> list[str]:
        display, sources = self.display, self.tables["source"]
        if not len(sources):
            return []
        shares = sources[[f"source_sigma_{axis}" for _, axis, _ in display.axes]].to_numpy()
        shares = np.vstack([shares, np.linalg.norm(shares, axis=0)])
        variances, names = np.nansum(shares**2, axis=1), [*sources["source"], "total"]
        rows = [
            [names[row], *map(display.small_length, shares[row]), f"{100 * variances[row] / variances[-1]:.0f} %"]
            for row in (*np.argsort(-variances[:-1], kind="stable"), -1)
        ]
        return [
            f"Budget of {self.facts['weakest_point']}, the weakest point, in {display.small_length_unit} "
            "(sources add in squares)",
            *table(["Source", *(f"σ {name}" for name, _, _ in display.axes), "of variance"], rows),
        ]


def _rest(shown: int, total: int, which: str) -> list[str]:
    return [f"  These are the {shown} {which} of {total:,}. {_POINTER}"] if shown < total else []
