"""The report of a plan: whether it reaches the target, what to measure, and what to expect."""

from dataclasses import replace
from typing import Any

import numpy as np

from adjust.arrays import Integers
from adjust.exceptions import counted
from adjust.metrology.rounding import fixed
from adjust.network.model.error_terms import quantity_of
from adjust.outcome import Tabulated, data_of
from adjust.report import appendix, points
from adjust.report.parts import Extent, Report, Section, cut_short, left_out_sentence, warning_sentence
from adjust.report.user_units import Display, line_name
from adjust.studies.plan import PlanData

MOST_PICKED, MOST_READINGS = 60, 8


def report(study: Tabulated, extent: Extent) -> Report:
    plan, tables = _Plan(study, extent), data_of(study).tables
    # A plan that was reopened has its tables alone.
    predicted = data.predicted if isinstance(data := data_of(study), PlanData) else None
    urgency = -tables["observation"]["redundancy"].fillna(1).to_numpy()
    return Report(
        "Survey plan",
        plan.verdict(),
        plan.advice(),
        [plan.summary(), plan.picked(), plan.points(), plan.parameters(), plan.reliability(), plan.budget()],
        lambda: appendix.weakest_heights(study, plan.display),
        lambda: appendix.correlations(predicted, plan.display) if predicted else None,
        lambda chosen: points.details(tables, chosen, plan.display, predicted, urgency, plan.readings),
    )


class _Plan:
    def __init__(self, study: Tabulated, extent: Extent) -> None:
        self.study, self.tables, self.extent = study, data_of(study).tables, extent
        self.facts: dict[str, Any] = study.summary
        self.display = Display(data_of(study).record)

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
        sentences += left_out_sentence(facts["points_left_out"])
        if facts["uncontrolled"]:
            sentences.append(f"A blunder would go unseen in {counted(facts['uncontrolled'], 'observation')}.")
        return " ".join(sentences + warning_sentence(self.study.warnings))

    def advice(self) -> list[str]:
        facts = self.facts
        steps = {
            "Measure the plan's lines, and those picked below.": facts["picked"] and facts["outcome"] == "reached",
            "Give --target to test the plan against a tolerance.": not facts["target"],
            "Repeat lines, use a better instrument, or list more lines under --candidates.": facts["outcome"]
            not in (None, "reached", "unreachable"),
            "Make that error smaller, or reveal it by other control or another instrument.": facts["outcome"]
            == "unreachable",
            "Add a check on each observation that is marked unchecked.": facts["uncontrolled"],
        }
        return [step for step, needed in steps.items() if needed] or ["Measure the plan as it stands."]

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
                now,
            ]
        sentences = [f"NOT REACHED. These observations are too few for {target}.", now]
        if facts["repeats"]:
            sentences.append(f"Measuring all of them {facts['repeats']:,} times, from new set-ups, would reach it.")
        if floor:
            sentences.append(f"However often they are measured, {floor}")
        return sentences

    def summary(self) -> Section:
        entries = {
            "Observations": f"{self.facts['observations']:,}",
            "Unknowns": points.unknowns_sentence(self.facts),
            "A point's sigma": "the larger of its standard ellipse's semi-major axis and its height sigma",
            "Datum": self.facts["datum"],
            **points.surface(data_of(self.study).record.settings),
        }
        return Section("Summary", facts=entries)

    def picked(self) -> Section:
        rows = np.flatnonzero(self.tables["observation"]["candidate"] & bool(self.facts["picked"]))
        count = self.extent.rows(len(rows), MOST_PICKED)
        table, remarks = self.readings(rows[:count]), cut_short(count, len(rows), "first")
        return replace(table, heading="Picked: measure these too", remarks=remarks, principal=True)

    def points(self) -> Section:
        return points.point_section(self.tables["point"], self.extent, self.display, coordinates=False)

    def parameters(self) -> Section:
        parameters = self.tables["parameter"].itertuples(index=False)
        rows = [[name, *self.display.error(sigma, quantity_of(name, unit))] for name, sigma, _, unit in parameters]
        return Section("Estimated errors", ["Name", "σ", ""], rows, (0, 2))

    def reliability(self) -> Section:
        redundancy = self.tables["observation"]["redundancy"].to_numpy().round(9)
        total, count = len(redundancy), self.extent.rows(len(redundancy), MOST_READINGS, points.MOST_POINTS)
        in_order = count == total and self.extent is not Extent.PAGE
        table = self.readings(np.arange(total) if in_order else np.argsort(redundancy, kind="stable")[:count])
        heading = "Reliability (a bias of the detectable size, if missed, moves its own points by the shift)"
        return replace(table, heading=heading, remarks=cut_short(count, total, "least checked"))

    def readings(self, chosen: Integers) -> Section:
        display, rows = self.display, []
        for row in self.tables["observation"].iloc[chosen].to_dict("records"):
            sigma, unit = display.small(row["sigma"], row["kind"])
            rows.append(
                [
                    display.kind(row["kind"], row["component"]),
                    line_name(row["back"], row["from"], row["to"]),
                    sigma,
                    display.small(row["detectable_bias"], row["kind"])[0],
                    unit,
                    fixed(row["redundancy"], 2),
                    display.small_length(row["bias_shift"]),
                    f"{row['file']}:{row['line']}",
                    line_name(row["reason"]) or ("unchecked" if np.isnan(row["detectable_bias"]) else ""),
                ]
            )
        shift = f"shift, {display.small_length_unit}"
        header = ["Kind", "Line", "σ", "detectable", "", "redundancy", shift, "Input", ""]
        return Section("Observations", header, rows, (0, 1, 4, 7, 8))

    def budget(self) -> Section:
        budget = {
            row["source"]: {axis: row[f"source_sigma_{axis}"] for axis in "enh"}
            for row in self.tables["source"].to_dict("records")
        }
        name = f"{self.facts['weakest_point']}, the weakest point"
        return points.budget_table(name, budget, self.display) if budget else Section("")
