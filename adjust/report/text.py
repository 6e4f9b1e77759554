"""The report of an adjustment as plain text: the verdict first, then the evidence."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from adjust.arrays import Integers
from adjust.exceptions import counted, listing
from adjust.network.kinds import ANGULAR_NAMES
from adjust.network.result import Result
from adjust.network.tabulated import text_of
from adjust.report import quality
from adjust.report.display import Display, bullets, fixed, line_name, page, paragraph, table
from adjust.report.misclosures import misclosure_section

MOST_POINTS, MOST_RESIDUALS, MOST_BUDGETS = 30, 8, 12
_POINTER = "-o report.txt lists all; -o result.nc and --json hold them too."


def text_report(result: Result, budgets: Sequence[str] | None = None, *, whole: bool = False) -> str:
    """With `whole`, no table is cut short."""
    report = _Report(result, whole)
    record = result._record
    sections = [
        [record["title"]] if record["title"] else [],
        paragraph(report.verdict(), "", ""),
        bullets("Warnings", record["warnings"] if whole else []),
        report.summary(),
        *quality.findings(result, report.display, whole),
        report.coordinates(),
        report.parameters(),
        report.residuals(),
        misclosure_section(result._tables.get("misclosure", ()), report.display, whole),
        quality.reliability(result, report.display, whole),
        *report.budgets(budgets),
        bullets("Defaults taken", record["notes"]),
    ]
    return page(sections)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 1e4 else f"{value:.4g}"


class _Report:
    def __init__(self, result: Result, whole: bool) -> None:
        self.result, self.whole = result, whole
        self.facts: dict[str, Any] = result._record["summary"]
        self.display = Display(result._record["settings"], result._record["gama"])
        self.by_tau = self.facts["variance"] == "aposteriori"
        scale = np.sqrt(max(self.facts["variance_factor"], 1e-8)) if self.by_tau else 1.0
        self.statistic = result._observations["w"].to_numpy() / scale

    def verdict(self) -> str:
        facts, record = self.facts, self.result._record
        ratio = np.sqrt(facts["variance_factor"] or 0)
        doubts = facts["suspects"] or facts["suspect_groups"] or facts["blunders"]
        sentences = [
            {
                "none": "UNCHECKED. There is no redundancy, so nothing tests these observations.",
                "passed": (
                    f"{'CHECK' if doubts else 'PASSED'}. The residuals as a whole agree with the stated errors."
                ),
                "fitted": (
                    f"{'CHECK' if doubts else 'FITTED'}. The readings' sigmas are estimated from the residuals, which "
                    "therefore agree with them."
                ),
                "too large": (
                    f"FAILED. The residuals are {_figure(float(f'{ratio:.3g}'))} times as large as the stated errors "
                    "allow for: look for a blunder, or for sigmas that are too small."
                ),
                "too small": (
                    f"CHECK. The residuals are only {ratio:.2g} of what the stated errors lead one to expect: the "
                    "sigmas may be too large."
                ),
            }[facts["global_test"]]
        ]
        if facts["suspects"]:
            row = self.result._observations.iloc[int(np.nanargmax(np.abs(self.statistic)))]
            which = (
                "One observation is suspect:"
                if facts["suspects"] == 1
                else f"{facts['suspects']:,} observations are suspect, most of all"
            )
            sentences.append(
                f"{which} {row['kind']} {line_name(row['back'], row['from'], row['to'])} ({row['file']}:{row['line']})."
            )
        elif facts["dof"] and facts["critical_value"]:
            sentences.append("No single observation stands out.")
        sentences += quality.verdicts(self.result)
        if record["left_out"]:
            sentences.append(
                f"Left out, wholly or in part: {counted(len(record['left_out']), 'point')} "
                f"({listing(record['left_out'], 5)})."
            )
        if record["warnings"]:
            sentences.append(f"Read the {'warning' if len(record['warnings']) == 1 else 'warnings'}.")
        return " ".join(sentences)

    def summary(self) -> list[str]:
        facts = self.facts
        read = (
            f"{facts['observations_read']:,} read, {facts['observations']:,} used, "
            f"{facts['observations_left_out']:,} left out"
        )
        entries = {
            "Observations": read,
            "Unknowns": (
                f"{facts['unknowns']:,}, with a defect of {facts['defect']} and "
                f"{counted(facts['dof'], 'degree')} of freedom"
            ),
        }
        if facts["dof"]:
            bounds = f"{facts['variance_factor_lower']:.4g} to {facts['variance_factor_upper']:.4g}"
            entries["Variance factor"] = (
                f"{_figure(facts['variance_factor'])} a posteriori, from weighted squares of "
                f"{_figure(facts['weighted_squares'])}"
            )
            entries["χ² test"] = (
                f"{facts['global_test']}; {100 * facts['confidence']:g} % of sound surveys give {bounds}"
            )
        entries["Sigmas"] = "a priori: from the stated errors"
        if "variance_component" in self.result._tables:
            entries["Sigmas"] = "the readings' own as estimated below, shared errors as stated"
        if self.by_tau:
            entries["Sigmas"] = (
                f"a posteriori: the readings' own sigmas times {np.sqrt(facts['reading_variance_factor']):.4g}, "
                "shared errors as stated"
            )
        entries["Datum"] = facts["datum"]
        entries["Solved"] = (
            f"by {facts['estimator']} on {facts['backend']}, in {counted(facts['iterations'], 'iteration')}"
        )
        return [
            "Summary",
            *(line for name, text in entries.items() for line in paragraph(text, f"  {name:<17}", " " * 19)),
        ]

    def coordinates(self) -> list[str]:
        display, points = self.display, self.result._points
        chosen: Integers = np.arange(len(points))
        ending = []
        if len(points) > MOST_POINTS and not self.whole:
            weakest = self.result._uncertain_points()[: MOST_POINTS // 2]
            chosen = weakest if len(weakest) else chosen[: MOST_POINTS // 2]
            ending = [f"  These are the {len(chosen)} weakest of {len(points):,} points. {_POINTER}"]
        names = {axis: name for name, axis, _ in display.axes}
        rows = []
        for row in points.iloc[chosen].to_dict("records"):
            marks = [
                (word, row[key]) for word, key in (("fixed", "fix"), ("datum", "datum")) if isinstance(row[key], str)
            ]
            has_ellipse = row["ellipse_major"] > 0
            rows.append(
                [
                    row["point"],
                    *(display.length(sign * row[axis]) for _, axis, sign in display.axes),
                    *(
                        ""
                        if marks and marks[0][0] == "fixed" and axis in marks[0][1]
                        else display.small_length(row[f"sigma_{axis}"])
                        for _, axis, _ in display.axes
                    ),
                    *(
                        display.small_length(row[f"ellipse_{axis}"]) if has_ellipse else ""
                        for axis in ("major", "minor")
                    ),
                    display.rough_angle(row["ellipse_azimuth"]) if has_ellipse else "",
                    ", ".join(
                        f"{word} {''.join(name for axis, name in names.items() if axis in axes)}"
                        for word, axes in marks
                    ),
                ]
            )
        header = [
            "Point",
            *names.values(),
            *(f"σ {name}" for name in names.values()),
            "major",
            "minor",
            "azimuth",
            "",
        ]
        plan = points["e"].notna().any()
        ellipses = (
            f" and standard ellipses in {display.small_length_unit}, azimuths in "
            f"{display.rough_angle_unit}{display.axes_note}"
            if plan
            else f" in {display.small_length_unit}"
        )
        return [
            f"Coordinates in {display.length_unit}; sigmas{ellipses}",
            *table(header, rows, (0, 10)),
            *ending,
        ]

    def parameters(self) -> list[str]:
        display, parameters = self.display, self.result._parameters
        if not self.whole:
            parameters = parameters[parameters["parameter_station"].isna()]
        rows = []
        for name, value, sigma, with_shared, unit, _ in parameters.itertuples(index=False):
            numbers = (value, sigma, with_shared if with_shared > sigma else np.nan)
            if unit == "rad":
                cells = [
                    display.angle(value),
                    display.small_angle(sigma),
                    "",
                    f"{display.angle_unit}, {display.small_angle_unit}",
                ]
            elif unit == "m":
                cells = [*map(display.small_length, numbers), display.small_length_unit]
            elif name == "refraction":
                cells = [*(fixed(number, 3) for number in numbers), ""]
            else:
                cells = [*(fixed(1e6 * number, 2) for number in numbers), "ppm"]
            rows.append([name, *cells])
        heading = "Parameters (an error is observed minus true)"
        return [heading, *table(["Name", "value", "σ", "σ with shared", ""], rows, (0, 4))] if rows else []

    def residuals(self) -> list[str]:
        display, observations = self.display, self.result._observations
        size = np.nan_to_num(np.abs(self.statistic), nan=-1)
        if self.whole:
            chosen = np.arange(len(size))
        else:
            chosen = np.argpartition(-size, min(MOST_RESIDUALS, len(size) - 1))[:MOST_RESIDUALS]
            chosen = chosen[np.lexsort((chosen, -size[chosen].round(6)))]
            chosen = chosen[size[chosen] >= 0]
        if not len(chosen):
            return []
        critical = self.facts["critical_value"] or np.inf
        part = observations.iloc[chosen]
        texts = [text_of(part[name].array) for name in ("kind", "component", "back", "from", "to", "reason", "file")]
        numbers = [part[name].tolist() for name in ("line", "observed", "reduced", "residual", "redundancy")]
        shown_axis = {axis: (name, sign) for name, axis, sign in display.axes}
        reduced_too = self.whole and any(name.endswith("_correction") for name in part)
        rows = []
        for (
            kind,
            component,
            back,
            station,
            target,
            reason,
            file,
            line,
            observed,
            reduced,
            residual,
            redundancy,
            statistic,
        ) in zip(*texts, *numbers, self.statistic[chosen].tolist(), strict=True):
            component, sign = shown_axis.get(component, (component, 1.0))
            if kind in ANGULAR_NAMES:
                sign = 1 if kind == "zenith" else display.sense
                values = [
                    "" if np.isnan(value) else display.angle(sign * value % (2 * np.pi))
                    for value in (observed, reduced)
                ]
                small, unit = display.small_angle(sign * residual), display.small_angle_unit
            else:
                values = [display.length(sign * value) for value in (observed, reduced)]
                small, unit = display.small_length(sign * residual), display.small_length_unit
            remark = reason or (
                "suspect" if abs(statistic) > critical else "uncontrolled" if np.isnan(statistic) else ""
            )
            numbers_shown = [
                values[0],
                values[1] * reduced_too,
                small,
                unit * bool(small),
                fixed(redundancy, 2),
                fixed(sign * statistic, 2),
            ]
            rows.append(
                [
                    f"{kind} {component}".strip(),
                    line_name(back, station, target),
                    *numbers_shown,
                    f"{file}:{line}",
                    remark,
                ]
            )
        letter = "τ" if self.by_tau else "w"
        limit = f"; |{letter}| above {critical:.2f} is suspect" if np.isfinite(critical) else ""
        header = ["Kind", "Line", "observed", "reduced", "residual", "", "redundancy", letter, "Input", ""]
        heading = (
            "Residuals"
            if len(chosen) == len(size)
            else f"Largest residuals, {len(chosen)} of {self.facts['observations']:,}"
        )
        return [f"{heading} (observed minus computed{limit})", *table(header, rows, (0, 1, 5, 8, 9))]

    def budgets(self, names: Sequence[str] | None) -> list[list[str]]:
        display, result = self.display, self.result
        budgets, remark = result._budgets(names), ""
        if names is None and budgets:
            weakest = result._points["point"].iloc[result._uncertain_points()[0]]
            budgets, remark = {weakest: budgets[weakest]}, ", the weakest point"
        sections = []
        for point, budget in list(budgets.items())[: None if self.whole else MOST_BUDGETS]:
            variances = {source: sum(share**2 for share in shares.values()) for source, shares in budget.items()}
            total = sum(variances.values())
            sums = {
                axis: float(np.sqrt(sum(shares[axis] ** 2 for shares in budget.values())))
                for axis in next(iter(budget.values()))
            }
            entries = [
                (source, budget[source], variances[source])
                for source in sorted(budget, key=lambda source: -variances[source])
            ]
            rows = [
                [
                    source,
                    *(display.small_length(shares.get(axis, np.nan)) for _, axis, _ in display.axes),
                    f"{100 * variance / total:.0f} %" if total else "",
                ]
                for source, shares, variance in [*entries, ("total", sums, total)]
            ]
            header = ["Source", *(f"σ {name}" for name, _, _ in display.axes), "of variance"]
            sections.append(
                [
                    f"Budget of {point}{remark}, in {display.small_length_unit} (sources add in squares)",
                    *table(header, rows),
                ]
            )
        if len(budgets) > len(sections):
            sections.append(
                [
                    f"{len(budgets) - len(sections):,} more budgets are not shown. -o report.txt and "
                    "--json hold them all."
                ]
            )
        return sections
