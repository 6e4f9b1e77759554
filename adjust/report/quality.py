"""The report's sections on quality control: blunders, group tests, variance components and reliability."""

from typing import Any

import numpy as np
import pandas as pd

from adjust.exceptions import counted, listing
from adjust.metrology.rounding import fixed
from adjust.network.results.result import Result
from adjust.outcome import data_of
from adjust.report.parts import Extent, Section, cut_short, percent
from adjust.report.user_units import Display, line_name

MOST_ROWS, MOST_WEAK, MOST_NAMED = 30, 3, 3


def _rows(result: Result, dimension: str) -> pd.DataFrame:
    found = data_of(result).tables.get(dimension, pd.DataFrame())
    return found.rename(columns=lambda name: name.removeprefix(f"{dimension}_"))


def _text(cell: Any) -> str:
    return cell if isinstance(cell, str) else ""


def _name(row: dict[str, Any]) -> list[str]:
    return [row["kind"], line_name(row.get("back"), row["from"], row["to"])]


def _where(row: dict[str, Any]) -> str:
    return f"{row['file']}:{row['line']}" * isinstance(row["file"], str)


def _errors(row: dict[str, Any], display: Display) -> list[str]:
    return [display.small_length(sign * row[f"error_{axis}"]) for _, axis, sign in display.axes]


def mistakes_left_in(result: Result) -> list[str]:
    """What is known of the mistakes that the coordinates still hold."""
    mistakes, misclosures = _rows(result, "mistake"), _rows(result, "misclosure")
    if not len(mistakes):
        return []
    sentences = list(mistakes["description"][:MOST_NAMED])
    if len(misclosures) and (mistakes["action"] == "not located").any():
        routes = misclosures[misclosures["suspect"] & misclosures["kind"].isin(["level loop", "level line"])]
        display = Display(data_of(result).record)
        for row in routes[:1].to_dict("records"):
            size = " ".join(display.error(abs(row["value"]), "length"))
            sentences.insert(0, f"The {row['kind']} {row['points']} miscloses by {size}.")
    return sentences


def verdicts(result: Result) -> list[str]:
    sentences = []
    blunders, groups = _rows(result, "blunder"), _rows(result, "group_test")
    if len(blunders):
        done = ", ".join(f"{count:,} {action}" for action, count in blunders["action"].value_counts().items() if count)
        sentences.append(f"That is after finding {counted(len(blunders), 'blunder')}: {done}.")
        if "description" in blunders and len(blunders) <= MOST_NAMED:
            sentences += [f"{text[0].upper()}{text[1:]}." for text in blunders["description"]]
    if data_of(result).record.summary["suspect_groups"] and "mistake" not in data_of(result).tables:
        worst = _worst_first(groups[groups["suspect"]]).iloc[0].to_dict()
        name = " ".join(_name(worst)).replace("control", "control point", 1)
        sentences.append(f"Of the vectors and control points, {name} is the most suspect.")
    return sentences


def _worst_first(groups: pd.DataFrame) -> pd.DataFrame:
    margin = (groups["critical_value"] - groups["statistic"]).to_numpy()
    return groups.iloc[np.argsort(margin.round(6), kind="stable")]


def findings(result: Result, display: Display, extent: Extent) -> list[Section]:
    return [
        _blunders(_rows(result, "blunder"), display, extent),
        _groups(_rows(result, "group_test"), display, extent),
        _components(_rows(result, "variance_component"), display, extent),
    ]


def _blunders(blunders: pd.DataFrame, display: Display, extent: Extent) -> Section:
    rows = []
    for row in blunders[: extent.rows(len(blunders), MOST_ROWS)].to_dict("records"):
        errors = _errors(row, display)
        size = abs(row["size"]) if any(errors) else display.sign(row["kind"]) * row["size"]
        # The first release stored no quantity.
        quantity = row.get("quantity") or ("angle" if row["kind"] in display.angular else "length")
        size, unit = display.error(size, quantity)
        rows.append(
            [
                *_name(row),
                size,
                display.error(row["sigma"], quantity)[0],
                unit,
                *errors,
                _where(row),
                row["action"] + (f"; or {row['rivals']}" if _text(row["rivals"]) else ""),
            ]
        )
    header = ["Kind", "Line", "size", "σ", "", *(name for name, _, _ in display.axes), "Input", ""]
    heading = "Blunders (observed or given, minus true)"
    return Section(heading, header, rows, (0, 1, 4, 8, 9), cut_short(len(rows), len(blunders), "first"))


