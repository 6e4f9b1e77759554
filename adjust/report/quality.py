"""The report's sections on quality control: blunders, group tests, variance components and reliability."""

from typing import Any

import numpy as np
import pandas as pd

from adjust.exceptions import counted, listing
from adjust.network.result import Result
from adjust.report.display import Display, fixed, line_name, paragraph, table

MOST_ROWS, MOST_WEAK = 30, 3


def _rows(result: Result, dimension: str) -> pd.DataFrame:
    found = result._tables.get(dimension, pd.DataFrame())
    return found.rename(columns=lambda name: name.removeprefix(f"{dimension}_"))


def _text(cell: Any) -> str:
    return cell if isinstance(cell, str) else ""


def _name(row: dict[str, Any]) -> list[str]:
    return [row["kind"], line_name(row.get("back"), row["from"], row["to"])]


def _kind(row: dict[str, Any], display: Display) -> str:
    """With its component, under the name that the input has for that axis."""
    component = _text(row["component"])
    return f"{row['kind']} {next((name for name, axis, _ in display.axes if axis == component), component)}".strip()


def _where(row: dict[str, Any]) -> str:
    return f"{row['file']}:{row['line']}" * isinstance(row["file"], str)


def _errors(row: dict[str, Any], display: Display) -> list[str]:
    return [display.small_length(sign * row[f"error_{axis}"]) for _, axis, sign in display.axes]


def _rest(count: int) -> list[str]:
    return [f"  … and {count:,} more, which -o report.txt and --json list."] if count > 0 else []


def verdicts(result: Result) -> list[str]:
    sentences = []
    blunders, groups = _rows(result, "blunder"), _rows(result, "group_test")
    if len(blunders):
        done = ", ".join(f"{count:,} {action}" for action, count in blunders["action"].value_counts().items() if count)
        sentences.append(f"That is after finding {counted(len(blunders), 'blunder')}: {done}.")
    if result._record["summary"]["suspect_groups"]:
        worst = _suspect_groups(groups).iloc[0].to_dict()
        name = " ".join(_name(worst)).replace("control", "control point", 1)
        sentences.append(f"Of the vectors and control points, {name} is the most suspect.")
    return sentences


def _suspect_groups(groups: pd.DataFrame) -> pd.DataFrame:
    suspect = groups[groups["suspect"]]
    return suspect.iloc[np.argsort((suspect["critical_value"] - suspect["statistic"]).to_numpy(), kind="stable")]


def findings(result: Result, display: Display, whole: bool) -> list[list[str]]:
    most = None if whole else MOST_ROWS
    return [
        _blunders(_rows(result, "blunder"), display, most),
        _groups(_rows(result, "group_test"), display, most),
        _components(_rows(result, "variance_component"), display, most),
    ]


def _blunders(blunders: pd.DataFrame, display: Display, most: int | None) -> list[str]:
    rows = []
    for row in blunders[:most].to_dict("records"):
        errors = _errors(row, display)
        size = abs(row["size"]) if any(errors) else display.sign(row["kind"]) * row["size"]
        rows.append(
            [
                *_name(row),
                display.small(size, row["kind"])[0],
                *display.small(row["sigma"], row["kind"]),
                *errors,
                _where(row),
                row["action"] + (f"; or {row['rivals']}" if _text(row["rivals"]) else ""),
            ]
        )
    header = ["Kind", "Line", "size", "σ", "", *(name for name, _, _ in display.axes), "Input", ""]
    heading = "Blunders (observed or given, minus true)"
    return [heading, *table(header, rows, (0, 1, 4, 8, 9)), *_rest(len(blunders) - len(rows))] if rows else []


def _groups(groups: pd.DataFrame, display: Display, most: int | None) -> list[str]:
    if not len(groups):
        return []
    shown = groups[groups["dof"] > 0] if most is None else _suspect_groups(groups)
    rows = [
        [
            *_name(row),
            *_errors(row, display),
            *(fixed(row[name], 1) for name in ("statistic", "critical_value")),
            _where(row),
            "suspect" * row["suspect"],
        ]
        for row in shown[:most].to_dict("records")
    ]
    header = ["Kind", "Line", *(name for name, _, _ in display.axes), "statistic", "bound", "Input", ""]
    heading = f"Tests of whole vectors and control points (errors in {display.small_length_unit}, given minus true)"
    return [heading, *table(header, rows, (0, 1, 7, 8)), *_rest(len(shown) - len(rows))] if rows else []


def _components(components: pd.DataFrame, display: Display, most: int | None) -> list[str]:
    rows = []
    for row in components[:most].to_dict("records"):
        sigmas = [row[name] for name in ("stated", "value", "sigma")]
        if row["unit"] == "1":
            cells = [*(fixed(1e6 * sigma, 2) for sigma in sigmas), "ppm"]
        else:
            kind = "angle" if row["unit"] == "rad" else "distance"
            cells = [*(display.small(sigma, kind)[0] for sigma in sigmas), display.small(sigmas[0], kind)[1]]
        rows.append(
            [
                " ".join(filter(None, (_text(row[name]) for name in ("instrument", "kind", "group")))) or "no group",
                row["part"] * (row["part"] != "all"),
                fixed(row["redundancy"], 1),
                *cells,
                *(fixed(row[name], 2) for name in ("factor", "factor_sigma")),
                _text(row["remark"]).partition(":")[0],
            ]
        )
    header = ["Readings", "part", "dof", "stated", "estimated", "σ", "", "factor", "σ", ""]
    heading = "Variance components (each reading's own sigma)"
    return [heading, *table(header, rows, (0, 1, 6, 9)), *_rest(len(components) - len(rows))] if rows else []


def reliability(result: Result, display: Display, whole: bool) -> list[str]:
    facts, observations = result._record["summary"], result._observations
    if not facts["dof"]:
        return []
    shift = observations["bias_shift"].to_numpy()
    checked = np.flatnonzero(~np.isnan(shift))
    chosen = checked if whole else checked[np.argsort(-shift[checked].round(9), kind="stable")[:MOST_WEAK]]
    rows = [
        [
            _kind(row, display),
            _name(row)[1],
            fixed(row["redundancy"], 2),
            display.small(display.sign(row["kind"], row["component"]) * row["estimated_blunder"], row["kind"])[0]
            * whole,
            *display.small(row["detectable_bias"], row["kind"]),
            display.small_length(row["bias_shift"]),
            _where(row),
        ]
        for row in observations.iloc[chosen].to_dict("records")
    ]
    header = ["Kind", "Line", "redundancy", "blunder", "detectable", "", f"shift, {display.small_length_unit}", "Input"]
    heading = (
        f"Reliability{'' if whole else ', at its weakest'}: the blunder that is found {100 * facts['power']:g} % "
        "of the time, and the shift of its points"
    )
    lines = table(header, rows, (0, 1, 5, 7)) if rows else []
    if facts["uncontrolled"]:
        first = observations[observations["used"] & observations["w"].isna()][:4].to_dict("records")
        names = listing((f"{_kind(row, display)} {_name(row)[1]} ({_where(row)})" for row in first), 4)
        lines += paragraph(
            f"Uncontrolled, so that no blunder would show: {counted(facts['uncontrolled'], 'observation')}, "
            f"{'first of all ' * (facts['uncontrolled'] > 4)}{names}."
        )
    return [heading, *lines] if lines else []
