"""The report of a network's adjustment."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adjust.arrays import Integers
from adjust.exceptions import counted
from adjust.metrology.rounding import fixed, significant
from adjust.network.model.error_terms import quantity_of
from adjust.network.results.geometry import own_residuals, standardised
from adjust.network.results.result import Result
from adjust.outcome import data_of
from adjust.report import appendix, points, quality
from adjust.report.doubts import given_section
from adjust.report.misclosures import misclosure_section
from adjust.report.parts import Extent, Report, Section, cut_short, percent
from adjust.report.shared_errors import shared_error_section
from adjust.report.user_units import Display, line_name
from adjust.report.verdict import advice, verdict
from adjust.tables.labels import text_of

MOST_RESIDUALS, MOST_BUDGETS = 8, 12


def report(result: Result, extent: Extent, budgets: Sequence[str] | None = None) -> Report:
    tables = _Tables(result, extent)
    display = tables.display
    sections = [
        tables.summary(),
        *quality.findings(result, display, extent),
        given_section(result, display, extent),
        tables.coordinates(),
        tables.parameters(),
        shared_error_section(result, display, extent),
        tables.residuals(),
        misclosure_section(data_of(result).tables.get("misclosure", ()), display, extent),
        quality.reliability(result, display, extent),
        *tables.budgets(budgets),
        *([appendix.readings(result, display), appendix.reductions(result, display)] if extent.full else []),
    ]
    return Report(
        "Network adjustment",
        verdict(result),
        advice(result),
        sections,
        lambda: appendix.charts(result, display),
        lambda: appendix.correlations(result, display),
        lambda chosen: points.details(data_of(result).tables, chosen, display, result, tables.size, tables.readings),
    )


def _figure(value: float) -> str:
    return fixed(value, 0, ",") if value >= 1e4 else significant(value, 4, zeros=False)


class _Tables:
    def __init__(self, result: Result, extent: Extent) -> None:
        self.data, self.extent = data_of(result), extent
        self.facts = data_of(result).record.summary
        self.display = Display(data_of(result).record)
        self.letter, self.statistic = standardised(result)
        self.own = own_residuals(result)
        self.size = np.nan_to_num(np.abs(self.statistic), nan=-1)

    def summary(self) -> Section:
        facts = self.facts
        entries = {
            "Observations": (
                f"{facts['observations_read']:,} read, {facts['observations']:,} used, "
                f"{facts['observations_left_out']:,} left out"
            ),
            "Unknowns": points.unknowns_sentence(facts),
        }
        if facts["dof"]:
            bounds = " to ".join(_figure(facts[f"variance_factor_{end}"]) for end in ("lower", "upper"))
            entries["Variance factor"] = (
                f"{_figure(facts['variance_factor'])} a posteriori, from weighted squares of "
                f"{_figure(facts['weighted_squares'])}"
            )
            entries["χ² test"] = (
                f"{facts['global_test']}; {percent(facts['confidence'])} of sound surveys give {bounds}"
            )
        entries["Sigmas"] = "a priori: from the stated errors"
        if "variance_component" in self.data.tables:
            entries["Sigmas"] = "the readings' own as estimated below, shared errors as stated"
        if facts["variance"] == "aposteriori":
            entries["Sigmas"] = (
                f"a posteriori: the readings' own sigmas times {_figure(np.sqrt(facts['reading_variance_factor']))}, "
                "shared errors as stated"
            )
            # A result of the first release has no confidence regions, and has scaled its control.
            kept = "confidence_h" in self.data.points and not self.data.record.settings.get("rescale_control")
            if kept and (self.data.observations["kind"] == "coordinate").any():
                entries["Sigmas"] += ", and so is weighted control"
        entries["Datum"] = facts["datum"]
        entries |= points.surface(self.data.record.settings)
        iterations = counted(facts["iterations"], "iteration")
        entries["Solved"] = f"by {facts['estimator']} on {facts['backend']}, in {iterations}"
        return Section("Summary", facts=entries)

    def coordinates(self) -> Section:
        return points.point_section(self.data.points, self.extent, self.display, coordinates=True)

    def parameters(self) -> Section:
        display, parameters = self.display, self.data.parameters
        oriented = parameters["parameter_station"].notna().to_numpy()
        if self.extent.rows(len(parameters), 0) < len(parameters):
            parameters = parameters[~oriented]
        rows = []
        for name, value, sigma, with_shared, unit, station in parameters.itertuples(index=False):
            if isinstance(station, str):
                units = f"{display.angle_unit}, {display.small_angle_unit}"
                rows.append([name, display.angle(value), display.small_angle(sigma), "", units])
            else:
                numbers = (value, sigma, with_shared if with_shared > sigma else np.nan)
                cells = [display.error(number, quantity_of(name, unit)) for number in numbers]
                rows.append([name, *(text for text, _ in cells), cells[0][1]])
        remarks = cut_short(len(rows), len(oriented), "that are not orientations") * self.extent.full
        header = ["Name", "value", "σ", "σ with shared", ""]
        return Section("Parameters (an error is observed minus true)", header, rows, (0, 4), remarks)

    def residuals(self) -> Section:
        size, total = self.size, len(self.size)
        count = self.extent.rows(total, MOST_RESIDUALS)
        chosen: Integers = np.arange(total)
        if self.extent is not Extent.WHOLE:
            chosen = np.argpartition(-size, min(count, total - 1))[:count]
            chosen = chosen[np.lexsort((chosen, -size[chosen].round(6)))]
            chosen = chosen if self.extent.full else chosen[size[chosen] >= 0]
        critical = self.facts["critical_value"]
        limit = f"; |{self.letter}| above {fixed(critical, 2)} is suspect" if critical else ""
        some = f"Largest residuals, {len(chosen):,} of {self.facts['observations']:,}"
        whole = len(chosen) == total or (not self.extent.full and len(chosen) == self.facts["observations"])
        heading = f"{'Residuals' if whole else some} (observed minus computed{limit})"
        remarks = cut_short(len(chosen), total, "largest") * self.extent.full
        if not np.allclose(self.own, self.data.observations["residual"], rtol=0, atol=1e-9, equal_nan=True):
            remarks.append("These are the readings' own residuals: the estimated shared errors are taken out.")
        return replace(self.readings(chosen), heading=heading, remarks=remarks)

    def readings(self, chosen: Integers) -> Section:
        display, part = self.display, self.data.observations.iloc[chosen].assign(residual=self.own[chosen])
        texts = [text_of(part[name].array) for name in ("kind", "component", "back", "from", "to", "reason", "file")]
        numbers = [
            part[name].tolist() for name in ("line", "robust_weight", "redundancy", "residual", "observed", "reduced")
        ]
        reduced_too = self.extent.full and any(name.endswith("_correction") for name in part)
        critical, rows = self.facts["critical_value"] or np.inf, []
        for statistic, *row in zip(self.statistic[chosen].tolist(), *texts, *numbers, strict=True):
            kind, component, back, station, target, reason, file, line, weight, redundancy, residual, *values = row
            sign = display.sign(kind, component)
            observed, reduced = (display.reading(sign * value, kind) for value in values)
            finding = "suspect" if abs(statistic) > critical else "uncontrolled" if np.isnan(statistic) else ""
            rows.append(
                [
                    display.kind(kind, component),
                    line_name(back, station, target),
                    observed,
                    reduced * reduced_too,
                    *display.small(sign * residual, kind),
                    fixed(redundancy, 2),
                    fixed(sign * statistic, 2),
                    f"{file}:{line}",
                    reason or finding or "down-weighted" * (weight < 1),
                ]
            )
        header = ["Kind", "Line", "observed", "reduced", "residual", "", "redundancy", self.letter, "Input", ""]
        return Section("Observations", header, rows, (0, 1, 5, 8, 9))

    def budgets(self, names: Sequence[str] | None) -> list[Section]:
        budgets = self.data.budgets(names)
        if names is None and budgets:
            weakest = self.data.ids[self.data.uncertain_points()[0]]
            budgets = {f"{weakest}, the weakest point": budgets[weakest]}
        count = len(budgets) if self.extent is Extent.WHOLE else MOST_BUDGETS
        sections = [points.budget_table(point, budget, self.display) for point, budget in [*budgets.items()][:count]]
        return [*sections, Section("Further budgets", remarks=cut_short(len(sections), len(budgets), "first"))]