def _groups(groups: pd.DataFrame, display: Display, extent: Extent) -> Section:
    if not len(groups):
        return Section("")
    shown = groups[groups["dof"] > 0 if extent.full else groups["suspect"]]
    # Only the head of a long table is printed.
    shown = shown if extent is Extent.WHOLE else _worst_first(shown)
    rows = [
        [
            *_name(row),
            *_errors(row, display),
            *(fixed(row[name], 1) for name in ("statistic", "critical_value")),
            _where(row),
            "suspect" * row["suspect"],
        ]
        for row in shown[: extent.rows(len(shown), MOST_ROWS)].to_dict("records")
    ]
    header = ["Kind", "Line", *(name for name, _, _ in display.axes), "statistic", "bound", "Input", ""]
    heading = f"Tests of whole vectors and control points (errors in {display.small_length_unit}, given minus true)"
    partly = (shown["dof"] < shown[["error_e", "error_n", "error_h"]].count(axis=1)).any()
    remarks = ["Some can be checked only in part. Their errors leave out what the other readings cannot see."]
    remarks = remarks * bool(partly) + cut_short(len(rows), len(shown), "worst")
    return Section(heading, header, rows, (0, 1, 7, 8), remarks)


def _components(components: pd.DataFrame, display: Display, extent: Extent) -> Section:
    rows = []
    for row in components[: extent.rows(len(components), MOST_ROWS)].to_dict("records"):
        quantity = {"rad": "angle", "1": "ratio"}.get(row["unit"], "length")
        cells = [display.error(row[name], quantity) for name in ("stated", "value", "sigma")]
        rows.append(
            [
                " ".join(filter(None, (_text(row[name]) for name in ("instrument", "kind", "group")))) or "no group",
                row["part"] * (row["part"] != "all"),
                fixed(row["redundancy"], 1),
                *(text for text, _ in cells),
                cells[0][1],
                *(fixed(row[name], 2) for name in ("factor", "factor_sigma")),
                _text(row["remark"]).partition(":")[0],
            ]
        )
    header = ["Readings", "part", "dof", "stated", "estimated", "σ", "", "factor", "σ", ""]
    heading = "Variance components (each reading's own sigma)"
    return Section(heading, header, rows, (0, 1, 6, 9), cut_short(len(rows), len(components), "first"))


def reliability(result: Result, display: Display, extent: Extent) -> Section:
    facts, observations = data_of(result).record.summary, data_of(result).observations
    if not facts["dof"]:
        return Section("")
    shift = observations["bias_shift"].to_numpy()
    checked = np.flatnonzero(~np.isnan(shift))
    count, whole = extent.rows(len(checked), MOST_WEAK), extent is Extent.WHOLE
    chosen = checked if whole else checked[np.argsort(-shift[checked].round(9), kind="stable")[:count]]
    rows = [
        [
            display.kind(row["kind"], row["component"]),
            _name(row)[1],
            fixed(row["redundancy"], 2),
            display.small(display.sign(row["kind"], row["component"]) * row["estimated_blunder"], row["kind"])[0]
            * extent.full,
            *display.small(row["detectable_bias"], row["kind"]),
            display.small_length(row["bias_shift"]),
            _where(row),
        ]
        for row in observations.iloc[chosen].to_dict("records")
    ]
    header = ["Kind", "Line", "redundancy", "blunder", "detectable", "", f"shift, {display.small_length_unit}", "Input"]
    heading = (
        f"Reliability{'' if count == len(checked) else ', at its weakest'}: the blunder that is found "
        f"{percent(facts['power'])} of the time, and the shift of its points"
    )
    remarks = cut_short(count, len(checked), "weakest") * extent.full
    if facts["uncontrolled"]:
        first = observations[observations["used"] & observations["w"].isna()][:4].to_dict("records")
        names = (f"{display.kind(row['kind'], row['component'])} {_name(row)[1]} ({_where(row)})" for row in first)
        remarks.append(
            f"Uncontrolled, so that no blunder would show: {counted(facts['uncontrolled'], 'observation')}, "
            f"{'first of all ' * (facts['uncontrolled'] > 4)}{listing(names, 4)}."
        )
    return Section(heading, header, rows, (0, 1, 5, 7), remarks)
