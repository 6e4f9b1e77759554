"""What is in doubt about an adjustment, and the verdict that follows.

Whatever gives a warning makes it a doubt by giving a `Doubt`. The doubts that only the whole result shows are found
here. One whose text is empty is told of elsewhere, and adds no warning.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from adjust.arrays import Mask, any_column
from adjust.exceptions import Cause, Doubt, counted, listing
from adjust.network.model.kinds import AXES
from adjust.network.model.observations import SWITCHED_OFF
from adjust.network.quality.adjustment import Adjustment
from adjust.network.results.coincidence import coincident
from adjust.network.results.look_alikes import look_alikes
from adjust.outcome import Record
from adjust.tables.labels import frame_of, labels

_MOST_NAMED = 3


def judged(
    record: Record, warnings: Sequence[str], adjustment: Adjustment, tables: dict[str, pd.DataFrame], shown: Mask
) -> Record:
    """The record with its warnings and its verdict. Also adds the tables `doubt` and `given_point`."""
    model = adjustment.solver.equations.model
    found = list(_names(model.survey.points.id.tolist()))
    # A plan has no readings to doubt.
    if model.passed_over is None:
        if len(given := _given_less_adjusted(adjustment, tables["point"], shown)):
            tables["given_point"] = given
        found += [*_places(adjustment, tables["point"], shown), *_not_held(given), *_left_out(adjustment)]
        found += _tests(record.summary, tables, adjustment)
    doubts = [warning for warning in (*found, *warnings) if isinstance(warning, Doubt)]
    if doubts:
        each = np.arange(len(doubts))
        tables["doubt"] = frame_of(
            {
                "doubt_cause": labels(each, (doubt.cause.value for doubt in doubts)),
                "doubt_subject": labels(each, (doubt.subject for doubt in doubts)),
                "doubt_warning": labels(each, map(str, doubts)),
            }
        )
    summary = {"verdict": _word(record.summary["global_test"], bool(doubts)), **record.summary}
    return replace(record, summary=summary, warnings=[*warnings, *filter(None, found)])


def verdict_of(summary: Mapping[str, Any]) -> str:
    """A result of the first release stores no verdict, and keeps the one that its tests gave."""
    doubted = summary["suspects"] or summary["suspect_groups"] or summary["blunders"]
    return str(summary.get("verdict") or _word(summary["global_test"], bool(doubted)))


def _word(test: str, doubted: bool) -> str:
    return {"none": "unchecked", "too large": "failed", "too small": "check"}.get(test, "check" if doubted else test)


def _tests(summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], adjustment: Adjustment) -> Iterator[Doubt]:
    """These give no warning of their own. The verdict tells of them, with their figures."""
    if summary["global_test"] == "too small":
        yield Doubt("", Cause.TOO_SMALL)
    counts = {"observation": summary["suspects"], "group test": summary["suspect_groups"]}
    if suspects := " and ".join(counted(count, noun) for noun, count in counts.items() if count):
        yield Doubt("", Cause.SUSPECT, suspects)
    if "misclosure" in tables:
        routes = tables["misclosure"]["misclosure_points"][tables["misclosure"]["misclosure_suspect"]]
        if len(routes):
            yield Doubt("", Cause.MISCLOSURE, listing(routes, 1))
    for name in ("mistake", "blunder"):
        if name in tables:
            yield Doubt("", Cause.MISTAKE, counted(len(tables[name]), name))
    if adjustment.quality.estimate and not adjustment.quality.estimate.settled:
        yield Doubt("", Cause.UNSETTLED)


def _names(ids: Sequence[str]) -> Iterator[Doubt]:
    if groups := look_alikes(ids):
        # Letters of another alphabet, and spaces that cannot be seen, are spelt out.
        spelt = (
            " and ".join(f"'{name}'" + f" ({ascii(name)[1:-1]})" * (not name.isascii()) for name in group[:4])
            for group in groups
        )
        yield Doubt(
            f"These ids look alike, and are taken as different points: {listing(spelt)}.",
            Cause.LOOK_ALIKE,
            listing((" and ".join(group[:4]) for group in groups), _MOST_NAMED),
        )


def _places(adjustment: Adjustment, points: pd.DataFrame, shown: Mask) -> Iterator[Doubt]:
    if pairs := coincident(adjustment, points, shown):
        apart = (f"{first} and {second} ({1e3 * distance:,.1f} mm apart)" for first, second, distance in pairs)
        yield Doubt(
            f"These points coincide within their sigmas, and may be one mark under two names: {listing(apart)}.",
            Cause.COINCIDENT,
            listing((f"{first} and {second}" for first, second, _ in pairs), _MOST_NAMED),
        )


def _given_less_adjusted(adjustment: Adjustment, points: pd.DataFrame, shown: Mask) -> pd.DataFrame:
    """The given coordinates that settle the datum unasked, in plan or in height, where none is held or marked."""
    equations = adjustment.solver.equations
    survey, settling = equations.model.survey, dict(adjustment.solver.datum_defect.tiers).get("given")
    if settling is None:
        return pd.DataFrame()
    rows = equations.rows[survey.kinds.named("coordinate")[survey.kind[equations.rows]]]
    held = np.array((equations.observed & (~equations.free | survey.points.datum)).any(axis=0), dtype=bool)
    held |= survey.kinds.uses_axis[survey.kind[rows]].any(axis=0)
    held[:2] = held[:2].any()
    loose = (settling & ~held)[shown]
    errors = np.where(loose, survey.points.given[shown] - np.column_stack([points[axis] for axis in AXES]), np.nan)
    listed = any_column(~np.isnan(errors))
    return frame_of(
        {"given_point_id": labels(np.arange(np.count_nonzero(listed)), points["point"].to_numpy()[listed])}
        | {f"given_point_error_{axis}": errors[listed, i] for i, axis in enumerate(AXES)}
    )


def _not_held(given: pd.DataFrame) -> Iterator[Doubt]:
    if not len(given):
        return
    errors = np.column_stack([given[f"given_point_error_{axis}"] for axis in AXES])
    present, sizes = ~np.isnan(errors).all(axis=0), np.sqrt(np.nansum(errors**2, axis=1))
    order = np.argsort(-sizes.round(6), kind="stable")
    ids = given["given_point_id"].to_numpy()[order]
    worst = [f"{name} {1e3 * size:,.1f} mm" for name, size in zip(ids[:8], sizes[order], strict=False)]
    what = "coordinates" if present.all() else "heights" if present[2] else "positions"
    yield Doubt(
        f"None of the given {what} is held or marked `datum`, so they only place a free network, and nothing tests "
        f"them. Given less adjusted: {', '.join(worst)}{f' and {len(ids) - 8:,} smaller' * (len(ids) > 8)}.",
        Cause.NOT_HELD,
        f"given and adjusted differ by up to {1e3 * sizes.max():,.1f} mm, at {ids[0]}",
    )


def _left_out(adjustment: Adjustment) -> Iterator[Doubt]:
    """A reading that is out is a doubt for any reason but the user's own, or a mistake that was found in it."""
    equations, selection = adjustment.solver.equations, adjustment.selection
    survey, original = equations.model.survey, adjustment.quality.snooping.original.survey
    points, stated = survey.points, original.observations.reason
    unasked = np.r_[~stated.categories.isin(SWITCHED_OFF), False][stated.codes]
    usable = np.count_nonzero(survey.observations.reason.codes < 0)
    if (count := np.count_nonzero(unasked) + usable - len(equations.rows)) or selection.findings:
        yield Doubt("", Cause.LEFT_OUT, counted(count, "observation") * bool(count))
    if len(survey.floating) and np.count_nonzero(equations.observed[:, 2]) > len(survey.floating):
        yield Doubt("", Cause.LEFT_OUT, f"the height of {listing(points.id[survey.floating], _MOST_NAMED)}")

    # The extra place takes the −1 of an end that a reading does not have.
    named = np.zeros(len(points) + 1, dtype=bool)
    named[original.ends[:, ~original.kinds.named("coordinate")[original.kind]]] = True
    control = any_column(points.fixed) | any_column(~np.isnan(points.sigma))
    unreached = ~named[:-1] & (points.line > 0) & (control | ~any_column(equations.observed))
    if unreached.any():
        idle = points.id[unreached & control]
        text = f"No observation names the control {listing(idle)}, so it holds nothing." * bool(len(idle))
        yield Doubt(text, Cause.UNREACHED, listing(points.id[unreached], _MOST_NAMED))
