"""What is in doubt about a result: its words in the verdict, what to do, and the given coordinates that moved."""

from typing import Any

import numpy as np

from adjust.exceptions import Cause
from adjust.network.results.result import Result
from adjust.outcome import data_of
from adjust.report.parts import Extent, Section, cut_short
from adjust.report.user_units import Display

MOST_GIVEN = 12

# By cause: its words in the verdict, and the advice. The tests' own causes are worded with their figures elsewhere.
_WORDS = {
    Cause.LOOK_ALIKE: (
        "ids that look alike",
        "Spell ids that mean one point in one way. If they are different points, give them names that differ clearly.",
    ),
    Cause.COINCIDENT: (
        "points that coincide",
        "If points that coincide are one mark, give it one name, so that its readings check each other.",
    ),
    Cause.NOT_HELD: (
        "no given coordinate is held",
        "Hold the control with `fix`, or give it sigmas. If a free network is meant, mark its points under `datum`.",
    ),
    Cause.UNREACHED: (
        "listed points that no observation names",
        "Check whether the points that no observation names were observed under other ids. If they were not "
        "observed, take them off the list.",
    ),
    Cause.LEFT_OUT: (
        "left out unasked",
        "Mend or add to the observations that were left out, as the warnings say, or switch them off with `use`.",
    ),
    Cause.NOT_READ: (
        "part of the input is not read",
        "Check that nothing is needed of what was not read. Take it out of the input, or list such a column under "
        "[columns] as `ignore`.",
    ),
    Cause.ASSUMED: (
        "an assumption that the residuals may not test",
        "Check what the warnings say was assumed, and state it in the input.",
    ),
    Cause.CONFLICT: ("parts of the input disagree", "Settle the disagreement that the warnings name."),
    Cause.MISCLOSURE: ("a suspect misclosure", ""),
    Cause.REPEATS: (
        "repeated pointings agree far better than the lines do",
        "State line_sigma and the readings' own sigmas as the warning gives them, and adjust again.",
    ),
    Cause.UNSETTLED: (
        "the estimated sigmas did not settle",
        "Estimate fewer variance components, or state sigmas that are nearer to those found.",
    ),
}


def _subjects(result: Result) -> dict[Cause, str]:
    table: Any = data_of(result).tables.get("doubt", {"doubt_cause": (), "doubt_subject": ()})
    found: dict[str, list[str]] = {}
    for cause, subject in zip(table["doubt_cause"], table["doubt_subject"], strict=True):
        found.setdefault(cause, []).extend([subject] if isinstance(subject, str) and subject else [])
    return {cause: ", ".join(dict.fromkeys(found[cause.value])) for cause in _WORDS if cause.value in found}


def has_doubt(result: Result, cause: Cause) -> bool:
    return cause in _subjects(result)


def doubt_sentence(result: Result) -> list[str]:
    named = [_WORDS[cause][0] + f" ({subject})" * bool(subject) for cause, subject in _subjects(result).items()]
    return [f"In doubt: {'; '.join(named)}."] if named else []


def doubt_advice(result: Result) -> list[str]:
    return [_WORDS[cause][1] for cause in _subjects(result) if _WORDS[cause][1]]


def given_section(result: Result, display: Display, extent: Extent) -> Section:
    table = data_of(result).tables.get("given_point")
    if table is None:
        return Section("")
    errors = np.column_stack([sign * table[f"given_point_error_{axis}"] for _, axis, sign in display.axes])
    order = np.argsort(-np.nansum(errors**2, axis=1).round(12), kind="stable")[: extent.rows(len(table), MOST_GIVEN)]
    ids = table["given_point_id"].to_numpy()
    return Section(
        f"Given less adjusted ({display.small_length_unit}; none of these is held)",
        ["Point", *(name for name, _, _ in display.axes)],
        [[ids[row], *map(display.small_length, errors[row].tolist())] for row in order],
        remarks=cut_short(len(order), len(table), "largest"),
    )
